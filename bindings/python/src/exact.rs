//! Exact solves, and their results.

use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sinkhorn_wgpu::{self as library, Settings};

use crate::arrays::table;
use crate::problem::Problem;
use crate::results::{Array2, entries};
use crate::runtime::{detached, exception, watched};
use crate::solver::{Solver, forgetting_a_lost_gpu, pairs, unwrapped};

/// Up to this many pairs, a solve ends before Ctrl-C would matter, and a thread would add much to it.
const FEW_PAIRS: usize = 1 << 18;

#[pyfunction]
pub fn exact(
    py: Python<'_>,
    solver: &Solver,
    problems: Vec<PyRef<Problem>>,
    gap_tolerance: f64,
    progress: Option<Py<PyAny>>,
) -> PyResult<Vec<ExactSolution>> {
    let settings = Settings::default().gap_tolerance(gap_tolerance);
    settings.validate().map_err(exception)?;
    let solver = solver.0.clone().settings(settings);
    let is_quick = progress.is_none() && pairs(&problems) <= FEW_PAIRS;
    let problems = unwrapped(&problems);
    let solutions = if is_quick {
        detached(py, || forgetting_a_lost_gpu(solver.exact_batch(&problems)))
    } else {
        watched(py, progress.as_ref(), |note| {
            forgetting_a_lost_gpu(solver.exact_batch_with(&problems, note))
        })
    };
    Ok(solutions?.into_iter().map(ExactSolution).collect())
}

#[pyclass(frozen)]
pub struct ExactSolution(library::ExactSolution);

#[pymethods]
impl ExactSolution {
    fn figures<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let solution = &self.0;
        let figures = PyDict::new(py);
        figures.set_item("status", solution.status().summary())?;
        figures.set_item("reason", solution.status().reason())?;
        figures.set_item("iterations", solution.iterations())?;
        figures.set_item("backend", solution.backend().to_string())?;
        figures.set_item("device", solution.device())?;
        figures.set_item("solve_seconds", solution.solve_time().as_secs_f64())?;
        figures.set_item("transport_cost", solution.transport_cost())?;
        figures.set_item("gap", solution.gap())?;
        figures.set_item("mass", solution.mass())?;
        figures.set_item("note", solution.note())?;
        figures.set_item("f", PyArray1::from_slice(py, solution.source_potential()))?;
        figures.set_item("g", PyArray1::from_slice(py, solution.target_potential()))?;
        let whole =
            |targets: Vec<usize>| PyArray1::from_iter(py, targets.iter().map(|&j| j as i64));
        figures.set_item("matching", solution.matching().map(whole))?;
        let (rows, columns, masses) = entries(py, solution.sparse_plan());
        figures.set_item("_rows", rows)?;
        figures.set_item("_columns", columns)?;
        figures.set_item("_masses", masses)?;
        Ok(figures)
    }

    fn map<'py>(&self, py: Python<'py>) -> PyResult<Array2<'py>> {
        table(py, detached(py, || self.0.map())?)
    }
}
