//! Gromov-Wasserstein problems and their solutions.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sinkhorn_wgpu as library;

use crate::arrays::{Table, Vector, matrix, table, vector};
use crate::cluster::Cluster;
use crate::problem::Geometry;
use crate::results::{Array1, Array2, Entries, Owned, entries, figures};
use crate::runtime::{detached, watched};
use crate::solver::{Solver, forgetting_a_lost_gpu};

/// Both clouds, and the potentials of the transport between them.
type Embedding<'py> = (Array2<'py>, Array2<'py>, Array1<'py>, Array1<'py>);
type Start<'py> = (PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, i64>, Vector<'py>);

#[pyclass(frozen)]
pub struct GromovProblem(library::GromovProblem);

#[pymethods]
impl GromovProblem {
    #[new]
    fn new(
        spaces: [Table; 2],
        are_points: bool,
        weights: [Option<Vector>; 2],
        normalize: bool,
        epsilon: Option<f64>,
        fused: Option<(PyRef<Geometry>, f64)>,
        start: Option<Start>,
    ) -> PyResult<Self> {
        let source = matrix(&spaces[0])?;
        let target = matrix(&spaces[1])?;
        let mut problem = match are_points {
            true => library::GromovProblem::points(source, target),
            false => library::GromovProblem::distances(source, target),
        };
        if let Some(a) = &weights[0] {
            problem = problem.source_weights(&vector(a));
        }
        if let Some(b) = &weights[1] {
            problem = problem.target_weights(&vector(b));
        }
        if let Some(epsilon) = epsilon {
            problem = problem.epsilon(epsilon);
        }
        if let Some((costs, alpha)) = fused {
            problem = problem.fused(costs.0.clone(), alpha);
        }
        if let Some((rows, columns, masses)) = start {
            let places = rows.as_array().into_iter().zip(columns.as_array());
            let plan = places.zip(masses.as_array());
            problem = problem.start(plan.map(|((&i, &j), &mass)| (i as usize, j as usize, mass)));
        }
        Ok(Self(problem.normalize(normalize)))
    }

    fn solve(
        &self,
        py: Python<'_>,
        solver: &Solver,
        cluster: Option<&Cluster>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<GromovSolution> {
        let solution = watched(py, progress.as_ref(), |note| {
            forgetting_a_lost_gpu(match cluster {
                Some(cluster) => solver.0.gromov_distributed(&cluster.0, &self.0, note),
                None => solver.0.gromov_with(&self.0, note),
            })
        });
        Ok(GromovSolution(solution?.into()))
    }
}

#[pyclass(frozen)]
pub struct GromovSolution(Owned<library::GromovSolution>);

impl GromovSolution {
    fn on_its_device(&self) -> PyResult<&library::GromovSolution> {
        self.0.on(self.0.0.backend())
    }
}

#[pymethods]
impl GromovSolution {
    fn figures<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let solution = &self.0.0;
        let place = (solution.backend(), solution.device(), solution.solve_time());
        let figures = figures(py, solution.status(), solution.report(), place)?;
        figures.set_item("gromov_cost", solution.gromov_cost())?;
        figures.set_item("mass", solution.mass())?;
        figures.set_item("f", PyArray1::from_slice(py, solution.source_potential()))?;
        figures.set_item("g", PyArray1::from_slice(py, solution.target_potential()))?;
        Ok(figures)
    }

    fn embedding<'py>(&self, py: Python<'py>) -> PyResult<Option<Embedding<'py>>> {
        let Some((x, y, transport)) = self.0.0.embedding() else { return Ok(None) };
        let f = PyArray1::from_slice(py, transport.source_potential());
        let g = PyArray1::from_slice(py, transport.target_potential());
        Ok(Some((table(py, x)?, table(py, y)?, f, g)))
    }

    fn plan<'py>(&self, py: Python<'py>) -> PyResult<Array2<'py>> {
        table(py, detached(py, || self.0.0.plan())?)
    }

    fn sparse_plan<'py>(&self, py: Python<'py>, threshold: f64) -> PyResult<Entries<'py>> {
        Ok(entries(py, &detached(py, || self.0.0.sparse_plan(threshold))?))
    }

    fn apply<'py>(
        &self,
        py: Python<'py>,
        values: Table,
        transposes: bool,
    ) -> PyResult<Array2<'py>> {
        let values = matrix(&values)?;
        let solution = self.on_its_device()?;
        let product =
            || if transposes { solution.apply_transpose(values) } else { solution.apply(values) };
        table(py, detached(py, product)?)
    }

    fn map<'py>(&self, py: Python<'py>) -> PyResult<Array2<'py>> {
        let solution = self.on_its_device()?;
        table(py, detached(py, || solution.map())?)
    }

    fn gradients<'py>(&self, py: Python<'py>) -> PyResult<(Array2<'py>, Array2<'py>)> {
        let solution = self.on_its_device()?;
        let (source, target) = detached(py, || solution.gradients())?;
        Ok((table(py, source)?, table(py, target)?))
    }
}
