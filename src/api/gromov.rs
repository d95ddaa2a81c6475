//! The calls that give a [`GromovSolution`].

use std::ops::ControlFlow;

use super::Solver;
use crate::control::Progress;
use crate::core::carry_on;
use crate::error::Result;
use crate::methods::{GromovSolution, gromov};
use crate::platform::{Waiting, block_on};
use crate::problem::GromovProblem;

impl Solver {
    /// Aligns two sets by the distances within each, with the Gromov-Wasserstein cost.
    ///
    /// The tolerance and the limits on iterations are for the outer steps, each of which is a transport.
    /// Without the warm-up it tries no other start than the product of the weights. With a fixed ω of at
    /// most 1, the outer steps have no momentum.
    ///
    /// ```
    /// use sinkhorn_wgpu::{GromovProblem, Solver};
    ///
    /// // Three points on a line, and the same on a line in the plane, in reverse.
    /// let problem = GromovProblem::points(&[[0.0], [1.0], [3.0]], &[[5.0, 3.0], [5.0, 1.0], [5.0, 0.0]]);
    /// let solution = Solver::default().gromov(&problem)?.converged()?;
    /// let pairs: Vec<_> = solution.sparse_plan(0.1)?.iter().map(|&(i, j, _)| (i, j)).collect();
    /// assert_eq!(pairs, [(0, 2), (1, 1), (2, 0)]);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Solver::solve`]; and if distances are not square or not finite, α is not between 0 and 1, or
    /// the features or the start do not fit the sets.
    pub fn gromov(&self, problem: &GromovProblem) -> Result<GromovSolution> {
        self.gromov_with(problem, carry_on)
    }

    /// [`Solver::gromov`], with a callback as in [`Solver::solve_batch_with`]. It hears of the outer steps.
    ///
    /// # Errors
    /// As [`Solver::gromov`].
    pub fn gromov_with(
        &self,
        problem: &GromovProblem,
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<GromovSolution> {
        let call = self.call(Waiting::Blocking)?;
        block_on(call.drive(gromov::solve(&call, problem, None), progress))
    }

    /// [`Solver::gromov`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::gromov`].
    pub async fn gromov_async(&self, problem: &GromovProblem) -> Result<GromovSolution> {
        let call = self.call(Waiting::Yielding)?;
        call.drive(gromov::solve(&call, problem, None), carry_on).await
    }
}
