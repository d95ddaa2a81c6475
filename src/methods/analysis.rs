//! Why a problem is slow: a precise solve, the rate ϑ² at its solution, and the bounds of the theory.

use super::symmetric;
use crate::control::Report;
use crate::core::{Call, Core, Posed, Updates};
use crate::error::{Result, Status};
use crate::problem::Problem;
use crate::solution::Solution;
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
    /// converged if it got within that. Where a GPU stalls short of that aim on a small problem,
    /// the CPU finishes it in f64.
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

pub(crate) async fn analyze(call: &Call, problem: &Problem) -> Result<Analysis> {
    let normalized = problem.normalized()?;
    let is_large = normalized.work() >= LARGE_WORK;
    let tolerance = call.settings.tolerance;
    let aim = tolerance.min(if is_large { LARGE_TOLERANCE } else { TOLERANCE });
    let mut precise = call.with_settings(call.settings.clone().tolerance(aim));
    let mut core = Core::default();
    core.update(0, Posed::new(problem)?);
    symmetric::solve(&precise, &mut core).await?;
    // At the floor of f32, 1 − ϑ² can still be off by a third.
    if !is_large && core.solved(0).report.status == Status::Stalled {
        precise.choice = call.choice.refining();
        core.go_on(0, Updates::Alternating, u32::MAX);
        core.solve(&precise).await?;
    }
    let solution = Solution::new(core.solved(0).clone());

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
    let theta_squared = match report.status {
        Status::Converged => Some(solution.plain_rate(call.waiting).await?),
        _ => None,
    };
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
