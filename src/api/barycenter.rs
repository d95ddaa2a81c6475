//! The calls that give a [`Barycenter`].

use std::ops::ControlFlow;

use super::Solver;
use crate::control::Progress;
use crate::core::carry_on;
use crate::error::Result;
use crate::methods::{Barycenter, barycenter};
use crate::platform::{Waiting, block_on};
use crate::problem::BarycenterProblem;

impl Solver {
    /// Finds a barycentre.
    ///
    /// ```
    /// use sinkhorn_wgpu::{BarycenterProblem, Cost, Geometry, Solver};
    ///
    /// let line = Geometry::grid(&[5], &[1.0], Cost::SquaredEuclidean)?;
    /// let ends = [[1.0, 0.0, 0.0, 0.0, 0.0], [0.0, 0.0, 0.0, 0.0, 1.0]];
    /// let problem = BarycenterProblem::histograms(line, &ends).weights(&[1.0, 3.0]).epsilon(0.1);
    /// let barycenter = Solver::default().barycenter(&problem)?.converged()?;
    /// assert!(barycenter.measure().masses[3] > 0.99);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Solver::solve`]; and for infinite costs, [`Spectral`](crate::Relaxation::Spectral) or
    /// [`Guaranteed`](crate::Relaxation::Guaranteed) relaxation, which are about a single plan.
    pub fn barycenter(&self, problem: &BarycenterProblem) -> Result<Barycenter> {
        Ok(self.barycenter_batch_with(std::slice::from_ref(problem), carry_on)?.remove(0))
    }

    /// Finds several barycentres together, such as those of one set of inputs under different weights,
    /// with a callback as in [`Solver::solve_batch_with`].
    ///
    /// # Errors
    /// As [`Solver::barycenter`], for the first problem that has one.
    pub fn barycenter_batch_with(
        &self,
        problems: &[BarycenterProblem],
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Barycenter>> {
        let call = self.call(Waiting::Blocking)?;
        block_on(call.drive(barycenter::solve(&call, problems), progress))
    }

    /// [`Solver::barycenter`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::barycenter`].
    pub async fn barycenter_async(&self, problem: &BarycenterProblem) -> Result<Barycenter> {
        let problems = std::slice::from_ref(problem);
        Ok(self.barycenter_batch_async_with(problems, carry_on).await?.remove(0))
    }

    /// [`Solver::barycenter_batch_with`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::barycenter`], for the first problem that has one.
    pub async fn barycenter_batch_async_with(
        &self,
        problems: &[BarycenterProblem],
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Barycenter>> {
        let call = self.call(Waiting::Yielding)?;
        call.drive(barycenter::solve(&call, problems), progress).await
    }
}
