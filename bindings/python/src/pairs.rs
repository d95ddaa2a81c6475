//! All pairs among a list of clouds or histograms.

use pyo3::prelude::*;
use pyo3::types::PyDict;
use sinkhorn_wgpu as library;

use crate::arrays::{Table, Vector, matrix, table, vector};
use crate::problem::Geometry;
use crate::runtime::{parsed, watched};
use crate::solver::{Solver, forgetting_a_lost_gpu};

#[pyclass(frozen)]
pub struct PairsProblem(library::PairsProblem);

#[pymethods]
impl PairsProblem {
    #[staticmethod]
    fn histograms(geometry: &Geometry, inputs: Table) -> PyResult<Self> {
        Ok(Self(library::PairsProblem::histograms(geometry.0.clone(), matrix(&inputs)?)))
    }

    #[staticmethod]
    fn clouds(clouds: Vec<Table>, masses: Vec<Vector>, cost: &str) -> PyResult<Self> {
        let clouds = clouds.iter().map(matrix).collect::<PyResult<Vec<_>>>()?;
        let mut problem = library::PairsProblem::clouds(clouds, parsed("cost", cost.parse())?);
        for (cloud, masses) in masses.iter().enumerate() {
            problem = problem.masses(cloud, &vector(masses));
        }
        Ok(Self(problem))
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        solver: &Solver,
        value: &str,
        epsilon: Option<f64>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let value = parsed("value", value.parse())?;
        let problem = epsilon.into_iter().fold(self.0.clone(), library::PairsProblem::epsilon);
        let found = watched(py, progress.as_ref(), |note| {
            forgetting_a_lost_gpu(solver.0.all_pairs_with(&problem, value, note))
        })?;
        let unconverged = found.unconverged().iter().map(|&(i, j, status)| (i, j, status.reason()));
        let figures = PyDict::new(py);
        figures.set_item("values", table(py, found.values().clone())?)?;
        figures.set_item("status", found.status().summary())?;
        figures.set_item("epsilon", found.epsilon())?;
        figures.set_item("unconverged", unconverged.collect::<Vec<_>>())?;
        Ok(figures)
    }
}
