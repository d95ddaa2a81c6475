//! Takes problems from processor to processor: to the one that was chosen, to finer arithmetic if they
//! stall there, and to the CPU if a device fails. Every run that a solver makes starts here.

use std::sync::Arc;

use super::call::Call;
use super::choice::{Choice, Placement, SINGLE_PRECISION_LIMIT};
use super::resident::{Resident, SharedEngine};
use crate::backend::{Backend, Processor};
use crate::error::{Error, Result};
use crate::geometry::Side;
use crate::platform::lock;
use crate::problem::NormalizedProblem;
use crate::protocol::{Engine, Mode, expected_floor};
use crate::run::{BarycenterEngine, Couplings, HostWork, ProblemState, Run};

/// The host takes a long batch in parts of about this many bytes, which also keeps them in its cache.
const HOST_MEMORY: f64 = (32 << 20) as f64;
/// From this dimension on, computing the costs is most of a solve.
const WIDE: usize = 128;
/// Potentials with more rounding than this, in units of ε, are not even a good start.
const USELESS_FLOOR: f64 = 0.05;

/// The arithmetic of a run, in the order in which they are tried.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precision {
    /// That of the processor which was chosen.
    Standard,
    /// On the same processor, with fewer pairs skipped, and extended precision where it has that.
    Extended,
    /// f64 on the CPU.
    Double,
}

/// One problem that is to be solved.
pub(super) struct Task {
    /// Where its owner keeps it.
    pub place: usize,
    pub state: ProblemState,
    /// If it is a barycentre, its plans.
    pub couplings: Option<Box<Couplings>>,
    precision: Precision,
    /// The GPU that did the first part of its work, if the CPU has taken over.
    begun_on: Option<String>,
}

/// An engine whose memory the next solve of the same problems can use.
pub(super) struct KeptEngine {
    processor: Processor,
    is_symmetric: bool,
    engine: SharedEngine,
}

impl Task {
    pub fn new(place: usize, state: ProblemState, couplings: Option<Box<Couplings>>) -> Self {
        Self { place, state, couplings, precision: Precision::Standard, begun_on: None }
    }

    fn duplicate(&self) -> Self {
        Self::new(self.place, self.state.duplicate(), self.couplings.clone())
    }

    fn problems(&self) -> impl Iterator<Item = &NormalizedProblem> {
        let plans = self.couplings.iter().flat_map(|couplings| couplings.problem.problems());
        self.state.problem.iter().chain(plans)
    }

    /// The pairs in a half-step.
    fn work(&self) -> f64 {
        self.problems().map(|problem| problem.work()).sum()
    }

    /// About the memory that the host's engine would take for it, with a kernel that is kept.
    fn bytes(&self) -> f64 {
        let bytes = |problem: &NormalizedProblem| {
            let geometry = &problem.geometry;
            let points = (geometry.len(Side::Source) + geometry.len(Side::Target)) as f64;
            let pairs = if geometry.grid().is_some() { 0.0 } else { geometry.original.pairs() };
            points * (128.0 + 8.0 * geometry.dimension() as f64) + 8.0 * pairs
        };
        self.problems().map(bytes).sum()
    }

    /// Whether its points are so wide that its costs take less memory than they do, and far longer to compute
    /// than a product with its plan.
    fn is_mostly_points(&self) -> bool {
        self.state.problem.as_ref().is_some_and(|problem| {
            let [m, n] = problem.geometry.shape().map(|len| len as f64);
            let dimension = problem.geometry.dimension();
            dimension >= WIDE && m * n <= 2.0 * (m + n) * dimension as f64
        })
    }

    fn begin_on(&mut self, placement: &Placement, mode: Mode) {
        let starts_in_double = placement.refines && self.needs_double(&placement.processor, mode);
        self.precision = if starts_in_double { Precision::Double } else { Precision::Standard };
        self.state.controller.refinable =
            !starts_in_double && (placement.refines || self.may_extend(&placement.processor, mode));
    }

    fn needs_double(&self, processor: &Processor, mode: Mode) -> bool {
        let is_on_cpu = processor.backend() == Backend::Cpu;
        let Some(problem) = &self.state.problem else { return is_on_cpu };
        // The regularised cost is ε times a logarithm, so f32 loses it if ε is far above the costs.
        let rounding = SINGLE_PRECISION_LIMIT * problem.stats.epsilon;
        // The range of f64 allows shortcuts for sharp grids and sparse matrices. A large cloud that is too sharp
        // for f32 would get no start from its coarse copies there.
        let is_quicker = problem.is_sharp_grid()
            || problem.geometry.original.sparse().is_some()
            || (problem.is_large_cloud() && expected_floor(&problem.stats) > USELESS_FLOOR);
        rounding > mode.tolerance * problem.stats.typical_cost || (is_on_cpu && is_quicker)
    }

    /// The error that it aims at, if the test of its cost has put that under its tolerance.
    fn lowered_aim(&self) -> Option<f64> {
        let controller = &self.state.controller;
        Some(controller.aim()).filter(|&aim| aim < controller.settings().tolerance)
    }

    fn may_extend(&self, processor: &Processor, mode: Mode) -> bool {
        let extended = Mode { prefers_extended: true, ..mode };
        let gains = |problem| extended.extends(problem) && !mode.extends(problem);
        processor.is_gpu() && self.state.problem.as_ref().is_some_and(gains)
    }

    /// Prepares a problem that has stalled for the next precision.
    fn refine(&mut self, placement: &Placement, mode: Mode) {
        // One that aims lower for the sake of its cost may only need fewer pairs skipped.
        let extends = self.precision == Precision::Standard
            && (self.may_extend(&placement.processor, mode) || self.lowered_aim().is_some());
        self.state.refine();
        self.state.controller.refinable = extends && placement.refines;
        self.precision = if extends { Precision::Extended } else { Precision::Double };
        if !extends && placement.processor.is_gpu() {
            self.begun_on = Some(placement.processor.name());
        }
    }
}

/// Solves the tasks, which are all barycentres or all not, and returns them in any order. With `kept`,
/// it takes its engines from there where they fit, and leaves them there.
pub(super) async fn solve(
    call: &Call,
    mut tasks: Vec<Task>,
    mode: Mode,
    mut kept: Option<&mut Vec<KeptEngine>>,
) -> Result<Vec<(Task, Resident)>> {
    let mut solved = Vec::with_capacity(tasks.len());
    let work = tasks.iter().map(Task::work).sum();
    let total = tasks.len();
    if total == 0 {
        return Ok(solved);
    }
    let mut placement = call.placement(work).await;
    for task in &mut tasks {
        task.begin_on(&placement, mode);
    }
    while let Some(precision) = tasks.iter().map(|task| task.precision).min() {
        let processor = match precision {
            Precision::Double => placement.processor.in_double(),
            _ => placement.processor.clone(),
        };
        // Kept engines serve whole batches, and ranks have to load the same problems.
        let is_divisible = kept.is_none() && !processor.is_gpu() && !processor.has_peers();
        let room = if is_divisible { HOST_MEMORY } else { f64::INFINITY };
        let alike = take_alike(&mut tasks, precision, room);
        let falls_back = matches!(call.choice, Choice::Auto(_)) && processor.is_gpu();
        // A run that fails takes its tasks with it, so the CPU would begin again from these.
        let copies: Vec<_> = alike.iter().filter(|_| falls_back).map(Task::duplicate).collect();
        let own_mode = mode_for(&alike, precision, mode);
        let part = call.within(solved.len(), total);
        match run(&part, alike, &processor, own_mode, kept.as_deref_mut()).await {
            Ok(ended) => {
                for (mut task, resident) in ended {
                    if task.state.controller.wants_refining() {
                        task.refine(&placement, mode);
                        tasks.push(task);
                    } else {
                        solved.push((task, resident));
                    }
                }
            }
            Err(error) if falls_back => {
                leave_device(call, error).await?;
                placement = Choice::Cpu.placement(work, mode.tolerance).await;
                for mut task in copies {
                    task.begin_on(&placement, mode);
                    tasks.push(task);
                }
            }
            Err(error) => return Err(error),
        }
    }
    Ok(solved)
}

/// Takes out the first tasks that have this precision, until they fill `room` bytes.
fn take_alike(tasks: &mut Vec<Task>, precision: Precision, mut room: f64) -> Vec<Task> {
    let is_taken = |task: &mut Task| {
        let is_taken = task.precision == precision && room > 0.0;
        room -= if is_taken { task.bytes() } else { 0.0 };
        is_taken
    };
    tasks.extract_if(.., is_taken).collect()
}

/// Returns the error of a run on the GPU of `auto`, unless the CPU is to stand in.
async fn leave_device(call: &Call, error: Error) -> Result<()> {
    let is_lost = matches!(error, Error::Device(_));
    if let (Choice::Auto(device), true) = (&call.choice, is_lost) {
        device.forget().await;
    }
    // The CPU would begin again, and save that over all that the device has reached.
    if !error.is_the_devices() || (is_lost && call.journal.is_some()) {
        return Err(error);
    }
    log::warn!("solving on the CPU instead, because {error}");
    Ok(())
}

/// The mode of an engine for these tasks. A barycentre that is settling has a lower tolerance than its
/// call. And a controller aims under its tolerance where the cost needs that, and may lower its aim again,
/// so the engine is made ten times as exact as such an aim.
fn mode_for(tasks: &[Task], precision: Precision, mode: Mode) -> Mode {
    let needed = |task: &Task| match task.lowered_aim() {
        Some(aim) => aim / 10.0,
        None => task.state.controller.aim(),
    };
    Mode {
        tolerance: tasks.iter().map(needed).fold(mode.tolerance, f64::min),
        prefers_extended: mode.prefers_extended || precision == Precision::Extended,
        ..mode
    }
}

/// One run, in one engine.
async fn run(
    call: &Call,
    tasks: Vec<Task>,
    processor: &Processor,
    mode: Mode,
    mut kept: Option<&mut Vec<KeptEngine>>,
) -> Result<Vec<(Task, Resident)>> {
    let stays_loaded = kept.is_some() || matches!(&tasks[..], [task] if task.is_mostly_points());
    let mut states = Vec::with_capacity(tasks.len());
    let mut rest = Vec::with_capacity(tasks.len());
    for Task { place, mut state, couplings, precision, begun_on } in tasks {
        state.stays_loaded = stays_loaded;
        if let Some(problem) = &mut state.problem {
            problem.is_replicated = processor.has_peers();
        }
        states.push(state);
        rest.push((place, couplings, precision, begun_on));
    }
    let host_work = if processor.is_in_a_frame() {
        HostWork::IN_A_FRAME
    } else if processor.has_peers() {
        HostWork::InOrder
    } else {
        HostWork::Inline
    };
    let mut run = Run::new(states, processor.speeds(), host_work);
    let barycenters: Vec<_> = rest.iter_mut().filter_map(|rest| rest.1.as_deref_mut()).collect();
    let mut shared = None;
    if barycenters.is_empty() {
        let mut engine = engine_for(&run, processor, mode, kept.as_deref_mut())?;
        call.run_to_end(&mut run, &mut *engine).await?;
        // A kernel on the host is usually large, and a product does not need it.
        if stays_loaded || processor.is_gpu() {
            shared = Some(Arc::new(Some(engine).into()));
        }
    } else {
        call.run_to_end(&mut run, &mut BarycenterEngine::new(processor, barycenters, mode)?)
            .await?;
    }
    if let Some((kept, engine)) = kept.zip(shared.clone()) {
        kept.push(KeptEngine {
            processor: processor.clone(),
            is_symmetric: mode.symmetric,
            engine,
        });
    }

    let name: Arc<str> = processor.name().into();
    let ended = run.into_states().zip(rest).map(|((index, state), rest)| {
        let (place, couplings, precision, begun_on) = rest;
        let device = match &begun_on {
            Some(first) => format!("{first}, then {name}").into(),
            None => name.clone(),
        };
        let mut resident = Resident::of_call(call, processor.clone(), device);
        resident.solved_in = shared.clone().map(|engine| (engine, index));
        (Task { place, state, couplings, precision, begun_on }, resident)
    });
    Ok(ended.collect())
}

/// An engine for the run's problems: a kept one if they fit it, or else a new one. The solutions that a
/// kept engine has served so far lose it, and make their own at their next query.
fn engine_for(
    run: &Run,
    processor: &Processor,
    mode: Mode,
    kept: Option<&mut Vec<KeptEngine>>,
) -> Result<Box<dyn Engine>> {
    let problems: Vec<_> = run.states.iter().flat_map(|state| &state.problem).collect();
    // One that was for the same work is let go even if it cannot be reused, as on a lost device.
    let is_alike = |kept: &mut KeptEngine| {
        kept.is_symmetric == mode.symmetric
            && kept.processor.backend() == processor.backend()
            && kept.processor.roundoff() == processor.roundoff()
    };
    let earlier = kept.and_then(|kept| kept.extract_if(.., is_alike).next());
    let earlier = earlier.filter(|kept| kept.processor.is_same(processor));
    processor.engine_after(earlier.and_then(|kept| lock(&kept.engine).take()), &problems, mode)
}
