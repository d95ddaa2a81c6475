//! Solves as futures that also tell of their progress, which is all that a browser can use of a GPU.

use std::ops::ControlFlow;

use super::batch::Call;
use super::{Barycenter, Divergence, Solver};
use crate::control::Progress;
use crate::error::Result;
use crate::platform::Waiting;
use crate::problem::{BarycenterProblem, Problem};
use crate::solution::Solution;

impl Solver {
    /// [`Solver::solve_batch_with`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::solve`], for the first problem that has one.
    pub async fn solve_batch_async_with(
        &self,
        problems: &[Problem],
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Solution>> {
        let call = Call::new(Waiting::Yielding, problems.len(), progress);
        self.run(call, self.states(problems)?).await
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
        self.divergences(Call::new(Waiting::Yielding, 0, progress), problems).await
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
        self.barycenters(Call::new(Waiting::Yielding, problems.len(), progress), problems).await
    }
}
