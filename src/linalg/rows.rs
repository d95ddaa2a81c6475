//! Arithmetic on matrices whose rows are points, or values for points.

use nalgebra::DMatrix;

use super::dense::{add_scaled, dot};
use super::matrix::Matrix;

/// A transposed copy goes by squares of this side, which fit the cache.
const TILE: usize = 32;

impl Matrix {
    pub(crate) fn scale(&mut self, factor: f64) {
        for value in self.as_mut_slice() {
            *value *= factor;
        }
    }

    /// Σ weightᵢ·rowᵢ.
    pub(crate) fn mean_row(&self, weights: &[f64]) -> Vec<f64> {
        let mut mean = vec![0.0; self.columns()];
        for (i, &weight) in weights.iter().enumerate() {
            add_scaled(&mut mean, weight, self.row(i));
        }
        mean
    }

    /// Σ weightᵢ·‖rowᵢ‖².
    pub(crate) fn mean_square(&self, weights: &[f64]) -> f64 {
        weights.iter().enumerate().map(|(i, weight)| weight * dot(self.row(i), self.row(i))).sum()
    }

    pub(crate) fn subtract_from_rows(&mut self, row: &[f64]) {
        for i in 0..self.rows() {
            add_scaled(self.row_mut(i), -1.0, row);
        }
    }

    /// Its columns, and then the other's.
    pub(crate) fn beside(&self, other: &Self) -> Self {
        let values = (0..self.rows()).flat_map(|i| self.row(i).iter().chain(other.row(i)));
        Self::from_parts(self.rows(), self.columns() + other.columns(), values.copied().collect())
    }

    pub(crate) fn transposed(&self) -> Self {
        let (rows, columns) = (self.rows(), self.columns());
        let mut values = vec![0.0; rows * columns];
        for first in (0..rows).step_by(TILE) {
            for j in 0..columns {
                for i in first..rows.min(first + TILE) {
                    values[j * rows + i] = self.as_slice()[i * columns + j];
                }
            }
        }
        Self::from_parts(columns, rows, values)
    }

    /// For a product with a short side. It has the same bits on every CPU, which the ranks of a cluster need.
    pub(crate) fn times(&self, other: &Self) -> Self {
        let columns = other.transposed();
        Self::from_fn(self.rows(), other.columns(), |i, j| dot(self.row(i), columns.row(j)))
    }

    /// Σ weightᵢ·rowᵢᵀ·otherᵢ, which for centred clouds is their covariance.
    pub(crate) fn weighted_product(&self, weights: &[f64], other: &Self) -> Self {
        Self::from_fn(self.columns(), self.rows(), |axis, i| weights[i] * self[(i, axis)])
            .times(other)
    }
}

/// U, the falling singular values, and V, with A = U·diag(values)·Vᵀ. For a small, finite matrix.
pub(crate) fn singular_vectors(a: &Matrix) -> (Matrix, Vec<f64>, Matrix) {
    let svd = DMatrix::from(a).svd(true, true);
    let (Some(left), Some(right)) = (&svd.u, &svd.v_t) else { unreachable!("both were asked for") };
    (left.into(), svd.singular_values.as_slice().to_vec(), Matrix::from(right).transposed())
}
