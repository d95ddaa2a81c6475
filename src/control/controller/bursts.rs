//! What the controller asks of a backend next, and how far that is to go.

use super::{Controller, Phase};
use crate::control::Settings;
use crate::control::warmup::LOOSE_TOLERANCE;
use crate::protocol::{Burst, Restart};

/// A shift that is larger than this hides rounding from the iteration after it.
const LARGE_SHIFT: f64 = 8.0;

impl Controller {
    /// The measured error that would end the solve, or 0 if none would yet.
    pub(super) fn goal(&self) -> f64 {
        let too_soon =
            self.warmup.is_running() || self.report.iterations < self.settings.min_iterations;
        if too_soon { 0.0 } else { self.estimate.goal(self.aim) }
    }

    /// The measured error that would end the present stage.
    pub fn stage_goal(&self) -> f64 {
        match self.warmup.is_running() {
            true => self
                .warmup
                .tolerance
                .max(self.estimate.noise().min(LOOSE_TOLERANCE))
                .max(3.0 * self.stats.deficit),
            false => self.goal(),
        }
    }

    /// log(error / goal) for the present stage.
    pub(super) fn distance(&self) -> f64 {
        if self.stage_goal() > 0.0 {
            (self.estimate.measured / self.stage_goal()).ln()
        } else {
            0.0
        }
    }

    /// The iterations that the present stage may still take. The warm-up leaves at least half of
    /// all to the problem itself.
    pub fn iterations_left(&self) -> u32 {
        let Settings { min_iterations, max_iterations, .. } = &self.settings;
        let done = self.report.iterations;
        let limit = match self.warmup.is_running() {
            true => max_iterations / 2,
            false if done < *min_iterations => *min_iterations,
            false => *max_iterations,
        };
        limit.saturating_sub(done)
    }

    /// The next burst of an unfinished solve, for about `stride` iterations.
    pub fn next_burst(&mut self, stride: u32) -> Burst {
        if let Some(burst) = self.scheduled_burst() {
            return burst;
        }
        let steps = self.rule.plan(self.goal(), stride.max((self.report.iterations / 32).min(32)));
        let is_ending =
            self.phase != Phase::Running || !self.stats.is_solvable(self.settings.tolerance);
        let iterations =
            if is_ending { 1 } else { steps.iterations.min(self.iterations_left()).max(1) };
        let shifts = self.restart.is_none() && (iterations > 1 || self.shift.size() < LARGE_SHIFT);
        let is_unsure = shifts && self.shift.size() >= LARGE_SHIFT;
        let shift = if shifts { self.shift.take_shift(self.kappa()) } else { [0.0; 2] };
        let is_closing = matches!(self.phase, Phase::Closing(_));
        if self.is_adaptive() && !self.stats.is_balanced() && !is_closing {
            self.shift.equalise();
        }
        self.has_closed = is_closing;
        self.burst_omega =
            if is_closing || (is_ending && self.ends_with_plain_step) { 1.0 } else { steps.omega };
        Burst {
            restart: self.restart.take(),
            omega: self.burst_omega,
            safeguard: self.settings.safeguard,
            iterations,
            // The first iteration after a shift still has the rounding of the potentials before it.
            target: if is_unsure { 0.0 } else { self.stage_goal().max(steps.pause_at) },
            bias: self.shift.bias,
            shift,
            saves: std::mem::take(&mut self.saves),
            schedule: None,
        }
    }

    /// The one burst of a solve that has to fit a frame, of at most this many iterations.
    pub fn burst_for_a_frame(&mut self, iterations: u32) -> Burst {
        let burst = self.next_burst(iterations);
        if burst.schedule.is_some() {
            return burst;
        }
        // In step with the host there are no plain steps at the end, so the goal itself is the target.
        Burst {
            iterations: iterations.min(self.settings.max_iterations),
            target: 0.9 * self.goal(),
            ..burst
        }
    }

    /// The burst for an [evaluation](crate::protocol::Request::Evaluate).
    pub fn evaluation(&mut self) -> Burst {
        let restart = self.restart.take().unwrap_or(self.resumption());
        self.burst_omega = 1.0;
        Burst {
            restart: Some(Restart { omega: 1.0, ..restart }),
            omega: 1.0,
            safeguard: false,
            iterations: 1,
            target: 0.0,
            bias: self.shift.bias,
            shift: [0.0; 2],
            saves: std::mem::take(&mut self.saves),
            schedule: None,
        }
    }

    /// Counts passes over the pairs that were not iterations. The count stops one short of the
    /// limit, which leaves an iteration to measure the error.
    pub fn spend(&mut self, passes: f64) {
        if self.is_adaptive() {
            let whole = (self.uncounted + passes).round();
            self.uncounted += passes - whole;
            let most = (self.settings.max_iterations - 1).max(self.report.iterations);
            self.report.iterations = self.report.iterations.saturating_add(whole as u32).min(most);
        }
    }

    /// The error that work on the host is to reach. It is in f64, whatever the backend does.
    pub fn host_goal(&self) -> f64 {
        let goal = self.stage_goal();
        0.5 * if self.refinable && !self.warmup.is_running() { goal.min(self.aim) } else { goal }
    }

    /// A restart that only redoes the row step, with the rule's present ω.
    pub(super) fn resumption(&self) -> Restart {
        Restart { epsilon: self.epsilon(), keep: 1.0, previous: 0.0, omega: self.rule.omega() }
    }

    pub(super) fn resume(&mut self) {
        self.restart = Some(self.resumption());
    }
}
