//! Solves ever finer copies of a large cloud, each from the last, to give the cloud itself a start.

use super::stage::Outbox;
use crate::control::{Controller, Settings, Start};
use crate::geometry::Side;
use crate::problem::NormalizedProblem;
use crate::protocol::{Quantity, Query, Reply, Request, Vectors};

/// A level's solution is only a start, so it is not worth more than these.
const LEAST_TOLERANCE: f64 = 1e-3;
const MOST_ITERATIONS: u32 = 1000;

#[derive(Clone)]
pub(super) struct Coarse {
    /// The problem, then the levels and bridges that are still to do. The last is under way.
    levels: Vec<NormalizedProblem>,
    pub controller: Controller,
}

impl Coarse {
    pub fn new(problem: &NormalizedProblem, settings: &Settings, outbox: &mut Outbox) -> Self {
        let levels = [vec![problem.clone()], problem.levels()].concat();
        outbox.load(levels.len() - 1, &levels[levels.len() - 1], false);
        let settings = Settings::default()
            .tolerance(settings.tolerance.max(LEAST_TOLERANCE))
            .max_iterations(settings.max_iterations.min(MOST_ITERATIONS));
        Self { controller: Controller::new(problem.stats, &settings, Start::Cold), levels }
    }

    pub fn request(&mut self, stride: u32) -> (usize, Request) {
        let potentials = Query { vectors: Some(Vectors::Potentials), average: None, is_last: true };
        let request = match self.controller.is_finished() {
            true => Request::Read(potentials),
            false => Request::Iterate(self.controller.order(stride)),
        };
        (self.levels.len() - 1, request)
    }

    /// Returns how the problem itself starts, once its potentials are on their way.
    pub fn observe(&mut self, reply: Reply, outbox: &mut Outbox) -> Option<Start> {
        let readout = match reply {
            Reply::Checkpoint(checkpoint) => {
                self.controller.observe(&checkpoint);
                return None;
            }
            Reply::Readout(readout) => readout,
            _ => return None,
        };
        self.levels.pop();
        let level = self.levels.len() - 1;
        let next = &self.levels[level];
        let zeros = |side| vec![0.0; next.len(side)];
        if level > 0 {
            outbox.load(level, next, false);
        }
        if level % 2 == 1 {
            // A bridge turns the coarse f into the exact g of the finer target.
            let [f, _] = readout.vectors;
            outbox.set(level, [f, zeros(Side::Target)]);
            outbox.push(
                level,
                Request::Read(Query {
                    is_last: true,
                    ..Query::average(Side::Target, Quantity::Nothing)
                }),
            );
            return None;
        }
        let (bias, kappa) = (self.controller.bias()[1], next.stats.epsilon / next.stats.rho[1]);
        let damped =
            |exact: &f64| if exact.is_finite() { (exact + bias) / (1.0 + kappa) } else { 0.0 };
        outbox
            .set(level, [zeros(Side::Source), readout.averages.exact.iter().map(damped).collect()]);
        let start = self.controller.warm_start();
        self.controller.begin(next.stats, start);
        (level == 0).then_some(start)
    }
}
