//! What the controller learns from a measurement, and the changes of ε and method that follow.

use super::{Best, Controller};
use crate::control::escalation::{Method, Outcome};
use crate::control::relaxation::{Observation, Rule};
use crate::control::stopping::{ErrorEstimate, Plateau, Stall};
use crate::control::warmup::LOOSE_TOLERANCE;
use crate::control::{Relaxation, Sample};
use crate::error::Status;
use crate::protocol::{Measurement, Restart};

impl Controller {
    pub fn observe(&mut self, measurement: &Measurement) {
        self.follow(measurement);
        let goal = self.goal();
        let had_settled = self.rule.settled_estimate().is_some();
        self.estimate = self.estimate_error(measurement);
        self.is_target_exact = self.burst_omega == 1.0 && measurement.device_progress.is_none();
        let secant = self.secant(measurement);
        self.rule.observe(&Observation {
            iterations: measurement.iterations,
            error: self.estimate.measured,
            source_error: measurement.sides[0].error / measurement.sides[0].mass,
            goal,
            warming_up: self.warmup.is_running(),
            theta_squared: secant,
            device_progress: measurement.device_progress,
        });
        let has_left_schedule = measurement.device_progress.is_some() && !self.is_running_ahead;
        if has_left_schedule || (!had_settled && self.rule.settled_estimate().is_some()) {
            self.resume();
        }
        if self.record(measurement, secant) && !self.may_follow_schedule() {
            self.escalate();
        }
    }

    pub fn observe_evaluation(&mut self, measurement: &Measurement, outcome: Outcome) {
        self.estimate = self.estimate_error(measurement);
        self.is_target_exact = false;
        let theta_squared =
            if let Outcome::Accepted { theta_squared } = outcome { theta_squared } else { None };
        if let Some(estimate) = theta_squared {
            self.rule.raise_to(estimate);
        }
        if matches!(outcome, Outcome::Crossing) {
            self.escalation.forget_trend();
        }
        self.restart = Some(Restart { omega: 1.0, ..self.resumption() });
        if self.record(measurement, theta_squared) && !matches!(outcome, Outcome::Rejected) {
            self.escalate();
        }
    }

    fn estimate_error(&self, measurement: &Measurement) -> ErrorEstimate {
        let tolerance = self.settings.tolerance;
        ErrorEstimate::new(measurement, &self.stats, self.epsilon(), self.shift.bias, tolerance)
    }

    /// Returns whether the stage goes on.
    fn record(&mut self, measurement: &Measurement, secant: Option<f64>) -> bool {
        self.shift.observe(measurement, self.kappa());
        let epsilon = self.epsilon();
        let report = &mut self.report;
        report.iterations =
            (report.iterations + measurement.iterations).min(self.settings.max_iterations);
        report.marginal_error = self.estimate.error();
        report.theta_squared = self.rule.settled_estimate().or(secant).or(report.theta_squared);
        report.omega = self.rule.omega();
        report.history.push(Sample {
            iteration: report.iterations,
            marginal_error: report.marginal_error,
            epsilon,
            omega: self.burst_omega,
            theta_squared: report.theta_squared,
        });
        // A plain step among relaxed ones lowers the error for a moment, and shows no trend.
        let method = self.escalation.method;
        let measured = self.estimate.measured;

        let is_typical =
            method == Method::Sweeps && (self.burst_omega > 1.0 || report.omega <= 1.0);
        // Relaxed steps overshoot, which makes the error 1/(2 − ω) times what a plain step would leave.
        let left = measured * (2.0 - self.burst_omega).min(1.0);
        self.least_error = self.least_error.min(measured);
        if is_typical {
            self.plateau.observe(measurement.iterations, left);
        }
        let error = (is_typical || method == Method::Mixing).then_some(left);
        self.escalation.observe(measurement.iterations, report.iterations, error);

        if self.is_running_ahead {
            return false;
        }
        if measurement.sides.iter().any(|side| side.has_isolated_point) {
            self.finish(Status::InvalidInput);
            return false;
        }
        if self.warmup.is_running() {
            return !self.steer_warmup();
        }
        let error = self.estimate.error();
        if self.is_adaptive() && self.best.is_none_or(|best| error < best.error) {
            self.best = Some(Best { error, bias: self.shift.bias });
            self.saves = true;
        }
        self.verdict().map(|status| self.end(status)).is_none()
    }

    /// Var(ΔT′(f))/Var(Δf), unless the changes drown in rounding.
    fn secant(&self, measurement: &Measurement) -> Option<f64> {
        let [source, target] = measurement.sides.map(|side| side.variance);
        let estimate = target.max(0.0) / source * self.stats.damping(self.epsilon());
        (source > (4.0 * self.estimate.floor).powi(2) && estimate.is_finite())
            .then(|| estimate.min(1.0))
    }

    /// Returns whether the stage has ended.
    fn steer_warmup(&mut self) -> bool {
        let measured = self.estimate.measured;
        let out_of_precision =
            self.shift.is_settled() && self.estimate.is_noise() && measured >= LOOSE_TOLERANCE;
        let solved = measured < self.stage_goal() && self.shift.is_in_range();
        let gives_up = self.iterations_left() == 0 || (out_of_precision && !self.refinable);
        if gives_up || (solved && !out_of_precision) {
            // Once there are best potentials, they are the ones that the backend has saved.
            self.saves |= self.best.is_none();
            if self.best.is_some() {
                self.warmup.forget_previous();
            }
            let restart = self.warmup.advance(gives_up);
            self.rule.next_stage();
            self.next_stage(restart);
        } else if out_of_precision && self.best.is_some() {
            self.end(Status::Stalled);
        } else if out_of_precision {
            self.finish(Status::Stalled);
        }
        gives_up || solved || out_of_precision
    }

    pub(super) fn next_stage(&mut self, restart: Restart) {
        self.restart = Some(restart);
        self.forget_stage();
        self.spend(1.0);
    }

    pub(super) fn forget_stage(&mut self) {
        self.plateau = Plateau::default();
        self.stall = Stall::default();
        self.least_error = f64::INFINITY;
        self.escalation.next_stage();
    }

    fn escalate(&mut self) {
        // Only sweeps shift the potentials, which lowers the floor.
        let needs_shift =
            !self.shift.is_in_range() || (self.estimate.is_noise() && !self.shift.is_settled());
        if needs_shift || self.estimate.is_swamped_by_rounding() {
            self.escalation.end_mixing();
        } else {
            self.escalation.choose(self.distance(), self.rule.omega());
        }
        let is_flat = self.plateau.is_reached(self.rule.omega());
        let noise = self.estimate.noise();
        // Newton's method loses its way if it starts far from the solution of a very sharp problem.
        let is_lost = self.escalation.has_tried_newton
            && !self.warmup.is_running()
            && self.least_error > (100.0 * self.stage_goal().max(noise)).min(1e-3);
        let is_real = self.least_error > noise && !self.estimate.is_swamped_by_rounding();
        let is_stuck = (is_flat || is_lost) && is_real && self.escalation.method == Method::Sweeps;
        if is_stuck && self.may_warm_up_again() {
            let restart = self.warmup.repeat(&self.stats, self.least_error, self.aim);
            self.rule = Rule::new(Relaxation::Auto, None);
            self.repeated_at = self.report.iterations;
            self.next_stage(restart);
        }
    }

    /// Repetitions come at ever longer intervals, and leave most of the iterations to the rest.
    fn may_warm_up_again(&self) -> bool {
        let done = self.report.iterations;
        let is_due = done >= self.repeated_at * 3 / 2 && done < self.settings.max_iterations / 4;
        let is_wanted = self.is_adaptive() && self.settings.warmup && self.stage_goal() > 0.0;
        is_due
            && is_wanted
            && self.warmup.repeats < 4
            && self.stats.typical_cost.max(self.stats.cost_to_centre) > self.epsilon()
    }

    /// Whether to go on with Newton's method, for a plan with this many entries that matter.
    pub fn confirm_newton(&mut self, entries: f64) -> bool {
        self.escalation.confirm_newton(entries)
    }

    pub fn count_newton_step(&mut self) {
        self.report.newton_steps += 1;
    }

    pub fn end_newton(&mut self) {
        self.escalation.end_newton();
    }

    pub fn wants_spectrum(&self) -> bool {
        !self.is_finished() && self.rule.wants_spectrum()
    }

    /// Takes the second singular value, squared, of the present plan.
    pub fn observe_spectrum(&mut self, theta_squared: f64) {
        self.rule.observe_spectrum(theta_squared * self.stats.damping(self.epsilon()));
        self.resume();
    }
}
