//! The paper's two heuristics: plain steps, one estimate of ϑ², then a fixed ω.

use super::steps::{NextSteps, Observation, omega_for};

#[derive(Clone, Debug)]
pub(crate) struct OneShot {
    steps: u32,
    /// The iterations between the two residuals. Without it the estimate is spectral.
    span: Option<u32>,
    /// Plain steps taken at the final ε.
    taken: u32,
    earlier_residual: f64,
    estimate: Option<f64>,
}

impl OneShot {
    pub fn new(steps: u32, span: Option<u32>) -> Self {
        Self { steps, span, taken: 0, earlier_residual: 0.0, estimate: None }
    }

    pub fn estimate(&self) -> Option<f64> {
        self.estimate
    }

    pub fn omega(&self) -> f64 {
        self.estimate.map_or(1.0, omega_for)
    }

    pub fn plan(&self, stride: u32) -> NextSteps {
        let stops = [self.steps - self.span.unwrap_or(0), self.steps];
        let next_stop = stops.into_iter().find(|&stop| stop > self.taken);
        let iterations = next_stop.map_or(stride, |stop| stride.min(stop - self.taken));
        NextSteps { omega: self.omega(), iterations, pause_at: 0.0 }
    }

    pub fn observe(&mut self, seen: &Observation) {
        if seen.warming_up || self.estimate.is_some() {
            return;
        }
        self.taken += seen.iterations;
        let Some(span) = self.span else { return };
        if self.taken == self.steps - span {
            self.earlier_residual = seen.source_error;
        } else if self.taken == self.steps {
            let ratio = seen.source_error / self.earlier_residual.max(f64::MIN_POSITIVE);
            self.estimate = Some(ratio.powf(1.0 / f64::from(span)).min(1.0));
        }
    }

    pub fn wants_spectrum(&self) -> bool {
        self.span.is_none() && self.estimate.is_none() && self.taken == self.steps
    }

    pub fn observe_spectrum(&mut self, theta_squared: f64) {
        self.estimate = Some(theta_squared);
    }
}
