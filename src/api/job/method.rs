//! Any method of a [`Solver`], stepped by an app.

use std::fmt;
use std::pin::Pin;
use std::sync::Mutex;
use std::task::{Context, Poll, Waker};

use super::JobState;
use crate::api::Solver;
use crate::backend::gpu::{Gpu, lent_encoder};
use crate::control::Settings;
use crate::error::Result;
use crate::platform::lock;

type Method<T> = Pin<Box<dyn Future<Output = Result<T>> + Send>>;

/// A barycentre, a divergence or any other call of a [`Solver`], done a bounded step at a time.
///
/// Like a [`Job`](crate::Job), it records into the app's encoder, and never blocks or submits. Its
/// inputs and its result are on the host. Unlike a job's, its steps allocate, and compile the shaders
/// that this [`Gpu`] has not run before. Dropping it abandons the work.
///
/// ```no_run
/// use sinkhorn_wgpu::{Gpu, JobState, MethodJob, Problem, Settings};
///
/// # fn app(gpu: &Gpu, problem: Problem) -> sinkhorn_wgpu::Result<()> {
/// let mut job = MethodJob::new(gpu, &Settings::default(), |solver| async move {
///     let divergence = solver.divergence_async(&problem).await?;
///     divergence.gradients_async().await
/// });
/// while job.result().is_none() {
///     let mut encoder = gpu.device().create_command_encoder(&Default::default());
///     let _ = job.step(&mut encoder, 200_000_000)?;
///     // The rest of the frame goes here.
///     gpu.queue().submit([encoder.finish()]);
/// }
/// # Ok(())
/// # }
/// ```
pub struct MethodJob<T> {
    gpu: Gpu,
    state: State<T>,
    /// Those of the futures inside the method that wait for the next step.
    wakers: Vec<Waker>,
}

enum State<T> {
    /// The mutex only makes the job `Sync`, which engines ask of their resources.
    Running(Mutex<Method<T>>),
    Ended(Result<T>),
}

impl<T> MethodJob<T> {
    /// `method` gets a solver on this device, under these settings. It should call only the `_async`
    /// forms of the library's functions, since the others block.
    pub fn new<F>(gpu: &Gpu, settings: &Settings, method: impl FnOnce(Solver) -> F) -> Self
    where
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let solver = Solver::from(gpu.clone()).settings(settings.clone());
        Self {
            gpu: gpu.clone(),
            state: State::Running(Mutex::new(Box::pin(method(solver)))),
            wakers: Vec::new(),
        }
    }

    /// As [`Job::step`](crate::Job::step).
    ///
    /// # Errors
    /// That of the method, in this step and in all later ones.
    pub fn step(&mut self, encoder: &mut wgpu::CommandEncoder, budget: u64) -> Result<JobState> {
        if let State::Running(method) = &self.state {
            let poll = || lock(method).as_mut().poll(&mut Context::from_waker(Waker::noop()));
            if let Poll::Ready(outcome) =
                lent_encoder::lend(&self.gpu, encoder, budget, &mut self.wakers, poll)
            {
                self.state = State::Ended(outcome);
            }
        }
        match &self.state {
            State::Running(_) => Ok(JobState::Running),
            State::Ended(Ok(_)) => Ok(JobState::Finished),
            State::Ended(Err(error)) => Err(error.clone()),
        }
    }

    /// What the method has returned, once a step has said [`JobState::Finished`].
    pub fn result(&self) -> Option<&T> {
        if let State::Ended(Ok(result)) = &self.state { Some(result) } else { None }
    }
}

impl<T> fmt::Debug for MethodJob<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MethodJob")
            .field("finished", &self.result().is_some())
            .finish_non_exhaustive()
    }
}
