//! Solutions, and the figures that describe them.

use std::time::Duration;

use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sinkhorn_wgpu::{self as library, Backend, Gradients, Measure, Report, Status};

use crate::arrays::{Table, matrix, table};
use crate::runtime::detached;

pub type Array1<'py, T = f64> = Bound<'py, PyArray1<T>>;
pub type Array2<'py> = Bound<'py, PyArray2<f64>>;
/// The rows, columns and masses of a sparse plan.
pub type Entries<'py> = (Array1<'py, i64>, Array1<'py, i64>, Array1<'py>);
/// By the weights of both sides, then by their points.
type Slopes<'py> = (Array1<'py>, Array1<'py>, Option<Array2<'py>>, Option<Array2<'py>>);

/// What every kind of result has.
pub fn figures<'py>(
    py: Python<'py>,
    status: Status,
    report: &Report,
    (backend, device, time): (Backend, &str, Duration),
) -> PyResult<Bound<'py, PyDict>> {
    let figures = PyDict::new(py);
    figures.set_item("status", status.summary())?;
    figures.set_item("reason", status.reason())?;
    figures.set_item("iterations", report.iterations)?;
    figures.set_item("marginal_error", report.marginal_error)?;
    figures.set_item("epsilon", report.epsilon)?;
    figures.set_item("omega", report.omega)?;
    figures.set_item(
        "history",
        Vec::from_iter(
            report.history.iter().map(|sample| (sample.iteration, sample.marginal_error)),
        ),
    )?;
    figures.set_item("backend", backend.to_string())?;
    figures.set_item("device", device)?;
    figures.set_item("solve_seconds", time.as_secs_f64())?;
    Ok(figures)
}

pub fn measure(
    py: Python<'_>,
    Measure { masses, points, .. }: Measure,
) -> PyResult<(Array1<'_>, Option<Array2<'_>>)> {
    Ok((masses.into_pyarray(py), points.map(|points| table(py, points)).transpose()?))
}

pub fn entries<'py>(py: Python<'py>, plan: &[(usize, usize, f64)]) -> Entries<'py> {
    let (rows, columns, masses): (Vec<_>, Vec<_>, Vec<_>) =
        plan.iter().map(|&(i, j, mass)| (i as i64, j as i64, mass)).collect();
    (rows.into_pyarray(py), columns.into_pyarray(py), masses.into_pyarray(py))
}

fn slopes(py: Python<'_>, gradients: Gradients) -> PyResult<Slopes<'_>> {
    let [x, y] = [gradients.source_points, gradients.target_points]
        .map(|slopes| slopes.map(|slopes| table(py, slopes)).transpose());
    Ok((
        gradients.source_weights.into_pyarray(py),
        gradients.target_weights.into_pyarray(py),
        x?,
        y?,
    ))
}

/// A result, with the process whose device may hold its data.
#[derive(Clone)]
pub struct Owned<T>(pub T, u32);

impl<T> From<T> for Owned<T> {
    fn from(result: T) -> Self {
        Self(result, std::process::id())
    }
}

impl<T> Owned<T> {
    pub fn on(&self, backend: Backend) -> PyResult<&T> {
        match backend == Backend::Gpu && self.1 != std::process::id() {
            true => Err(PyRuntimeError::new_err(
                "this result lies on the GPU of the process that was forked; pickle it to send it here",
            )),
            false => Ok(&self.0),
        }
    }
}

#[pyclass(frozen)]
pub struct Solution(pub Owned<library::Solution>);

impl Solution {
    fn ask<T: Send>(
        &self,
        py: Python<'_>,
        question: impl FnOnce(&library::Solution) -> library::Result<T> + Send,
    ) -> PyResult<T> {
        let solution = self.0.on(self.0.0.backend())?;
        detached(py, || question(solution))
    }
}

#[pymethods]
impl Solution {
    fn figures<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let solution = &self.0.0;
        let report = self.0.0.report();
        let figures = figures(
            py,
            report.status,
            report,
            (solution.backend(), solution.device(), solution.solve_time()),
        )?;
        figures.set_item("newton_steps", report.newton_steps)?;
        figures.set_item("theta_squared", report.theta_squared)?;
        figures.set_item("transport_cost", solution.transport_cost())?;
        figures.set_item("cost_error", solution.cost_error())?;
        figures.set_item("regularized_cost", solution.regularized_cost())?;
        figures.set_item("mass", solution.mass())?;
        figures.set_item("note", solution.note())?;
        figures.set_item("f", PyArray1::from_slice(py, solution.source_potential()))?;
        figures.set_item("g", PyArray1::from_slice(py, solution.target_potential()))?;
        Ok(figures)
    }

    fn plan<'py>(&self, py: Python<'py>) -> PyResult<Array2<'py>> {
        table(py, detached(py, || self.0.0.plan())?)
    }

    fn sparse_plan<'py>(&self, py: Python<'py>, threshold: f64) -> PyResult<Entries<'py>> {
        Ok(entries(py, &detached(py, || self.0.0.sparse_plan(threshold))?))
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        count: usize,
        seed: u64,
    ) -> PyResult<(Array1<'py, i64>, Array1<'py, i64>)> {
        let pairs = self.ask(py, |solution| solution.sample(count, seed))?;
        let (rows, columns): (Vec<_>, Vec<_>) =
            pairs.into_iter().map(|(i, j)| (i as i64, j as i64)).unzip();
        Ok((rows.into_pyarray(py), columns.into_pyarray(py)))
    }

    fn apply<'py>(
        &self,
        py: Python<'py>,
        values: Table,
        transposes: bool,
    ) -> PyResult<Array2<'py>> {
        let values = matrix(&values)?;
        table(
            py,
            self.ask(py, |solution| {
                if transposes { solution.apply_transpose(values) } else { solution.apply(values) }
            })?,
        )
    }

    /// With `transposes` it pushes the values, and otherwise it pulls them.
    fn carry<'py>(
        &self,
        py: Python<'py>,
        values: Table,
        transposes: bool,
    ) -> PyResult<Array2<'py>> {
        let values = matrix(&values)?;
        let means =
            |it: &library::Solution| if transposes { it.push(values) } else { it.pull(values) };
        table(py, self.ask(py, means)?)
    }

    fn marginals<'py>(&self, py: Python<'py>) -> PyResult<(Array1<'py>, Array1<'py>)> {
        let (source, target) = self.ask(py, library::Solution::marginals)?;
        Ok((source.into_pyarray(py), target.into_pyarray(py)))
    }

    /// Returns the map with its note.
    fn map<'py>(
        &self,
        py: Python<'py>,
        points: Option<Table>,
    ) -> PyResult<(Array2<'py>, Option<String>)> {
        let points = points.as_ref().map(matrix).transpose()?;
        let (note, map) = self.ask(py, |solution| match points {
            Some(points) => Ok((None, solution.map_at(points)?)),
            None => solution.map().map(|map| (solution.map_note(&map), map)),
        })?;
        Ok((table(py, map)?, note))
    }

    fn scalings<'py>(&self, py: Python<'py>) -> PyResult<(Array1<'py>, Array1<'py>)> {
        detached(py, || self.0.0.scalings()).map(|(u, v)| (u.into_pyarray(py), v.into_pyarray(py)))
    }

    fn gradients<'py>(&self, py: Python<'py>) -> PyResult<Slopes<'py>> {
        slopes(py, self.ask(py, library::Solution::gradients)?)
    }

    fn interpolate<'py>(
        &self,
        py: Python<'py>,
        t: f64,
    ) -> PyResult<(Array1<'py>, Option<Array2<'py>>)> {
        measure(py, self.ask(py, |solution| solution.interpolate(t))?)
    }
}

#[pyclass(frozen)]
pub struct Divergence(pub Owned<library::Divergence>);

#[pymethods]
impl Divergence {
    fn figures<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let divergence = &self.0.0;
        let solution = self.0.0.solution();
        let figures = figures(
            py,
            divergence.status(),
            solution.report(),
            (solution.backend(), solution.device(), solution.solve_time()),
        )?;
        figures.set_item("value", divergence.value())?;
        Ok(figures)
    }

    fn solution(&self) -> Solution {
        Solution(Owned(self.0.0.solution().clone(), self.0.1))
    }

    fn gradients<'py>(&self, py: Python<'py>) -> PyResult<Slopes<'py>> {
        let divergence = self.0.on(self.0.0.solution().backend())?;
        slopes(py, detached(py, || divergence.gradients())?)
    }
}
