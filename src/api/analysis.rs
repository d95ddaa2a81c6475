//! The calls that give an [`Analysis`].

use super::Solver;
use crate::core::carry_on;
use crate::error::Result;
use crate::methods::{Analysis, analysis};
use crate::platform::{Waiting, block_on};
use crate::problem::Problem;

impl Solver {
    /// Solves a problem, measures ϑ² at the solution, and adds the [`Bounds`](crate::theory::Bounds) that apply.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Geometry, Problem, Solver};
    ///
    /// let problem = Problem::new(Geometry::cost_matrix(&[[0.0, 1.0], [1.0, 0.0]])?).epsilon(1.0);
    /// let analysis = Solver::default().analyze(&problem)?;
    /// assert!((analysis.theta_squared.unwrap() - 0.5f64.tanh().powi(2)).abs() < 1e-9);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Solver::solve`].
    pub fn analyze(&self, problem: &Problem) -> Result<Analysis> {
        let call = self.call(Waiting::Blocking)?;
        block_on(call.drive(analysis::analyze(&call, problem), carry_on))
    }

    /// [`Solver::analyze`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::solve`].
    pub async fn analyze_async(&self, problem: &Problem) -> Result<Analysis> {
        let call = self.call(Waiting::Yielding)?;
        call.drive(analysis::analyze(&call, problem), carry_on).await
    }
}
