//! When clouds are sorted in space, and the coarse copies of clouds and grids.

use std::ops::RangeInclusive;

use super::NormalizedProblem;
use crate::geometry::{
    CenteredGeometry, Clusters, Grid, LOW_DIMENSION, Merged, Side, SpatialOrder,
};

/// Sorting pays from this many pairs, if each side has at least `FEWEST_POINTS`.
const FEWEST_PAIRS: usize = 1 << 23;
const FEWEST_POINTS: usize = 512;
/// Smaller clouds are sorted from this many points a side, if their plan is sharp.
const FEWEST_TO_ORDER: usize = 128;
/// A coarse copy has one point for this many.
const THINNING: usize = 8;
/// A large cloud's copy is solved at this many times the blur that a small one's would be. It is then a
/// far easier problem, and the fine cloud has mixing to make up for it.
const LARGE_BLUR: f64 = 8.0;

/// Whether clouds of this shape gain from a coarse start and from skipping blocks.
pub(crate) fn is_large_cloud([m, n]: [usize; 2], dimension: usize) -> bool {
    dimension <= LOW_DIMENSION && m.min(n) >= FEWEST_POINTS && m.saturating_mul(n) >= FEWEST_PAIRS
}

/// Which sorted clouds are given a start by a coarse copy of themselves.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Coarsening {
    /// On a device, where a level takes round trips and memory that has to be reserved.
    Large,
    /// On the host, where it takes neither.
    All,
}

impl Coarsening {
    /// The shape of the coarse copy, if there is to be one.
    fn of(self, [m, n]: [usize; 2], dimension: usize) -> Option<[usize; 2]> {
        let (applies, fewest_to_merge) = match self {
            Self::Large => (is_large_cloud([m, n], dimension), 2048),
            // Merging the shorter side of a lopsided problem would lose more than it saves.
            Self::All => (
                m.min(n) >= FEWEST_TO_ORDER && m.saturating_mul(n) >= 1 << 17,
                (m.max(n) / 4).clamp(256, 2048),
            ),
        };
        applies.then(|| {
            [m, n].map(|len| if len < fewest_to_merge { len } else { len.div_ceil(THINNING) })
        })
    }

    /// The shapes of all the problems that a coarse start solves, from fine to coarse. Each copy
    /// comes after its *bridge*: the copy's source against the target of the next finer one.
    pub fn levels(self, mut shape: [usize; 2], dimension: usize) -> Vec<[usize; 2]> {
        let mut shapes = Vec::new();
        while let Some(coarse) = self.of(shape, dimension) {
            shapes.extend([[coarse[0], shape[1]], coarse]);
            shape = coarse;
        }
        shapes
    }
}

/// A problem between clusters of a sorted problem's points. It is in the same centering, so its
/// normalised potentials carry over.
pub(crate) struct CoarseCopy {
    pub problem: NormalizedProblem,
    /// A grid has none, as its potentials can be interpolated.
    pub bridge: Option<NormalizedProblem>,
    /// About the cost of the detail that it has lost.
    pub blur: f64,
}

impl NormalizedProblem {
    pub fn is_large_cloud(&self) -> bool {
        let geometry = &self.geometry;
        geometry.cloud_metric().is_some() && is_large_cloud(geometry.shape(), geometry.dimension())
    }

    /// Whether it is a grid on which a cell's mass spreads over only a small window.
    pub fn is_sharp_grid(&self) -> bool {
        self.geometry.grid().is_some_and(|grid| grid.is_sharp(self.stats.epsilon))
    }

    /// Whether it is large, and in an order in which blocks can be skipped.
    pub fn is_screenable(&self) -> bool {
        self.is_sorted && self.is_large_cloud()
    }

    /// About the pairs that a pass visits if it skips those that cannot matter, for a large cloud.
    pub fn screened_pairs(&self) -> Option<f64> {
        /// What finding its partners takes for each point, in pairs.
        const SEARCH: f64 = 600.0;
        /// The partners of a point cost up to about this many ε more than its best one.
        const DEPTH: f64 = 30.0;
        let metric = self.stats.metric.filter(|_| self.is_screenable())?;
        let [m, n] = self.geometry.shape().map(|len| len as f64);
        let radius = metric.length(DEPTH * self.stats.epsilon / self.stats.typical_cost);
        let share = radius.powi(self.stats.dimension as i32);
        Some((share * m * n + SEARCH * m.max(n)).min(m * n))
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
        self.is_sorted = true;
        self
    }

    pub fn level_count(&self, coarsening: Coarsening) -> usize {
        let geometry = &self.geometry;
        if let Some(grid) = geometry.grid() {
            grid.pyramid().count()
        } else if self.is_sorted {
            coarsening.levels(geometry.shape(), geometry.dimension()).len()
        } else {
            0
        }
    }

    pub fn coarsened(&self, coarsening: Coarsening) -> Option<CoarseCopy> {
        if let Some(grid) = self.geometry.grid() {
            return self
                .stats
                .is_sharp(4.0 * self.stats.epsilon)
                .then(|| self.halved(grid))
                .flatten();
        }
        let metric = self.geometry.cloud_metric().filter(|_| self.is_sorted)?;
        let shape = coarsening.of(self.geometry.shape(), self.geometry.dimension())?;
        let whole = Side::BOTH.map(|side| (self.geometry.cloud(side), self.weights[side].clone()));
        let [source, target] = Side::BOTH.map(|side| {
            let (points, weights) = &whole[side];
            match shape[side] < self.len(side) {
                true => {
                    Clusters::new(points, metric, 0.0, shape[side]..=shape[side]).merged(weights)
                }
                false => Merged { centres: points.clone(), weights: weights.clone(), blur: 0.0 },
            }
        });
        let margin = if self.is_large_cloud() { LARGE_BLUR } else { 1.0 };
        let blur = margin * (source.blur + target.blur);
        let Merged { centres: x, weights: a, .. } = source;
        let target = (target.centres, target.weights);
        let [_, fine_target] = whole;
        let [problem, bridge] = [target, fine_target].map(|(y, b)| Self {
            geometry: CenteredGeometry::of_centred([x.clone(), y], metric),
            weights: [a.clone(), b],
            pattern: None,
            ..*self
        });
        Some(CoarseCopy { problem, bridge: Some(bridge), blur })
    }

    fn halved(&self, grid: &Grid) -> Option<CoarseCopy> {
        let coarse = grid.halved()?;
        let weights = self.weights.each_ref().map(|weights| grid.restrict(&coarse, weights).into());
        let merged = coarse.axes.iter().zip(&grid.axes).filter(|(coarse, fine)| coarse != fine);
        let blur = 2.0 * merged.map(|(axis, _)| grid.metric.of([axis.spacing])).fold(0.0, f64::max);
        let problem =
            Self { geometry: CenteredGeometry::of_grid(coarse), weights, pattern: None, ..*self };
        Some(CoarseCopy { problem, bridge: None, blur })
    }

    /// The same target against at most this many clusters of the source, which cost about `widest` to cross.
    pub fn thinned(&self, widest: f64, count: RangeInclusive<usize>) -> Option<Self> {
        let metric = self.geometry.cloud_metric()?;
        let points = self.geometry.cloud(Side::Source);
        let Merged { centres: source, weights, .. } =
            Clusters::new(&points, metric, widest, count).merged(&self.weights[0]);
        let geometry =
            CenteredGeometry::of_centred([source, self.geometry.cloud(Side::Target)], metric);
        Some(Self { geometry, weights: [weights, self.weights[1].clone()], pattern: None, ..*self })
    }
}
