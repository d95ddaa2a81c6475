//! The iteration itself, by whichever method the controller has chosen.

use std::ops::ControlFlow;

use super::mixing::Mixing;
use super::newton::{Newton, estimate_entries};
use super::semi_dual::SemiDual;
use super::spectrum::Spectrum;
use crate::control::{Controller, Method, Outcome};
use crate::problem::NormalizedProblem;
use crate::protocol::{Evaluation, Query, Reply, Request};

/// What the method that is under way remembers.
#[derive(Default)]
pub(super) enum Sinkhorn {
    #[default]
    Sweeping,
    /// The search for ϑ², with its next query.
    Spectrum(Box<Spectrum>, Query),
    /// The controller has just chosen mixing or Newton's method, which will begin from this
    /// evaluation.
    Evaluated(Evaluation),
    Mixing(Box<Mixing>),
    Newton(Box<Newton>),
}

impl Sinkhorn {
    /// Whether its next request takes work on the host.
    pub fn is_busy(&self) -> bool {
        !matches!(self, Self::Sweeping | Self::Spectrum(..))
    }

    /// The best potentials, if the host has them and the engine may not.
    pub fn potentials(&self) -> Option<&[Vec<f64>; 2]> {
        match self {
            Self::Mixing(mixing) => Some(mixing.potentials()),
            Self::Newton(newton) => Some(newton.potentials()),
            _ => None,
        }
    }

    /// `Some(true)` while Newton's method is under way, `Some(false)` if it is about to begin, and
    /// else `None`.
    pub fn has_begun_newton(&self, controller: &Controller) -> Option<bool> {
        let has_begun = matches!(self, Self::Newton(_));
        (has_begun || controller.method() == Method::Newton).then_some(has_begun)
    }

    /// The next request of an unfinished problem; none in a round that the host spends on it.
    pub fn request(
        &mut self,
        controller: &mut Controller,
        problem: Option<&NormalizedProblem>,
        stride: u32,
    ) -> Option<Request> {
        if let Self::Spectrum(_, query) = self {
            return Some(Request::Read(std::mem::take(query)));
        }
        let (method, Some(problem)) = (controller.method(), problem) else {
            return Some(Request::Iterate(controller.next_burst(stride)));
        };
        let g = match (method, std::mem::take(self)) {
            (Method::Sweeps, _) => return Some(Request::Iterate(controller.next_burst(stride))),
            (Method::Mixing, Self::Evaluated(first)) => {
                *self = Self::Mixing(Box::new(Mixing::new(
                    problem,
                    SemiDual::new(problem, controller),
                    first,
                    controller.host_goal(),
                )));
                return self.request(controller, Some(problem), stride);
            }
            (Method::Mixing, Self::Mixing(mut mixing)) => {
                let (g, passes) = mixing.propose();
                controller.spend(passes);
                *self = Self::Mixing(mixing);
                Some(g)
            }
            (Method::Newton, Self::Evaluated(first)) => {
                let [_, g] = &first.potentials;
                let goal = controller.host_goal();
                if !controller.confirm_newton(estimate_entries(
                    problem,
                    controller.epsilon(),
                    g,
                    goal,
                )) {
                    *self = Self::Evaluated(first);
                } else if let Some(newton) =
                    Newton::new(problem, SemiDual::new(problem, controller), g.clone(), goal)
                {
                    *self = Self::Newton(Box::new(newton));
                } else {
                    controller.confirm_newton(f64::INFINITY);
                }
                return self.request(controller, Some(problem), stride);
            }
            (Method::Newton, Self::Newton(mut newton)) => {
                let goes_on = newton.step();
                controller.count_newton_step();
                controller.spend(newton.take_passes());
                *self = Self::Newton(newton);
                return if goes_on && controller.iterations_left() > 1 {
                    None
                } else {
                    self.interrupt(controller)
                };
            }
            _ => None,
        };
        Some(Request::Evaluate(controller.evaluation(), g))
    }

    /// Ends Newton's method, if it is under way, and returns the request that hands its g back.
    pub fn interrupt(&mut self, controller: &mut Controller) -> Option<Request> {
        let Self::Newton(newton) = self else { return None };
        let g = newton.result();
        controller.spend(newton.take_passes());
        controller.end_newton();
        *self = Self::Sweeping;
        Some(Request::Evaluate(controller.evaluation(), Some(g)))
    }

    pub fn observe(&mut self, controller: &mut Controller, reply: Reply) {
        match (&mut *self, reply) {
            (_, Reply::Measurement(measurement)) => {
                controller.observe(&measurement);
                if controller.wants_spectrum() {
                    let (spectrum, query) = Spectrum::new(measurement.arithmetic.roundoff);
                    *self = Self::Spectrum(Box::new(spectrum), query);
                }
            }
            (Self::Spectrum(spectrum, query), Reply::Readout(readout)) => {
                match spectrum.observe(readout) {
                    ControlFlow::Continue(next) => *query = next,
                    ControlFlow::Break(theta_squared) => {
                        controller.observe_spectrum(theta_squared);
                        *self = Self::Sweeping;
                    }
                }
            }
            (state, Reply::Evaluation(measurement, evaluation)) => {
                let epsilon = controller.epsilon();
                let outcome = match state {
                    Self::Mixing(mixing) => mixing.observe(evaluation.clone(), controller.floor()),
                    _ => Outcome::Accepted { theta_squared: None },
                };
                controller.observe_evaluation(&measurement, outcome);
                if controller.epsilon() != epsilon || controller.is_finished() {
                    *self = Self::Sweeping;
                } else if !matches!((&self, controller.method()), (Self::Mixing(_), Method::Mixing))
                {
                    *self = Self::Evaluated(evaluation);
                }
            }
            _ => {}
        }
    }
}
