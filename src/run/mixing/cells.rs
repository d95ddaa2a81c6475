//! Newton's step among the functions that are constant on cells of neighbouring target points.
//!
//! A cell is about as wide as the blur of ε. Where points are dense it holds many. Where they are far apart
//! it holds one, so the step settles stray points and lets clusters move against each other.

use std::ops::Range;

use super::overlaps::Overlaps;
use super::slopes::Slopes;
use super::system::System;
use crate::backend::CellShares;
use crate::geometry::{Clusters, Side};
use crate::linalg::{difference, dot};
use crate::problem::NormalizedProblem;
use crate::run::semi_dual::{Point, SemiDual};

/// What it costs to cross a cell, and a cluster of source points that stands for them in the Hessian, in ε.
const CELL_WIDTH: f64 = 8.0;
const ROW_WIDTH: f64 = 3.0;
/// The Hessian is built anew when g has moved by this where the error is, as a root mean square.
const STALE_AFTER: f64 = 2.0;
/// The system between groups of cells is factored in every step, at a price of the cube of this.
const MOST_GROUPS: f64 = 192.0;
/// The products for the cells' system may visit this many entries for each pair of a pass, within these counts.
const PRODUCT_BUDGET: f64 = 0.1;
const PRODUCTS: [f64; 2] = [8.0, 500.0];

pub(super) struct Cells {
    /// The points of each cell, and the cells of each group.
    runs: Vec<Range<usize>>,
    groups: Vec<Range<usize>>,
    shares: CellShares,
    slopes: Slopes,
    /// The share of the rows that a build visits.
    pub sampled: f64,
    /// The entries that the products of one step may visit.
    budget: f64,
    /// The g at which the Hessian was last built, and that Hessian.
    built: Option<(Vec<f64>, System)>,
}

impl Cells {
    pub fn new(problem: &NormalizedProblem, epsilon: f64, goal: f64) -> Option<Self> {
        let [m, n] = problem.geometry.shape();
        let metric = problem.geometry.cloud_metric()?;
        // This many cost next to nothing beside a pass. Only a large cloud's pass pays for more cells.
        let count = (m as f64 * n as f64).cbrt().min(MOST_GROUPS) as usize;
        let pairs = problem.screened_pairs();
        let (cells, rows) = match pairs {
            Some(_) => (2 * count..=n / 2, (8 * count).min(m / 4)..=m),
            None => (count / 2..=count, (2 * count).min(m / 4)..=m / 4),
        };
        let target = problem.geometry.cloud(Side::Target);
        let runs = Clusters::new(&target, metric, CELL_WIDTH * epsilon, cells).runs;
        // The same halvings in the same order, but fewer of them.
        let count = count.min(runs.len());
        let first_cell = |point: usize| runs.partition_point(|run| run.start < point);
        let groups = Clusters::new(&target, metric, 0.0, count..=count).runs.into_iter();
        let thinned = problem.thinned(ROW_WIDTH * epsilon, rows)?;
        Some(Self {
            sampled: thinned.len(Side::Source) as f64 / m as f64,
            shares: CellShares::new(thinned, &runs, (0.1 * goal).clamp(1e-16, 1e-4)),
            slopes: Slopes::new(target, &runs),
            budget: PRODUCT_BUDGET * pairs.unwrap_or(0.0),
            groups: groups.map(|run| first_cell(run.start)..first_cell(run.end)).collect(),
            built: None,
            runs,
        })
    }

    fn totals(&self, values: &[f64]) -> Vec<f64> {
        self.runs.iter().map(|run| values[run.clone()].iter().sum()).collect()
    }

    /// Builds the cells' Hessian anew if g has moved too far since the last time, and returns
    /// whether it did. After a step that `has_failed`, a much smaller move is too far.
    pub fn refresh(&mut self, dual: &SemiDual, point: &Point, has_failed: bool) -> bool {
        let g = &point.potentials[1];
        let is_stale = self.built.as_ref().is_none_or(|(base, _)| {
            let moves = difference(g, base);
            let mean = dot(&moves, &dual.weights[1]);
            let lacks = point.gradient.iter().map(|lack| lack.abs());
            let squares =
                moves.iter().zip(lacks.clone()).map(|(x, lack)| lack * (x - mean).powi(2));
            let allowed = STALE_AFTER * if has_failed { 0.05 } else { 1.0 };
            squares.sum::<f64>() > lacks.sum::<f64>() * allowed.powi(2)
        });
        if is_stale {
            self.built = None;
            let shares = self.shares.at(dual.epsilon, g);
            let overlaps = Overlaps::new(shares, &self.totals(&point.wanted[1]));
            self.slopes.fit(&overlaps);
            self.built = Some((g.clone(), System::new(overlaps, &self.groups)));
        }
        is_stale
    }

    /// Adds to `extra` what the cells' Newton step for `gradient` does beyond the plain step. The
    /// damping keeps every cell's step within `radius`.
    pub fn correct(
        &self,
        dual: &SemiDual,
        point: &Point,
        gradient: &[f64],
        radius: f64,
        extra: &mut [f64],
    ) {
        let Some((_, system)) = &self.built else { return };
        let lacks = self.totals(gradient);
        let masses = self.totals(&point.wanted[1]);
        let [soft_rows, soft_columns] = dual.kappa;
        let coupling = 1.0 / (1.0 + soft_rows);
        let damping = |k: usize| {
            let pull = lacks[k].abs() + 0.2 * point.error * masses[k];
            pull / radius + (soft_columns + 1e-13) * masses[k] + 1e-300
        };
        let damping: Vec<f64> = (0..lacks.len()).map(damping).collect();
        let overlaps = &system.overlaps;
        let most = (self.budget / overlaps.entries().max(1) as f64).clamp(PRODUCTS[0], PRODUCTS[1]);
        let Some(mut steps) = system.solve(&damping, coupling, &lacks, most as usize) else {
            return;
        };
        for (k, run) in self.runs.iter().enumerate() {
            steps[k] -= lacks[k] / (masses[k] + damping[k]);
            for extra in &mut extra[run.clone()] {
                *extra += steps[k];
            }
        }
        self.slopes.add(overlaps, &self.runs, &steps, extra);
    }
}
