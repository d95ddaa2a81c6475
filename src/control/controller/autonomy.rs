//! Bursts with a schedule, by which a device steers a problem itself. Most small solves end that way.
//! A solve that is slow, or that meets the floor, goes on in step with the host.

use super::{Controller, Phase};
use crate::control::relaxation::FINISH_FROM;
use crate::protocol::{Burst, Measurement, STEERING_INTERVAL, Schedule};

/// The host takes over after this many iterations.
const MOST_ITERATIONS: u32 = 240;
/// An ω above this shows beforehand that a solve will need more than those.
const SLOW_OMEGA: f64 = 1.975;
/// A schedule saves round trips, but spends iterations, since it has neither mixing nor Newton's method.
/// So it may have only a quarter of the user's limit. The device then never meets the half that the
/// warm-up is held to, and the host has enough left to finish a hard problem.
const LEAST_ITERATION_LIMIT: u32 = 4 * MOST_ITERATIONS;
/// The iterations between two measurements. They are enough to cover a round trip, and to estimate
/// ϑ².
const WINDOW: u32 = 9;
/// What a stage of the warm-up typically takes.
const STAGE_ITERATIONS: u32 = 4;
/// The share of the goal that is aimed at while the rounding at the last ε is still unknown.
const EARLY_GOAL_SHARE: f64 = 0.9;
/// The share of the tolerance that is aimed at where iterations are cheaper than a second test of the cost.
const SPARE_GOAL_SHARE: f64 = 0.05;

impl Controller {
    /// The measured error that the device is to go on to beyond the tolerance, so that the cost passes its
    /// test at once. A cost that fails it takes two more round trips, for the whole batch.
    pub(super) fn spare_goal(&self) -> Option<f64> {
        let applies = self.settings.watches_cost
            && self.aim == self.settings.tolerance
            && self.report.history.len() <= 1
            && self.autonomy.is_some_and(|autonomy| autonomy.has_spare_iterations())
            && self.may_follow_schedule();
        applies.then(|| (SPARE_GOAL_SHARE * self.aim).max(self.estimate.noise()))
    }

    pub(super) fn may_follow_schedule(&self) -> bool {
        let is_ordinary = self.is_adaptive()
            && self.stats.is_balanced()
            && self.stats.deficit == 0.0
            && self.phase == Phase::Running;
        let has_room = self.settings.min_iterations == 0
            && self.settings.max_iterations >= LEAST_ITERATION_LIMIT;
        let is_hard = self.report.iterations + WINDOW > MOST_ITERATIONS
            || self.rule.omega() > SLOW_OMEGA
            || self.warmup.repeats > 0;
        let is_at_floor = self.estimate.is_noise() || self.estimate.hidden > 0.5 * self.aim;
        self.autonomy.is_some_and(|autonomy| autonomy.most_iterations >= STEERING_INTERVAL)
            && is_ordinary
            && has_room
            && !is_hard
            && !is_at_floor
    }

    /// A burst with a schedule, if the problem is to have one.
    pub(super) fn scheduled_burst(&mut self) -> Option<Burst> {
        let goes_on =
            self.may_follow_schedule() && (self.restart.is_some() || self.is_running_ahead);
        let autonomy = self.autonomy.filter(|_| goes_on);
        if autonomy.is_none() && !self.is_running_ahead {
            return None;
        }
        let window = WINDOW.max(self.report.iterations / 8);
        let is_informed = !self.report.history.is_empty() || self.escalation.expected_omega > 0.0;
        let [iterations, iterations_ahead] = match autonomy {
            None => [0, 0],
            Some(autonomy) if autonomy.can_run_ahead => {
                [if self.is_running_ahead { 0 } else { window }, window]
            }
            Some(autonomy) => {
                let wanted = match is_informed {
                    false => WINDOW + STAGE_ITERATIONS * self.warmup.stages,
                    true if autonomy.is_entire => MOST_ITERATIONS - self.report.iterations,
                    true => 2 * window,
                };
                [wanted.min(autonomy.most_iterations), 0]
            }
        }
        .map(|count| count / STEERING_INTERVAL * STEERING_INTERVAL);
        let share = if self.is_at_last_epsilon() { 1.0 } else { EARLY_GOAL_SHARE };
        let goal =
            (share * self.estimate.goal(self.aim)).min(self.spare_goal().unwrap_or(f64::MAX));
        let omega = self.rule.omega();
        self.burst_omega = omega;
        let schedule = Schedule {
            stages: self.warmup.stages,
            stage_goal: self.warmup.tolerance,
            has_previous: self.warmup.previous.is_some(),
            finish: FINISH_FROM * goal,
            iterations_ahead,
        };
        Some(Burst {
            restart: self.restart.take(),
            omega,
            safeguard: self.settings.safeguard,
            iterations,
            target: goal,
            bias: self.shift.bias,
            shift: [0.0; 2],
            saves: std::mem::take(&mut self.saves),
            schedule: Some(schedule),
        })
    }

    /// Brings the controller up to date with the stages that the device has passed by itself.
    pub(super) fn follow(&mut self, measurement: &Measurement) {
        let Some(device_progress) = measurement.device_progress else { return };
        for _ in 0..device_progress.stages {
            self.warmup.advance(false);
            self.rule.next_stage();
            self.forget_stage();
        }
        self.burst_omega =
            if device_progress.has_taken_plain_steps { 1.0 } else { self.rule.omega() };
        self.is_running_ahead = device_progress.is_running_ahead;
        self.autonomy.take_if(|_| measurement.sides.iter().any(|side| side.has_isolated_point));
    }
}
