//! The default rule. docs/method.md explains it; `benches/speed/iterations.rs` measures it.

use super::steps::{HIGHEST_OMEGA, NextSteps, Observation, omega_for};

/// ω before anything is known.
const FIRST_OMEGA: f64 = 1.25;
/// ω is chosen for this share of the estimated 1 − ϑ². The secant overestimates that gap, and too
/// high an ω costs less than too low a one.
const GAP_TRUST: f64 = 0.6;
/// The least that one measurement multiplies 2 − ω by.
const FASTEST_RISE: f64 = 0.5;
/// What a fourfold fall of ε multiplies 2 − ω by.
const STAGE_RISE: f64 = 0.6;
/// Plain steps are first tried at an error of this many times goal/(2 − ω).
pub(crate) const FINISH_FROM: f64 = 2.2;
/// Plain steps between two measurements.
const FINISH_STEPS: u32 = 3;
/// Where plain steps have fallen short, relaxed ones aim this many times below the goal.
const RETRY_MARGIN: f64 = 1.2;
const FEWEST_RETRY_STEPS: u32 = 2;

/// Overrelaxes by an ω that follows the secant estimate of ϑ², and finishes with plain steps.
///
/// Under overrelaxation every mode of the error decays at the same rate ω − 1, and the marginal
/// error is mostly that of modes which plain steps remove at once. So a few of those, at the
/// right moment, save the last tenfold reduction.
#[derive(Clone, Debug)]
pub(crate) struct Adaptive {
    omega: f64,
    phase: Phase,
}

#[derive(Clone, Copy, Debug)]
enum Phase {
    /// Overrelaxing until the error is near the goal.
    Approach,
    /// Taking plain steps; the error was this at the last measurement.
    Finish { error: f64 },
    /// Plain steps fell short. Overrelaxing for as long as the slow modes still need.
    Retry { remaining: u32 },
}

impl Adaptive {
    pub fn new(omega: Option<f64>) -> Self {
        Self { omega: omega.unwrap_or(FIRST_OMEGA), phase: Phase::Approach }
    }

    pub fn omega(&self) -> f64 {
        self.omega
    }

    pub fn next_stage(&mut self) {
        self.omega = (2.0 - (2.0 - self.omega) * STAGE_RISE).min(HIGHEST_OMEGA);
    }

    pub fn plan(&self, goal: f64, stride: u32) -> NextSteps {
        let (omega, iterations, pause_at) = match self.phase {
            Phase::Approach => (self.omega, stride, self.finish_from(goal)),
            Phase::Finish { .. } => (1.0, FINISH_STEPS, 0.0),
            Phase::Retry { remaining } => (self.omega, stride.min(remaining), 0.0),
        };
        NextSteps { omega, iterations, pause_at }
    }

    fn finish_from(&self, goal: f64) -> f64 {
        FINISH_FROM * goal / (2.0 - self.omega)
    }

    pub fn observe(&mut self, seen: &Observation) {
        let finishing = matches!(self.phase, Phase::Finish { .. })
            || seen
                .device_progress
                .is_some_and(|device_progress| device_progress.has_taken_plain_steps);
        self.phase = match self.phase {
            _ if seen.goal == 0.0 || seen.device_progress.is_some() => Phase::Approach,
            Phase::Approach if seen.error > self.finish_from(seen.goal) => Phase::Approach,
            Phase::Retry { remaining } if remaining > seen.iterations => {
                Phase::Retry { remaining: remaining - seen.iterations }
            }
            // Plain steps go on while the same gain again would reach the goal.
            Phase::Finish { error } if seen.error / seen.goal > (error / seen.error).sqrt() => {
                Phase::Retry {
                    remaining: self.steps_to_gain(RETRY_MARGIN * seen.error / seen.goal),
                }
            }
            _ => Phase::Finish { error: seen.error },
        };
        if let Some(theta_squared) = seen.theta_squared {
            let wanted = omega_for(1.0 - GAP_TRUST * (1.0 - theta_squared));
            // A device on a schedule reports less often, so each report may raise ω further.
            let rise = if seen.device_progress.is_some() {
                FASTEST_RISE * FASTEST_RISE
            } else {
                FASTEST_RISE
            };
            let next = wanted.min(2.0 - (2.0 - self.omega) * rise);
            // Plain steps mostly move the fast modes, which say little about ϑ².
            self.omega = if finishing { next.max(self.omega) } else { next };
        }
    }

    /// From rest, k overrelaxed steps shrink the slowest mode by about cosh(k·log(ω − 1)).
    fn steps_to_gain(&self, factor: f64) -> u32 {
        let steps = factor.max(1.0).acosh() / -(self.omega - 1.0).max(1e-3).ln();
        (steps.ceil() as u32).max(FEWEST_RETRY_STEPS)
    }
}

#[cfg(test)]
mod tests {
    use naga::{Expression, Literal};

    use super::*;
    use crate::protocol::{STAGE_RATIO, STEERING_INTERVAL};

    #[test]
    fn the_device_steers_by_the_same_constants() {
        let common = include_str!("../../../shaders/common.wgsl");
        let schedule = include_str!("../../../shaders/iterate/schedule.wgsl");
        let module = naga::front::wgsl::parse_str(&[common, schedule].concat()).unwrap();
        let twins = [
            ("STEERING_INTERVAL", Literal::U32(STEERING_INTERVAL)),
            ("STAGE_RATIO", Literal::F32(STAGE_RATIO as f32)),
            ("STAGE_RISE", Literal::F32(STAGE_RISE as f32)),
            ("HIGHEST_OMEGA", Literal::F32(HIGHEST_OMEGA as f32)),
            ("FINISH_STEPS", Literal::U32(FINISH_STEPS)),
            ("RETRY_MARGIN", Literal::F32(RETRY_MARGIN as f32)),
            ("FEWEST_RETRY_STEPS", Literal::U32(FEWEST_RETRY_STEPS)),
        ];
        assert_eq!(schedule.matches("\nconst ").count(), twins.len());
        for (name, ours) in twins {
            let (_, twin) =
                module.constants.iter().find(|(_, c)| c.name.as_deref() == Some(name)).unwrap();
            assert_eq!(module.global_expressions[twin.init], Expression::Literal(ours), "{name}");
        }
    }
}
