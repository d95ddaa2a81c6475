//! Solvers, their progress, and the calls that solve.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::ops::ControlFlow;
use std::ptr::null_mut;

use sinkhorn_wgpu::{Backend, BarycenterProblem, Problem, Progress, Result, Settings, Solver};

use crate::arguments::{array, create, free, invalid, member, not_null, room};
use crate::option::sinkhorn_option;
use crate::problem::{Asked, sinkhorn_problem};
use crate::result::{guard, sinkhorn_result};
use crate::solution::{Answer, sinkhorn_solution};

/// A backend and its settings. Keep one, since it holds its device and its compiled shaders.
pub struct sinkhorn_solver {
    cold: Solver,
    warm: Option<Solver>,
    settings: Settings,
    callback: sinkhorn_progress_callback,
    user_data: *mut c_void,
}

/// Where a solve runs.
#[derive(Clone, Copy, bytemuck::CheckedBitPattern)]
#[repr(u32)]
pub enum sinkhorn_backend {
    /// A hardware GPU if there is one and the work is large enough, and else the CPU.
    Auto = 0,
    /// Shaders in single precision, on any adapter, software ones included.
    Gpu = 1,
    /// Threads and SIMD, in double precision where the tolerance needs it.
    Cpu = 2,
}

/// How far a call has come. Later versions may add fields at the end.
#[repr(C)]
pub struct sinkhorn_progress {
    /// The largest marginal error among the problems that have just run.
    pub marginal_error: f64,
    /// The iterations of that problem so far.
    pub iterations: u32,
    /// Whether the error is of an easier problem than the one asked for.
    pub warming_up: bool,
    /// The problems that have ended.
    pub finished: usize,
    /// The problems that are being solved together.
    pub total: usize,
}

/// Hears of a solve every few iterations, on the thread that called it. It returns true to go on, or
/// false to cancel, which ends the problems with what they have as SINKHORN_STATUS_CANCELLED. It must not
/// throw, `longjmp`, keep `progress`, or change or free what the call was given.
pub type sinkhorn_progress_callback =
    Option<unsafe extern "C" fn(user_data: *mut c_void, progress: &sinkhorn_progress) -> bool>;

impl sinkhorn_solver {
    pub(crate) fn solver(&self) -> Solver {
        self.warm.as_ref().unwrap_or(&self.cold).clone().settings(self.settings.clone())
    }

    pub(crate) fn tell(&self, progress: &Progress) -> ControlFlow<()> {
        let Some(callback) = self.callback else { return ControlFlow::Continue(()) };
        let &Progress { marginal_error, iterations, warming_up, finished, total, .. } = progress;
        let progress =
            sinkhorn_progress { marginal_error, iterations, warming_up, finished, total };
        // SAFETY: Whoever set the callback vouched that it can be called with its data.
        let goes_on = unsafe { callback(self.user_data, &progress) };
        if goes_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}

/// A solver with the default settings. Only SINKHORN_BACKEND_GPU opens a device at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_solver_new(
    backend: MaybeUninit<sinkhorn_backend>,
    out: Option<&mut MaybeUninit<*mut sinkhorn_solver>>,
) -> sinkhorn_result {
    create(out, || {
        // SAFETY: It comes from C.
        let backend = match unsafe { member("backend", backend) }? {
            sinkhorn_backend::Auto => Backend::Auto,
            sinkhorn_backend::Gpu => Backend::Gpu,
            sinkhorn_backend::Cpu => Backend::Cpu,
        };
        Ok(sinkhorn_solver {
            cold: Solver::new(backend)?,
            warm: None,
            settings: Settings::default(),
            callback: None,
            user_data: null_mut(),
        })
    })
}

/// Sets an option of a solver.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_solver_set(
    solver: Option<&mut sinkhorn_solver>,
    option: MaybeUninit<sinkhorn_option>,
    value: f64,
) -> sinkhorn_result {
    guard(|| {
        let solver = not_null("solver", solver)?;
        // SAFETY: It comes from C.
        let option = unsafe { member("option", option) }?;
        let old = solver.settings.clone();
        let settings = match option {
            sinkhorn_option::Tolerance => old.tolerance(value),
            sinkhorn_option::MaxIterations => old.max_iterations(option.whole(value)?),
            sinkhorn_option::GapTolerance => old.gap_tolerance(value),
            sinkhorn_option::Warm => {
                solver.warm = option.switch(value)?.then(|| solver.cold.clone().warm());
                return Ok(());
            }
            _ => return Err(option.is_not_of("a solver")),
        };
        settings.validate()?;
        solver.settings = settings;
        Ok(())
    })
}

/// Has `callback` called with `user_data` during every later solve or fit. A null callback ends that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_solver_set_progress(
    solver: Option<&mut sinkhorn_solver>,
    callback: sinkhorn_progress_callback,
    user_data: *mut c_void,
) -> sinkhorn_result {
    guard(|| {
        let solver = not_null("solver", solver)?;
        solver.callback = callback;
        solver.user_data = user_data;
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn sinkhorn_solver_free(solver: Option<Box<sinkhorn_solver>>) {
    free(solver);
}

/// Solves `count` problems with entropy, together, and blocks until they have ended. They may differ
/// in size, but are all transports or all barycentres. `solutions` has room for `count` handles, which
/// are all null after a failure. Look at the status of each.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_solve(
    solver: Option<&sinkhorn_solver>,
    problems: *const *mut sinkhorn_problem,
    count: usize,
    solutions: *mut *mut sinkhorn_solution,
) -> sinkhorn_result {
    let solve = |handle: &sinkhorn_solver, Batch { transports, barycenters }| {
        let solver = handle.solver();
        let tell = |progress: &Progress| handle.tell(progress);
        if barycenters.is_empty() {
            // A solve that nobody listens to is spared its reports.
            let solutions = match handle.callback {
                Some(_) => solver.solve_batch_with(&transports, tell),
                None => solver.solve_batch(&transports),
            };
            Ok(solutions?.into_iter().map(Answer::Entropic).collect())
        } else if transports.is_empty() {
            let barycenters = solver.barycenter_batch_with(&barycenters, tell)?;
            Ok(barycenters.into_iter().map(Answer::Barycenter).collect())
        } else {
            Err(invalid("a batch cannot hold both transports and barycentres"))
        }
    };
    // SAFETY: The caller vouches for both arrays.
    guard(|| unsafe { solve_batch(solver, problems, count, solutions, solve) })
}

/// As `sinkhorn_solve`, but finds the cheapest plans themselves, with no entropy and with a proof.
/// Epsilon plays no part.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_solve_exact(
    solver: Option<&sinkhorn_solver>,
    problems: *const *mut sinkhorn_problem,
    count: usize,
    solutions: *mut *mut sinkhorn_solution,
) -> sinkhorn_result {
    let solve = |handle: &sinkhorn_solver, Batch { transports, barycenters }| {
        if !barycenters.is_empty() {
            return Err(invalid("a barycentre has no exact solve; use sinkhorn_solve"));
        }
        let solutions =
            handle.solver().exact_batch_with(&transports, |progress| handle.tell(progress))?;
        Ok(solutions.into_iter().map(Answer::Exact).collect())
    };
    // SAFETY: The caller vouches for both arrays.
    guard(|| unsafe { solve_batch(solver, problems, count, solutions, solve) })
}

#[derive(Default)]
struct Batch {
    transports: Vec<Problem>,
    barycenters: Vec<BarycenterProblem>,
}

/// # Safety
/// Each array must be null or have `count` entries, and each problem must be null or a live handle.
unsafe fn solve_batch(
    solver: Option<&sinkhorn_solver>,
    problems: *const *mut sinkhorn_problem,
    count: usize,
    solutions: *mut *mut sinkhorn_solution,
    solve: impl FnOnce(&sinkhorn_solver, Batch) -> Result<Vec<Answer>>,
) -> Result<()> {
    // SAFETY: The caller vouches for it.
    let solutions = unsafe { room("solutions", solutions, count) }?;
    solutions.fill(MaybeUninit::new(null_mut()));

    let mut batch = Batch::default();
    // SAFETY: The caller vouches for it.
    for (index, problem) in unsafe { array("problems", problems, count) }?.iter().enumerate() {
        // SAFETY: The caller vouches for it.
        match &not_null(&format!("problems[{index}]"), unsafe { problem.as_ref() })?.0 {
            Asked::Transport { problem, .. } => batch.transports.push(problem.clone()),
            Asked::Barycenter(problem) => batch.barycenters.push(problem.clone()),
        }
    }
    for (solution, answer) in solutions.iter_mut().zip(solve(not_null("solver", solver)?, batch)?) {
        solution.write(Box::into_raw(Box::new(sinkhorn_solution::new(answer))));
    }
    Ok(())
}
