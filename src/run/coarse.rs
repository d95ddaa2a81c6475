//! Gives a sorted cloud a start from the solution of its coarse copy.

use super::stage::Outbox;
use crate::control::{Controller, Settings, Start, Warmup};
use crate::geometry::Side;
use crate::problem::{CoarseCopy, NormalizedProblem};
use crate::protocol::{Averages, Quantity, Query, Request};

/// A coarse solution is only a start, so it is not worth more than these.
const LEAST_TOLERANCE: f64 = 1e-3;
const MOST_ITERATIONS: u32 = 1000;

/// The levels that follow a problem's own: first its bridge, then its copy.
const BRIDGE: usize = 1;
pub(super) const COPY: usize = 2;

/// Carries a coarse solution over to the problem itself.
pub(super) struct Bridge {
    problem: NormalizedProblem,
    /// The fine problem's source points.
    rows: usize,
}

impl Bridge {
    /// Returns it with the problem to solve first, and the settings for that.
    pub fn new(
        fine: &NormalizedProblem,
        copy: CoarseCopy,
        settings: &Settings,
    ) -> (Self, NormalizedProblem, Settings) {
        let CoarseCopy { problem: mut coarse, bridge: mut problem, blur } = copy;
        // A sharper solution would only show the clusters.
        coarse.stats.epsilon = Warmup::entry(&fine.stats, blur / 2.0);
        problem.stats.epsilon = coarse.stats.epsilon;
        let settings = Settings::default()
            .tolerance(settings.tolerance.max(LEAST_TOLERANCE))
            .max_iterations(settings.max_iterations.min(MOST_ITERATIONS));
        (Self { problem, rows: fine.len(Side::Source) }, coarse, settings)
    }

    /// Asks for the exact response of the fine target to the coarse f.
    pub fn cross(&self, f: Vec<f64>, outbox: &mut Outbox) {
        outbox.load(BRIDGE, &self.problem, false);
        outbox.set(BRIDGE, [f, vec![0.0; self.problem.len(Side::Target)]]);
        outbox.push(
            BRIDGE,
            Request::Read(Query {
                is_last: true,
                ..Query::average(Side::Target, Quantity::Nothing)
            }),
        );
    }

    /// Makes that response the fine problem's g. Returns its start, and the passes over its own
    /// pairs that all this amounts to.
    pub fn arrive(
        &self,
        averages: Averages,
        coarse: &Controller,
        coarse_pairs: f64,
        outbox: &mut Outbox,
    ) -> (Start, f64) {
        let (bias, kappa) = (coarse.bias()[1], coarse.kappa()[1]);
        let damped =
            |exact: f64| if exact.is_finite() { (exact + bias) / (1.0 + kappa) } else { 0.0 };
        outbox.set(0, [vec![0.0; self.rows], averages.exact.into_iter().map(damped).collect()]);
        let pairs = self.problem.work() + coarse_pairs * f64::from(coarse.report().iterations);
        (coarse.warm_start(), pairs / (self.rows as f64 * self.problem.len(Side::Target) as f64))
    }
}
