//! Geometries and problems.

use std::sync::Arc;

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use sinkhorn_wgpu as library;

use crate::arrays::{Table, Vector, matrix, rows, vector};
use crate::runtime::{detached, exception, parsed};

/// Points that several geometries can share.
#[pyclass(frozen)]
pub struct Cloud(Arc<library::Matrix>);

#[pymethods]
impl Cloud {
    #[new]
    fn new(points: Table) -> PyResult<Self> {
        Ok(Self(Arc::new(matrix(&points)?)))
    }
}

#[derive(FromPyObject)]
enum Points<'py> {
    Own(Table<'py>),
    Shared(PyRef<'py, Cloud>),
}

impl Points<'_> {
    fn shared(&self) -> PyResult<Arc<library::Matrix>> {
        match self {
            Self::Shared(cloud) => Ok(cloud.0.clone()),
            Self::Own(points) => matrix(points).map(Arc::new),
        }
    }
}

#[pyclass(frozen)]
pub struct Geometry(pub library::Geometry);

#[pymethods]
impl Geometry {
    #[staticmethod]
    fn points(py: Python<'_>, x: Points, y: Points, cost: &str) -> PyResult<Self> {
        let x = x.shared()?;
        let y = y.shared()?;
        let cost = parsed("cost", cost.parse())?;
        detached(py, || library::Geometry::shared_points(x, y, cost)).map(Self)
    }

    #[staticmethod]
    fn dense(py: Python<'_>, entries: Table, is_kernel: bool) -> PyResult<Self> {
        let entries = matrix(&entries)?;
        detached(py, || {
            if is_kernel {
                library::Geometry::kernel(entries)
            } else {
                library::Geometry::cost_matrix(entries)
            }
        })
        .map(Self)
    }

    #[staticmethod]
    fn single(py: Python<'_>, costs: PyReadonlyArray2<f32>) -> PyResult<Self> {
        let (shape, costs) = rows(&costs);
        detached(py, || library::Geometry::cost_matrix_f32(shape, costs)).map(Self)
    }

    #[staticmethod]
    fn sparse(
        py: Python<'_>,
        shape: (usize, usize),
        rows: PyReadonlyArray1<i64>,
        columns: PyReadonlyArray1<i64>,
        values: Vector,
        is_kernel: bool,
    ) -> PyResult<Self> {
        let places = rows.as_array().into_iter().zip(columns.as_array());
        let entries: Vec<_> = places
            .zip(values.as_array())
            .map(|((&i, &j), &value)| (i as usize, j as usize, value))
            .collect();
        detached(py, || {
            if is_kernel {
                library::Geometry::sparse_kernel(shape, entries)
            } else {
                library::Geometry::sparse_costs(shape, entries)
            }
        })
        .map(Self)
    }

    #[staticmethod]
    fn grid(shape: Vec<usize>, spacing: Vec<f64>, cost: &str) -> PyResult<Self> {
        library::Geometry::grid(&shape, &spacing, parsed("cost", cost.parse())?)
            .map(Self)
            .map_err(exception)
    }

    fn without_rows(&self) -> PyResult<Self> {
        self.0.rows(0..0).map(Self).map_err(exception)
    }

    #[getter]
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }
}

#[pyclass(frozen)]
pub struct Problem {
    pub problem: library::Problem,
    pub pairs: usize,
}

#[pymethods]
impl Problem {
    #[new]
    #[pyo3(signature = (geometry, weights, epsilon, rho, normalize, start, mass=None))]
    fn new(
        geometry: &Geometry,
        weights: [Option<Vector>; 2],
        epsilon: Option<f64>,
        rho: [f64; 2],
        normalize: bool,
        start: Option<[Vector; 2]>,
        mass: Option<f64>,
    ) -> Self {
        let mut problem =
            library::Problem::new(geometry.0.clone()).rho(rho[0], rho[1]).normalize(normalize);
        problem = epsilon.into_iter().fold(problem, library::Problem::epsilon);
        problem = mass.into_iter().fold(problem, library::Problem::mass);
        problem = weights[0].iter().fold(problem, |problem, a| problem.source_weights(&vector(a)));
        problem = weights[1].iter().fold(problem, |problem, b| problem.target_weights(&vector(b)));
        problem =
            start.iter().fold(problem, |problem, [f, g]| problem.start(&vector(f), &vector(g)));
        let (m, n) = geometry.0.shape();
        Self { problem, pairs: m.saturating_mul(n) }
    }
}

#[pyclass(frozen)]
pub struct BarycenterProblem(pub library::BarycenterProblem);

#[pymethods]
impl BarycenterProblem {
    #[staticmethod]
    fn histograms(geometry: &Geometry, inputs: Table) -> PyResult<Self> {
        Ok(Self(library::BarycenterProblem::histograms(geometry.0.clone(), matrix(&inputs)?)))
    }

    #[staticmethod]
    fn clouds(clouds: Vec<Table>, masses: Vec<Vector>, points: usize) -> PyResult<Self> {
        let problem = library::BarycenterProblem::clouds(
            clouds.iter().map(matrix).collect::<PyResult<Vec<_>>>()?,
            points,
        );
        Ok(Self(masses.iter().enumerate().fold(problem, |problem, (cloud, masses)| {
            problem.cloud_masses(cloud, &vector(masses))
        })))
    }

    fn under(&self, weights: Option<Vector>, epsilon: Option<f64>, debias: bool) -> Self {
        let problem = epsilon
            .into_iter()
            .fold(self.0.clone().debias(debias), library::BarycenterProblem::epsilon);
        Self(weights.iter().fold(problem, |problem, weights| problem.weights(&vector(weights))))
    }
}
