//! Tilts a function that is constant on each cell, so that it meets the values of the cells around.
//!
//! A potential that jumps from cell to cell moves mass across every border, and the error of that can be
//! larger than the one that it was meant to remove.

use std::ops::Range;

use nalgebra::{Matrix3, Vector3};

use super::overlaps::Overlaps;
use crate::linalg::Matrix;

pub(super) struct Slopes {
    points: Matrix,
    /// Each cell's mean point, and the mean square of its points' distances from that.
    centres: Vec<Vector3<f64>>,
    spreads: Vec<f64>,
    /// For each cell, the mean of the centres around it and the inverse of their covariance.
    fits: Vec<(Vector3<f64>, Matrix3<f64>)>,
}

fn padded(point: &[f64]) -> Vector3<f64> {
    Vector3::from_fn(|axis, _| point.get(axis).copied().unwrap_or(0.0))
}

impl Slopes {
    /// For cells that are these runs of points.
    pub fn new(points: Matrix, cells: &[Range<usize>]) -> Self {
        let describe = |cell: &Range<usize>| {
            let members = cell.clone().map(|j| padded(points.row(j)));
            let centre = members.clone().sum::<Vector3<f64>>() / cell.len() as f64;
            let squares: f64 = members.map(|point| (point - centre).norm_squared()).sum();
            (centre, squares / cell.len() as f64)
        };
        let (centres, spreads) = cells.iter().map(describe).unzip();
        Self { points, centres, spreads, fits: Vec::new() }
    }

    /// Prepares the least squares by which each cell's slope follows from the cells that it overlaps with.
    pub fn fit(&mut self, overlaps: &Overlaps) {
        let centres = &self.centres;
        let mut fits = vec![(Vector3::zeros(), Matrix3::zeros()); centres.len()];
        for axis in 0..self.points.columns() {
            for ((mean, _), found) in fits.iter_mut().zip(overlaps.means(|k| centres[k][axis])) {
                mean[axis] = found;
            }
            for other in 0..=axis {
                let moments = overlaps.means(|k| centres[k][axis] * centres[k][other]);
                for ((mean, covariance), moment) in fits.iter_mut().zip(moments) {
                    covariance[(axis, other)] = moment - mean[axis] * mean[other];
                    covariance[(other, axis)] = covariance[(axis, other)];
                }
            }
        }
        for ((mean, covariance), spread) in fits.iter_mut().zip(&self.spreads) {
            // This keeps the slope of a cell without neighbours at 0, whatever rounding has left.
            let ridge = 0.1 * spread + 1e-12 * mean.norm_squared();
            let inverse = (*covariance + Matrix3::from_diagonal_element(ridge)).try_inverse();
            *covariance = inverse.filter(|it| it.iter().all(|x| x.is_finite())).unwrap_or_default();
        }
        self.fits = fits;
    }

    /// Adds to each point what the slope of the cells' `values` gives it beyond its cell's.
    pub fn add(&self, overlaps: &Overlaps, cells: &[Range<usize>], values: &[f64], to: &mut [f64]) {
        let means = overlaps.means(|k| values[k]);
        let moments: Vec<_> = (0..self.points.columns())
            .map(|axis| overlaps.means(|k| values[k] * self.centres[k][axis]))
            .collect();
        for (k, cell) in cells.iter().enumerate().filter(|(_, cell)| cell.len() > 1) {
            let (centre, inverse) = &self.fits[k];
            let moment = Vector3::from_fn(|axis, _| moments.get(axis).map_or(0.0, |it| it[k]));
            let slope = inverse * (moment - centre * means[k]);
            for j in cell.clone() {
                to[j] += slope.dot(&(padded(self.points.row(j)) - self.centres[k]));
            }
        }
    }
}
