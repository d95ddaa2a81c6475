//! Derivatives of the regularised cost. By the envelope theorem they need only the potentials.

use std::f64::consts::SQRT_2;

use super::Solution;
use super::products::shifted;
use crate::error::Result;
use crate::geometry::{Cost, Side, norm};
use crate::linalg::Matrix;
use crate::platform::{Waiting, block_on};
use crate::problem::scale;
use crate::protocol::Quantity;

/// The derivatives of a loss by a problem's weights and points.
///
/// In a balanced problem the two totals can only change together, so adding a constant to
/// `source_weights` and taking it from `target_weights` gives an equally good gradient. With
/// [`normalize`](crate::Problem::normalize) they are by the weights as given, and are unique.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gradients {
    /// By each source weight.
    pub source_weights: Vec<f64>,
    /// By each target weight.
    pub target_weights: Vec<f64>,
    /// By each source point or cell's position; `None` for a cost matrix or a kernel.
    pub source_points: Option<Matrix>,
    /// By each target point or cell's position; `None` for a cost matrix or a kernel.
    pub target_points: Option<Matrix>,
}

impl Gradients {
    pub(crate) fn new(
        [source_weights, target_weights]: [Vec<f64>; 2],
        [source_points, target_points]: [Option<Matrix>; 2],
    ) -> Self {
        Self { source_weights, target_weights, source_points, target_points }
    }
}

impl Solution {
    /// The gradients of the [regularised cost](Solution::regularized_cost), at a fixed ε. They
    /// take one pass over the plan for each side. Where a cost has a kink, its slope counts as 0.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Cost, Geometry, Problem};
    ///
    /// let geometry = Geometry::points(&[[1.0]], &[[4.0]], Cost::SquaredEuclidean)?;
    /// let gradients = sinkhorn_wgpu::solve(&Problem::new(geometry))?.gradients()?;
    /// assert_eq!(gradients.source_points.unwrap()[(0, 0)], 2.0 * (1.0 - 4.0));
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the device fails.
    pub fn gradients(&self) -> Result<Gradients> {
        block_on(self.differentiate(Waiting::Blocking))
    }

    /// [`Solution::gradients`] as a future, which yields while a GPU works.
    ///
    /// # Errors
    /// As [`Solution::gradients`].
    pub async fn gradients_async(&self) -> Result<Gradients> {
        self.differentiate(Waiting::Yielding).await
    }

    async fn differentiate(&self, waiting: Waiting) -> Result<Gradients> {
        let whole = self.whole();
        let mut weights =
            Side::BOTH.map(|side| whole.through_normalization(side, whole.by_weights(side)));
        if let Some(share) = &self.share {
            weights[0] = weights[0][share.rows.clone()].to_vec();
        }
        // The target's comes first, since on a cluster the other ranks wait for it.
        let target = self.by_points(Side::Target, waiting).await?;
        Ok(Gradients::new(weights, [self.by_points(Side::Source, waiting).await?, target]))
    }

    /// The logarithm of a point's mass in the plan, over its weight.
    pub(super) fn tilt(&self, side: Side, i: usize) -> f64 {
        -self.potentials[side][i] / self.problem.stats.rho[side]
    }

    pub(crate) fn by_weights(&self, side: Side) -> Vec<f64> {
        let stats = &self.problem.stats;
        let slope = |i| {
            self.unit_gain(side, i)
                + stats.epsilon * (stats.totals[side.other()] - scale(1.0, self.tilt(side, i)))
        };
        (0..self.problem.len(side)).map(slope).collect()
    }

    /// Turns a gradient by the weights that were solved for into one by the weights as given.
    pub(crate) fn through_normalization(&self, side: Side, mut gradient: Vec<f64>) -> Vec<f64> {
        if let Some(divisors) = self.divisors {
            let mean =
                self.problem.mean(side, |i| gradient[self.problem.geometry.user_index(side, i)]);
            for slope in gradient.iter_mut() {
                *slope = (*slope - mean) / divisors[side];
            }
        }
        gradient
    }

    pub(crate) async fn by_points(&self, side: Side, waiting: Waiting) -> Result<Option<Matrix>> {
        let Some(mut gradient) = self.mean_slopes(side, waiting).await? else { return Ok(None) };
        for (i, weight) in self.problem.user_weights(side).into_iter().enumerate() {
            let mass = scale(weight, self.tilt(side, i));
            for slope in gradient.row_mut(i).iter_mut() {
                *slope *= mass;
            }
        }
        Ok(Some(gradient))
    }

    /// For each point, the mean gradient of its cost over the mass that it sends.
    async fn mean_slopes(&self, side: Side, waiting: Waiting) -> Result<Option<Matrix>> {
        let geometry = &self.problem.geometry;
        let other = side.other();
        let Some((own, cost)) =
            geometry.original.ground().positions(side).zip(geometry.original.ground().cost())
        else {
            return Ok(None);
        };
        Ok(Some(match cost {
            Cost::SquaredEuclidean => {
                let means = self.conditional_means(side, waiting).await?;
                Matrix::from_fn(own.rows(), own.columns(), |i, axis| {
                    2.0 * (own[(i, axis)] - means[(i, axis)])
                })
            }
            Cost::Cosine => {
                // Backends hold directions of length √½.
                let means =
                    self.means(side, Quantity::coordinates(&self.problem, other), waiting).await?;
                let mut slopes = shifted(means, &geometry.centering.centres[other]);
                for i in 0..own.rows() {
                    let length = norm(own.row(i));
                    let direction = own.row(i).iter().map(|x| x / length);
                    let along: f64 =
                        direction.clone().zip(slopes.row(i)).map(|(x, mean)| x * mean).sum();
                    for (slope, x) in slopes.row_mut(i).iter_mut().zip(direction) {
                        *slope = SQRT_2 * (along * x - *slope) / length;
                    }
                }
                slopes
            }
            _ => self.means(side, Quantity::Slope, waiting).await?,
        }))
    }
}
