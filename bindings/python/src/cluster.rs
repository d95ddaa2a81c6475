//! A cluster whose all-reduce is a function in Python.

use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;
use sinkhorn_wgpu::{self as library, Communicator, Error, Reduction};

use crate::runtime::exception;

struct Callback {
    rank: usize,
    size: usize,
    all_reduce: Py<PyAny>,
}

impl Communicator for Callback {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn all_reduce(&self, values: &mut [f64], reduction: Reduction) -> Result<(), String> {
        let call = |py: Python<'_>| -> PyResult<()> {
            let array = PyArray1::from_slice(py, values);
            let name = if reduction == Reduction::Sum { "sum" } else { "max" };
            self.all_reduce.call1(py, (&array, name))?;
            for (to, from) in values.iter_mut().zip(array.try_readonly()?.as_array()) {
                *to = *from;
            }
            Ok(())
        };
        Python::attach(call).map_err(|error| error.to_string())
    }
}

#[pyclass(frozen)]
pub struct Cluster(pub library::Cluster);

#[pymethods]
impl Cluster {
    #[new]
    fn new(rank: usize, size: usize, all_reduce: Py<PyAny>) -> Self {
        Self(library::Cluster::new(Callback { rank, size, all_reduce }))
    }

    /// Takes this rank's failure, if it has one: its message, and whether the input is to blame.
    fn agree(&self, failure: Option<(String, bool)>) -> PyResult<()> {
        let outcome = match failure {
            None => Ok(()),
            Some((message, true)) => Err(Error::InvalidInput(message)),
            Some((message, false)) => Err(Error::System(message)),
        };
        self.0.agree(outcome).map_err(exception)
    }
}
