//! A geometry as backends see it: centred, so that f32 loses as little of it as possible.

use std::ops::Range;
use std::sync::Arc;

use super::ground::{Centering, GroundCost};
use super::points::Points;
use super::slice::{Divisible, Slice};
use super::{Axis, Geometry, Grid, Kind, LOW_DIMENSION, Metric, Side, SpatialOrder};
use crate::error::Result;
use crate::linalg::Matrix;
use crate::peers::Peers;

/// A geometry in a centering. Its indices are the backend's, which may be a reordering of the user's.
#[derive(Clone, Debug)]
pub(crate) struct CenteredGeometry {
    pub original: Geometry,
    pub centering: Arc<Centering>,
    pub order: Option<SpatialOrder>,
}

impl CenteredGeometry {
    /// Centres the geometry for these weights, each of total 1.
    pub fn new(original: &Geometry, weights: [&[f64]; 2], balanced: bool) -> Self {
        let centered = |centering| Self { original: original.clone(), centering, order: None };
        let Kind::Points(points) = original.kind() else {
            return centered(original.shared_centering(balanced));
        };
        let own = centered(Arc::new(points.centering(Some(weights), balanced)));
        if own.dimension() <= LOW_DIMENSION {
            return own;
        }
        // Wide points outweigh the rest of a problem, and a shared centering lets one copy of them
        // serve a whole batch. That is worth a bit or two of precision.
        let shared = centered(original.shared_centering(balanced));
        if shared.cost_to_centre(weights)[0] <= 4.0 * own.cost_to_centre(weights)[0] {
            shared
        } else {
            own
        }
    }

    /// Stored costs, less these offsets of their rows and columns.
    pub fn with_offsets(original: &Geometry, offsets: [Vec<f64>; 2]) -> Self {
        let mut centering = Centering { minima: offsets, ..Centering::default() };
        let mut least = f64::INFINITY;
        for i in 0..original.len(Side::Source) {
            for (j, cost) in original.allowed(i) {
                least = least.min(centering.reduce(i, j, cost));
            }
        }
        centering.constant = least;
        Self { original: original.clone(), centering: Arc::new(centering), order: None }
    }

    /// Points that are already centred.
    pub fn of_centred(clouds: [Matrix; 2], metric: Metric) -> Self {
        let centering = Arc::new(Centering::at_origin(clouds[0].columns()));
        let points = Points { clouds: clouds.map(Arc::new), cost: metric.into() };
        Self { original: Geometry::new(Kind::Points(points)), centering, order: None }
    }

    pub fn of_grid(grid: Grid) -> Self {
        let centering = Arc::new(Centering::at_origin(grid.axes.len()));
        Self { original: Geometry::new(Kind::Grid(grid)), centering, order: None }
    }

    /// The same target, in the same centering and order, seen from other source points.
    pub fn with_source(&self, points: Matrix) -> Result<Self> {
        let order = self.order.as_ref().map(|order| order.with_source(points.rows()));
        Ok(Self {
            original: self.original.with_source(points)?,
            centering: self.centering.clone(),
            order,
        })
    }

    pub fn with_order(&self, order: Option<SpatialOrder>) -> Self {
        Self { order, ..self.clone() }
    }

    pub fn kind(&self) -> &Kind {
        self.original.kind()
    }

    pub fn shape(&self) -> [usize; 2] {
        self.original.ground().shape()
    }

    pub fn len(&self, side: Side) -> usize {
        self.shape()[side]
    }

    /// The number of coordinates; 0 for stored costs.
    pub fn dimension(&self) -> usize {
        self.centering.centres[0].len()
    }

    pub fn grid(&self) -> Option<&Grid> {
        if let Kind::Grid(grid) = self.kind() { Some(grid) } else { None }
    }

    /// A grid's axes. Other geometries have none.
    pub fn axes(&self) -> &[Axis] {
        self.grid().map_or(&[], |grid| &grid.axes)
    }

    #[inline(always)]
    fn points(&self) -> Option<&Points> {
        if let Kind::Points(points) = self.kind() { Some(points) } else { None }
    }

    /// The metric between the points of two clouds.
    pub fn cloud_metric(&self) -> Option<Metric> {
        self.points().map(|points| points.cost.metric())
    }

    /// The metric between two clouds, even if other ranks hold some of their points.
    pub fn metric(&self) -> Option<Metric> {
        self.slice().map_or(self.cloud_metric(), |slice| Some(slice.own.ground().cost()?.metric()))
    }

    fn slice(&self) -> Option<&Slice> {
        if let Kind::Slice(slice) = self.kind() { Some(slice) } else { None }
    }

    /// The rows whose costs this process has.
    pub fn held(&self) -> Range<usize> {
        self.slice().map_or(0..self.len(Side::Source), |slice| slice.rows.clone())
    }

    /// The processes that have the other rows, if there are any.
    pub fn peers(&self) -> Option<&Arc<dyn Peers>> {
        self.slice().map(|slice| &slice.peers)
    }

    /// Makes sums over the rows that it holds those over all.
    pub fn pool(&self, sums: &mut [f64]) {
        if let Some(peers) = self.peers() {
            peers.pool_sums(sums);
        }
    }

    /// Equal for geometries whose reduced costs are the very same data.
    pub fn identity(&self) -> usize {
        Arc::as_ptr(&self.centering).addr()
    }

    #[inline]
    pub fn user_index(&self, side: Side, i: usize) -> usize {
        self.order.as_ref().map_or(i, |order| order.user_index(side, i))
    }

    /// Brings rows of `width` values from the user's order into the backend's.
    pub fn sort(&self, side: Side, values: &[f64], width: usize) -> Vec<f64> {
        if self.order.is_none() {
            return values[..self.len(side) * width].to_vec();
        }
        let row = |i| &values[self.user_index(side, i) * width..][..width];
        (0..self.len(side)).flat_map(row).copied().collect()
    }

    /// The inverse of [`CenteredGeometry::sort`].
    pub fn unsort(&self, side: Side, values: Vec<f64>, width: usize) -> Vec<f64> {
        if self.order.is_none() || width == 0 {
            return values;
        }
        let mut unsorted = vec![0.0; values.len()];
        for (i, row) in values.chunks(width).enumerate() {
            unsorted[self.user_index(side, i) * width..][..width].copy_from_slice(row);
        }
        unsorted
    }

    /// The centred coordinates of a point.
    ///
    /// # Panics
    /// Unless the geometry has a [`cloud_metric`](Self::cloud_metric).
    #[inline(always)]
    pub fn point(&self, side: Side, i: usize) -> impl Iterator<Item = f64> {
        let points = self.points().expect("only clouds are asked for their points");
        points.centred(&self.centering, side, self.user_index(side, i))
    }

    /// All of a side's centred points or cells.
    pub fn cloud(&self, side: Side) -> Matrix {
        if let Some(grid) = self.grid() {
            return grid.points();
        }
        let mut values = Vec::with_capacity(self.len(side) * self.dimension());
        for i in 0..self.len(side) {
            values.extend(self.point(side, i));
        }
        Matrix::from_parts(self.len(side), self.dimension(), values)
    }

    /// The reduced cost from source point `i` to target point `j`.
    #[inline(always)]
    pub fn cost(&self, i: usize, j: usize) -> f64 {
        match self.original.dense() {
            // Backends copy whole matrices through here, so this call must inline.
            Some(dense) => dense.reduced_cost(&self.centering, i, j),
            None => {
                let [i, j] = [self.user_index(Side::Source, i), self.user_index(Side::Target, j)];
                self.original.ground().reduced_cost(&self.centering, i, j)
            }
        }
    }

    /// Whether a pair's cost is infinite or stands for infinity, before or after its offsets are taken out.
    #[inline]
    pub fn is_masked(&self, i: usize, j: usize) -> bool {
        let (cost, mask) = match self.kind() {
            Kind::Dense(dense) => (dense.costs.get(i, j), dense.mask),
            Kind::Sparse(sparse) => (sparse.costs.get(i, j).unwrap_or(f64::INFINITY), sparse.mask),
            Kind::Slice(Slice { own: Divisible::Dense(dense), rows, .. }) => {
                return dense.costs.get(i - rows.start, j) >= dense.mask;
            }
            _ => return false,
        };
        cost >= mask
            || (mask.is_finite()
                && -self.centering.minima[1][j] - self.centering.minima[0][i] >= mask / 2.0)
    }

    /// The target points of source point `i`, with their reduced costs. Only a sparse matrix leaves any out.
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, f64)> {
        let sparse = self.original.sparse();
        let stored = sparse
            .into_iter()
            .flat_map(move |costs| costs.row(i))
            .map(move |(j, cost)| (j, self.centering.reduce(i, j, cost)));
        stored.chain(
            (0..if sparse.is_some() { 0 } else { self.len(Side::Target) })
                .map(move |j| (j, self.cost(i, j))),
        )
    }

    /// Writes source point `i`'s reduced cost to each target point, which is infinite if it is forbidden.
    pub fn write_row(&self, i: usize, costs: &mut [f64]) {
        if let Some(dense) = self.original.dense() {
            dense
                .costs
                .row(i)
                .enumerate()
                .for_each(|(j, cost)| costs[j] = self.centering.reduce(i, j, cost));
        } else {
            costs.fill(f64::INFINITY);
            self.row(i).for_each(|(j, cost)| costs[j] = cost);
        }
    }

    /// What the centering took from every cost of this point.
    #[inline]
    pub fn offset(&self, side: Side, i: usize) -> f64 {
        self.original.ground().offset(&self.centering, side, self.user_index(side, i))
    }

    /// The mean cost from the centre to a point, summed over both clouds, and the most that one
    /// point adds to that. Rounding a coordinate changes costs in proportion to it.
    pub fn cost_to_centre(&self, weights: [&[f64]; 2]) -> [f64; 2] {
        let Some(metric) = self.cloud_metric() else {
            return self.slice().map_or([0.0; 2], |slice| slice.cost_to_centre);
        };
        let parts = Side::BOTH.into_iter().flat_map(|side| {
            weights[side].iter().enumerate().map(move |(i, w)| w * metric.of(self.point(side, i)))
        });
        parts.fold([0.0; 2], |[sum, most], part| [sum + part, part.max(most)])
    }

    /// Each cloud's mean distance between points that are close in the present order.
    pub fn scatter(&self) -> [f64; 2] {
        let Some(metric) = self.cloud_metric() else { return [0.0; 2] };
        Side::BOTH.map(|side| {
            let apart =
                |i| self.point(side, i).zip(self.point(side, i / 64 * 64)).map(|(x, y)| x - y);
            let total: f64 = (0..self.len(side)).map(|i| metric.of(apart(i))).sum();
            metric.length(total / self.len(side) as f64)
        })
    }
}
