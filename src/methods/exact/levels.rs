//! Takes an instance to its end, a little work at a time. Without a start it solves thinned copies first,
//! each of which starts the next.

use super::direct::{assign, is_small_assignment, on_a_line};
use super::instance::{Instance, Plan};
use super::pricing::{Pricing, Start, Step};
use super::search::Costs;

pub(super) enum Outcome {
    /// It is optimal, or good enough.
    Proved(Plan),
    Stopped(Plan),
    Infeasible,
}

/// When to end before the optimum.
#[derive(Clone, Copy)]
pub(super) enum Stop<'a> {
    Never,
    /// When this accepts a feasible plan.
    When(&'a dyn Fn(&Plan) -> bool),
    /// At the first feasible plan.
    Now,
}

pub(super) struct Levels {
    /// The instances that are still to be solved, from the finest on.
    finer: Vec<Instance>,
    pub current: Pricing,
    /// The [spread](Pricing::spread) of the level before.
    pub coarser_spread: f64,
}

/// The result, if the instance is of a kind that is solved at once.
pub(super) fn at_once(instance: &Instance) -> Option<Outcome> {
    if is_small_assignment(instance) {
        return Some(assign(instance).map_or(Outcome::Infeasible, Outcome::Proved));
    }
    on_a_line(instance).map(Outcome::Proved)
}

impl Levels {
    pub fn new(mut instance: Instance, start: Option<Start>) -> Self {
        let mut finer = Vec::new();
        while start.is_none()
            && let Some(thinned) = instance.thinned()
        {
            finer.push(std::mem::replace(&mut instance, thinned));
        }
        let start = start.unwrap_or_else(|| Start::cold(&instance));
        Self { finer, current: Pricing::new(instance, start), coarser_spread: 0.0 }
    }

    pub fn is_at_finest(&self) -> bool {
        self.finer.is_empty()
    }

    pub fn passes(&self) -> u32 {
        self.current.passes
    }

    /// Works for about `budget` nanoseconds, or until the end.
    pub fn advance(&mut self, mut budget: u64, stop: Stop) -> Option<Outcome> {
        if let Stop::Now = stop {
            self.finer.truncate(1);
            self.refine(true);
            if let Some(plan) = self.current.completed() {
                return Some(Outcome::Stopped(plan));
            }
        }
        while budget > 0 {
            match (self.current.advance(&mut budget), stop) {
                (Step::Paused, _) => {}
                (step @ (Step::Optimal | Step::Infeasible), _) if !self.is_at_finest() => {
                    self.refine(step == Step::Optimal);
                }
                (Step::Optimal, _) => return Some(Outcome::Proved(self.current.plan())),
                (Step::Infeasible, _) => return Some(Outcome::Infeasible),
                (Step::Priced, Stop::When(accepts)) if self.is_at_finest() => {
                    if let Some(plan) = self.current.completed().filter(accepts) {
                        return Some(Outcome::Proved(plan));
                    }
                }
                (Step::Priced, _) => {}
            }
        }
        None
    }

    /// Goes on to the next level, if there is one, and from the present potentials if they are any use.
    fn refine(&mut self, is_warm: bool) {
        let Some(next) = self.finer.pop() else { return };
        let start = if is_warm { self.start_for(&next) } else { Start::cold(&next) };
        self.coarser_spread = self.current.spread;
        self.current = Pricing::new(next, start);
    }

    fn start_for(&self, next: &Instance) -> Start {
        let instance = &self.current.instance;
        let potentials = self.current.potentials();
        let longer = next.longer();
        let shorter = longer.other();
        let members = longer.pair(&instance.members[longer][..], &next.members[shorter][..]);
        let ceiling = instance.ceiling(shorter, &potentials[shorter]);
        Start {
            potential: Costs::new(&next.geometry, members).transform(
                shorter,
                &potentials[longer],
                ceiling,
            ),
            ceiling: instance.ceiling(longer, &potentials[longer]),

            partners: None,
        }
    }
}
