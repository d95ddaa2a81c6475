//! The entries of a solution's plan, computed on the host in f64.

use super::{Draws, Solution};
use crate::backend::{entries_above, exponentiate};
use crate::error::{Error, Result, require};
use crate::geometry::{Bands, CenteredGeometry, Side};
use crate::linalg::Matrix;
use crate::platform::threads::prelude::*;
use crate::problem::NormalizedProblem;

/// The most entries of a dense plan, which are 8 GiB, and of a sparse one, which are 3 GiB.
const LARGEST_PLAN: usize = 1 << 30;
const LARGEST_SPARSE_PLAN: usize = 1 << 27;

/// A dense plan of zeros, if it is not too large.
pub(crate) fn empty_plan([m, n]: [usize; 2]) -> Result<Matrix> {
    let mut values = Vec::new();
    if m.saturating_mul(n) > LARGEST_PLAN || values.try_reserve_exact(m * n).is_err() {
        return Err(Error::TooLarge(format!(
            "a dense plan of {m} × {n} entries needs {:.1} GiB; the limit is 8 GiB, or the memory there is",
            m as f64 * n as f64 / f64::from(1 << 27)
        )));
    }
    values.resize(m * n, 0.0);
    Ok(Matrix::from_parts(m, n, values))
}

impl Solution {
    /// The dense plan, computed on the host in f64. Unlike everything else it takes memory in
    /// proportion to m × n.
    ///
    /// # Errors
    /// [`Error::TooLarge`] beyond 2³⁰ entries, or if the memory cannot be had.
    pub fn plan(&self) -> Result<Matrix> {
        let geometry = self.problem.geometry.with_order(None);
        let scores = self.scores();
        let mut plan = empty_plan(geometry.shape())?;
        let n = plan.columns();
        let bands = Bands::new(&geometry);
        let parts = plan.as_mut_slice().par_chunks_mut(Bands::ROWS * n).enumerate();
        let per_epsilon = self.problem.stats.epsilon.recip();
        parts.with_min_len((1 << 7) / n).for_each(|(band, entries)| {
            let first = band * Bands::ROWS;
            bands.write(first, entries);
            for (own, row) in scores[0][first..].iter().zip(entries.chunks_mut(n)) {
                for (entry, score) in row.iter_mut().zip(&scores[1]) {
                    *entry = (own + score - *entry * per_epsilon).min(700.0);
                }
                exponentiate(row);
            }
        });
        Ok(plan)
    }

    /// Pairs of a source and a target, drawn independently with the plan's probabilities. The same seed
    /// gives the same pairs. It takes one product with the plan, and one row of it for each source drawn.
    ///
    /// # Errors
    /// If the plan has no mass, there is no memory for so many pairs, or the device fails.
    pub fn sample(&self, count: usize, seed: u64) -> Result<Vec<(usize, usize)>> {
        let geometry = self.problem.geometry.with_order(None);
        let scores = self.scores();
        let mut pairs = Draws::room_for(count)?;
        let sent = self.apply(Matrix::from_fn(geometry.len(Side::Target), 1, |_, _| 1.0))?;
        let sources = Draws::new(sent.as_slice().iter().copied())?;
        pairs.extend((0..count).map(|draw| (sources.pick(seed, 2 * draw as u64), 0)));
        let mut draws: Vec<usize> = (0..count).collect();
        draws.sort_unstable_by_key(|&draw| pairs[draw].0);
        let by_source: Vec<_> = draws.chunk_by(|&a, &b| pairs[a].0 == pairs[b].0).collect();
        let targets = by_source.par_iter().map(|draws| {
            let row = self.entries(&geometry, &scores, pairs[draws[0]].0);
            let (columns, masses): (Vec<_>, Vec<_>) = row.unzip();
            let row = Draws::new(masses.into_iter())?;
            Ok(draws.iter().map(|&draw| columns[row.pick(seed, 2 * draw as u64 + 1)]).collect())
        });
        let targets: Vec<Vec<usize>> = targets.collect::<Result<_>>()?;
        for (&draw, target) in draws.iter().zip(targets.into_iter().flatten()) {
            pairs[draw].1 = target;
        }
        Ok(pairs)
    }

    /// The entries of the plan that are above `threshold`, each as a row, a column and a mass, ordered
    /// by row and then by column. A sharp plan has few that matter, and the dense one is never built.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Cost, Geometry, Problem};
    ///
    /// let geometry = Geometry::points(&[[0.0], [1.0]], &[[1.0], [0.0]], Cost::SquaredEuclidean)?;
    /// let solution = sinkhorn_wgpu::solve(&Problem::new(geometry).epsilon(0.01))?.converged()?;
    /// let pairs: Vec<_> = solution.sparse_plan(1e-6)?.iter().map(|&(i, j, _)| (i, j)).collect();
    /// assert_eq!(pairs, [(0, 1), (1, 0)]);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the threshold is negative or NaN; [`Error::TooLarge`] beyond 2²⁷ entries.
    pub fn sparse_plan(&self, threshold: f64) -> Result<Vec<(usize, usize, f64)>> {
        require!(threshold >= 0.0, "the threshold is {threshold:?}; it must not be negative");
        let too_large = || {
            Error::TooLarge(format!(
                "the plan has over {LARGEST_SPARSE_PLAN} entries above {threshold:e}; raise the threshold"
            ))
        };
        let mut problem = self.problem.clone();
        let scores = self.scores();
        if problem.geometry.original.sparse().is_some() {
            let all = (0..scores[0].len()).flat_map(|i| {
                self.entries(&problem.geometry, &scores, i).map(move |(j, entry)| (i, j, entry))
            });
            let entries: Vec<_> = all
                .filter(|&(.., entry)| entry > threshold)
                .take(LARGEST_SPARSE_PLAN + 1)
                .collect();
            return if entries.len() > LARGEST_SPARSE_PLAN {
                Err(too_large())
            } else {
                Ok(entries)
            };
        }
        if scores[0].is_empty() {
            return Ok(Vec::new());
        }
        // As a sorted cloud, a grid can skip the cells that are far apart.
        if let Some(grid) = problem.geometry.grid() {
            let cells = CenteredGeometry::of_centred([grid.points(), grid.points()], grid.metric);
            problem = NormalizedProblem::of_centred(cells, problem.weights, problem.stats).sorted();
        }
        let geometry = &problem.geometry;
        let scores = Side::BOTH.map(|side| geometry.sort(side, &scores[side], 1));
        let mut entries = entries_above(&problem, &scores, threshold, LARGEST_SPARSE_PLAN)
            .ok_or_else(too_large)?;
        for (i, j, _) in &mut entries {
            *i = geometry.user_index(Side::Source, *i);
            *j = geometry.user_index(Side::Target, *j);
        }
        entries.par_sort_unstable_by_key(|&(i, j, _)| (i, j));
        Ok(entries)
    }

    /// Log weight + potential, in the user's order. The source's carry the factor on the plan.
    fn scores(&self) -> [Vec<f64>; 2] {
        Side::BOTH.map(|side| {
            let shift = if side == Side::Source { self.log_scale() } else { 0.0 };
            let points = self.problem.weights[side].iter().zip(&self.iterate.potentials[side]);
            self.problem.geometry.unsort(
                side,
                points.map(|(weight, potential)| weight.ln() + potential + shift).collect(),
                1,
            )
        })
    }

    /// One row of the plan, for a geometry in the user's order.
    fn entries(
        &self,
        geometry: &CenteredGeometry,
        scores: &[Vec<f64>; 2],
        i: usize,
    ) -> impl Iterator<Item = (usize, f64)> {
        let epsilon = self.problem.stats.epsilon;
        geometry.row(i).map(move |(j, cost)| {
            (j, (scores[0][i] + scores[1][j] - cost / epsilon).min(700.0).exp())
        })
    }
}
