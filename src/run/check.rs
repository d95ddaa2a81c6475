//! Imports a problem from an app's buffers, checks it, and sorts it if it is a large cloud.
//!
//! The host sorts, so it fetches the points for that. Later solves import them in the same order,
//! for as long as that keeps neighbours together. It also fetches a grid's weights for a coarse start.

use std::sync::Arc;

use super::stage::{Carryover, Outbox};
use crate::geometry::{CenteredGeometry, Grid, Metric, Side, SpatialOrder, has_scattered};
use crate::linalg::Matrix;
use crate::problem::{NormalizedProblem, ProblemStats, totals_match};
use crate::protocol::{InputCheck, Reply, Request};

/// A total under this has lost too much to underflow in f32.
const LEAST_TOTAL: f64 = 1e-30;

/// What the host knows of a problem whose weights, and perhaps points, are in buffers.
#[derive(Clone, Debug)]
pub(crate) struct BufferProblem {
    /// Its totals and sizes are filled in from the device's check.
    pub stats: ProblemStats,
    /// For each side, whether its weights stand for shares of a total of 1.
    pub is_normalized: [bool; 2],
    pub has_host_points: bool,
    /// Its [levels](crate::problem::Coarsening::levels), which only a large cloud or a grid has.
    pub levels: usize,
    pub grid: Option<Grid>,
}

impl BufferProblem {
    /// Fills in the statistics, and returns whether the buffers are valid.
    pub(super) fn complete(&mut self, check: &InputCheck) -> bool {
        let BufferProblem { stats, is_normalized, has_host_points, .. } = self;
        stats.totals =
            Side::BOTH.map(|side| if is_normalized[side] { 1.0 } else { check.totals[side] });
        stats.cost_to_centre = check.cost_to_centre;
        stats.heaviest = check.heaviest;
        if !*has_host_points {
            stats.typical_cost = check.cost_to_centre / 2.0;
        }
        !check.has_bad_values
            && check.totals.iter().all(|&total| total >= LEAST_TOTAL)
            && check.cost_to_centre.is_finite()
            && (!stats.is_balanced() || totals_match(stats.totals))
    }
}

pub(super) enum Verdict {
    Invalid,
    /// The problem's statistics, with a copy of the problem if the host has just fetched one.
    Valid(ProblemStats, Option<Box<NormalizedProblem>>),
}

pub(super) struct Check {
    problem: BufferProblem,
    /// The totals of the weights in the buffers.
    totals: [f64; 2],
    copy: Option<Box<NormalizedProblem>>,
}

impl Check {
    pub fn new(problem: BufferProblem, carryover: &Carryover, outbox: &mut Outbox) -> Self {
        outbox.push(0, Request::Import(carryover.order.clone()));
        Self { problem, totals: [1.0; 2], copy: None }
    }

    pub fn observe(
        &mut self,
        reply: Reply,
        carryover: &mut Carryover,
        outbox: &mut Outbox,
    ) -> Option<Verdict> {
        match reply {
            Reply::Check(check) if !self.problem.complete(&check) => return Some(Verdict::Invalid),
            Reply::Check(check) => {
                self.totals = check.totals;
                let has_moved = !self.problem.has_host_points
                    && has_scattered(check.scatter, carryover.scatter);
                let is_ordered =
                    (carryover.start.is_some() || carryover.skips_coarse_start) && !has_moved;
                if self.copy.is_some() {
                    carryover.scatter = check.scatter;
                } else if self.problem.levels > 0 && !is_ordered {
                    outbox.push(0, Request::Download);
                    return None;
                }
                return Some(self.accept(carryover, outbox));
            }
            Reply::Download([(x, a), (y, b)]) => {
                let weights = [a, b].map(|weights| {
                    let total: f64 = weights.iter().sum();
                    weights.iter().map(|weight| weight / total).collect()
                });
                if let Some(grid) = self.problem.grid.clone() {
                    self.copy = Some(Box::new(NormalizedProblem::of_centred(
                        CenteredGeometry::of_grid(grid),
                        weights,
                        self.problem.stats,
                    )));
                    return Some(self.accept(carryover, outbox));
                }
                let order = self.sort([x, y], weights);
                let order = carryover
                    .order
                    .as_ref()
                    .map_or_else(|| order.clone(), |first| first.then(&order));
                *carryover = Carryover { order: Some(order), ..Carryover::default() };
                outbox.push(0, Request::Import(carryover.order.clone()));
            }
            _ => {}
        }
        None
    }

    fn accept(&mut self, carryover: &Carryover, outbox: &mut Outbox) -> Verdict {
        let keeps_potentials = carryover.start.is_some();
        outbox.push(0, Request::Normalize { totals: self.totals, keeps_potentials });
        Verdict::Valid(self.problem.stats, self.copy.take())
    }

    fn sort(&mut self, [x, y]: [Matrix; 2], weights: [Arc<[f64]>; 2]) -> SpatialOrder {
        let stats = self.problem.stats;
        let order = SpatialOrder::of([&x, &y]);
        let geometry =
            CenteredGeometry::of_centred([x, y], stats.metric.unwrap_or(Metric::Squared));
        self.copy = Some(Box::new(
            NormalizedProblem::of_centred(geometry, weights, stats).in_order(order.clone()),
        ));
        order
    }
}
