//! The calls that give [`AllPairs`].

use std::ops::ControlFlow;

use super::Solver;
use crate::control::Progress;
use crate::core::carry_on;
use crate::error::Result;
use crate::methods::{AllPairs, pairs};
use crate::platform::{Waiting, block_on};
use crate::problem::{PairValue, PairsProblem};

impl Solver {
    /// Compares each of a list of clouds or histograms with each. Every pair is solved once, as is each
    /// input against itself, and memory does not grow with the pairs beyond the matrix of their values.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Cost, PairValue, PairsProblem, Solver, Status};
    ///
    /// let clouds = [0.0, 1.0, 3.0].map(|shift| [[shift], [shift + 1.0]]);
    /// let problem = PairsProblem::clouds(&clouds, Cost::SquaredEuclidean);
    /// let found = Solver::default().all_pairs(&problem, PairValue::Exact)?;
    /// assert_eq!(found.status(), Status::Converged);
    /// assert_eq!(found.values().row(0), [0.0, 1.0, 9.0]);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// If an input is not valid, or as the solve of a pair has.
    pub fn all_pairs(&self, problem: &PairsProblem, value: PairValue) -> Result<AllPairs> {
        self.all_pairs_with(problem, value, carry_on)
    }

    /// [`Solver::all_pairs`], with a callback as in [`Solver::solve_batch_with`].
    ///
    /// # Errors
    /// As [`Solver::all_pairs`].
    pub fn all_pairs_with(
        &self,
        problem: &PairsProblem,
        value: PairValue,
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<AllPairs> {
        let call = self.call(Waiting::Blocking)?;
        block_on(call.drive(pairs::solve(&call, problem, value), progress))
    }

    /// [`Solver::all_pairs_with`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::all_pairs`].
    pub async fn all_pairs_async_with(
        &self,
        problem: &PairsProblem,
        value: PairValue,
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<AllPairs> {
        let call = self.call(Waiting::Yielding)?;
        call.drive(pairs::solve(&call, problem, value), progress).await
    }
}
