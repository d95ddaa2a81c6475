//! A backend with its settings, and the solves that it runs.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Duration;

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sinkhorn_wgpu::{self as library, Backend, Gpu, Settings};

use crate::cluster::Cluster;
use crate::color;
use crate::problem::{BarycenterProblem, Problem};
use crate::results::{Divergence, Solution, figures, measure};
use crate::runtime::{detached, exception, is_forked, parsed, watched};

/// Up to this many pairs, a solve ends before Ctrl-C would matter, and a thread would add much to it.
pub const FEW_PAIRS: usize = 1 << 14;

/// Opened once, since it holds the compiled shaders.
static GPU: Mutex<Option<Gpu>> = Mutex::new(None);
/// The same for chosen adapters, which are also timed only once. With them goes whether the backend is `auto`.
static TEAMS: Mutex<BTreeMap<(Vec<usize>, bool), library::Solver>> = Mutex::new(BTreeMap::new());
/// The process that may have loaded a GPU's driver, which does not survive a fork.
static DRIVERS_PROCESS: AtomicU32 = AtomicU32::new(0);

fn may_use_driver() -> bool {
    let process = std::process::id();
    DRIVERS_PROCESS
        .compare_exchange(0, process, Ordering::Relaxed, Ordering::Relaxed)
        .err()
        .is_none_or(|owner| owner == process)
}

fn forked_from_driver() -> PyErr {
    PyRuntimeError::new_err(
        "a GPU cannot be used after a fork; use the backend \"cpu\", or start processes by \"spawn\"",
    )
}

fn backend(py: Python<'_>, name: &str) -> PyResult<library::Solver> {
    let on = |backend| library::Solver::new(backend).map_err(exception);
    match parsed("backend", name.parse())? {
        Backend::Auto if is_forked() || !may_use_driver() => on(Backend::Cpu),
        Backend::Gpu if may_use_driver() => detached(py, || {
            let mut place = GPU.lock().unwrap_or_else(PoisonError::into_inner);
            let gpu = place.take().map_or_else(Gpu::open, Ok)?;
            Ok(place.insert(gpu).clone().into())
        }),
        Backend::Gpu => Err(forked_from_driver()),
        backend => on(backend),
    }
}

fn team(py: Python<'_>, name: &str, adapters: Vec<usize>) -> PyResult<library::Solver> {
    let backend = parsed("backend", name.parse())?;
    if !matches!(backend, Backend::Auto | Backend::Gpu) {
        return Err(PyValueError::new_err(format!(
            "devices: they are GPUs, and go with the backend \"auto\" or \"gpu\", not {name:?}"
        )));
    }
    may_use_driver().then_some(()).ok_or_else(forked_from_driver)?;
    let key = (adapters, backend == Backend::Auto);
    detached(py, || {
        let mut teams = TEAMS.lock().unwrap_or_else(PoisonError::into_inner);
        if !teams.contains_key(&key) {
            let gpus =
                key.0.iter().copied().map(Gpu::open_adapter).collect::<Result<Vec<_>, _>>()?;
            let first = gpus.first().filter(|_| !key.1).cloned();
            teams.insert(
                key.clone(),
                first.map(library::Solver::from).unwrap_or_default().devices(gpus)?,
            );
        }
        Ok(teams[&key].clone())
    })
}

/// Makes the next solve open the device anew, if this one has lost it.
pub fn forgetting_a_lost_gpu<T>(outcome: library::Result<T>) -> library::Result<T> {
    if matches!(outcome, Err(library::Error::Device(_))) {
        GPU.lock().unwrap_or_else(PoisonError::into_inner).take();
        TEAMS.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }
    outcome
}

/// The name, API, type and driver of each.
#[pyfunction]
pub fn adapters(py: Python<'_>) -> PyResult<Vec<[String; 4]>> {
    may_use_driver().then_some(()).ok_or_else(forked_from_driver)?;
    let described = |adapter: library::wgpu::AdapterInfo| {
        [
            adapter.name,
            adapter.backend.to_string(),
            format!("{:?}", adapter.device_type),
            adapter.driver,
        ]
    };
    Ok(py.detach(Gpu::adapters).into_iter().map(described).collect())
}

/// The places of the machine's GPUs among its adapters. A fork has none.
#[pyfunction]
pub fn cards(py: Python<'_>) -> Vec<usize> {
    static CARDS: OnceLock<Vec<usize>> = OnceLock::new();
    if may_use_driver() { py.detach(|| CARDS.get_or_init(Gpu::cards).clone()) } else { Vec::new() }
}

#[pyclass(frozen)]
pub struct Solver(pub library::Solver, Settings);

/// A backend's name, perhaps with the adapters to solve on.
#[derive(FromPyObject)]
enum Place {
    Backend(String),
    Adapters(String, Vec<usize>),
}

#[derive(FromPyObject)]
enum Warmup {
    Flag(bool),
    Name(String),
}

pub fn pairs(problems: &[PyRef<Problem>]) -> usize {
    problems.iter().fold(0, |sum, problem| sum.saturating_add(problem.pairs))
}

pub fn unwrapped(problems: &[PyRef<Problem>]) -> Vec<library::Problem> {
    problems.iter().map(|problem| problem.problem.clone()).collect()
}

#[pymethods]
impl Solver {
    #[new]
    fn new(
        py: Python<'_>,
        backend: Place,
        tolerance: Option<f64>,
        max_iterations: u32,
        omega: &str,
        warmup: Warmup,
        safeguard: bool,
    ) -> PyResult<Self> {
        let warmup = match warmup {
            Warmup::Flag(flag) => flag,
            Warmup::Name(name) => parsed("warmup", Settings::parse_warmup(&name))?,
        };
        let settings = tolerance
            .into_iter()
            .fold(Settings::default(), Settings::tolerance)
            .max_iterations(max_iterations)
            .relaxation(parsed("omega", omega.parse())?)
            .warmup(warmup)
            .safeguard(safeguard);
        settings.validate().map_err(exception)?;
        let solver = match backend {
            Place::Backend(name) => self::backend(py, &name),
            Place::Adapters(name, adapters) => team(py, &name, adapters),
        };
        Ok(Self(solver?.settings(settings.clone()), settings))
    }

    fn checkpoint(&self, folder: PathBuf, seconds: f64) -> PyResult<Self> {
        let interval = Duration::try_from_secs_f64(seconds).map_err(|_| {
            PyValueError::new_err(format!("checkpoint_interval: expected seconds, not {seconds}"))
        })?;
        Ok(Self(self.0.clone().checkpoint(folder, interval), self.1.clone()))
    }

    /// A solver under these settings that keeps its problems loaded. It shares them with `earlier`.
    fn warm(&self, earlier: Option<&Self>) -> Self {
        let solver = earlier.map_or_else(|| self.0.clone().warm(), |earlier| earlier.0.clone());
        Self(solver.settings(self.1.clone()), self.1.clone())
    }

    fn solve_distributed(
        &self,
        py: Python<'_>,
        cluster: &Cluster,
        problems: Vec<PyRef<Problem>>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Vec<Solution>> {
        let problems = unwrapped(&problems);
        let solutions = watched(py, progress.as_ref(), |note| {
            forgetting_a_lost_gpu(self.0.solve_batch_distributed(&cluster.0, &problems, note))
        })?;
        Ok(solutions.into_iter().map(|solution| Solution(solution.into())).collect())
    }

    fn divergences_distributed(
        &self,
        py: Python<'_>,
        cluster: &Cluster,
        problems: Vec<PyRef<Problem>>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Vec<Divergence>> {
        let problems = unwrapped(&problems);
        let divergences = watched(py, progress.as_ref(), |note| {
            forgetting_a_lost_gpu(self.0.divergence_batch_distributed(&cluster.0, &problems, note))
        })?;
        Ok(divergences.into_iter().map(|divergence| Divergence(divergence.into())).collect())
    }

    fn solve(
        &self,
        py: Python<'_>,
        problems: Vec<PyRef<Problem>>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Vec<Solution>> {
        let pairs = pairs(&problems);
        let problems = unwrapped(&problems);
        let solutions = match progress {
            None if pairs <= FEW_PAIRS => {
                detached(py, || forgetting_a_lost_gpu(self.0.solve_batch(&problems)))
            }
            _ => watched(py, progress.as_ref(), |note| {
                forgetting_a_lost_gpu(self.0.solve_batch_with(&problems, note))
            }),
        };
        Ok(solutions?.into_iter().map(|solution| Solution(solution.into())).collect())
    }

    fn divergences(
        &self,
        py: Python<'_>,
        problems: Vec<PyRef<Problem>>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Vec<Divergence>> {
        let problems = unwrapped(&problems);
        let divergences = watched(py, progress.as_ref(), |note| {
            forgetting_a_lost_gpu(self.0.divergence_batch_with(&problems, note))
        })?;
        Ok(divergences.into_iter().map(|divergence| Divergence(divergence.into())).collect())
    }

    fn barycenters<'py>(
        &self,
        py: Python<'py>,
        problems: Vec<PyRef<BarycenterProblem>>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Vec<Bound<'py, PyDict>>> {
        let problems: Vec<_> = problems.iter().map(|problem| problem.0.clone()).collect();
        let described = |barycenter: library::Barycenter| {
            let figures = figures(
                py,
                barycenter.status(),
                barycenter.report(),
                (barycenter.backend(), barycenter.device(), barycenter.solve_time()),
            )?;
            let (masses, points) = measure(py, barycenter.measure().clone())?;
            figures.set_item("masses", masses)?;
            figures.set_item("points", points)?;
            figures.set_item("note", barycenter.note())?;
            Ok(figures)
        };
        watched(py, progress.as_ref(), |note| {
            forgetting_a_lost_gpu(self.0.barycenter_batch_with(&problems, note))
        })?
        .into_iter()
        .map(described)
        .collect()
    }

    fn analyze<'py>(&self, py: Python<'py>, problem: &Problem) -> PyResult<Bound<'py, PyDict>> {
        let found = detached(py, || forgetting_a_lost_gpu(self.0.analyze(&problem.problem)))?;
        let figures = PyDict::new(py);
        for (key, value) in [
            ("epsilon", Some(found.report.epsilon)),
            ("theta_squared", found.theta_squared),
            ("optimal_omega", found.optimal_omega),
            ("optimal_rate", found.optimal_rate),
            ("log_eta", found.log_eta),
            ("birkhoff_ratio", found.birkhoff_ratio),
            ("delta", found.delta),
            ("global_omega_max", found.global_omega_max),
            ("guaranteed_omega_max", found.guaranteed_omega_max),
        ] {
            figures.set_item(key, value)?;
        }
        figures.set_item("notes", found.notes)?;
        Ok(figures)
    }

    /// Recolours `pixels` in place, and returns whether the solve converged and the text of the table.
    fn transfer(
        &self,
        py: Python<'_>,
        pixels: color::Pixels,
        reference: color::Pixels,
        options: color::Options,
    ) -> PyResult<(bool, String)> {
        color::transfer(py, &self.0, pixels, reference, options)
    }
}
