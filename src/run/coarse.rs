//! Gives a sorted cloud or a grid a start from the solution of its coarse copy.

use super::stage::Outbox;
use crate::control::{Controller, Settings, Warmup};
use crate::geometry::{CenteredGeometry, Side};
use crate::problem::{CoarseCopy, NormalizedProblem};
use crate::protocol::{Quantity, Query, Readout, Request};

/// A coarse solution is only a start, so it is not worth more than these.
const LEAST_TOLERANCE: f64 = 1e-3;
const LEAST_GRID_TOLERANCE: f64 = 1e-5;
const MOST_ITERATIONS: u32 = 1000;

/// The level of a cloud's bridge, which comes before its copy.
const BRIDGE: usize = 1;

/// Carries a coarse solution over to the problem itself.
pub(super) struct Bridge {
    /// A cloud's: the coarse source against the fine target.
    problem: Option<NormalizedProblem>,
    fine: CenteredGeometry,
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
        problem.iter_mut().for_each(|problem| problem.stats.epsilon = coarse.stats.epsilon);
        // A grid's copy has nearly its solution, and there the slow modes are far cheaper to settle.
        let tolerance = if problem.is_some() {
            settings.tolerance.max(LEAST_TOLERANCE)
        } else {
            (settings.tolerance / 3.0).max(LEAST_GRID_TOLERANCE)
        };
        let settings = Settings::default()
            .tolerance(tolerance)
            .max_iterations(settings.max_iterations.min(MOST_ITERATIONS));
        (Self { problem, fine: fine.geometry.clone() }, coarse, settings)
    }

    /// The level of the coarse copy.
    pub fn copy_level(&self) -> usize {
        if self.problem.is_some() { BRIDGE + 1 } else { 1 }
    }

    /// Takes the coarse potentials, and then the replies to what it has asked for. Once it has given
    /// the fine problem its g, it returns the passes over that problem's pairs that all this amounts to.
    pub fn cross(
        &self,
        readout: Readout,
        coarse: &NormalizedProblem,
        controller: &Controller,
        outbox: &mut Outbox,
    ) -> Option<f64> {
        let (Readout { vectors: [f, g], averages, .. }, [m, n]) = (readout, self.fine.shape());
        let (g, pairs) = match &self.problem {
            None => (self.fine.grid()?.interpolate(coarse.geometry.grid()?, &g), 0.0),
            // The fine g is the exact response to the coarse f.
            Some(bridge) if !f.is_empty() => {
                outbox.load(BRIDGE, bridge, false);
                outbox.set(BRIDGE, [f, vec![0.0; n]]);
                let query =
                    Query { is_last: true, ..Query::average(Side::Target, Quantity::Nothing) };
                outbox.push(BRIDGE, Request::Read(query));
                return None;
            }
            Some(bridge) => {
                let (bias, kappa) = (controller.bias()[1], controller.kappa()[1]);
                let damped = |exact: f64| {
                    if exact.is_finite() { (exact + bias) / (1.0 + kappa) } else { 0.0 }
                };
                (averages.exact.into_iter().map(damped).collect(), bridge.work())
            }
        };
        outbox.set(0, [vec![0.0; m], g]);
        let iterations = f64::from(controller.report().iterations);
        Some(match self.fine.grid() {
            Some(_) => iterations * coarse.len(Side::Source) as f64 / m as f64,
            None => (pairs + iterations * coarse.work()) / (m as f64 * n as f64),
        })
    }
}
