//! The calls that give a [`Divergence`].

use std::ops::ControlFlow;

use super::Solver;
use crate::control::Progress;
use crate::core::carry_on;
use crate::error::Result;
use crate::methods::{Divergence, divergence};
use crate::platform::{Waiting, block_on};
use crate::problem::Problem;

impl Solver {
    /// The Sinkhorn divergence between a problem's two measures.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Cost, Geometry, Problem, Solver, Status};
    ///
    /// let geometry = Geometry::points(&[[0.0], [1.0]], &[[3.0], [4.0]], Cost::SquaredEuclidean)?;
    /// let divergence = Solver::default().divergence(&Problem::new(geometry).epsilon(1.0))?;
    /// assert_eq!(divergence.status(), Status::Converged);
    /// // A translation costs its squared length, whatever ε is.
    /// assert!((divergence.value() - 9.0).abs() < 1e-4);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Solver::solve`]; and for a cost matrix or a kernel, which do not say what a side costs
    /// against itself, or if the two ρ differ.
    pub fn divergence(&self, problem: &Problem) -> Result<Divergence> {
        Ok(self.divergence_batch_with(std::slice::from_ref(problem), carry_on)?.remove(0))
    }

    /// The divergence of each problem, with a callback as in [`Solver::solve_batch_with`]. It sees
    /// the solves between the measures first, then those of each measure against itself.
    ///
    /// # Errors
    /// As [`Solver::divergence`], for the first problem that has one.
    pub fn divergence_batch_with(
        &self,
        problems: &[Problem],
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Divergence>> {
        block_on(self.divergences(problems, Waiting::Blocking, progress))
    }

    /// [`Solver::divergence`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::divergence`].
    pub async fn divergence_async(&self, problem: &Problem) -> Result<Divergence> {
        let problems = std::slice::from_ref(problem);
        Ok(self.divergence_batch_async_with(problems, carry_on).await?.remove(0))
    }

    /// [`Solver::divergence_batch_with`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::divergence`], for the first problem that has one.
    pub async fn divergence_batch_async_with(
        &self,
        problems: &[Problem],
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Divergence>> {
        self.divergences(problems, Waiting::Yielding, progress).await
    }

    async fn divergences(
        &self,
        problems: &[Problem],
        waiting: Waiting,
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Divergence>> {
        let call = self.call(waiting)?;
        call.drive(divergence::solve(&call, &mut self.core(), problems), progress).await
    }
}
