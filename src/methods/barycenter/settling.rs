//! When a barycentre itself has converged.
//!
//! Its plans can meet their marginals while it is still far off, above all if it is debiased: a plan
//! hardly feels details that are finer than √ε. So unless the user has set a tolerance, the solve goes on
//! in stages. Each lowers the error by a factor, and at least doubles the iterations. What the barycentre
//! changes by in each stage, summed as a geometric series, estimates how far it has yet to go.

use crate::control::{Report, Settings};
use crate::error::Status;

/// The distance from the exact barycentre that counts as converged.
const ACCURACY: f64 = 0.02;
/// What a stage lowers the error by. Short stages can be misled by a plateau, which a large ε brings.
pub(super) const LONG_STAGE: f64 = 10.0;
pub(super) const SHORT_STAGE: f64 = 3.0;
/// The slowest rate that the series is taken to have. It is assumed until one has been seen.
const SLOWEST_RATE: f64 = 0.8;
/// A change that is larger than this, and than the one before it, shows that no end is in sight.
const HOPELESS_CHANGE: f64 = 4.0 * ACCURACY;
/// A stage gives up at this many times the iterations before it, plus `SPARE_ITERATIONS`.
const PATIENCE: u32 = 8;
const SPARE_ITERATIONS: u32 = 500;
/// No stage aims under this, which is near the floor of f64.
const LEAST_TOLERANCE: f64 = 1e-10;

pub(super) struct Settling {
    /// Those of the present stage.
    pub settings: Settings,
    /// What each stage lowers the error by.
    factor: f64,
    /// The user's limit on the iterations. None if they have set a tolerance, which is then the only test.
    limit: Option<u32>,
    /// The barycentre at the end of the last stage, and what that stage changed it by.
    last: Option<Vec<f64>>,
    change: Option<f64>,
    /// How it has ended, once it has.
    pub status: Option<Status>,
}

impl Settling {
    pub fn new(settings: &Settings, factor: f64) -> Self {
        Self {
            settings: settings.clone().tolerance(settings.tolerance),
            factor,
            limit: settings.watches_cost.then_some(settings.max_iterations),
            last: None,
            change: None,
            status: None,
        }
    }

    /// Takes the barycentre at the end of a stage, and either ends the solve or sets up the next stage.
    pub fn observe(
        &mut self,
        barycenter: Vec<f64>,
        report: &Report,
        distance: impl Fn(&[f64], &[f64]) -> f64,
    ) {
        let is_met = report.status == Status::Converged;
        let Some(limit) = self.limit.filter(|_| is_met || self.last.is_some()) else {
            self.status = Some(report.status);
            return;
        };
        let earlier = self.change;
        self.change = self.last.as_ref().map(|last| distance(last, &barycenter));
        self.last = Some(barycenter);
        let mut left = self.change.map_or(f64::INFINITY, |change| self.remainder(change, earlier));
        if !is_met {
            // A stage that has fallen short may have changed too little to tell.
            left = left.max(earlier.unwrap_or(0.0));
        }
        let is_hopeless =
            earlier.is_some_and(|earlier| self.change > Some(earlier.max(HOPELESS_CHANGE)));
        let is_at_limit = report.iterations >= limit;
        self.status = match report.status {
            Status::Cancelled | Status::Diverged => Some(report.status),
            _ if left <= ACCURACY && (is_met || !is_at_limit) => Some(Status::Converged),
            _ if is_at_limit => Some(Status::MaxIterations),
            Status::Converged if !is_hopeless => None,
            _ => Some(Status::Stalled),
        };
        let done = report.iterations;
        let most = done.saturating_mul(PATIENCE).saturating_add(SPARE_ITERATIONS).min(limit);
        self.settings.tolerance = (report.marginal_error / self.factor).max(LEAST_TOLERANCE);
        self.settings.min_iterations = done.saturating_mul(2).min(most);
        self.settings.max_iterations = most;
    }

    /// The sum of the changes that are to follow these two.
    fn remainder(&self, change: f64, earlier: Option<f64>) -> f64 {
        let rate = earlier.map_or(SLOWEST_RATE, |earlier| change / earlier.max(f64::MIN_POSITIVE));
        // One small change may be chance, so it is trusted only to fall as the root of the error does.
        let rate = rate.clamp(self.factor.sqrt().recip(), SLOWEST_RATE);
        change * rate / (1.0 - rate)
    }

    /// A sentence for people, if its plans have converged but the barycentre has not.
    pub fn note(&self, is_debiased: bool) -> Option<String> {
        let remedy = match self.status? {
            Status::MaxIterations => "raise the limit on iterations",
            Status::Stalled if is_debiased => {
                "details finer than the blur of epsilon settle slowly, so lower epsilon or turn debiasing off"
            }
            Status::Stalled => "try another epsilon",
            _ => return None,
        };
        self.last.as_ref()?;
        let change = self.change.map_or(String::new(), |change| {
            format!(", and has just changed by {:.1}%", 100.0 * change)
        });
        Some(format!(
            "the plans meet their marginals, but the barycentre is not known to be within {}%{change}; \
             {remedy}, or give a tolerance, which is then the only test",
            100.0 * ACCURACY
        ))
    }
}
