//! A geometry's reduced costs in f64, some rows at a time. Between wide points they are a matrix product.

use super::{CenteredGeometry, Metric, Side};
use crate::linalg::{Matrix, dot, multiply};
use crate::platform::threads;

/// From this dimension on, a product is quicker than differences of coordinates.
const WIDE: usize = 8;
/// ‖x‖² + ‖y‖² − 2x·y has lost too many digits if it is under this share of its first two terms.
const CANCELLED: f64 = 1.0 / 256.0;

/// Centred points, and their squared lengths.
type Cloud = (Matrix, Vec<f64>);

pub(crate) struct Bands<'a> {
    geometry: &'a CenteredGeometry,
    /// For clouds, their metric and their two sides.
    clouds: Option<(Metric, [Cloud; 2])>,
}

impl<'a> Bands<'a> {
    /// The rows that a band should have, for the sake of the product.
    pub const ROWS: usize = 128;

    pub fn new(geometry: &'a CenteredGeometry) -> Self {
        let cloud = |side| {
            let points = geometry.cloud(side);
            let squares = (0..points.rows()).map(|i| dot(points.row(i), points.row(i))).collect();
            (points, squares)
        };
        let clouds = || threads::join(|| cloud(Side::Source), || cloud(Side::Target)).into();
        Self { geometry, clouds: geometry.cloud_metric().map(|metric| (metric, clouds())) }
    }

    /// Writes the rows from `first` on, as many as fit. The cost of a forbidden pair is infinite.
    pub fn write(&self, first: usize, costs: &mut [f64]) {
        let width = self.geometry.len(Side::Target);
        let Some((metric, [(x, x_squares), (y, y_squares)])) = &self.clouds else {
            for (i, row) in (first..).zip(costs.chunks_mut(width)) {
                self.geometry.write_row(i, row);
            }
            return;
        };
        let dimension = x.columns();
        let expands = dimension >= WIDE && *metric != Metric::Cityblock;
        if expands {
            let band = &x.as_slice()[first * dimension..][..costs.len() / width * dimension];
            multiply(costs, band, y.as_slice(), dimension, true);
        }
        for (i, row) in (first..).zip(costs.chunks_mut(width)) {
            for (j, cost) in row.iter_mut().enumerate() {
                let squares = x_squares[i] + y_squares[j];
                let square = squares - 2.0 * *cost;
                *cost = match expands && square > CANCELLED * squares {
                    true if metric.has_root() => square.sqrt(),
                    true => square,
                    false => metric.of(x.row(i).iter().zip(y.row(j)).map(|(x, y)| x - y)),
                };
            }
        }
    }
}
