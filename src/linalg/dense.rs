//! Products of vectors, and small dense systems.

use faer::linalg::solvers::{Llt, Solve};
use faer::{Col, MatRef};
use fearless_simd::{Level, dispatch};
use nalgebra::{DMatrix, DVector};

use super::Matrix;

pub(crate) fn dot(x: &[f64], y: &[f64]) -> f64 {
    let (xs, x_rest) = x.as_chunks::<16>();
    let (ys, y_rest) = y.as_chunks::<16>();
    let mut sums = [0.0; 16];
    dispatch!(Level::new(), _simd => for (x, y) in xs.iter().zip(ys) {
        for k in 0..16 {
            sums[k] += x[k] * y[k];
        }
    });
    sums.iter().sum::<f64>() + x_rest.iter().zip(y_rest).map(|(x, y)| x * y).sum::<f64>()
}

/// x − y.
pub(crate) fn difference(x: &[f64], y: &[f64]) -> Vec<f64> {
    x.iter().zip(y).map(|(x, y)| x - y).collect()
}

/// y ← y + factor·x.
pub(crate) fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    dispatch!(Level::new(), _simd => for (y, x) in y.iter_mut().zip(x) {
        *y += factor * x;
    });
}

/// The factor of a symmetric, positive definite matrix.
pub(crate) struct Cholesky(Llt<f64>);

impl Cholesky {
    /// `None` if the matrix is not positive definite.
    pub fn new(a: &Matrix) -> Option<Self> {
        let a = MatRef::from_column_major_slice(a.as_slice(), a.rows(), a.rows());
        a.llt(faer::Side::Lower).ok().map(Self)
    }

    pub fn solve(&self, b: &[f64]) -> Vec<f64> {
        self.0.solve(Col::from_fn(b.len(), |i| b[i])).iter().copied().collect()
    }
}

/// Solves a symmetric system, scaled to a unit diagonal, within the eigenvectors whose eigenvalue is
/// at least `share` of the largest. Rows whose diagonal is not positive are left out.
pub(crate) fn solve_truncated(
    entry: impl Fn(usize, usize) -> f64,
    b: &[f64],
    share: f64,
) -> Vec<f64> {
    let scales = DVector::from_fn(b.len(), |i, _| {
        if entry(i, i) > 1e-300 { entry(i, i).sqrt().recip() } else { 0.0 }
    });
    let scaled = DMatrix::from_fn(b.len(), b.len(), |i, j| {
        (entry(i, j) * scales[i] * scales[j]).clamp(-1e3, 1e3)
    });
    let Some(eigen) = scaled.try_symmetric_eigen(1e-9, 200) else { return vec![0.0; b.len()] };
    let least = share * eigen.eigenvalues.max().max(1.0);
    let along = eigen.eigenvectors.tr_mul(&scales.component_mul(&DVector::from_column_slice(b)));
    let along = along
        .zip_map(&eigen.eigenvalues, |part, value| if value > least { part / value } else { 0.0 });
    (eigen.eigenvectors * along).component_mul(&scales).data.into()
}

/// The largest magnitude, or 0.
pub(crate) fn largest_size(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, x| x.abs().max(largest))
}

/// A·Bᵀ sums about this many terms on their own, before their sum joins the others.
pub(crate) const PRODUCT_RUN: usize = 128;

/// Writes A·B, or with `transposes` A·Bᵀ, on this thread. All are stored by rows, and A has `inner` columns.
pub(crate) fn multiply<T: faer::traits::ComplexField>(
    product: &mut [T],
    a: &[T],
    b: &[T],
    inner: usize,
    transposes: bool,
) {
    let rows = a.len() / inner;
    let columns = b.len() / inner;
    // By columns, as faer prefers them, this is the product Bᵀ·Aᵀ.
    let (b, runs) = match transposes {
        true => (
            faer::MatRef::from_row_major_slice(b, columns, inner),
            (inner - 1).div_ceil(PRODUCT_RUN + 1).max(1),
        ),
        false => (faer::MatRef::from_column_major_slice(b, columns, inner), 1),
    };
    let a = faer::MatRef::from_column_major_slice(a, inner, rows);
    for run in 0..runs {
        let first = inner * run / runs;
        let end = inner * (run + 1) / runs;
        faer::linalg::matmul::matmul(
            faer::MatMut::from_column_major_slice_mut(product, columns, rows),
            if run == 0 { faer::Accum::Replace } else { faer::Accum::Add },
            b.subcols(first, end - first),
            a.subrows(first, end - first),
            faer::traits::math_utils::one(),
            faer::Par::Seq,
        );
    }
}
