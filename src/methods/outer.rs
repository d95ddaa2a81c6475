//! The report of a method that repeats transports until they leave its answer where it is, and how
//! well those transports are solved.

use crate::control::{Progress, Report, Sample};
use crate::core::Call;
use crate::error::Status;

/// The transports are solved to this share of the error that is left, but not to more than `LOOSEST`.
const INNER_SHARE: f64 = 0.1;
const LOOSEST: f64 = 1e-2;
/// The least limit on the iterations of a transport. The user's own limit counts the outer steps.
const INNER_ITERATIONS: u32 = 1000;

pub(super) struct OuterIteration {
    pub report: Report,
    pub is_finished: bool,
}

impl OuterIteration {
    pub fn new(epsilon: f64) -> Self {
        Self { report: Report::unstarted(Status::MaxIterations, epsilon, 1.0), is_finished: false }
    }

    /// Counts a step, and decides whether it was the last. Its error is the `change` that the transports
    /// ask of the answer, plus the marginal error of the `worst` of them.
    pub fn record(&mut self, change: f64, worst: &Report, call: &Call) {
        let settings = &call.settings;
        let report = &mut self.report;
        report.iterations += 1;
        report.marginal_error = change + worst.marginal_error;
        report.history.push(Sample {
            iteration: report.iterations,
            marginal_error: report.marginal_error,
            epsilon: report.epsilon,
            omega: report.omega,
            theta_squared: None,
        });
        let is_within_tolerance = report.marginal_error <= settings.tolerance;
        // The transports can get no better, and they ask for no more change than they are off.
        let is_at_floor =
            change < worst.marginal_error && worst.marginal_error > 0.8 * settings.tolerance;
        report.status = match worst.status {
            _ if is_within_tolerance && report.iterations >= settings.min_iterations => {
                Status::Converged
            }
            _ if call.is_cancelled() => Status::Cancelled,
            Status::Diverged | Status::NoSolution => worst.status,
            Status::Stalled | Status::MaxIterations if is_at_floor => worst.status,
            _ if report.iterations >= settings.max_iterations => Status::MaxIterations,
            _ => return,
        };
        self.is_finished = true;
    }
}

/// The call for the transports of the next step of all that are unfinished. The user's callback hears of
/// those steps in place of the transports' own, and that `finished` of its `total` problems have ended.
pub(super) fn inner_call<'a>(
    call: &Call,
    iterations: impl Iterator<Item = &'a OuterIteration>,
    finished: usize,
    total: usize,
) -> Call {
    let mut tolerance = LOOSEST;
    let mut progress = Progress {
        iterations: 0,
        marginal_error: 0.0,
        omega: 1.0,
        warming_up: false,
        finished,
        total,
    };
    for OuterIteration { report, .. } in iterations.filter(|it| !it.is_finished) {
        tolerance = tolerance.min(INNER_SHARE * report.marginal_error.max(call.settings.tolerance));
        if report.marginal_error > progress.marginal_error {
            progress.iterations = report.iterations;
            progress.marginal_error = report.marginal_error.min(2.0);
            progress.omega = report.omega;
        }
    }
    let limit = call.settings.max_iterations.max(INNER_ITERATIONS);
    let settings =
        call.settings.clone().tolerance(tolerance).min_iterations(0).max_iterations(limit);
    call.with_settings(settings).as_step(progress)
}
