//! When clouds are sorted in space, and the coarse copies of clouds and grids.

use std::sync::Arc;

use super::NormalizedProblem;
use crate::geometry::{CLUSTER, CenteredGeometry, Grid, LOW_DIMENSION, Side, SpatialOrder};
use crate::linalg::{Matrix, dot};

/// Sorting pays from this many pairs, if each side has at least `FEWEST_POINTS`.
const FEWEST_PAIRS: usize = 1 << 23;
const FEWEST_POINTS: usize = 512;
/// Smaller clouds are sorted from this many points a side, if their plan is sharp.
const FEWEST_TO_ORDER: usize = 128;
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
            [m, n].map(|len| if len < fewest_to_merge { len } else { len.div_ceil(CLUSTER) })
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
        // Stray points are merged with distant ones, and would start far off. In a cloud that is not
        // large, they hold mass enough for that to matter.
        if !self.is_large_cloud()
            && whole.iter().any(|(points, weights)| has_strays(points, weights))
        {
            return None;
        }
        let mut blur = 0.0;
        let [(x, a), target] = Side::BOTH.map(|side| {
            let (points, weights) = &whole[side];
            let size = if shape[side] < self.len(side) { CLUSTER } else { 1 };
            let (centres, totals) = clusters(points, weights, size);
            blur += self.mean(side, |i| {
                metric.of(points.row(i).iter().zip(centres.row(i / size)).map(|(x, c)| x - c))
            });
            (centres, totals)
        });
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

    /// The same target against the heaviest of every `stride` source points, each with all their weight.
    pub fn thinned(&self, stride: usize) -> Option<Self> {
        let metric = self.geometry.cloud_metric()?;
        let mut points = Vec::new();
        let mut weights = Vec::new();
        for (group, members) in self.weights[0].chunks(stride).enumerate() {
            let heaviest =
                (0..members.len()).rev().max_by(|&i, &j| members[i].total_cmp(&members[j]))?;
            points.extend(self.geometry.point(Side::Source, group * stride + heaviest));
            weights.push(members.iter().sum());
        }
        let source = Matrix::from_parts(weights.len(), self.geometry.dimension(), points);
        let geometry =
            CenteredGeometry::of_centred([source, self.geometry.cloud(Side::Target)], metric);
        Some(Self {
            geometry,
            weights: [weights.into(), self.weights[1].clone()],
            pattern: None,
            ..*self
        })
    }
}

/// Whether a centred cloud's tail is far heavier than a Gaussian's.
fn has_strays(points: &Matrix, weights: &[f64]) -> bool {
    let squares = || (0..points.rows()).map(|i| (weights[i], dot(points.row(i), points.row(i))));
    let mean: f64 = squares().map(|(weight, square)| weight * square).sum();
    squares().map(|(weight, square)| weight * (square / mean).powi(4)).sum::<f64>() > 1000.0
}

/// The centres of mass of every `size` points, and their total weights.
fn clusters(points: &Matrix, weights: &[f64], size: usize) -> (Matrix, Arc<[f64]>) {
    let totals: Arc<[f64]> = weights.chunks(size).map(|members| members.iter().sum()).collect();
    let mut centres = Matrix::zeros(totals.len(), points.columns());
    for (cluster, members) in weights.chunks(size).enumerate() {
        for (k, weight) in members.iter().enumerate() {
            let share = if totals[cluster] > 0.0 {
                weight / totals[cluster]
            } else {
                1.0 / members.len() as f64
            };
            let point = points.row(cluster * size + k);
            for (centre, x) in centres.row_mut(cluster).iter_mut().zip(point) {
                *centre += share * x;
            }
        }
    }
    (centres, totals)
}
