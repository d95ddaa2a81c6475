//! Solves that return when they have ended.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::batch::{Call, carry_on, work};
use super::checkpoint::Checkpoints;
use super::choice::Choice;
use crate::backend::gpu::Gpu;
use crate::backend::{Backend, Devices, Processor};
use crate::cluster::Cluster;
use crate::control::{Progress, Settings};
use crate::error::Result;
use crate::platform::threads::{self, prelude::*};
use crate::platform::{Waiting, block_on};
use crate::problem::{NormalizedProblem, Problem};
use crate::run::{Journal, ProblemState};
use crate::solution::Solution;

/// From this many problems on, threads prepare them.
const MANY_PROBLEMS: usize = 16;

/// Solves a problem with the default [`Settings`], on the [`Backend::Auto`].
///
/// # Errors
/// As [`Solver::solve`].
pub fn solve(problem: &Problem) -> Result<Solution> {
    Solver::default().solve(problem)
}

/// A backend and its settings. It is cheap to clone, and keeps its device and compiled shaders from
/// one solve to the next.
///
/// ```
/// use sinkhorn_wgpu::{Backend, Geometry, Problem, Settings, Solver, Status};
///
/// let solver = Solver::new(Backend::Cpu)?.settings(Settings::default().tolerance(1e-9));
/// let costs = Geometry::cost_matrix(&[[0.0, 1.0], [1.0, 0.0]])?;
/// let problems = [0.5, 1.0].map(|epsilon| Problem::new(costs.clone()).epsilon(epsilon));
/// let solutions = solver.solve_batch(&problems)?;
/// assert!(solutions.iter().all(|solution| solution.status() == Status::Converged));
/// assert!((solutions[1].transport_cost() - 0.268941).abs() < 1e-6);
/// # Ok::<(), sinkhorn_wgpu::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Solver {
    pub(super) choice: Choice,
    pub(super) settings: Settings,
    pub(super) checkpoints: Option<Checkpoints>,
}

impl From<Gpu> for Solver {
    /// Solves on this device, as [`Backend::Gpu`] does on one of its own.
    fn from(gpu: Gpu) -> Self {
        Self::on(Choice::Gpu(gpu))
    }
}

impl Solver {
    /// A solver with the default settings.
    ///
    /// # Errors
    /// [`Error::NoAdapter`](crate::Error::NoAdapter) if the backend is [`Backend::Gpu`] and there is none.
    pub fn new(backend: Backend) -> Result<Self> {
        let choice = match backend {
            Backend::Auto => Choice::default(),
            Backend::Gpu => Choice::Gpu(Gpu::open()?),
            Backend::Cpu => Choice::Cpu,
            Backend::Reference => Choice::Reference,
        };
        Ok(Self::on(choice))
    }

    pub(super) fn on(choice: Choice) -> Self {
        Self { choice, settings: Settings::default(), checkpoints: None }
    }

    /// Replaces the settings.
    pub fn settings(mut self, settings: Settings) -> Self {
        self.settings = settings;
        self
    }

    /// Solves on all these GPUs together, in place of the backend's own processor. With none, it
    /// changes nothing. A solver for [`Backend::Auto`] still finishes in f64 where f32 cannot.
    ///
    /// One problem of points or dense costs is split by the rows of its source, and a batch by its
    /// problems. Each device is timed here, for some tens of milliseconds, and gets a share in proportion to
    /// its speed. So the last digits of a result may differ from one solver to the next. Futures do their
    /// work inside `poll`, as on the CPU.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Gpu, Solver};
    ///
    /// let gpus = Gpu::cards().into_iter().map(Gpu::open_adapter).collect::<Result<Vec<_>, _>>()?;
    /// let solver = Solver::default().devices(gpus)?;
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a device fails.
    pub fn devices(mut self, gpus: impl IntoIterator<Item = Gpu>) -> Result<Self> {
        let (gpus, refines) = (
            Vec::from_iter(gpus),
            matches!(self.choice, Choice::Auto(_) | Choice::Devices(_, true)),
        );
        if !gpus.is_empty() {
            self.choice =
                Choice::Devices(Processor::Team(Arc::new(Devices::measure(gpus)?)), refines);
        }
        Ok(self)
    }

    /// Makes solves save their state in this folder, at least once in each `interval` and when they end
    /// or are cancelled. A solve that finds a checkpoint there goes on from it, whatever backend,
    /// settings and number of ranks wrote it. Divergences, barycentres and analyses keep none.
    ///
    /// A solve then fails if the folder cannot be written to, or holds a checkpoint of other problems.
    /// A save that fails later is only logged as a warning. If a GPU is lost, the solve fails so that it
    /// can be resumed, and the CPU does not stand in.
    pub fn checkpoint(mut self, folder: impl Into<PathBuf>, interval: Duration) -> Self {
        self.checkpoints = Some(Checkpoints::new(folder.into(), interval));
        self
    }

    /// Solves one problem, and blocks until it has ended.
    ///
    /// # Errors
    /// If the problem or the settings are not valid, the problem does not fit the device, or the
    /// device fails. Not converging is no error: look at the solution's status.
    pub fn solve(&self, problem: &Problem) -> Result<Solution> {
        Ok(self.solve_batch(std::slice::from_ref(problem))?.remove(0))
    }

    /// Solves problems of any sizes and kinds together. Each has its own ω, history and status, and
    /// gives what it would give alone.
    ///
    /// # Errors
    /// As [`Solver::solve`], for the first problem that has one.
    pub fn solve_batch(&self, problems: &[Problem]) -> Result<Vec<Solution>> {
        let call = Call::new(Waiting::Blocking, problems.len(), carry_on);
        let states = self.states(problems)?;
        let in_pool = self.choice.runs_in_pool(work(&states));
        let solve = || block_on(self.run(call, states));
        if in_pool { threads::scope(|_| solve()) } else { solve() }
    }

    /// [`Solver::solve_batch`], with a callback at each measurement of the error. Once it returns `Break`, the
    /// problems that are still running end as [`Status::Cancelled`](crate::Status::Cancelled) with what they have.
    ///
    /// # Errors
    /// As [`Solver::solve`], for the first problem that has one.
    pub fn solve_batch_with(
        &self,
        problems: &[Problem],
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Solution>> {
        block_on(
            self.run(
                Call::new(Waiting::Blocking, problems.len(), progress),
                self.states(problems)?,
            ),
        )
    }

    /// [`Solver::solve_batch`] as a future for any executor. It yields while a GPU works, and
    /// dropping it abandons the solve. Work on the CPU is done inside `poll`, so give that a thread
    /// that may block.
    ///
    /// # Errors
    /// As [`Solver::solve`], for the first problem that has one.
    pub async fn solve_batch_async(&self, problems: &[Problem]) -> Result<Vec<Solution>> {
        self.run(Call::new(Waiting::Yielding, problems.len(), carry_on), self.states(problems)?)
            .await
    }

    /// [`Solver::solve`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::solve`].
    pub async fn solve_async(&self, problem: &Problem) -> Result<Solution> {
        Ok(self.solve_batch_async(std::slice::from_ref(problem)).await?.remove(0))
    }

    pub(super) async fn run(
        &self,
        mut call: Call<impl FnMut(&Progress) -> ControlFlow<()>>,
        mut states: Vec<ProblemState>,
    ) -> Result<Vec<Solution>> {
        call.journal = self.journal(&mut states, &Cluster::alone())?;
        let mut solutions = call.solve_any(&self.choice, states, &self.settings).await?;
        let time = call.solve_time();
        solutions
            .iter_mut()
            .for_each(|solution| (solution.solve_time, solution.traffic) = (time, call.traffic));
        Ok(solutions)
    }

    /// Resumes the problems, if the solver keeps checkpoints.
    pub(super) fn journal(
        &self,
        states: &mut [ProblemState],
        cluster: &Cluster,
    ) -> Result<Option<Arc<dyn Journal>>> {
        self.checkpoints.as_ref().map(|checkpoints| checkpoints.open(states, cluster)).transpose()
    }

    pub(super) fn states(&self, problems: &[Problem]) -> Result<Vec<ProblemState>> {
        self.settings.validate()?;
        let state = |(index, problem): (usize, &Problem)| {
            let normalized = problem.normalized().and_then(NormalizedProblem::in_the_limit);
            Ok(self
                .state(problem, normalized.map_err(|error| error.in_batch(index, problems.len()))?))
        };
        // Collected in order first, so that it is always the first error that is returned.
        let states: Vec<_> = match problems.len() < MANY_PROBLEMS {
            true => problems.iter().enumerate().map(state).collect(),
            false => problems.par_iter().enumerate().map(state).collect(),
        };
        states.into_iter().collect()
    }

    pub(super) fn state(&self, problem: &Problem, normalized: NormalizedProblem) -> ProblemState {
        let normalized = normalized.sorted();
        let (settings, given) =
            (self.settings.resolved(&normalized), problem.start_for(&normalized));
        let mut state = ProblemState::new(normalized, &settings, given, None);
        state.divisors = problem.divisors();
        state
    }
}
