//! How far ε has drawn a map towards its middle.
//!
//! A map sends each point to the mean of where its mass goes. So its variance is the target's, less
//! the variance within each point's share of the plan, which is about proportional to ε.

use super::Solution;
use crate::error::Status;
use crate::geometry::{Cost, Side};
use crate::linalg::{Matrix, add_scaled, dot};

/// A map shows its shrinking once it has lost this share of the target's variance.
const VISIBLE_LOSS: f64 = 0.04;
/// The share that it would lose at the ε which the note recommends.
const SMALL_LOSS: f64 = 0.005;

impl Solution {
    /// A sentence for people, if ε has visibly shrunk this solution's [`map`](Solution::map). It says by
    /// how much, and which ε would keep the target's shape.
    ///
    /// It speaks only of converged, balanced problems under [`Cost::SquaredEuclidean`], whose map
    /// takes that shape as ε falls. A rank of a distributed solve has too little of the map to tell.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Cost, Geometry, Matrix, Problem};
    ///
    /// let line = Matrix::new(100, 1, (0..100).map(f64::from).collect())?;
    /// let problem = Problem::new(Geometry::points(&line, &line, Cost::SquaredEuclidean)?);
    /// let solution = sinkhorn_wgpu::solve(&problem.epsilon(500.0))?;
    /// assert!(solution.map_note(&solution.map()?).is_some_and(|note| note.contains("shrunk")));
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    pub fn map_note(&self, map: &Matrix) -> Option<String> {
        let geometry = &self.problem.geometry;
        let applies = self.status() == Status::Converged
            && self.share.is_none()
            && self.problem.stats.is_balanced()
            && geometry.original.ground().cost() == Some(Cost::SquaredEuclidean)
            && [map.rows(), map.columns()] == [geometry.len(Side::Source), geometry.dimension()];
        if !applies {
            return None;
        }
        let centre = &geometry.centering.centres[Side::Target];
        let mapped = Matrix::from_fn(map.rows(), map.columns(), |i, axis| {
            map[(geometry.user_index(Side::Source, i), axis)] - centre[axis]
        });
        let target = geometry.cloud(Side::Target);
        let kept = self.variance(Side::Source, &mapped) / self.variance(Side::Target, &target);
        if !(kept < 1.0 - VISIBLE_LOSS && self.is_blurred(&mapped, &target)) {
            return None;
        }
        let epsilon = self.problem.stats.epsilon;
        let sharp = epsilon * SMALL_LOSS * kept.sqrt().max(SMALL_LOSS) / (1.0 - kept);
        Some(format!(
            "an epsilon of {epsilon:.1e} has shrunk the map to {:.0}% of the target's spread, and \
             rounded its outline; for a map that keeps the target's shape, pass an epsilon of \
             {sharp:.0e} or less",
            100.0 * kept.sqrt()
        ))
    }

    /// Of a point for each of a side's, under its weights.
    fn variance(&self, side: Side, points: &Matrix) -> f64 {
        let mut mean = vec![0.0; points.columns()];
        for (i, &weight) in self.problem.weights[side].iter().enumerate() {
            add_scaled(&mut mean, weight, points.row(i));
        }
        let square = |i| points.row(i).iter().zip(&mean).map(|(x, mean)| (x - mean).powi(2)).sum();
        self.problem.mean(side, square)
    }

    /// Whether it is ε that spreads each point's mass. Even an exact plan has to split some, as when
    /// there are more targets than sources. But it has fewer entries than there are points, which
    /// bounds its entropy.
    fn is_blurred(&self, mapped: &Matrix, target: &Matrix) -> bool {
        let problem = &self.problem;
        let source = problem.geometry.cloud(Side::Source);
        let of_source =
            |i| dot(source.row(i), source.row(i)) - 2.0 * dot(source.row(i), mapped.row(i));
        let of_target = |j| dot(target.row(j), target.row(j));
        let cost = problem.mean(Side::Source, of_source) + problem.mean(Side::Target, of_target);
        // The logarithm of an entry is both its scores, less its cost in units of ε.
        let scores = Side::BOTH.map(|side| {
            problem.mean(side, |i| problem.weights[side][i].ln() + self.iterate.potentials[side][i])
        });
        let entropy = cost / problem.stats.epsilon - scores[0] - scores[1];
        let points = problem.weights.iter().flat_map(|side| side.iter()).filter(|&&w| w > 0.0);
        entropy > (2.0 * points.count() as f64).ln()
    }
}
