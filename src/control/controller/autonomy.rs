//! Orders for a device that can steer a problem by itself. Most solves end under them. One that is
//! slow, or that meets the floor, goes on in step with the host.

use super::{Controller, Phase};
use crate::control::relaxation::FINISH_FROM;
use crate::protocol::{Checkpoint, Course, LEG, Order};

/// The iterations after which the host takes over, and the ω that shows as much beforehand.
const MOST_ITERATIONS: u32 = 240;
const HIGHEST_OMEGA: f64 = 1.975;
/// Between two checkpoints: enough for a round trip, and for an estimate of ϑ².
const WINDOW: u32 = 9;
/// What a stage of the warm-up typically takes.
const STAGE_ITERATIONS: u32 = 4;
/// The share of the goal that is aimed at while the rounding at the last ε is still unknown.
const BLIND_SHARE: f64 = 0.9;

impl Controller {
    pub(super) fn may_go_alone(&self) -> bool {
        let is_ordinary = self.is_adaptive()
            && self.stats.is_balanced()
            && self.stats.deficit == 0.0
            && self.phase == Phase::Running;
        let has_room = self.settings.min_iterations == 0
            && self.settings.max_iterations >= 4 * MOST_ITERATIONS;
        let is_hard = self.report.iterations + WINDOW > MOST_ITERATIONS
            || self.rule.omega() > HIGHEST_OMEGA
            || self.warmup.repeats > 0;
        let is_at_floor = self.estimate.is_noise() || self.estimate.hidden > 0.5 * self.aim;
        self.autonomy.is_some_and(|autonomy| autonomy.most_iterations >= LEG)
            && is_ordinary
            && has_room
            && !is_hard
            && !is_at_floor
    }

    /// An order with a course, if the problem is to have one.
    pub(super) fn order_alone(&mut self) -> Option<Order> {
        let goes_on = self.may_go_alone() && (self.restart.is_some() || self.is_overtaken);
        let autonomy = self.autonomy.filter(|_| goes_on);
        if autonomy.is_none() && !self.is_overtaken {
            return None;
        }
        let (window, is_informed) = (
            WINDOW.max(self.report.iterations / 8),
            !self.report.history.is_empty() || self.escalation.expected_omega > 0.0,
        );
        let [iterations, coasting] = match autonomy {
            None => [0, 0],
            Some(autonomy) if autonomy.coasts => {
                [if self.is_overtaken { 0 } else { window }, window]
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
        .map(|count| count / LEG * LEG);
        let share = if self.is_at_last_epsilon() { 1.0 } else { BLIND_SHARE };
        let (goal, omega) = (share * self.estimate.goal(self.aim), self.rule.omega());
        self.ordered_omega = omega;
        let course = Course {
            stages: self.warmup.stages,
            stage_goal: self.warmup.tolerance,
            has_previous: self.warmup.previous.is_some(),
            finish: FINISH_FROM * goal,
            coasting,
        };
        Some(Order {
            restart: self.restart.take(),
            omega,
            safeguard: self.settings.safeguard,
            iterations,
            target: goal,
            bias: self.shift.bias,
            shift: [0.0; 2],
            saves: std::mem::take(&mut self.saves),
            course: Some(course),
        })
    }

    /// Catches up with what the device has decided.
    pub(super) fn follow(&mut self, checkpoint: &Checkpoint) {
        let Some(journey) = checkpoint.journey else { return };
        for _ in 0..journey.stages {
            self.warmup.advance(false);
            self.rule.next_stage();
            self.forget_stage();
        }
        self.ordered_omega = if journey.has_taken_plain_steps { 1.0 } else { self.rule.omega() };
        self.is_overtaken = journey.is_overtaken;
        self.autonomy.take_if(|_| checkpoint.sides.iter().any(|side| side.is_stranded));
    }
}
