//! Newton's step among the functions that are constant on cells of neighbouring target points.

use super::partition::partition;
use crate::backend::CellShares;
use crate::linalg::{Matrix, difference, dot, gram, solve_definite};
use crate::problem::NormalizedProblem;
use crate::run::semi_dual::{Point, SemiDual};

/// The system is solved in every step, at a price of the cube of this.
const MOST_CELLS: f64 = 512.0;
/// The Hessian is estimated from at most every fourth source point, and about this many a cell.
const ROWS_PER_CELL: usize = 12;
/// It is estimated anew when g has moved by this, as a root mean square.
const STALE_AFTER: f64 = 2.0;

pub(super) struct Cells {
    shares: CellShares,
    /// The share of the rows that a build visits.
    pub sampled: f64,
    /// The g at which the Hessian was last built, and its overlaps: Σᵢ aᵢ·sᵢₖ·sᵢₗ, where sᵢₖ is the
    /// share of row i's mass that goes to cell k.
    built: Option<(Vec<f64>, Matrix)>,
}

impl Cells {
    pub fn new(problem: &NormalizedProblem, epsilon: f64, goal: f64) -> Option<Self> {
        let [m, n] = problem.geometry.shape();
        let wanted = (m as f64 * n as f64).cbrt().min(MOST_CELLS) as usize;
        let size = n.div_ceil(wanted).next_power_of_two().max(CellShares::GRAIN);
        let stride = (m / (ROWS_PER_CELL * n.div_ceil(size))).max(4).min(m.div_ceil(64));
        let (labels, count) = partition(problem, epsilon, size)?;
        Some(Self {
            shares: CellShares::new(
                problem.thinned(stride)?,
                labels,
                count,
                (0.1 * goal).clamp(1e-16, 1e-4),
            ),
            sampled: 1.0 / stride as f64,
            built: None,
        })
    }

    fn totals(&self, values: &[f64]) -> Vec<f64> {
        let mut totals = vec![0.0; self.shares.cells];
        for (&k, value) in self.shares.labels.iter().zip(values) {
            totals[k as usize] += value;
        }
        totals
    }

    /// Builds the cells' Hessian anew if g has moved too far since the last time, and returns
    /// whether it did. After a step that `has_failed`, a much smaller move is too far.
    pub fn refresh(&mut self, dual: &SemiDual, point: &Point, has_failed: bool) -> bool {
        let g = &point.potentials[1];
        let weights = &dual.weights[1];
        let is_stale = self.built.as_ref().is_none_or(|(base, _)| {
            let moves = difference(g, base);
            let mean = dot(&moves, weights);
            moves.iter().zip(weights.iter()).map(|(x, w)| w * (x - mean).powi(2)).sum::<f64>()
                > (STALE_AFTER * if has_failed { 0.05 } else { 1.0 }).powi(2)
        });
        if is_stale {
            let mut overlaps = gram(&self.shares.at(dual.epsilon, g));
            // A sample misjudges the cells' masses, which are known.
            let masses = self.totals(&point.wanted[1]);
            let scale = |(k, mass): (usize, &f64)| {
                (mass / overlaps.row(k).iter().sum::<f64>().max(1e-3 * mass).max(1e-300)).sqrt()
            };
            let scales: Vec<f64> = masses.iter().enumerate().map(scale).collect();
            for (k, own) in scales.iter().enumerate() {
                for (entry, other) in overlaps.row_mut(k).iter_mut().zip(&scales) {
                    *entry *= own * other;
                }
            }
            self.built = Some((g.clone(), overlaps));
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
        let Some((_, overlaps)) = &self.built else { return };
        let lacks = self.totals(gradient);
        let masses = self.totals(&point.wanted[1]);
        let [soft_rows, soft_columns] = dual.kappa;
        let mut hessian = overlaps.clone();
        let mut diagonals = Vec::with_capacity(lacks.len());
        for (k, (lack, mass)) in lacks.iter().zip(masses).enumerate() {
            let damping = (lack.abs() + 0.2 * point.error * mass) / radius + 1e-13 * mass + 1e-300;
            let row = hessian.row_mut(k);
            let total: f64 = row.iter().sum();
            for entry in row.iter_mut() {
                *entry /= -(1.0 + soft_rows);
            }
            row[k] += total + soft_columns * mass + damping;
            diagonals.push((1.0 + soft_columns) * mass + damping);
        }
        let Some(steps) = solve_definite(&hessian, &lacks) else { return };
        let beyond: Vec<f64> =
            (0..steps.len()).map(|k| steps[k] - lacks[k] / diagonals[k]).collect();
        for (extra, &k) in extra.iter_mut().zip(&self.shares.labels) {
            *extra += beyond[k as usize];
        }
    }
}
