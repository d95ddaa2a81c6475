//! One problem on its way through the stages.

use super::background::{BackgroundStep, Outcome};
use super::check::{BufferProblem, Check, Verdict};
use super::coarse::{Blurred, Bridge};
use super::frame::{Frame, FrameProblem};
use super::newton::most_memory;
use super::results::Results;
use super::sinkhorn::Sinkhorn;
use super::stage::{Carryover, HostWork, Outbox};
use crate::control::{Controller, Prices, Relaxation, ResumePoint, Settings, Start};
use crate::error::Status;
use crate::problem::{Coarsening, Iterate, NormalizedProblem};
use crate::protocol::{Burst, Reply, Request, Speeds};

enum Stage {
    /// A problem from the host that may still be given a coarse start.
    Unstarted,
    Check(Box<Check>),
    /// The coarse copy is solved like any other problem.
    Coarse(Box<(ProblemState, Bridge)>),
    Sinkhorn(Sinkhorn),
    /// Another thread has the iteration's state, for one step.
    Background(BackgroundStep),
    /// Its results have been asked for.
    Results,
    Ended,
    Frame(Box<Frame>),
}

/// What a problem does in a round.
pub(super) enum Turn {
    /// With the level that it is for.
    Ask(usize, Request),
    /// It has worked on the host, and needs nothing of the engine.
    Pass,
    /// It waits for another thread, or for memory.
    Wait,
    Done,
}

pub(crate) struct ProblemState {
    /// None for a problem in buffers.
    pub problem: Option<NormalizedProblem>,
    /// The totals that `normalize` divided the weights by.
    pub divisors: Option<[f64; 2]>,
    pub controller: Controller,
    pub carryover: Carryover,
    pub results: Results,
    /// Whether its engine is to keep it after its results have been read.
    pub stays_loaded: bool,
    /// Whether it reads its results as soon as it has converged, to test its cost. Otherwise a whole
    /// batch does that together, in the [next phase](super::Run::next_phase).
    pub tests_cost_alone: bool,
    /// How many [levels](Coarsening::levels) follow it in its engine.
    pub(super) levels: usize,
    /// What a grid's coarse start has given it.
    blurred: Option<Blurred>,
    stage: Stage,
    outbox: Outbox,
}

impl ProblemState {
    /// A problem from the host. It starts from `given`, or else from `warm`, which describes the
    /// potentials that its engine holds. The settings must be [resolved](Settings::resolved).
    pub fn new(
        problem: NormalizedProblem,
        settings: &Settings,
        given: Option<Iterate>,
        warm: Option<Start>,
    ) -> Self {
        // The paper's iteration starts from the user's zeros, not from the normalised ones.
        let is_textbook =
            !settings.warmup && settings.relaxation != Relaxation::Auto && warm.is_none();
        let given = given.or_else(|| is_textbook.then(|| problem.normalise(|_, _| 0.0)));
        let warm = warm.filter(|_| given.is_none());
        let start = given.as_ref().map(|given| Start::Given { bias: given.bias }).or(warm);
        let mut state = Self::loading(problem, settings, start.unwrap_or(Start::Cold));
        if let Some(given) = given {
            state.outbox.set(0, given.potentials);
        }
        state
    }

    /// Starts from the solution of a problem that is [nearby](Start::Nearby).
    pub fn nearby(
        problem: NormalizedProblem,
        settings: &Settings,
        start: Start,
        potentials: [Vec<f64>; 2],
    ) -> Self {
        let mut state = Self::with(Controller::new(problem.stats, settings, start));
        state.outbox.load(0, &problem, false);
        state.outbox.set(0, potentials);
        Self { problem: Some(problem), ..state }
    }

    /// Goes on from where a solve in another process had got to.
    pub fn resumed(
        problem: NormalizedProblem,
        settings: &Settings,
        from: ResumePoint,
        iterate: Iterate,
    ) -> Self {
        let controller = Controller::resumed(problem.stats, settings, from, iterate.bias);
        Self { controller, ..Self::new(problem, settings, Some(iterate), None) }
    }

    /// A measure against itself. It starts from the mean of the two potentials that it is given.
    pub fn symmetric(
        problem: NormalizedProblem,
        settings: &Settings,
        given: Option<Iterate>,
    ) -> Self {
        let mut state = Self::loading(problem, settings, Start::Symmetric);
        if let Some(Iterate { potentials: [f, g], .. }) = given {
            let mean: Vec<f64> = f.iter().zip(g).map(|(f, g)| (f + g) / 2.0).collect();
            state.outbox.set(0, [mean.clone(), mean]);
        }
        state
    }

    fn loading(problem: NormalizedProblem, settings: &Settings, start: Start) -> Self {
        let warm = matches!(start, Start::Nearby { .. }).then_some(start);
        let mut state = Self::with(Controller::new(problem.stats, settings, start));
        state.outbox.load(0, &problem, warm.is_some());
        state.carryover = Carryover {
            start: warm,
            order: problem.geometry.order.clone(),
            ..Carryover::default()
        };
        if matches!(start, Start::Cold) {
            state.stage = Stage::Unstarted;
        }
        Self { problem: Some(problem), ..state }
    }

    pub fn from_buffers(problem: BufferProblem, settings: &Settings, carryover: Carryover) -> Self {
        let mut state = Self::with(Controller::new(problem.stats, settings, Start::Cold));
        state.levels = problem.levels;
        state.stage = Stage::Check(Box::new(Check::new(problem, &carryover, &mut state.outbox)));
        Self { carryover, ..state }
    }

    /// A problem that its engine has already, and that needs only steering.
    pub fn with(controller: Controller) -> Self {
        Self {
            problem: None,
            divisors: None,
            controller,
            carryover: Carryover::default(),
            results: Results::default(),
            stays_loaded: false,
            tests_cost_alone: false,
            levels: 0,
            blurred: None,
            stage: Stage::Sinkhorn(Sinkhorn::default()),
            outbox: Outbox::default(),
        }
    }

    /// A copy of a problem that has not begun, or has ended.
    pub fn duplicate(&self) -> Self {
        let mut state = Self::with(self.controller.clone());
        if matches!(self.stage, Stage::Unstarted) {
            state.stage = Stage::Unstarted;
        }
        Self {
            problem: self.problem.clone(),
            divisors: self.divisors,
            outbox: self.outbox.clone(),
            ..state
        }
    }

    /// How far it has got, if another process could go on from there.
    pub(super) fn resume_point(&self) -> Option<ResumePoint> {
        let is_iterating = matches!(self.stage, Stage::Sinkhorn(_)) && self.outbox.0.is_empty();
        is_iterating.then(|| self.controller.resume_point()).flatten()
    }

    /// Its potentials, while the host is ahead of the engine.
    pub(super) fn host_potentials(&self) -> Option<&[Vec<f64>; 2]> {
        if let Stage::Sinkhorn(sinkhorn) = &self.stage { sinkhorn.potentials() } else { None }
    }

    /// Whether its report is final.
    pub fn has_ended(&self) -> bool {
        let is_being_tested = self.tests_cost_alone && matches!(self.stage, Stage::Results);
        self.controller.is_finished() && !self.awaits_cost_test() && !is_being_tested
    }

    fn awaits_cost_test(&self) -> bool {
        self.tests_cost_alone
            && matches!(self.stage, Stage::Sinkhorn(_))
            && self.controller.settings().watches_cost
            && self.controller.report().status == Status::Converged
    }

    /// Settles what depends on the engine. Without its speeds, the host does no more than steer.
    pub(super) fn equip(&mut self, speeds: Option<Speeds>) {
        let Some(problem) = self.problem.clone() else { return };
        let is_host = speeds.is_some_and(|speeds| speeds.round_trip.is_none());
        let coarsening = if is_host && self.controller.is_adaptive() {
            Coarsening::All
        } else {
            Coarsening::Large
        };
        if let Some(speeds) = speeds {
            self.controller.allow_escalation(Prices::new(&problem, speeds));
        }
        self.levels = problem.level_count(coarsening);
        if matches!(self.stage, Stage::Unstarted) {
            self.start_coarse(&problem, coarsening, speeds);
        }
    }

    fn start_coarse(
        &mut self,
        problem: &NormalizedProblem,
        coarsening: Coarsening,
        speeds: Option<Speeds>,
    ) {
        let settings = self.controller.settings();
        let Some(copy) = (settings.warmup && !self.carryover.skips_coarse_start)
            .then(|| problem.coarsened(coarsening))
            .flatten()
        else {
            self.stage = Stage::Sinkhorn(Sinkhorn::default());
            return;
        };
        let (bridge, problem, settings) = Bridge::new(problem, copy, settings);
        let mut coarse = Self::loading(problem.clone(), &settings, Start::Cold);
        // It gives only a start, whose mass does not matter.
        coarse.controller.ends_with_plain_step = false;
        if let Some(speeds) = speeds {
            coarse.controller.allow_escalation(Prices::new(&problem, speeds));
        }
        coarse.start_coarse(&problem, coarsening, speeds);
        self.stage = Stage::Coarse(Box::new((coarse, bridge)));
        self.carryover.skips_coarse_start = true;
    }

    /// The controller of the coarse copy that is being solved, if one is.
    pub fn coarse_controller(&self) -> Option<&Controller> {
        let Stage::Coarse(stage) = &self.stage else { return None };
        stage.0.coarse_controller().or(Some(&stage.0.controller))
    }

    /// Whether its next turn takes work on the host.
    pub(super) fn is_busy(&self) -> bool {
        match &self.stage {
            Stage::Coarse(stage) => stage.0.is_busy(),
            Stage::Sinkhorn(sinkhorn) => sinkhorn.is_busy(),
            _ => false,
        }
    }

    /// The bytes that it needs for Newton's method, and whether it holds them already.
    pub(super) fn claim(&self) -> Option<(usize, bool)> {
        match &self.stage {
            Stage::Coarse(stage) => stage.0.claim(),
            Stage::Sinkhorn(sinkhorn) => {
                let holds = sinkhorn.has_begun_newton(&self.controller)?;
                Some((most_memory(self.problem.as_ref()?), holds))
            }
            Stage::Background(step) if step.is_newton => {
                Some((most_memory(self.problem.as_ref()?), true))
            }
            _ => None,
        }
    }

    pub(super) fn turn(&mut self, stride: u32, is_cancelled: bool, host_work: HostWork) -> Turn {
        if let Some((level, request)) = self.outbox.0.pop_front() {
            return Turn::Ask(level, request);
        }
        let ask = |request: Option<Request>| request.map_or(Turn::Pass, |it| Turn::Ask(0, it));
        match &mut self.stage {
            Stage::Coarse(stage) => match stage.0.turn(stride, is_cancelled, host_work) {
                Turn::Ask(level, request) => Turn::Ask(stage.1.copy_level() + level, request),
                Turn::Done => {
                    Turn::Ask(stage.1.copy_level(), Request::Read(Results::query(false, true)))
                }
                on_the_host => on_the_host,
            },
            Stage::Sinkhorn(sinkhorn) => {
                if is_cancelled {
                    if let Some(request) = sinkhorn.interrupt(&mut self.controller) {
                        return Turn::Ask(0, request);
                    }
                    self.controller.cancel();
                }
                if self.controller.is_finished() {
                    self.tests_cost_alone &= !is_cancelled;
                    if !self.awaits_cost_test() {
                        return Turn::Done;
                    }
                    self.stage = Stage::Results;
                    return Turn::Ask(0, Request::Read(Results::query(true, false)));
                }
                if host_work == HostWork::Background && sinkhorn.is_busy() {
                    self.stage = Stage::Background(BackgroundStep::begin(
                        std::mem::take(sinkhorn),
                        self.controller.clone(),
                        self.problem.clone(),
                        stride,
                    ));
                    return Turn::Wait;
                }
                ask(sinkhorn.request(&mut self.controller, self.problem.as_ref(), stride))
            }
            Stage::Background(step) => {
                let Some(Outcome { sinkhorn, controller, request }) = step.outcome() else {
                    return Turn::Wait;
                };
                self.stage = Stage::Sinkhorn(sinkhorn);
                self.controller = controller;
                ask(request)
            }
            Stage::Unstarted
            | Stage::Check(_)
            | Stage::Results
            | Stage::Ended
            | Stage::Frame(_) => Turn::Done,
        }
    }

    pub(super) fn observe(&mut self, reply: Reply) {
        match (&mut self.stage, reply) {
            (Stage::Check(check), reply) => {
                match check.observe(reply, &mut self.carryover, &mut self.outbox) {
                    Some(Verdict::Invalid) => self.controller.finish(Status::InvalidInput),
                    Some(Verdict::Valid(stats, copy)) => {
                        self.controller.begin(stats, self.carryover.start.unwrap_or(Start::Cold));
                        self.stage = Stage::Sinkhorn(Sinkhorn::default());
                        if let Some(copy) = copy {
                            self.start_coarse(&copy, Coarsening::Large, None);
                        }
                    }
                    None => {}
                }
            }
            (Stage::Coarse(stage), Reply::Readout(readout)) if stage.0.controller.is_finished() => {
                let (coarse, bridge) = &mut **stage;
                self.blurred = coarse.blurred.take();
                let cross = |problem| {
                    bridge.cross(
                        readout,
                        problem,
                        &coarse.controller,
                        &mut self.blurred,
                        &mut self.outbox,
                    )
                };
                let Some(passes) = coarse.problem.as_ref().and_then(cross) else { return };
                let start = coarse.controller.warm_start();
                match self.blurred {
                    Some(_) => self.controller.begin(*self.controller.stats(), start),
                    None => self.controller.begin_from_clusters(start),
                }
                self.controller.spend(passes);
                self.carryover.skips_coarse_start = false;
                self.stage = Stage::Sinkhorn(Sinkhorn::default());
            }
            (Stage::Coarse(stage), reply) => stage.0.observe(reply),
            (Stage::Sinkhorn(sinkhorn), reply) => {
                let error = match &reply {
                    Reply::Measurement(measurement) | Reply::Evaluation(measurement, _) => {
                        Some(measurement.error())
                    }
                    _ => None,
                };
                sinkhorn.observe(&mut self.controller, reply);
                if let Some(error) = error {
                    // Potentials that are further off than zeros would be are no start.
                    self.carryover.start = (error < 2.0).then(|| self.controller.warm_start());
                    self.carryover.skips_coarse_start = false;
                }
            }
            (_, Reply::Frame(replies)) => {
                if let Stage::Frame(frame) = std::mem::replace(&mut self.stage, Stage::Ended) {
                    self.controller = frame.end(replies, &mut self.carryover);
                }
            }
            (Stage::Results, Reply::Readout(readout)) => {
                if let Some(problem) = &self.problem {
                    self.results = Results::new(problem, &self.controller, readout);
                }
                self.stage = Stage::Ended;
                if self.tests_cost_alone {
                    self.improve_cost();
                }
            }
            _ => {}
        }
    }

    /// The burst of a [`Frame`]. The controller keeps its last report until one that `reports` has its reply.
    pub(super) fn frame(&mut self, problem: FrameProblem, stride: u32, reports: bool) -> Burst {
        let (frame, burst) = Frame::new(
            problem,
            self.carryover.start.unwrap_or(Start::Cold),
            self.controller.autonomy,
            stride,
        );
        if reports {
            self.stage = Stage::Frame(Box::new(frame));
        }
        burst
    }

    /// Asks for the results of a finished problem. One that goes on elsewhere needs no costs.
    pub(super) fn ask_for_results(&mut self) {
        let is_last = !self.stays_loaded && !self.controller.settings().watches_cost;
        let query = Results::query(!self.controller.wants_refining(), is_last);
        self.outbox.push(0, Request::Read(query));
        self.stage = Stage::Results;
    }

    /// Goes on from its results if they show that the cost is not good enough. Returns whether it does.
    pub(super) fn improve_cost(&mut self) -> bool {
        let shortfall = self.results.shortfall(self.controller.stats().epsilon);
        let goes_on = self.controller.settings().watches_cost
            && shortfall.is_some_and(|share| self.controller.tighten(share));
        if goes_on {
            self.stage = Stage::Sinkhorn(Sinkhorn::default());
        }
        goes_on
    }

    /// Prepares a problem that has stalled to go on from its results, in an engine of finer arithmetic.
    pub fn refine(&mut self) {
        self.controller.refine();
        if let Some(problem) = &self.problem {
            self.outbox.load(0, problem, false);
        }
        self.outbox.set(0, std::mem::take(&mut self.results.iterate.potentials));
        self.stage = Stage::Sinkhorn(Sinkhorn::default());
    }
}
