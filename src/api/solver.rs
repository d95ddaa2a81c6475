//! The solver, and its calls that give a [`Solution`].

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::checkpoint::Checkpoints;
use super::warm::{CoreOfCall, KeptCore};
use crate::backend::gpu::Gpu;
use crate::backend::{Backend, Devices, Processor};
use crate::control::{Progress, Settings};
use crate::core::{Call, Choice, Placement, Posed, carry_on};
use crate::error::Result;
use crate::methods::symmetric;
use crate::platform::{Waiting, block_on, threads};
use crate::problem::Problem;
use crate::solution::Solution;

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
    kept: Option<KeptCore>,
}

impl From<Gpu> for Solver {
    /// Solves on this device, as [`Backend::Gpu`] does on one of its own.
    fn from(gpu: Gpu) -> Self {
        Self::on(Choice::only(Processor::Gpu(gpu)))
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
            Backend::Gpu => Choice::only(Processor::Gpu(Gpu::open()?)),
            Backend::Cpu => Choice::Cpu,
            Backend::Reference => Choice::only(Processor::Reference),
        };
        Ok(Self::on(choice))
    }

    pub(super) fn on(choice: Choice) -> Self {
        Self { choice, settings: Settings::default(), checkpoints: None, kept: None }
    }

    /// Replaces the settings.
    pub fn settings(mut self, settings: Settings) -> Self {
        self.settings = settings;
        self
    }

    /// Makes the solver keep its last problems loaded, for a program that solves one after another
    /// with small changes. Each problem of the next batch or divergence then starts from the potentials
    /// and the ω of the one in its place, if that had as many points. It also takes over that one's
    /// kernel or buffers on the GPU. A [`Problem::start`] comes first.
    ///
    /// Clones share what is kept, and it is freed with the last of them. Call this again to forget it.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Cost, Geometry, Problem, Solver};
    ///
    /// let solver = Solver::default().warm();
    /// let mut iterations = Vec::new();
    /// for stretch in [2.0, 2.01] {
    ///     let x: Vec<_> = (0..200).map(|i| [f64::from(i) / 200.0]).collect();
    ///     let y: Vec<_> = x.iter().map(|[x]| [x.powf(stretch)]).collect();
    ///     let problem = Problem::new(Geometry::points(&x, &y, Cost::SquaredEuclidean)?).epsilon(1e-2);
    ///     iterations.push(solver.solve(&problem)?.converged()?.report().iterations);
    /// }
    /// assert!(iterations[1] < iterations[0]);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    pub fn warm(mut self) -> Self {
        self.kept = Some(KeptCore::default());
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
        let gpus = Vec::from_iter(gpus);
        if !gpus.is_empty() {
            let processor = Processor::Team(Arc::new(Devices::measure(gpus)?));
            self.choice = Choice::Fixed(Placement { processor, refines: self.choice.refines() });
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
        let mut call = self.call(Waiting::Blocking)?;
        call.has_callback = false;
        let posed = Posed::batch(problems)?;
        let in_pool = self.choice.runs_in_pool(posed.iter().map(|it| it.problem.work()).sum());
        let solve = || block_on(self.solve_posed(call, posed, carry_on));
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
        block_on(self.solve_posed(self.call(Waiting::Blocking)?, Posed::batch(problems)?, progress))
    }

    /// [`Solver::solve_batch`] as a future for any executor. It yields while a GPU works, and
    /// dropping it abandons the solve. Work on the CPU is done inside `poll`, so give that a thread
    /// that may block.
    ///
    /// # Errors
    /// As [`Solver::solve`], for the first problem that has one.
    pub async fn solve_batch_async(&self, problems: &[Problem]) -> Result<Vec<Solution>> {
        self.solve_batch_async_with(problems, carry_on).await
    }

    /// [`Solver::solve_batch_with`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::solve`], for the first problem that has one.
    pub async fn solve_batch_async_with(
        &self,
        problems: &[Problem],
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Solution>> {
        self.solve_posed(self.call(Waiting::Yielding)?, Posed::batch(problems)?, progress).await
    }

    /// [`Solver::solve`] as a future; see [`Solver::solve_batch_async`].
    ///
    /// # Errors
    /// As [`Solver::solve`].
    pub async fn solve_async(&self, problem: &Problem) -> Result<Solution> {
        Ok(self.solve_batch_async(std::slice::from_ref(problem)).await?.remove(0))
    }

    async fn solve_posed(
        &self,
        mut call: Call,
        problems: Vec<Posed>,
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Solution>> {
        let mut core = self.core();
        core.load(problems);
        if let Some(checkpoints) = &self.checkpoints {
            call.journal = Some(checkpoints.open(&mut core, None)?);
        }
        call.drive(symmetric::solve(&call, &mut core), progress).await?;
        Ok(Solution::all_of_call(core.take_solved(), &call))
    }

    /// Begins a call under its settings, and starts the clock.
    pub(super) fn call(&self, waiting: Waiting) -> Result<Call> {
        self.settings.validate()?;
        Ok(Call::new(self.choice.clone(), self.settings.clone(), waiting))
    }

    /// A new core, or the one that a warm solver has kept.
    pub(super) fn core(&self) -> CoreOfCall {
        CoreOfCall::new(self.kept.clone())
    }
}
