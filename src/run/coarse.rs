//! Gives a sorted cloud or a grid a start from the solution of its coarse copy.

use super::semi_dual::SemiDual;
use super::stage::Outbox;
use crate::control::{Controller, Settings, Warmup};
use crate::geometry::{CenteredGeometry, Grid, Side};
use crate::linalg::{add_scaled, dot};
use crate::problem::{CoarseCopy, NormalizedProblem};
use crate::protocol::{Quantity, Query, Readout, Request};

/// A coarse solution is only a start, so it is not worth more than these.
const LEAST_TOLERANCE: f64 = 1e-3;
const LEAST_GRID_TOLERANCE: f64 = 1e-5;
const MOST_ITERATIONS: u32 = 1000;

/// The level of a cloud's bridge, which comes before its copy.
const BRIDGE: usize = 1;

/// A potential that was found on a grid's coarse copy, at the grid's own cells.
#[derive(Clone)]
pub(crate) struct Blurred {
    /// In units of its ε.
    potential: Vec<f64>,
    epsilon: f64,
}

impl Blurred {
    /// Returns the coarse potential at the fine cells, and a start for the `fine` grid at its
    /// `target` ε. Both are in units of the coarse ε.
    ///
    /// A potential is about linear in ε, and in the squared spacing, which falls with it. So the
    /// solutions of two copies foretell the slow modes, which are the dear ones on the fine grid.
    pub fn extrapolate(
        [fine, coarse]: [&Grid; 2],
        [target, epsilon]: [f64; 2],
        (potential, weights): (&[f64], &[f64]),
        earlier: Option<&Self>,
    ) -> (Self, Vec<f64>) {
        let blurred = Self { potential: fine.interpolate(coarse, potential), epsilon };
        let Some(earlier) = earlier.filter(|earlier| earlier.epsilon > epsilon) else {
            let start = blurred.potential.clone();
            return (blurred, start);
        };
        let lead = (epsilon - target) / (earlier.epsilon - epsilon);
        let mut change = potential.to_vec();
        add_scaled(&mut change, -earlier.epsilon / epsilon, &earlier.potential);
        let mean = dot(&change, weights);
        let start: Vec<f64> =
            potential.iter().zip(change).map(|(g, change)| g + lead * (change - mean)).collect();
        (blurred, fine.interpolate(coarse, &start))
    }
}

/// Carries a coarse solution over to the problem itself.
pub(super) struct Bridge {
    /// For a cloud, the problem between the coarse source and the fine target. A grid has none.
    problem: Option<NormalizedProblem>,
    fine: CenteredGeometry,
    /// The fine problem's ε.
    epsilon: f64,
}

impl Bridge {
    /// Returns the bridge, the coarse problem that is to be solved first, and the settings for that
    /// problem.
    pub fn new(
        fine: &NormalizedProblem,
        copy: CoarseCopy,
        settings: &Settings,
    ) -> (Self, NormalizedProblem, Settings) {
        let CoarseCopy { problem: mut coarse, bridge: mut problem, blur } = copy;
        // A sharper solution would only show the clusters.
        coarse.stats.epsilon = Warmup::entry(&fine.stats, blur / 2.0);
        for problem in problem.iter_mut() {
            problem.stats.epsilon = coarse.stats.epsilon;
        }
        let settings = coarse_settings(settings, problem.is_none());
        (
            Self { problem, fine: fine.geometry.clone(), epsilon: fine.stats.epsilon },
            coarse,
            settings,
        )
    }

    /// The level of the coarse copy.
    pub fn copy_level(&self) -> usize {
        if self.problem.is_some() { BRIDGE + 1 } else { 1 }
    }

    /// Sets the fine problem's g from the coarse solution. For a grid that takes one call, with the
    /// coarse potentials as the `readout`. For a cloud that call only asks the engine for the fine
    /// target's half-step and returns `None`, and a second call brings that half-step.
    ///
    /// The last call returns the work of the whole coarse start, in passes over the fine problem's
    /// pairs. `blurred` comes in as what the coarse grid started from, and leaves as what the fine
    /// grid starts from.
    pub fn cross(
        &self,
        readout: Readout,
        coarse: &NormalizedProblem,
        controller: &Controller,
        blurred: &mut Option<Blurred>,
        outbox: &mut Outbox,
    ) -> Option<f64> {
        let Readout { vectors: [f, g], averages, .. } = readout;
        let [m, n] = self.fine.shape();
        let (g, pairs) = match &self.problem {
            None => {
                let grids = [self.fine.grid()?, coarse.geometry.grid()?];
                let epsilons = [self.epsilon, coarse.stats.epsilon];
                let (own, start) = Blurred::extrapolate(
                    grids,
                    epsilons,
                    (&g, &coarse.weights[1]),
                    blurred.as_ref(),
                );
                *blurred = Some(own);
                (start, 0.0)
            }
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
                let dual = SemiDual::new(bridge, controller);
                let damped = |exact: f64| {
                    if exact.is_finite() { dual.response(Side::Target, exact) } else { 0.0 }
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

/// The settings for a coarse copy. A grid's copy gets a tighter tolerance than a cloud's: its
/// solution is close to the fine one, and the slow modes are far cheaper to settle on few cells.
pub(crate) fn coarse_settings(settings: &Settings, is_grid: bool) -> Settings {
    let tolerance = match is_grid {
        true => (settings.tolerance / 3.0).max(LEAST_GRID_TOLERANCE),
        false => settings.tolerance.max(LEAST_TOLERANCE),
    };
    Settings::default()
        .tolerance(tolerance)
        .max_iterations(settings.max_iterations.min(MOST_ITERATIONS))
}
