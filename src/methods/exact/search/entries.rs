//! The costs between members, one at a time or a tile at a time.

use std::ops::Range;

use fearless_simd::{Level, dispatch};

use crate::geometry::{CenteredGeometry, Geometry, LOW_DIMENSION, Metric, Side, SpatialOrder};
use crate::linalg::Matrix;

const MANY_AXES: usize = 24;

/// The centred coordinates of some points or cells.
pub(crate) fn points(geometry: &CenteredGeometry, side: Side, members: &[u32]) -> Matrix {
    let dimension = geometry.dimension();
    let mut values = Vec::with_capacity(members.len() * dimension);
    for i in members.iter().map(|&i| i as usize) {
        match geometry.grid() {
            Some(grid) => values.extend((0..dimension).map(|axis| grid.coordinate(i, axis))),
            None => values.extend(geometry.point(side, i)),
        }
    }
    Matrix::from_parts(members.len(), dimension, values)
}

/// Puts members of few dimensions in the order that a search among them needs to be quick.
pub(crate) fn sort(geometry: &CenteredGeometry, members: &mut [Vec<u32>; 2]) {
    if (1..=LOW_DIMENSION).contains(&geometry.dimension()) {
        let [x, y] = Side::BOTH.map(|side| points(geometry, side, &members[side]));
        let order = SpatialOrder::of([&x, &y]);
        for side in Side::BOTH {
            let sorted = (0..members[side].len()).map(|i| members[side][order.user_index(side, i)]);
            members[side] = sorted.collect();
        }
    }
}

/// All costs, with a row for each member of `side`.
pub(crate) fn table(geometry: &CenteredGeometry, members: [&[u32]; 2], side: Side) -> Vec<f64> {
    let [height, width] = [members[side].len(), members[side.other()].len()];
    // The room to spare lets a caller pad it.
    let mut costs = Vec::with_capacity(height * width + 8);
    costs.resize(height * width, 0.0);
    dispatch!(Level::new(), _simd => match Clouds::new(geometry, members) {
        Some(clouds) => clouds.fill(side, 0..height, 0..width, &mut costs),
        None => fill_stored(&geometry.original, side, members[side], members[side.other()], &mut costs),
    });
    costs
}

/// Writes the stored costs from some points of `side` to some of the other, a row for each of the former.
#[inline(always)]
pub(super) fn fill_stored(
    geometry: &Geometry,
    side: Side,
    own: &[u32],
    others: &[u32],
    costs: &mut [f64],
) {
    match (geometry.dense(), side) {
        (Some(dense), Side::Source) => {
            for (&i, row) in own.iter().zip(costs.chunks_mut(others.len())) {
                dense.costs.gather(i as usize, others, row);
            }
        }
        (Some(dense), Side::Target) => {
            // A few rows at a time are read along their length, and written across.
            let mut rows = vec![0.0; 8 * own.len()];
            for (block, others_block) in others.chunks(8).enumerate() {
                for (&i, row) in others_block.iter().zip(rows.chunks_mut(own.len())) {
                    dense.costs.gather(i as usize, own, row);
                }
                for (j, column) in costs.chunks_mut(others.len()).enumerate() {
                    for (k, cost) in
                        column[8 * block..][..others_block.len()].iter_mut().enumerate()
                    {
                        *cost = rows[k * own.len() + j];
                    }
                }
            }
        }
        (None, _) => {
            for (&point, row) in own.iter().zip(costs.chunks_mut(others.len())) {
                for (&other, cost) in others.iter().zip(row) {
                    let [i, j] = side.pair(point as usize, other as usize);
                    *cost = geometry.cost(i, j);
                }
            }
        }
    }
}

pub(super) struct Clouds {
    pub points: [Matrix; 2],
    pub metric: Metric,
}

impl Clouds {
    /// `None` if the costs are stored.
    pub fn new(geometry: &CenteredGeometry, members: [&[u32]; 2]) -> Option<Self> {
        let metric = geometry.original.ground().cost()?.metric();
        Some(Self { points: Side::BOTH.map(|side| points(geometry, side, members[side])), metric })
    }

    #[inline(always)]
    pub fn cost(&self, [i, j]: [usize; 2]) -> f64 {
        let (xs, x_rest) = self.points[0].row(i).as_chunks::<8>();
        let (ys, y_rest) = self.points[1].row(j).as_chunks::<8>();
        let mut sum: f64 = x_rest.iter().zip(y_rest).map(|(x, y)| self.metric.term(x - y)).sum();
        if !xs.is_empty() {
            let mut sums = [0.0; 8];
            for (x, y) in xs.iter().zip(ys) {
                sums = std::array::from_fn(|k| sums[k] + self.metric.term(x[k] - y[k]));
            }
            sum += sums.iter().sum::<f64>();
        }
        if self.metric.has_root() { sum.sqrt() } else { sum }
    }

    /// Writes the costs from some points of `side` to some of the other, a row for each of the former.
    #[inline(always)]
    pub fn fill(&self, side: Side, own: Range<usize>, others: Range<usize>, costs: &mut [f64]) {
        let points = &self.points[side.other()];
        // Vectors run along the coordinates if there are many, and else across the points.
        if points.columns() >= MANY_AXES {
            for (i, row) in own.zip(costs.chunks_mut(others.len())) {
                for (j, cost) in others.clone().zip(row) {
                    *cost = self.cost(side.pair(i, j));
                }
            }
            return;
        }
        let axes =
            Matrix::from_fn(points.columns(), others.len(), |k, j| points[(others.start + j, k)]);
        for (i, row) in own.zip(costs.chunks_mut(others.len())) {
            row.fill(0.0);
            for (k, x) in self.points[side].row(i).iter().enumerate() {
                for (sum, y) in row.iter_mut().zip(axes.row(k)) {
                    *sum += self.metric.term(x - y);
                }
            }
            if self.metric.has_root() {
                for cost in row {
                    *cost = cost.sqrt();
                }
            }
        }
    }
}
