//! One problem on its way through the stages.

use std::ops::ControlFlow;

use super::check::{BufferProblem, Check, Verdict};
use super::coarse::Coarse;
use super::spectrum::Spectrum;
use super::stage::{Carryover, Outbox};
use crate::control::{Controller, Relaxation, Settings, Start};
use crate::error::Status;
use crate::geometry::Side;
use crate::problem::{Iterate, NormalizedProblem};
use crate::protocol::{Quantity, Query, Readout, Reply, Request, Vectors};

#[derive(Clone)]
enum Stage {
    Check(Box<Check>),
    Coarse(Box<Coarse>),
    Sinkhorn,
    Spectrum(Box<Spectrum>),
    Results,
}

#[derive(Clone)]
pub(crate) struct ProblemState {
    /// None for a problem in buffers.
    pub problem: Option<NormalizedProblem>,
    /// The totals that `normalize` divided the weights by.
    pub divisors: Option<[f64; 2]>,
    pub controller: Controller,
    pub carryover: Carryover,
    /// The potentials, and each row's mean cost, once they have been read.
    pub results: Readout,
    /// How many [levels](NormalizedProblem::levels) follow it in its engine.
    pub levels: usize,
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
        let mut state =
            Self::loading(problem.clone(), settings, start.unwrap_or(Start::Cold), warm);
        match given {
            Some(given) => state.outbox.set(0, given.potentials),
            None if warm.is_none() => state.start_coarse(&problem),
            None => {}
        }
        state
    }

    /// A measure against itself.
    pub fn symmetric(problem: NormalizedProblem, settings: &Settings) -> Self {
        Self::loading(problem, settings, Start::Symmetric, None)
    }

    fn loading(
        problem: NormalizedProblem,
        settings: &Settings,
        start: Start,
        warm: Option<Start>,
    ) -> Self {
        let mut outbox = Outbox::default();
        outbox.load(0, &problem, warm.is_some());
        Self {
            controller: Controller::new(problem.stats, settings, start),
            carryover: Carryover {
                start: warm,
                order: problem.geometry.order.clone(),
                ..Carryover::default()
            },
            levels: problem.level_count(),
            problem: Some(problem),
            divisors: None,
            results: Readout::default(),
            stage: Stage::Sinkhorn,
            outbox,
        }
    }

    pub fn from_buffers(problem: BufferProblem, settings: &Settings, carryover: Carryover) -> Self {
        let mut outbox = Outbox::default();
        Self {
            problem: None,
            divisors: None,
            controller: Controller::new(problem.stats, settings, Start::Cold),
            results: Readout::default(),
            levels: problem.levels,
            stage: Stage::Check(Box::new(Check::new(problem, &carryover, &mut outbox))),
            carryover,
            outbox,
        }
    }

    fn start_coarse(&mut self, problem: &NormalizedProblem) {
        let settings = self.controller.settings();
        if settings.warmup && problem.is_sorted {
            self.stage = Stage::Coarse(Box::new(Coarse::new(problem, settings, &mut self.outbox)));
        }
    }

    /// The controller of the coarse level that is being solved, if one is.
    pub fn coarse_controller(&self) -> Option<&Controller> {
        if let Stage::Coarse(coarse) = &self.stage { Some(&coarse.controller) } else { None }
    }

    /// The next request and its level, unless there is nothing left to do.
    pub(super) fn request(&mut self, stride: u32, is_cancelled: bool) -> Option<(usize, Request)> {
        if let Some(request) = self.outbox.0.pop_front() {
            return Some(request);
        }
        match &mut self.stage {
            Stage::Coarse(coarse) => {
                if is_cancelled {
                    coarse.controller.cancel();
                }
                Some(coarse.request(stride))
            }
            _ => {
                if is_cancelled {
                    self.controller.cancel();
                }
                (!self.controller.is_finished())
                    .then(|| (0, Request::Iterate(self.controller.order(stride))))
            }
        }
    }

    pub(super) fn observe(&mut self, reply: Reply) {
        match (&mut self.stage, reply) {
            (Stage::Check(check), reply) => {
                match check.observe(reply, &mut self.carryover, &mut self.outbox) {
                    Some(Verdict::Invalid) => self.controller.finish(Status::InvalidInput),
                    Some(Verdict::Valid(stats, copy)) => {
                        self.controller.begin(stats, self.carryover.start.unwrap_or(Start::Cold));
                        self.stage = Stage::Sinkhorn;
                        copy.inspect(|copy| self.start_coarse(copy));
                    }
                    None => {}
                }
            }
            (Stage::Coarse(coarse), reply) => {
                if let Some(start) = coarse.observe(reply, &mut self.outbox) {
                    self.controller.begin(*self.controller.stats(), start);
                    self.stage = Stage::Sinkhorn;
                }
            }
            (Stage::Sinkhorn, Reply::Checkpoint(checkpoint)) => {
                self.controller.observe(&checkpoint);
                // Potentials that are further off than zeros would be are no start.
                self.carryover.start =
                    (checkpoint.error() < 2.0).then(|| self.controller.warm_start());
                if self.controller.wants_spectrum() {
                    let (spectrum, query) = Spectrum::new(checkpoint.arithmetic.roundoff);
                    self.stage = Stage::Spectrum(Box::new(spectrum));
                    self.outbox.push(0, Request::Read(query));
                }
            }
            (Stage::Spectrum(spectrum), Reply::Readout(readout)) => match spectrum.observe(readout)
            {
                ControlFlow::Continue(query) => self.outbox.push(0, Request::Read(query)),
                ControlFlow::Break(theta_squared) => {
                    self.controller.observe_spectrum(theta_squared);
                    self.stage = Stage::Sinkhorn;
                }
            },
            (Stage::Results, Reply::Readout(readout)) => self.results = readout,
            _ => {}
        }
    }

    /// Asks for the results of a finished problem. One that goes on elsewhere needs no costs.
    pub(super) fn ask_for_results(&mut self) {
        let average = (!self.controller.wants_refining()).then_some((Side::Source, Quantity::Cost));
        self.outbox.push(
            0,
            Request::Read(Query { vectors: Some(Vectors::Potentials), average, is_last: true }),
        );
        self.stage = Stage::Results;
    }

    /// Prepares a problem that has stalled to go on from its results, in an engine of finer arithmetic.
    pub fn refine(&mut self) {
        self.controller.refine();
        self.problem.iter().for_each(|problem| self.outbox.load(0, problem, false));
        self.outbox.set(0, std::mem::take(&mut self.results.vectors));
        self.stage = Stage::Sinkhorn;
    }
}
