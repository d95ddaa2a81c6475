//! Solutions of one shape, whose results and gradients go in and out as stacked arrays.

use numpy::{Element, PyArray1, PyArray3, PyArrayMethods, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rayon::prelude::*;
use sinkhorn_wgpu::{self as library, Derivative, Geometry, Matrix, Status, Upstream};

use crate::arrays::Table;
use crate::results::{Owned, Solution};
use crate::runtime::{detached, watched};
use crate::solver::{FEW_PAIRS, Solver, forgetting_a_lost_gpu};

/// A matrix for each problem. It must be contiguous.
#[derive(FromPyObject)]
enum Stack<'py> {
    Single(PyReadonlyArray3<'py, f32>),
    Double(PyReadonlyArray3<'py, f64>),
}

/// A [`Stack`] for threads that do not hold the GIL.
#[derive(Clone, Copy)]
struct Matrices<'a> {
    shape: [usize; 3],
    values: Values<'a>,
}

#[derive(Clone, Copy)]
enum Values<'a> {
    Single(&'a [f32]),
    Double(&'a [f64]),
}

impl Stack<'_> {
    fn matrices(&self, count: Option<usize>) -> PyResult<Matrices<'_>> {
        let (shape, values) = match self {
            Self::Single(array) => (array.shape(), Values::Single(array.as_slice()?)),
            Self::Double(array) => (array.shape(), Values::Double(array.as_slice()?)),
        };
        require_count(shape[0], count.unwrap_or(shape[0]))?;
        Ok(Matrices { shape: [shape[0], shape[1], shape[2]], values })
    }
}

impl Matrices<'_> {
    fn range(&self, index: usize) -> std::ops::Range<usize> {
        let len = self.shape[1] * self.shape[2];
        index * len..(index + 1) * len
    }

    fn get(&self, index: usize) -> library::Result<Matrix> {
        let [_, rows, columns] = self.shape;
        match self.values {
            Values::Single(all) => Matrix::from_slice(rows, columns, &all[self.range(index)]),
            Values::Double(all) => Matrix::from_slice(rows, columns, &all[self.range(index)]),
        }
    }

    fn costs(&self, index: usize) -> library::Result<Geometry> {
        let [_, rows, columns] = self.shape;
        match self.values {
            Values::Single(all) => {
                Geometry::cost_matrix_f32((rows, columns), all[self.range(index)].to_vec())
            }
            Values::Double(_) => Geometry::cost_matrix(self.get(index)?),
        }
    }
}

fn require_count(given: usize, count: usize) -> PyResult<()> {
    let wrong = || PyValueError::new_err(format!("there are {given} arrays for {count} problems"));
    (given == count).then_some(()).ok_or_else(wrong)
}

fn rows(table: &Table, count: usize) -> PyResult<Vec<Vec<f64>>> {
    require_count(table.shape()[0], count)?;
    Ok(table.as_array().rows().into_iter().map(|row| row.to_vec()).collect())
}

/// An array whose matrix at each index is `matrix(index)`, in f32 if it `is_single`.
fn stacked<'py, M: AsRef<[f64]>>(
    py: Python<'py>,
    shape: [usize; 3],
    is_single: bool,
    matrix: impl Fn(usize) -> library::Result<M> + Sync,
) -> PyResult<Bound<'py, PyAny>> {
    fn filled<'py, T: Element + Send, M: AsRef<[f64]>>(
        py: Python<'py>,
        shape: [usize; 3],
        matrix: impl Fn(usize) -> library::Result<M> + Sync,
        narrow: impl Fn(f64) -> T + Sync,
    ) -> PyResult<Bound<'py, PyAny>> {
        let array = PyArray3::<T>::zeros(py, shape, false);
        let mut guard = array.readwrite();
        let places = guard.as_slice_mut()?.par_chunks_mut((shape[1] * shape[2]).max(1));
        detached(py, || {
            places.enumerate().try_for_each(|(index, place)| {
                for (to, &from) in place.iter_mut().zip(matrix(index)?.as_ref()) {
                    *to = narrow(from);
                }
                Ok(())
            })
        })?;
        drop(guard);
        Ok(array.into_any())
    }
    match is_single {
        true => filled(py, shape, matrix, |value| value as f32),
        false => filled(py, shape, matrix, |value| value),
    }
}

#[pyclass(frozen)]
pub struct Batch(Vec<Owned<library::Solution>>);

impl Batch {
    fn shape(&self) -> [usize; 2] {
        let of =
            |it: &library::Solution| [it.source_potential().len(), it.target_potential().len()];
        self.0.first().map_or([0; 2], |first| of(&first.0))
    }

    fn at(&self, places: &[usize]) -> PyResult<Vec<&library::Solution>> {
        let one = |&place: &usize| {
            let owned =
                self.0.get(place).ok_or_else(|| PyValueError::new_err("no such problem"))?;
            owned.on(owned.0.backend())
        };
        places.iter().map(one).collect()
    }
}

/// Each method is about the solutions at some `places`, which may repeat.
#[pymethods]
impl Batch {
    #[new]
    fn new(solutions: Vec<PyRef<Solution>>) -> Self {
        Self(solutions.iter().map(|solution| solution.0.clone()).collect())
    }

    /// Solves a problem for each matrix of costs.
    #[staticmethod]
    fn solve(
        py: Python<'_>,
        solver: &Solver,
        costs: Stack,
        weights: [Table; 2],
        epsilon: f64,
        rho: [f64; 2],
    ) -> PyResult<Self> {
        let costs = costs.matrices(None)?;
        let count = costs.shape[0];
        let a = rows(&weights[0], count)?;
        let b = rows(&weights[1], count)?;
        let problem = |index: usize| {
            let problem = library::Problem::new(costs.costs(index)?).epsilon(epsilon);
            Ok(problem.source_weights(&a[index]).target_weights(&b[index]).rho(rho[0], rho[1]))
        };
        let problems: Vec<_> = detached(py, || (0..count).into_par_iter().map(problem).collect())?;
        let solutions = match costs.shape[1] * costs.shape[2] <= FEW_PAIRS && count <= FEW_PAIRS {
            true => detached(py, || forgetting_a_lost_gpu(solver.0.solve_batch(&problems))),
            false => watched(py, None, |note| {
                forgetting_a_lost_gpu(solver.0.solve_batch_with(&problems, note))
            }),
        };
        Ok(Self(solutions?.into_iter().map(Owned::from).collect()))
    }

    /// Those that have not converged.
    fn failures(&self) -> Vec<Solution> {
        let failed = self.0.iter().filter(|owned| owned.0.status() != Status::Converged);
        failed.cloned().map(Solution).collect()
    }

    fn regularized_costs<'py>(
        &self,
        py: Python<'py>,
        places: Vec<usize>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        Ok(PyArray1::from_iter(py, self.at(&places)?.iter().map(|it| it.regularized_cost())))
    }

    /// The source's or the target's, as a column for each problem.
    fn potentials<'py>(
        &self,
        py: Python<'py>,
        places: Vec<usize>,
        side: usize,
    ) -> PyResult<Bound<'py, PyAny>> {
        let all = self.at(&places)?;
        stacked(py, [all.len(), self.shape()[side], 1], false, |k| {
            Ok([all[k].source_potential(), all[k].target_potential()][side])
        })
    }

    fn plans<'py>(
        &self,
        py: Python<'py>,
        places: Vec<usize>,
        is_single: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        let all = self.at(&places)?;
        let [m, n] = self.shape();
        stacked(py, [all.len(), m, n], is_single, |k| all[k].plan().map(Matrix::into_vec))
    }

    fn maps<'py>(
        &self,
        py: Python<'py>,
        places: Vec<usize>,
        dimension: usize,
    ) -> PyResult<Bound<'py, PyAny>> {
        let all = self.at(&places)?;
        let shape = [all.len(), self.shape()[0], dimension];
        stacked(py, shape, false, |k| all[k].map().map(Matrix::into_vec))
    }

    fn products<'py>(
        &self,
        py: Python<'py>,
        places: Vec<usize>,
        values: Stack,
        transposes: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        let all = self.at(&places)?;
        let values = values.matrices(Some(all.len()))?;
        let shape = [all.len(), self.shape()[usize::from(transposes)], values.shape[2]];
        stacked(py, shape, false, |k| {
            let own = values.get(k)?;
            let product = if transposes { all[k].apply_transpose(own) } else { all[k].apply(own) };
            product.map(Matrix::into_vec)
        })
    }

    /// Takes the parts of an `Upstream` for each problem. Returns the gradients by `a` and `b`, as columns,
    /// and by `costs` or by `x` and `y`. With them goes the largest `residual` that missed the tolerance.
    #[pyo3(signature = (solver, places, is_single, plan=None, factors=None, map=None, potentials=None))]
    #[expect(clippy::too_many_arguments, reason = "they are keywords in Python")]
    fn backward<'py>(
        &self,
        py: Python<'py>,
        solver: &Solver,
        places: Vec<usize>,
        is_single: bool,
        plan: Option<Stack>,
        factors: Option<[Stack; 2]>,
        map: Option<Stack>,
        potentials: Option<[Stack; 2]>,
    ) -> PyResult<Bound<'py, PyDict>> {
        fn each<'a>(stacks: &'a [Stack], count: usize) -> PyResult<Vec<Matrices<'a>>> {
            stacks.iter().map(|stack| stack.matrices(Some(count))).collect()
        }
        let all = self.at(&places)?;
        let count = all.len();
        let plan = each(plan.as_slice(), count)?;
        let map = each(map.as_slice(), count)?;
        let factors = each(factors.as_slice().as_flattened(), count)?;
        let potentials = each(potentials.as_slice().as_flattened(), count)?;
        let upstream = |k: usize| {
            let mut upstream = Upstream::default();
            if let [plan] = plan[..] {
                upstream = upstream.plan(plan.get(k)?);
            }
            if let [map] = map[..] {
                upstream = upstream.map(map.get(k)?);
            }
            if let [source, target] = factors[..] {
                upstream = upstream.plan_factors(source.get(k)?, target.get(k)?);
            }
            if let [f, g] = potentials[..] {
                upstream = upstream.potentials(f.get(k)?.as_slice(), g.get(k)?.as_slice());
            }
            Ok(upstream)
        };
        let found = watched(py, None, |note| {
            let upstreams: Vec<_> =
                (0..count).into_par_iter().map(upstream).collect::<library::Result<_>>()?;
            let batch = Vec::from_iter(all.iter().copied().zip(&upstreams));
            forgetting_a_lost_gpu(solver.0.backward_batch_with(&batch, note))
        })?;
        gradients(py, &found, self.shape(), is_single)
    }
}

fn gradients<'py>(
    py: Python<'py>,
    found: &[Derivative],
    [m, n]: [usize; 2],
    is_single: bool,
) -> PyResult<Bound<'py, PyDict>> {
    type Part = fn(&Derivative) -> Option<&[f64]>;
    let parts: [(&str, usize, Part); 5] = [
        ("a", m, |it| Some(&it.gradients.source_weights)),
        ("b", n, |it| Some(&it.gradients.target_weights)),
        ("costs", m, |it| it.costs.as_ref().map(Matrix::as_slice)),
        ("x", m, |it| it.gradients.source_points.as_ref().map(Matrix::as_slice)),
        ("y", n, |it| it.gradients.target_points.as_ref().map(Matrix::as_slice)),
    ];
    let arrays = PyDict::new(py);
    for (name, rows, part) in parts {
        if let Some(first) = found.first().and_then(part) {
            let shape = [found.len(), rows, first.len() / rows];
            let matrix = |k: usize| Ok(part(&found[k]).unwrap_or_default());
            arrays.set_item(name, stacked(py, shape, is_single && name == "costs", matrix)?)?;
        }
    }
    let missed =
        found.iter().filter(|it| !matches!(it.status, Status::Converged | Status::InvalidInput));
    arrays.set_item("residual", missed.map(|it| it.residual).reduce(f64::max))?;
    Ok(arrays)
}
