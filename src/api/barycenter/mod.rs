//! Barycentres, on fixed points or on free ones.

mod fixed;
mod free;
mod result;

use std::ops::ControlFlow;

pub use result::Barycenter;

use super::Solver;
use super::batch::{Call, carry_on};
use crate::control::{Progress, Relaxation};
use crate::error::{Result, each_problem, require};
use crate::platform::{Waiting, block_on};
use crate::problem::{BarycenterProblem, NormalizedBarycenter};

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
    /// As [`Solver::solve`]; and for infinite costs, [`Relaxation::Spectral`] or
    /// [`Relaxation::Guaranteed`], which are about a single plan.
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
        block_on(self.barycenters(Call::new(Waiting::Blocking, problems.len(), progress), problems))
    }

    pub(super) async fn barycenters(
        &self,
        mut call: Call<impl FnMut(&Progress) -> ControlFlow<()>>,
        problems: &[BarycenterProblem],
    ) -> Result<Vec<Barycenter>> {
        self.settings.validate()?;
        require!(
            !matches!(
                self.settings.relaxation,
                Relaxation::Spectral { .. } | Relaxation::Guaranteed
            ),
            "the spectral and the guaranteed ω are those of one plan, and a barycentre has several"
        );
        let (mut on_fixed, mut on_free) = (Vec::new(), Vec::new());
        for (place, problem) in
            each_problem(problems, BarycenterProblem::normalized)?.into_iter().enumerate()
        {
            match problem {
                NormalizedBarycenter::Histograms(histograms) => on_fixed.push((place, histograms)),
                NormalizedBarycenter::Clouds(clouds) => on_free.push((place, clouds)),
            }
        }
        let ((first, on_fixed), (second, on_free)): ((Vec<_>, _), (Vec<_>, _)) =
            (on_fixed.into_iter().unzip(), on_free.into_iter().unzip());
        let mut found: Vec<_> =
            first.into_iter().zip(fixed::solve(self, &mut call, on_fixed).await?).collect();
        found.extend(second.into_iter().zip(free::solve(self, &mut call, on_free).await?));
        found.sort_by_key(|(place, _)| *place);
        let solve_time = call.solve_time();
        Ok(found
            .into_iter()
            .map(|(_, barycenter)| Barycenter { solve_time, ..barycenter })
            .collect())
    }
}
