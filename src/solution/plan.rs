//! The entries of a solution's plan, computed on the host in f64.

use super::Solution;
use crate::backend::entries_above;
use crate::error::{Error, Result, require};
use crate::geometry::{CenteredGeometry, Side};
use crate::linalg::Matrix;
use crate::platform::threads::prelude::*;
use crate::problem::NormalizedProblem;

/// The most entries of a dense plan, which are 8 GiB, and of a sparse one, which are 3 GiB.
const LARGEST_PLAN: usize = 1 << 30;
const LARGEST_SPARSE_PLAN: usize = 1 << 27;

impl Solution {
    /// The dense plan, computed on the host in f64. Unlike everything else it takes memory in
    /// proportion to m × n.
    ///
    /// # Errors
    /// [`Error::TooLarge`] beyond 2³⁰ entries, or if the memory cannot be had.
    pub fn plan(&self) -> Result<Matrix> {
        let (geometry, scores) = (self.problem.geometry.with_order(None), self.scores());
        let ((m, n), mut values) = (geometry.original.shape(), Vec::new());
        if m.saturating_mul(n) > LARGEST_PLAN || values.try_reserve_exact(m * n).is_err() {
            return Err(Error::TooLarge(format!(
                "a dense plan of {m} × {n} entries needs {:.1} GiB; the limit is 8 GiB, or the memory there is",
                m as f64 * n as f64 / f64::from(1 << 27)
            )));
        }
        values.resize(m * n, 0.0);
        values.par_chunks_mut(n).enumerate().with_min_len((1 << 14) / n).for_each(|(i, row)| {
            self.entries(&geometry, &scores, i).for_each(|(j, entry)| row[j] = entry);
        });
        Ok(Matrix::from_parts(m, n, values))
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
        let (mut problem, scores) = (self.problem.clone(), self.scores());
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
            (*i, *j) =
                (geometry.user_index(Side::Source, *i), geometry.user_index(Side::Target, *j));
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
