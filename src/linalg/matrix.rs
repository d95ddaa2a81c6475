use std::ops::Index;

use crate::error::{Result, require};

/// A number that input may be given in: `f32` or `f64`.
pub trait Real: Copy + Into<f64> + sealed::Sealed {}
impl Real for f32 {}
impl Real for f64 {}

mod sealed {
    pub trait Sealed {}
    impl Sealed for f32 {}
    impl Sealed for f64 {}
}

pub(crate) fn widen(values: &[impl Real]) -> Vec<f64> {
    values.iter().map(|&value| value.into()).collect()
}

/// A row-major table of numbers: points (one a row), costs, or a plan.
///
/// It converts from slices of arrays and from nalgebra's matrices, so it seldom needs naming.
///
/// ```
/// use sinkhorn_wgpu::Matrix;
///
/// let points = Matrix::from(&[[0.0f32, 1.0], [2.0, 3.0]]);
/// assert_eq!(points, Matrix::from_slice(2, 2, &[0.0, 1.0, 2.0, 3.0])?);
/// assert_eq!(points.row(1), [2.0, 3.0]);
/// assert_eq!(points[(0, 1)], 1.0);
/// # Ok::<(), sinkhorn_wgpu::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    rows: usize,
    columns: usize,
    values: Vec<f64>,
}

impl Matrix {
    /// Takes `values`, row after row, without a copy.
    ///
    /// # Errors
    /// If there are not `rows × columns` of them.
    pub fn new(rows: usize, columns: usize, values: Vec<f64>) -> Result<Self> {
        require!(
            rows.checked_mul(columns) == Some(values.len()),
            "{} values do not fill a {rows} × {columns} matrix",
            values.len()
        );
        Ok(Self::from_parts(rows, columns, values))
    }

    /// Copies `values`, row after row.
    ///
    /// # Errors
    /// If there are not `rows × columns` of them.
    pub fn from_slice(rows: usize, columns: usize, values: &[impl Real]) -> Result<Self> {
        Self::new(rows, columns, widen(values))
    }

    pub(crate) fn from_parts(rows: usize, columns: usize, values: Vec<f64>) -> Self {
        assert_eq!(rows * columns, values.len());
        Self { rows, columns, values }
    }

    pub(crate) fn zeros(rows: usize, columns: usize) -> Self {
        Self::from_parts(rows, columns, vec![0.0; rows * columns])
    }

    pub(crate) fn from_fn(
        rows: usize,
        columns: usize,
        mut entry: impl FnMut(usize, usize) -> f64,
    ) -> Self {
        let mut values = Vec::with_capacity(rows * columns);
        for i in 0..rows {
            values.extend((0..columns).map(|j| entry(i, j)));
        }
        Self::from_parts(rows, columns, values)
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// One row.
    ///
    /// # Panics
    /// If there is no such row, as indexing a slice does.
    pub fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.columns..][..self.columns]
    }

    pub(crate) fn row_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.values[row * self.columns..][..self.columns]
    }

    /// All values, row after row.
    pub fn as_slice(&self) -> &[f64] {
        &self.values
    }

    pub(crate) fn as_mut_slice(&mut self) -> &mut [f64] {
        &mut self.values
    }

    /// All values, row after row, without a copy.
    pub fn into_vec(self) -> Vec<f64> {
        self.values
    }

    /// The row, column and value of the first entry that is not `acceptable`.
    pub(crate) fn first_not(
        &self,
        acceptable: impl Fn(f64) -> bool,
    ) -> Option<(usize, usize, f64)> {
        let at = self.values.iter().position(|&value| !acceptable(value))?;
        Some((at / self.columns, at % self.columns, self.values[at]))
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.row(row)[column]
    }
}

impl From<&Matrix> for Matrix {
    fn from(matrix: &Matrix) -> Self {
        matrix.clone()
    }
}

impl<T: Real, const N: usize> From<&[[T; N]]> for Matrix {
    fn from(rows: &[[T; N]]) -> Self {
        Self::from_parts(rows.len(), N, widen(rows.as_flattened()))
    }
}

impl<T: Real, const N: usize, const M: usize> From<&[[T; N]; M]> for Matrix {
    fn from(rows: &[[T; N]; M]) -> Self {
        rows.as_slice().into()
    }
}

impl<T: Real, const N: usize> From<&Vec<[T; N]>> for Matrix {
    fn from(rows: &Vec<[T; N]>) -> Self {
        rows.as_slice().into()
    }
}

impl<T, R, C, S> From<&nalgebra::Matrix<T, R, C, S>> for Matrix
where
    T: Real,
    R: nalgebra::Dim,
    C: nalgebra::Dim,
    S: nalgebra::RawStorage<T, R, C>,
{
    fn from(matrix: &nalgebra::Matrix<T, R, C, S>) -> Self {
        Self::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)].into())
    }
}

impl From<&Matrix> for nalgebra::DMatrix<f64> {
    fn from(matrix: &Matrix) -> Self {
        Self::from_row_slice(matrix.rows, matrix.columns, &matrix.values)
    }
}
