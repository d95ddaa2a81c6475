//! The run, with the app in charge of submitting and waiting.

use std::fmt;
use std::sync::{Arc, Mutex};

use super::prepared::{Given, Prepared, Problems};
use super::{DeviceProblem, Outputs};
use crate::backend::Processor;
use crate::backend::gpu::{Destinations, Export, Gpu, GpuBatch, Input};
use crate::control::{Report, STRIDE, Sample, Settings};
use crate::core::{Call, Choice, Resident, Solved, carry_on};
use crate::error::{Error, Result, Status, require};
use crate::platform::{Waiting, block_on};
use crate::problem::{Problem, ProblemStats};
use crate::protocol::{Autonomy, Engine};
use crate::run::{Carryover, HostWork, ProblemState, Run};
use crate::solution::Solution;

/// With a budget to spare, measurements are up to this many iterations apart. Each costs a frame.
const LONGEST_STRIDE: u32 = 16;

/// What a [`Job::step`] has achieved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use]
pub enum JobState {
    /// More steps are needed.
    Running,
    /// Every problem has its [report](Job::report), converged or not. The [`Outputs`] have
    /// been written.
    Finished,
}

/// A batch of problems on the app's device, solved a bounded step at a time.
///
/// A job never blocks and never submits: it records into the app's encoder, and picks up its
/// measurements when they have arrived. Solving again reuses its buffers, and starts from the last
/// potentials and ω. It may be dropped at any time.
///
/// ```no_run
/// use sinkhorn_wgpu::{
///     Cost, DeviceArray, DeviceProblem, Gpu, Job, JobState, Outputs, Settings, Status, wgpu,
/// };
///
/// # fn app(device: &wgpu::Device, queue: &wgpu::Queue, [source, target, moved]: [&wgpu::Buffer; 3])
/// # -> sinkhorn_wgpu::Result<()> {
/// // Buffers of `array<vec2f>`, with 5,000 points each.
/// let [source, target, moved] = [source, target, moved].map(DeviceArray::new);
/// let problem = DeviceProblem::points(source, target, (5000, 5000), 2, Cost::SquaredEuclidean, 1e-3);
/// let mut job = Job::from_buffers(&Gpu::from_device(device, queue), &[problem], &Settings::default())?;
/// job.set_outputs(0, Outputs::default().map(moved))?;
///
/// loop {
///     let mut encoder = device.create_command_encoder(&Default::default());
///     if job.step(&mut encoder, 200_000_000)? == JobState::Finished {
///         assert_eq!(job.report(0).map(|report| report.status), Some(Status::Converged));
///         job.restart()?; // The next solve reads the buffers anew.
///     }
///     // The rest of the frame goes here.
///     queue.submit([encoder.finish()]);
/// }
/// # }
/// ```
pub struct Job {
    settings: Settings,
    problems: Problems,
    outputs: Vec<Outputs>,
    /// The outputs, as checked against the present problems.
    destinations: Vec<Result<Destinations>>,
    pub(crate) batch: GpuBatch,
    run: Run,
    activity: Activity,
    /// The solve that begins once the device has answered.
    next: Option<NextSolve>,
    failure: Option<Error>,
}

/// What a job has last queued for the device.
#[derive(Clone, Copy, PartialEq)]
enum Activity {
    /// The rounds of an ordinary solve.
    Solving,
    /// The outputs of that solve, which has ended.
    Exporting,
    /// A whole warm solve with its outputs, for a [refresh](Job::refresh).
    Refreshing,
}

#[derive(Default)]
struct NextSolve {
    starts_cold: bool,
    is_cancelled: bool,
    /// Takes over, if the problems do not fit the present buffers.
    successor: Option<GpuBatch>,
}

impl Job {
    /// A job for problems from the host. It allocates and compiles; the steps upload.
    ///
    /// # Errors
    /// As [`Solver::solve`](crate::Solver::solve).
    pub fn new(gpu: &Gpu, problems: &[Problem], settings: &Settings) -> Result<Self> {
        Self::of(gpu, Given::Host(problems.to_vec()), settings)
    }

    /// A job for problems in the app's buffers. The first steps of each solve copy them, so they
    /// must be filled by then, earlier in the same encoder at the latest. Leave them alone until the
    /// problem has a [`history`](Job::history) or a [`report`](Job::report).
    ///
    /// # Errors
    /// As [`Job::new`], and if a buffer is too small or lacks the `STORAGE` usage.
    /// [`Relaxation::Guaranteed`](crate::Relaxation::Guaranteed) needs the data on the host.
    pub fn from_buffers(
        gpu: &Gpu,
        problems: &[DeviceProblem],
        settings: &Settings,
    ) -> Result<Self> {
        Self::of(gpu, Given::Buffers(problems.to_vec()), settings)
    }

    fn of(gpu: &Gpu, given: Given, settings: &Settings) -> Result<Self> {
        let problems = Problems::new(gpu, given, settings, &[])?;
        let batch = GpuBatch::new(gpu, &problems.inputs, settings.mode(false))?;
        let destinations = vec![Ok(Destinations::default()); problems.inputs.len()];
        batch.precompile(
            &problems.inputs,
            destinations.iter().map(|to| to.as_ref().ok()),
            settings.finds_spectra(),
        )?;
        Ok(Self {
            settings: settings.clone(),
            outputs: vec![Outputs::default(); destinations.len()],
            destinations,
            problems,
            batch,
            run: Run::default(),
            activity: Activity::Solving,
            next: Some(NextSolve::default()),
            failure: None,
        })
    }

    /// Says where a problem's results go, in this solve if it has not ended and in all later ones.
    ///
    /// # Errors
    /// If there is no such problem, a buffer is too small or lacks the `STORAGE` usage, or a map is
    /// asked of stored costs.
    pub fn set_outputs(&mut self, problem: usize, outputs: Outputs) -> Result<()> {
        let inputs = &self.problems.inputs;
        let count = self.outputs.len();
        require!(problem < count, "there is no problem {problem} in a job of {count}");
        let destinations =
            outputs.checked(&inputs[problem], &self.batch.gpu().device().limits())?;
        let only = (0..count).map(|other| (other == problem).then_some(&destinations));
        self.present_batch().precompile(inputs, only, false)?;
        if self.activity != Activity::Solving && !self.batch.is_done() {
            self.batch.abandon_exchange();
            if self.activity == Activity::Exporting {
                self.activity = Activity::Solving;
            }
        }
        self.outputs[problem] = outputs;
        self.destinations[problem] = Ok(destinations);
        Ok(())
    }

    /// Records up to `budget` pairs of work into the encoder, which must be submitted before the
    /// next step. Once the job has finished, a step records nothing.
    ///
    /// A pair is one entry of the kernel, and an iteration visits each twice. Any budget works:
    /// under the cost of one workgroup, a step records just that. docs/jobs.md has the prices.
    ///
    /// # Errors
    /// [`Error::Device`] or [`Error::OutOfMemory`] if the device fails, or recorded work never ran. Every
    /// later call then returns the same error; make a new job. [`Error::InvalidInput`] for as long as
    /// an [update](Job::update) has left outputs that are too small.
    pub fn step(&mut self, encoder: &mut wgpu::CommandEncoder, budget: u64) -> Result<JobState> {
        self.guard(|job| {
            if job.activity == Activity::Refreshing {
                job.next.get_or_insert_default();
            }
            job.advance(budget)?;
            job.batch.record(encoder, budget)?;
            Ok(job.is_finished())
        })
    }

    /// Solves again within this one step, for data that changes a little in every frame. It reads the app's
    /// buffers or the last [update](Job::update), iterates from the last potentials until they have converged
    /// or the `budget` is spent, and writes the [`Outputs`].
    ///
    /// [`JobState::Finished`] says that the outputs are fresh for all that follows in this encoder. It does
    /// not say that they have converged: the [`report`](Job::report) tells that once it has come back, and
    /// always describes the latest frame that has. Invalid input leaves the outputs as they were.
    ///
    /// While there is nothing to go on from, as at first or after a [reset](Job::reset), this takes the
    /// [steps](Job::step) of an ordinary solve.
    ///
    /// # Errors
    /// As [`Job::step`].
    pub fn refresh(&mut self, encoder: &mut wgpu::CommandEncoder, budget: u64) -> Result<JobState> {
        self.guard(|job| {
            if job.batch.is_recorded() && job.activity != Activity::Solving {
                job.queue_frame(budget)?;
            }
            if job.activity != Activity::Refreshing {
                job.advance(budget)?;
            }
            job.batch.record(encoder, budget)?;
            Ok(job.has_fresh_outputs())
        })
    }

    /// Runs a step that returns whether it has finished, unless an earlier one has failed.
    fn guard(&mut self, step: impl FnOnce(&mut Self) -> Result<bool>) -> Result<JobState> {
        self.failure.clone().map_or(Ok(()), Err)?;
        self.destinations.iter().try_for_each(|to| to.as_ref().map(drop).map_err(Error::clone))?;
        let is_finished = step(self).inspect_err(|error| self.failure = Some(error.clone()))?;
        Ok(if is_finished { JobState::Finished } else { JobState::Running })
    }

    /// Queues a warm solve in one piece, or else leaves an ordinary one to begin.
    fn queue_frame(&mut self, budget: u64) -> Result<()> {
        let reports = self.run.receive(&mut self.batch)?;
        let next = self.next.get_or_insert_default();
        let states = self
            .run
            .states
            .iter()
            .zip(&self.problems.prepared)
            .zip(&self.problems.inputs)
            .enumerate();
        let problems = states.map(|(problem, ((state, prepared), input))| {
            let is_alike =
                self.batch.has_host_points(self.run.index(problem)) == input.problem().is_some();
            prepared.for_a_frame(&self.settings, &state.carryover).filter(|_| is_alike)
        });
        let goes_on =
            !next.starts_cold && next.successor.is_none() && !self.settings.finds_spectra();
        let Some(problems) = problems.collect::<Option<Vec<_>>>().filter(|_| goes_on) else {
            self.activity = Activity::Solving;
            return Ok(());
        };
        // The first row step, the check and the map take about three iterations, and updates a fifth more.
        let stride =
            (self.affordable(budget, |_| true) * 4 / 5).saturating_sub(3).clamp(1, LONGEST_STRIDE);
        self.run.delegate(&self.batch, |autonomy| Autonomy {
            can_run_ahead: false,
            most_iterations: stride,
            ..autonomy
        });
        self.batch.replace(&self.problems.inputs, self.settings.mode(false));
        let stats: Vec<_> = problems.iter().map(|problem| problem.stats).collect();
        let bursts = self.run.frame(problems, stride, reports);
        let exports =
            bursts.iter().zip(stats).zip(&self.destinations).zip(&self.problems.inputs).filter_map(
                |((((index, burst), stats), to), input)| {
                    export(*index, to, stats, burst.bias, input.keeps_totals)
                },
            );
        self.activity = Activity::Refreshing;
        self.next = None;
        self.batch.frame(&bursts, &Vec::from_iter(exports), reports)
    }

    /// The iterations that a budget pays for, of the problems that `counts`.
    fn affordable(&self, budget: u64, counts: impl Fn(&ProblemState) -> bool) -> u32 {
        let counted = self.run.states.iter().enumerate().filter(|(_, state)| counts(state));
        self.batch.affordable(budget, counted.map(|(problem, _)| self.run.index(problem)))
    }

    /// The batch that the present problems lie in, or will.
    fn present_batch(&self) -> &GpuBatch {
        self.next.as_ref().and_then(|next| next.successor.as_ref()).unwrap_or(&self.batch)
    }

    /// Takes the run as far as it can go without the device.
    fn advance(&mut self, budget: u64) -> Result<()> {
        while self.run.receive(&mut self.batch)? {
            if let Some(next) = self.next.take() {
                self.begin(next);
            }
            let most_iterations = self.affordable(budget, |state| !state.controller.is_finished());
            self.run.delegate(&self.batch, |autonomy| Autonomy {
                can_run_ahead: false,
                most_iterations: most_iterations / 2,
                ..autonomy
            });
            if !self.run.submit(&mut self.batch, most_iterations.clamp(STRIDE, LONGEST_STRIDE))? {
                return match std::mem::replace(&mut self.activity, Activity::Exporting) {
                    Activity::Solving => self.export(),
                    _ => Ok(()),
                };
            }
            if self.run.waits_for_host() {
                break;
            }
        }
        Ok(())
    }

    fn begin(&mut self, NextSolve { starts_cold, is_cancelled, successor }: NextSolve) {
        let Problems { prepared, inputs, .. } = &mut self.problems;
        let mut earlier = std::mem::take(&mut self.run.states)
            .into_iter()
            .filter(|_| !starts_cold && successor.is_none());
        let states =
            prepared.iter_mut().zip(&*inputs).enumerate().map(|(problem, (prepared, input))| {
                // Points from the host lie in another frame than points from buffers do.
                let is_alike = |_: &_| {
                    self.batch.has_host_points(self.run.index(problem)) == input.problem().is_some()
                };
                let carryover = earlier
                    .next()
                    .filter(is_alike)
                    .map_or_else(Carryover::default, |state| state.carryover);
                let mut state = prepared.begin(&self.settings, carryover);
                state.tests_cost_alone = state.problem.is_some();
                prepared.forget_start();
                state
            });
        let speeds = Processor::Gpu(self.batch.gpu().clone()).speeds();
        self.run = Run::new(states.collect(), speeds, HostWork::IN_A_FRAME);
        self.run.is_cancelled = is_cancelled;
        self.activity = Activity::Solving;
        match successor {
            Some(batch) => self.batch = batch,
            None => self.batch.replace(inputs, self.settings.mode(false)),
        }
    }

    fn export(&mut self) -> Result<()> {
        let exports = self.run.states.iter().zip(&self.destinations).enumerate().filter_map(
            |(problem, (state, to))| {
                let controller = &state.controller;
                export(
                    self.run.index(problem),
                    to,
                    *controller.stats(),
                    controller.bias(),
                    [false; 2],
                )
                .filter(|_| controller.report().status != Status::InvalidInput)
            },
        );
        self.batch.export(&exports.collect::<Vec<_>>())
    }

    fn is_finished(&self) -> bool {
        self.next.is_none() && self.activity == Activity::Exporting && self.batch.is_done()
    }

    /// Whether the outputs of the latest problems have been recorded.
    fn has_fresh_outputs(&self) -> bool {
        self.next.is_none() && self.activity != Activity::Solving && self.batch.is_recorded()
    }

    /// A refresh keeps the report of the latest frame that has one, whatever is to follow.
    fn state(&self, problem: usize) -> Option<&ProblemState> {
        let is_current = self.next.is_none() || self.activity == Activity::Refreshing;
        self.run.states.get(problem).filter(|_| is_current)
    }

    /// How a problem ended, once it has. Others in the batch may still be running, and only
    /// [`JobState::Finished`] says that its outputs are written.
    pub fn report(&self, problem: usize) -> Option<&Report> {
        self.state(problem).filter(|state| state.has_ended()).map(|state| state.controller.report())
    }

    /// A problem's measurements so far in this solve.
    pub fn history(&self, problem: usize) -> &[Sample] {
        self.state(problem).map_or(&[], |state| &state.controller.report().history)
    }

    /// Brings the results of a finished job to the host. Unlike the rest of a job, this submits work
    /// of its own and **blocks** until that is done. Their `solve_time` is zero. They keep a copy of
    /// the job's data on the device, so the job can go on to other problems.
    ///
    /// After a [refresh](Job::refresh), whose encoder must have been submitted, it first takes that copy
    /// from the frame's potentials to the tolerance.
    ///
    /// # Errors
    /// If the job has not finished, its problems lie in the app's buffers, or the device fails.
    pub fn solutions(&mut self) -> Result<Vec<Solution>> {
        block_on(self.read_solutions(Waiting::Blocking))
    }

    /// [`Job::solutions`] as a future, which yields while the device works.
    ///
    /// # Errors
    /// As [`Job::solutions`].
    pub async fn solutions_async(&mut self) -> Result<Vec<Solution>> {
        self.read_solutions(Waiting::Yielding).await
    }

    async fn read_solutions(&mut self, waiting: Waiting) -> Result<Vec<Solution>> {
        self.failure.clone().map_or(Ok(()), Err)?;
        require!(self.has_fresh_outputs(), "the job has not finished");
        require!(
            matches!(self.problems.given, Given::Host(_)),
            "a solution needs its problem on the host; use the job's outputs"
        );
        let processor = Processor::Gpu(self.batch.gpu().clone());
        let call = Call::new(Choice::only(processor.clone()), self.settings.clone(), waiting);
        let states = self.run.states.iter().zip(&self.problems.prepared);
        let states = states.map(|(state, prepared)| match self.activity {
            Activity::Refreshing => prepared.begin(&self.settings, state.carryover.clone()),
            _ => state.duplicate(),
        });
        let mut run = Run::new(states.collect(), processor.speeds(), HostWork::Inline);
        if self.activity != Activity::Refreshing {
            // The reports are final, so only the results are to be read.
            call.cancel();
        }
        // Where there is no room for a copy, the solutions upload their problems when they need them.
        let mut copy = match self.batch.duplicate() {
            Ok(copy) => Some(Box::new(copy) as Box<dyn Engine>),
            Err(_) if self.is_finished() => None,
            Err(error) => return Err(error),
        };
        let engine = copy.as_deref_mut().unwrap_or(&mut self.batch);
        call.drive(call.run_to_end(&mut run, engine), carry_on).await?;

        let copy = Arc::new(Mutex::new(copy));
        let device: Arc<str> = processor.name().into();
        let solution = |(index, state)| {
            let mut resident =
                Resident::new(processor.clone(), self.settings.tolerance, device.clone());
            resident.solved_in = Some((copy.clone(), index));
            Solved::new(state, resident).map(Solution::new)
        };
        Ok(run.into_states().filter_map(solution).collect())
    }

    /// Ends the solve with what it has, within an iteration of its next measurement. Problems that
    /// are still running end as [`Cancelled`](crate::Status::Cancelled), and get their outputs.
    /// A [refresh](Job::refresh) that has said `Finished` leaves nothing to cancel.
    pub fn cancel(&mut self) {
        match &mut self.next {
            Some(next) => next.is_cancelled = true,
            None => self.run.is_cancelled = true,
        }
    }

    /// Solves the same problems again from where they are, and reads the app's buffers anew. A solve
    /// that is under way is abandoned at its next measurement, and writes no more outputs.
    ///
    /// # Errors
    /// The one that a step has returned, if any.
    pub fn restart(&mut self) -> Result<()> {
        self.next.get_or_insert_default().is_cancelled = false;
        self.run.is_abandoned = true;
        self.batch.abandon_exchange();
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// [Restarts](Job::restart) from nothing, with a warm-up. That is quicker where the last
    /// solution says little about the next, as after a cut in a film or a large fall of ε.
    ///
    /// # Errors
    /// As [`Job::restart`].
    pub fn reset(&mut self) -> Result<()> {
        self.next.get_or_insert_default().starts_cold = true;
        self.problems.prepared.iter_mut().for_each(Prepared::forget_start);
        self.restart()
    }

    /// [Restarts](Job::restart) with other problems. If their sizes and shaders are as before, no
    /// memory is allocated, and each starts from its predecessor's potentials and ω. Otherwise they
    /// get new buffers and start cold. A [`Problem::start`] comes first, unless the predecessor had
    /// the same one. Outputs stay as they were set.
    ///
    /// # Errors
    /// As [`Job::new`]. The job is then as it was.
    pub fn update(&mut self, problems: &[Problem]) -> Result<()> {
        self.replace(Given::Host(problems.to_vec()), self.settings.clone())
    }

    /// [`Job::update`] for problems in the app's buffers, as when ε changes or buffers are swapped.
    ///
    /// # Errors
    /// As [`Job::from_buffers`]. The job is then as it was.
    pub fn update_buffers(&mut self, problems: &[DeviceProblem]) -> Result<()> {
        self.replace(Given::Buffers(problems.to_vec()), self.settings.clone())
    }

    fn replace(&mut self, given: Given, settings: Settings) -> Result<()> {
        let gpu = self.batch.gpu();
        let problems = Problems::new(gpu, given, &settings, &self.problems.prepared)?;
        let successor = match self.batch.fits(&problems.inputs)? {
            true => None,
            false => Some(GpuBatch::new(gpu, &problems.inputs, settings.mode(false))?),
        };
        let mut outputs = self.outputs.clone();
        let limits = gpu.device().limits();
        outputs.resize(problems.inputs.len(), Outputs::default());
        let checked = |(outputs, input): (&Outputs, _)| outputs.checked(input, &limits);
        let destinations: Vec<_> = outputs.iter().zip(&problems.inputs).map(checked).collect();
        let sources = |input: &Input| (input.is_imported(), input.problem().is_some());
        if successor.is_some()
            || settings.finds_spectra() != self.settings.finds_spectra()
            || problems.inputs.iter().map(sources).ne(self.problems.inputs.iter().map(sources))
        {
            successor.as_ref().unwrap_or(&self.batch).precompile(
                &problems.inputs,
                destinations.iter().map(|to| to.as_ref().ok()),
                settings.finds_spectra(),
            )?;
        }
        self.next.get_or_insert_default().successor = successor;
        self.problems = problems;
        self.outputs = outputs;
        self.destinations = destinations;
        self.settings = settings;
        self.restart()
    }

    /// [Restarts](Job::restart) under other settings.
    ///
    /// # Errors
    /// As [`Job::new`]. The job is then as it was.
    pub fn set_settings(&mut self, settings: &Settings) -> Result<()> {
        self.replace(self.problems.given.clone(), settings.clone())
    }
}

/// For each side, `is_unknown` says whether its total is still 1 in `stats`, and only the device has it.
fn export(
    problem: usize,
    to: &Result<Destinations>,
    stats: ProblemStats,
    bias: [f64; 2],
    is_unknown: [bool; 2],
) -> Option<Export<'_>> {
    let shifts = |totals| {
        ProblemStats { totals, ..stats }.restoration(bias).shifts.map(|shift| shift * stats.epsilon)
    };
    let doubled = |side: usize| {
        std::array::from_fn(|k| if k == side && is_unknown[k] { 2.0 } else { stats.totals[k] })
    };
    let [plain, source, target] = [stats.totals, doubled(0), doubled(1)].map(shifts);
    let shifts = [0, 1].map(|k| [plain[k], source[k] - plain[k], target[k] - plain[k]]);
    Some(Export { problem, to: to.as_ref().ok().filter(|to| !to.is_empty())?, shifts })
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job")
            .field("problems", &self.outputs.len())
            .field("finished", &self.is_finished())
            .finish_non_exhaustive()
    }
}
