use super::Solver;
use crate::backend::Backend;
use crate::control::Report;
use crate::error::{Result, Status};
use crate::problem::Problem;
use crate::theory::{self, Bounds};

/// ϑ² is a property of the solution, and can be far off at an error that serves for costs. So the
/// solve behind it aims this low, or at `LARGE_TOLERANCE` from `LARGE_WORK` pairs on.
const TOLERANCE: f64 = 1e-8;
const LARGE_TOLERANCE: f64 = 1e-4;
const LARGE_WORK: f64 = 3e7;
/// From an error of this share of 1 − ϑ², that gap may be off by a percent or more.
const DOUBTFUL_ERROR: f64 = 5e-4;

/// Why a problem is slow, and which ω is safe for it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Analysis {
    /// The solve behind `theta_squared`. It aims well under the solver's tolerance, and counts as
    /// converged if it got within that. Where a GPU stalls short of that aim on a small problem, this
    /// describes the rest of the solve, in f64 on the CPU.
    pub report: Report,
    /// The rate of plain Sinkhorn near the solution; `None` unless the solve converged.
    pub theta_squared: Option<f64>,
    /// [`theory::optimal_omega`] for it.
    pub optimal_omega: Option<f64>,
    /// [`theory::optimal_rate`] for it.
    pub optimal_rate: Option<f64>,
    /// [`Bounds::log_eta`].
    pub log_eta: Option<f64>,
    /// [`Bounds::birkhoff_ratio`].
    pub birkhoff_ratio: Option<f64>,
    /// [`Bounds::delta`].
    pub delta: Option<f64>,
    /// [`Bounds::global_omega_max`].
    pub global_omega_max: Option<f64>,
    /// [`Bounds::guaranteed_omega_max`].
    pub guaranteed_omega_max: Option<f64>,
    /// Why figures are missing or in doubt, a sentence each.
    pub notes: Vec<String>,
}

impl Solver {
    /// Solves a problem, measures ϑ² at the solution, and adds the [`Bounds`] that apply.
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
        self.settings.validate()?;
        let (normalized, tolerance) = (problem.normalized()?, self.settings.tolerance);
        let aim =
            tolerance.min(if normalized.work() < LARGE_WORK { TOLERANCE } else { LARGE_TOLERANCE });
        let settings = self.settings.clone().tolerance(aim);
        let mut solution =
            Self::on(self.choice.clone()).settings(settings.clone()).solve(problem)?;
        if solution.backend() == Backend::Gpu
            && solution.status() == Status::Stalled
            && normalized.work() < LARGE_WORK
        {
            // At the floor of f32, 1 − ϑ² can still be off by a third.
            let rest =
                problem.clone().start(solution.source_potential(), solution.target_potential());
            solution = Solver::new(Backend::Cpu)?.settings(settings).solve(&rest)?;
        }
        let mut report = solution.report().clone();
        if matches!(report.status, Status::Stalled | Status::MaxIterations)
            && report.marginal_error <= tolerance
        {
            report.status = Status::Converged;
        }

        let Bounds {
            log_eta,
            birkhoff_ratio,
            delta,
            global_omega_max,
            guaranteed_omega_max,
            mut notes,
            ..
        } = Bounds::of_normalized(&normalized);
        let theta_squared =
            (report.status == Status::Converged).then(|| solution.theta_squared()).transpose()?;
        if theta_squared.is_none() {
            let status = report.status;
            notes.push(format!("theta_squared, optimal_omega and optimal_rate are not given: the solve ended as {status}."));
        }
        let error = report.marginal_error;
        if theta_squared.is_some_and(|value| error > DOUBTFUL_ERROR * (1.0 - value)) {
            notes.push(format!("theta_squared is that of a plan with a marginal error of {error:.1e}, and may differ at the solution."));
        }
        Ok(Analysis {
            report,
            theta_squared,
            optimal_omega: theta_squared.map(theory::optimal_omega).transpose()?,
            optimal_rate: theta_squared.map(theory::optimal_rate).transpose()?,
            log_eta,
            birkhoff_ratio,
            delta,
            global_omega_max,
            guaranteed_omega_max,
            notes,
        })
    }
}
