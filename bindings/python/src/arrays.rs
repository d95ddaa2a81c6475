//! Between NumPy's arrays, which may have any strides, and the library's.

use numpy::{
    Element, IntoPyArray, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use sinkhorn_wgpu::Matrix;

use crate::runtime::exception;

pub type Vector<'py> = PyReadonlyArray1<'py, f64>;
pub type Table<'py> = PyReadonlyArray2<'py, f64>;

pub fn vector(array: &Vector) -> Vec<f64> {
    array.as_array().to_vec()
}

/// Its shape, and its rows in turn.
pub fn rows<T: Element + Copy>(array: &PyReadonlyArray2<T>) -> ((usize, usize), Vec<T>) {
    let view = array.as_array();
    (
        (array.shape()[0], array.shape()[1]),
        view.as_slice().map_or_else(|| view.iter().copied().collect(), <[T]>::to_vec),
    )
}

pub fn matrix(array: &Table) -> PyResult<Matrix> {
    let ((rows, columns), values) = self::rows(array);
    Matrix::new(rows, columns, values).map_err(exception)
}

pub fn table(py: Python<'_>, matrix: Matrix) -> PyResult<Bound<'_, PyArray2<f64>>> {
    let shape = [matrix.rows(), matrix.columns()];
    matrix.into_vec().into_pyarray(py).reshape(shape)
}
