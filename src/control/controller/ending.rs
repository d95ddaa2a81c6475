//! When a solve ends and with which status, and the ways in which it can go on after all.

use super::{Controller, Phase};
use crate::control::Settings;
use crate::control::shift::PotentialShift;
use crate::error::Status;
use crate::protocol::{Measurement, Restart};

/// An error beyond this is called divergence, unless the solve recovers.
const DIVERGED: f64 = 1e6;

impl Controller {
    pub(super) fn verdict(&mut self) -> Option<Status> {
        let iterations = self.report.iterations;
        let error = self.estimate.error();
        let is_at_limit = iterations >= self.settings.max_iterations;
        // Finer arithmetic would go on from a stall, so then it is the limit that stops the solve.
        let stalled = self.stall.observe(&self.estimate, iterations, self.aim)
            && self.shift.is_settled()
            && !(is_at_limit && self.refinable);
        Some(match self.phase {
            _ if !self.stats.is_solvable(self.settings.tolerance) => Status::NoSolution,
            Phase::Running if iterations < self.settings.min_iterations => return None,
            _ if self.spare_goal().is_some_and(|goal| self.estimate.measured > goal) => {
                return None;
            }
            _ if error <= self.aim && self.shift.is_in_range() => Status::Converged,
            Phase::Closing(status) => status,
            Phase::Cancelled => Status::Cancelled,
            _ if !stalled && !is_at_limit => return None,
            _ if self.has_diverged() => Status::Diverged,
            _ if stalled => Status::Stalled,
            _ => Status::MaxIterations,
        })
    }

    /// A diverging plan swings between huge and empty, and an empty one's error is only 2. So the
    /// last error alone does not tell.
    fn has_diverged(&self) -> bool {
        let exploded = self.report.history.iter().any(|sample| sample.marginal_error > DIVERGED);
        !self.settings.safeguard && exploded && self.estimate.measured > 1.0
    }

    pub(super) fn is_at_last_epsilon(&self) -> bool {
        self.report.history.last().is_some_and(|sample| sample.epsilon == self.stats.epsilon)
    }

    /// Ends the solve. It first goes back to the best potentials if it has had better ones, or else
    /// takes a plain iteration if it was cut short in the midst of relaxed ones. Those overshoot, and
    /// leave neither marginal exact nor the mass right.
    pub(super) fn end(&mut self, status: Status) {
        self.report.status = status;
        self.warmup.advance(true);
        let error = self.estimate.error();
        let is_final = matches!(self.phase, Phase::Closing(_)) || status == Status::Converged;
        let better = self.best.filter(|best| best.error < error || !self.is_at_last_epsilon());
        let is_cut_short = matches!(status, Status::MaxIterations | Status::Cancelled);
        let plain = Restart { omega: 1.0, ..self.resumption() };
        if let Some(best) = better.filter(|_| !is_final) {
            self.shift = PotentialShift::new(best.bias);
            self.close(status, Restart { keep: 0.0, previous: 1.0, ..plain });
        } else if error <= self.settings.tolerance
            && self.aim < self.settings.tolerance
            && !self.wants_refining()
        {
            // The tolerance has been met. Missing a lower aim, which was set for the cost's sake, is
            // no failure.
            self.finish(Status::Converged);
        } else if is_cut_short && !is_final && self.ends_with_plain_step && !self.is_target_exact {
            self.close(status, plain);
        } else {
            self.finish(status);
        }
    }

    fn close(&mut self, status: Status, restart: Restart) {
        self.phase = Phase::Closing(status);
        self.restart = Some(restart);
        self.saves = false;
    }

    pub fn finish(&mut self, status: Status) {
        self.phase = Phase::Finished;
        self.report.status = status;
    }

    /// Ends a solve with its first measurement.
    pub fn end_a_frame(&mut self, measurement: &Measurement) {
        self.observe(measurement);
        if !self.is_finished() {
            self.finish(Status::MaxIterations);
        }
    }

    /// Ends the solve as soon as its status can describe the problem that was asked for.
    pub fn cancel(&mut self) {
        self.autonomy = None;
        if self.phase != Phase::Running || self.is_running_ahead {
            return;
        }
        self.phase = Phase::Cancelled;
        // A backend that has just taken over has yet to measure its potentials.
        if (self.is_at_last_epsilon() && self.least_error.is_finite()) || self.best.is_some() {
            self.end(Status::Cancelled);
        } else if self.warmup.is_running() {
            let jump = self.warmup.advance(true);
            // A change of stage may be pending as well, and then comes first.
            let pending = self.restart.map(|first| Restart {
                keep: first.keep * first.epsilon / jump.epsilon,
                previous: first.previous * first.epsilon / jump.epsilon,
                ..jump
            });
            self.restart = pending.or(Some(jump));
        }
    }

    /// Goes on after converging, until the error is `share` times its present value. Returns false
    /// if no iterations are left for that, or if an earlier such aim was not reached.
    pub fn tighten(&mut self, share: f64) -> bool {
        let error = self.estimate.error();
        let goes_on = self.report.status == Status::Converged
            && error <= self.aim
            && self.iterations_left() > 0;
        if goes_on {
            self.aim = share * error;
            self.phase = Phase::Running;
            self.resume();
            self.spend(1.0);
        }
        goes_on
    }

    /// Goes on after converging, towards the tolerance and within the limits of these settings.
    pub fn go_on_under(&mut self, settings: &Settings) {
        self.settings = Settings { warmup: self.settings.warmup, ..settings.clone() };
        self.aim = settings.tolerance;
        self.phase = Phase::Running;
        self.resume();
    }

    /// The error to reach: the tolerance, or less where the cost needs that.
    pub fn aim(&self) -> f64 {
        self.aim
    }

    /// Whether finer arithmetic could go on from here.
    pub fn wants_refining(&self) -> bool {
        self.refinable
            && self.report.status == Status::Stalled
            && self.report.iterations < self.settings.max_iterations
    }

    /// Goes on after a stall, on a backend that starts from the same potentials and has none saved.
    pub fn refine(&mut self) {
        self.phase = Phase::Running;
        self.refinable = false;
        (self.estimate, self.best, self.saves) = Default::default();
        self.warmup.forget_previous();
        self.warmup.repeats = 0;
        self.repeated_at = 0;
        self.next_stage(self.resumption());
    }
}
