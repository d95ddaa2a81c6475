//! Large clouds in low dimensions: when they are sorted in space, and their coarse copies.

use std::sync::Arc;

use super::NormalizedProblem;
use crate::geometry::{CLUSTER, CenteredGeometry, LOW_DIMENSION, Side, SpatialOrder};
use crate::linalg::Matrix;

/// Sorting pays from this many pairs, if each side has at least `FEWEST_POINTS`.
const FEWEST_PAIRS: usize = 1 << 23;
const FEWEST_POINTS: usize = 512;
/// Smaller clouds are sorted from this many points a side, if their plan is sharp.
const FEWEST_TO_ORDER: usize = 128;
/// A side with fewer points than this stays as it is in the coarse problem.
const FEWEST_TO_MERGE: usize = 2048;

/// Whether clouds of this shape gain from a coarse start and from skipping blocks.
pub(crate) fn is_large_cloud([m, n]: [usize; 2], dimension: usize) -> bool {
    dimension <= LOW_DIMENSION && m.min(n) >= FEWEST_POINTS && m.saturating_mul(n) >= FEWEST_PAIRS
}

/// The shapes of the problems that a coarse start solves, from fine to coarse. Each level comes
/// after its *bridge*: the level's source against the target of the next finer one.
pub(crate) fn level_shapes(mut shape: [usize; 2], dimension: usize) -> Vec<[usize; 2]> {
    let mut shapes = Vec::new();
    while is_large_cloud(shape, dimension) {
        let coarse =
            shape.map(|len| if len < FEWEST_TO_MERGE { len } else { len.div_ceil(CLUSTER) });
        shapes.extend([[coarse[0], shape[1]], coarse]);
        shape = coarse;
    }
    shapes
}

impl NormalizedProblem {
    pub fn is_large_cloud(&self) -> bool {
        let geometry = &self.geometry;
        geometry.cloud_metric().is_some() && is_large_cloud(geometry.shape(), geometry.dimension())
    }

    /// Sorts clouds in space where that pays. Large ones can then skip blocks. In the others it
    /// gathers what matters of a kept kernel into few cells.
    pub fn sorted(self) -> Self {
        let geometry = &self.geometry;
        let gathers = geometry.cloud_metric().is_some()
            && geometry.dimension() <= LOW_DIMENSION
            && geometry.shape().iter().all(|&len| len >= FEWEST_TO_ORDER)
            && self.stats.is_sharp(self.stats.epsilon);
        if !gathers && !self.is_large_cloud() {
            return self;
        }
        let order = SpatialOrder::of(Side::BOTH.map(|side| geometry.cloud(side)).each_ref());
        self.in_order(order)
    }

    /// Puts a problem that is in the user's order into another.
    pub fn in_order(mut self, order: SpatialOrder) -> Self {
        self.geometry.order = Some(order);
        self.weights =
            Side::BOTH.map(|side| self.geometry.sort(side, &self.weights[side], 1).into());
        self.is_sorted = self.is_large_cloud();
        self
    }

    pub fn level_count(&self) -> usize {
        if self.is_sorted {
            level_shapes(self.geometry.shape(), self.geometry.dimension()).len()
        } else {
            0
        }
    }

    /// The problems of [`level_shapes`], between clusters of a sorted problem's points. They are in
    /// its frame, so their normalised potentials carry over.
    pub fn levels(&self) -> Vec<Self> {
        let (mut levels, mut finer) = (Vec::new(), self.clone());
        while let Some(metric) = finer.geometry.cloud_metric().filter(|_| finer.is_large_cloud()) {
            let whole = |side| (finer.geometry.cloud(side), finer.weights[side].clone());
            let merged = |side| {
                if finer.len(side) < FEWEST_TO_MERGE { whole(side) } else { finer.clusters(side) }
            };
            let (x, a) = merged(Side::Source);
            let [bridge, level] = [whole(Side::Target), merged(Side::Target)].map(|(y, b)| {
                let geometry = CenteredGeometry::of_centred([x.clone(), y], metric);
                let is_sorted = is_large_cloud(geometry.shape(), geometry.dimension());
                Self { geometry, weights: [a.clone(), b], is_sorted, ..*self }
            });
            levels.extend([bridge, level.clone()]);
            finer = level;
        }
        levels
    }

    fn clusters(&self, side: Side) -> (Matrix, Arc<[f64]>) {
        let members = self.weights[side].chunks(CLUSTER);
        let totals: Arc<[f64]> = members.clone().map(|weights| weights.iter().sum()).collect();
        let mut centres = Matrix::zeros(totals.len(), self.geometry.dimension());
        for (cluster, weights) in members.enumerate() {
            for (k, weight) in weights.iter().enumerate() {
                let share = if totals[cluster] > 0.0 {
                    weight / totals[cluster]
                } else {
                    1.0 / weights.len() as f64
                };
                let point = self.geometry.point(side, cluster * CLUSTER + k);
                centres
                    .row_mut(cluster)
                    .iter_mut()
                    .zip(point)
                    .for_each(|(centre, x)| *centre += share * x);
            }
        }
        (centres, totals)
    }
}
