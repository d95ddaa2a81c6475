//! Solves without entropy.

use std::ops::ControlFlow;

use super::Solver;
use crate::control::Progress;
use crate::core::carry_on;
use crate::error::Result;
use crate::methods::{ExactSolution, exact};
use crate::platform::{Waiting, block_on};
use crate::problem::Problem;

impl Solver {
    /// Finds the plan that minimises ⟨P, C⟩ itself, with no entropy, and proves that it does. Memory is
    /// linear in the number of points.
    ///
    /// The problem's ε plays no part, and of the settings only the
    /// [`gap_tolerance`](crate::Settings::gap_tolerance) does. [`Problem::mass`] makes the transport partial.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Cost, Geometry, Problem, Solver};
    ///
    /// let source = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]];
    /// let target = [[0.0, 2.0], [0.0, 0.0], [2.0, 0.0]];
    /// let problem = Problem::new(Geometry::points(&source, &target, Cost::SquaredEuclidean)?);
    /// let solution = Solver::default().exact(&problem)?.converged()?;
    /// assert_eq!(solution.matching(), Some(vec![1, 2, 0]));
    /// assert!((solution.transport_cost() - 2.0 / 3.0).abs() < 1e-12);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the problem or the settings are not valid, the problem has a kernel or a finite ρ, or the device
    /// fails. That forbidden pairs leave no plan is no error: look at the solution's status.
    pub fn exact(&self, problem: &Problem) -> Result<ExactSolution> {
        Ok(self.exact_batch(std::slice::from_ref(problem))?.remove(0))
    }

    /// [`Solver::exact`] for problems of any sizes and kinds, on all threads.
    ///
    /// # Errors
    /// As [`Solver::exact`], for the first problem that has one.
    pub fn exact_batch(&self, problems: &[Problem]) -> Result<Vec<ExactSolution>> {
        self.exact_batch_with(problems, carry_on)
    }

    /// [`Solver::exact_batch`], with a callback between rounds of work. Its marginal error is the share of
    /// the mass that has no place yet, except while the solve is warming up.
    ///
    /// Once it returns `Break`, each problem that is still running ends as
    /// [`Status::Cancelled`](crate::Status::Cancelled) as soon as it has a feasible plan. Without forbidden
    /// pairs that takes at most three passes over the pairs.
    ///
    /// # Errors
    /// As [`Solver::exact`], for the first problem that has one.
    pub fn exact_batch_with(
        &self,
        problems: &[Problem],
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<ExactSolution>> {
        let call = self.call(Waiting::Blocking)?;
        block_on(call.drive(exact::solve(&call, problems), progress))
    }

    /// [`Solver::exact_batch`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::exact`], for the first problem that has one.
    pub async fn exact_batch_async(&self, problems: &[Problem]) -> Result<Vec<ExactSolution>> {
        self.exact_batch_async_with(problems, carry_on).await
    }

    /// [`Solver::exact_batch_with`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::exact`], for the first problem that has one.
    pub async fn exact_batch_async_with(
        &self,
        problems: &[Problem],
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<ExactSolution>> {
        let call = self.call(Waiting::Yielding)?;
        call.drive(exact::solve(&call, problems), progress).await
    }
}
