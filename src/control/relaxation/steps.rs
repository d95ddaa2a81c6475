//! What every rule is asked, and what it is told.

use crate::protocol::DeviceProgress;
use crate::theory;

/// No estimate of ϑ² is trusted further than this.
pub(super) const HIGHEST_OMEGA: f64 = 1.995;

/// The iterations that a rule wants before it is asked again.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NextSteps {
    pub omega: f64,
    pub iterations: u32,
    /// An error at which it wants to be asked sooner.
    pub pause_at: f64,
}

/// What a rule learns from its last steps.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Observation {
    pub iterations: u32,
    pub error: f64,
    /// The source's part of the error.
    pub source_error: f64,
    /// The error that ends the solve; 0 while none does.
    pub goal: f64,
    pub warming_up: bool,
    /// The secant estimate, unless it drowned in rounding.
    pub theta_squared: Option<f64>,
    pub device_progress: Option<DeviceProgress>,
}

pub(super) fn omega_for(theta_squared: f64) -> f64 {
    theory::optimal_omega(theta_squared.clamp(0.0, 1.0))
        .map_or(1.0, |omega| omega.min(HIGHEST_OMEGA))
}
