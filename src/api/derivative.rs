//! The calls that give a [`Derivative`].

use std::ops::ControlFlow;

use super::Solver;
use crate::control::Progress;
use crate::core::carry_on;
use crate::error::Result;
use crate::methods::{Derivative, Upstream, derivative};
use crate::platform::{Waiting, block_on};
use crate::solution::Solution;

impl Solver {
    /// Backpropagates through a solution: from the gradient of a loss by its plan, map or potentials to the
    /// gradients by its costs, points and weights, at a fixed ε and ρ.
    ///
    /// It solves one linear system, to this solver's tolerance and within its limit on iterations. The
    /// result is no better than the solution itself. Points and grids need linear memory, unless the
    /// gradient is by the [dense plan](Upstream::plan).
    ///
    /// ```
    /// use sinkhorn_wgpu::{Geometry, Problem, Settings, Solver, Upstream};
    ///
    /// let solver = Solver::default().settings(Settings::default().tolerance(1e-9));
    /// let problem = Problem::new(Geometry::cost_matrix(&[[0.0, 0.0], [0.0, 0.0]])?).epsilon(1.0);
    /// let solution = solver.solve(&problem)?.converged()?;
    /// // The loss is the plan's first entry. It falls as that pair's cost rises.
    /// let derivative = solver.backward(&solution, &Upstream::default().plan(&[[1.0, 0.0], [0.0, 0.0]]))?;
    /// assert!((derivative.costs.unwrap()[(0, 0)] + 1.0 / 16.0).abs() < 1e-9);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a gradient does not have the shape of what it is by, the solution is a rank's share, a dense
    /// plan is needed and [too large](Solution::plan), or the device fails.
    pub fn backward(&self, solution: &Solution, upstream: &Upstream) -> Result<Derivative> {
        Ok(self.backward_batch_with(&[(solution, upstream)], carry_on)?.remove(0))
    }

    /// [`Solver::backward`] for several solutions, with a callback as in [`Solver::solve_batch_with`]. A
    /// batch of cost matrices or of small clouds is shared among threads, and does not call it.
    ///
    /// # Errors
    /// As [`Solver::backward`], for the first solution that has one.
    pub fn backward_batch_with(
        &self,
        batch: &[(&Solution, &Upstream)],
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Derivative>> {
        let call = self.call(Waiting::Blocking)?;
        block_on(call.drive(derivative::solve_batch(&call, batch), progress))
    }

    /// [`Solver::backward`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::backward`].
    pub async fn backward_async(
        &self,
        solution: &Solution,
        upstream: &Upstream,
    ) -> Result<Derivative> {
        let call = self.call(Waiting::Yielding)?;
        let batch = [(solution, upstream)];
        Ok(call.drive(derivative::solve_batch(&call, &batch), carry_on).await?.remove(0))
    }
}
