//! The lattice over which a Gaussian kernel can be summed, and when that pays.

use std::f64::consts::PI;

use super::NormalizedProblem;
use crate::geometry::{LOW_DIMENSION, Metric, Side};
use crate::linalg::Matrix;

/// With fewer pairs the kernel itself can be kept.
const FEWEST_PAIRS: f64 = (1 << 23) as f64;
/// A lattice takes two passes for each side where the pairs take one for both, and its sums are wider.
const LEAST_SAVING: f64 = 4.0;

/// Nodes around the middle of every pair of points. A Gaussian of variance ε/8 about such a middle has a sum
/// over them that is within a given share of its integral.
pub(crate) struct Lattice {
    pub spacing: f64,
    /// The first node's coordinate and the number of nodes, along each axis.
    axes: Vec<(f64, f64)>,
}

impl Lattice {
    pub const METRIC: Metric = Metric::Squared;

    pub fn between(clouds: &[Matrix; 2], epsilon: f64, error: f64) -> Self {
        let dimension = clouds[0].columns();
        // Along each axis the spacing may cost 2·exp(−2π²σ²/spacing²), by Poisson's formula, and each end
        // exp(−margin²/2σ²). Both are set to exp(−depth).
        let depth = (5.0 * dimension as f64 / error).ln();
        let deviation = (epsilon / 8.0).sqrt();
        let spacing = PI * deviation * (2.0 / depth).sqrt();
        let margin = deviation * (2.0 * depth).sqrt();
        let axis = |axis: usize| {
            let [x, y] = clouds.each_ref().map(|cloud| {
                let along = (0..cloud.rows()).map(|i| cloud[(i, axis)]);
                along.fold([f64::MAX, f64::MIN], |[low, high], x| [low.min(x), high.max(x)])
            });
            let first = x[0].midpoint(y[0]) - margin;
            let last = x[1].midpoint(y[1]) + margin;
            (first, ((last - first) / spacing).ceil() + 1.0)
        };
        Self { spacing, axes: (0..dimension).map(axis).collect() }
    }

    /// The number of its nodes, which may be beyond any integer.
    fn size(&self) -> f64 {
        self.axes.iter().map(|(_, len)| len).product()
    }

    pub fn nodes(&self) -> Matrix {
        Matrix::from_fn(self.size() as usize, self.axes.len(), |node, axis| {
            let stride: f64 = self.axes[..axis].iter().map(|(_, len)| len).product();
            let (first, len) = self.axes[axis];
            first + (node / stride as usize % len as usize) as f64 * self.spacing
        })
    }
}

impl NormalizedProblem {
    /// Whether sums by way of a [`Lattice`] with this error take less time than those over the pairs.
    pub fn gains_from_lattice(&self, error: f64) -> bool {
        let geometry = &self.geometry;
        let [m, n] = geometry.shape().map(|len| len as f64);
        let epsilon = self.stats.epsilon;
        let applies = geometry.cloud_metric() == Some(Lattice::METRIC)
            && geometry.dimension() <= LOW_DIMENSION
            && m * n >= FEWEST_PAIRS
            // Its mean cost is a difference of terms of the size of ε.
            && self.stats.typical_cost >= epsilon / 4.0;
        applies && {
            let clouds = Side::BOTH.map(|side| geometry.cloud(side));
            LEAST_SAVING * Lattice::between(&clouds, epsilon, error).size() * (m + n) <= m * n
        }
    }
}
