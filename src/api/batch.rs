//! Takes a batch from processor to processor: to the one that was chosen, to the CPU if a device
//! fails, and to f64 for the problems that need it.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use super::choice::{Choice, SINGLE_PRECISION_LIMIT};
use crate::backend::{Backend, Processor};
use crate::control::Progress;
use crate::error::{Error, Result};
use crate::platform::{Instant, Waiting};
use crate::problem::NormalizedProblem;
use crate::protocol::{Engine, Mode, Traffic};
use crate::run::{Journal, ProblemState, Run};
use crate::solution::Solution;

/// Each with its place in the batch.
type Placed<T> = Vec<(usize, T)>;

/// One call to a solver, with its callback and its clock.
pub(super) struct Call<F> {
    pub waiting: Waiting,
    pub progress: F,
    pub is_cancelled: bool,
    /// All the problems that the call solves, and those that earlier runs have ended.
    pub total: usize,
    pub finished: usize,
    /// What the callback hears in place of each run's progress, while runs are only steps of something else.
    pub outer_progress: Option<Progress>,
    start: Instant,
    /// The time spent on opening a device and on shaders.
    pub setup: Duration,
    pub traffic: Traffic,
    pub journal: Option<Arc<dyn Journal>>,
}

impl<F: FnMut(&Progress) -> ControlFlow<()>> Call<F> {
    pub fn new(waiting: Waiting, total: usize, progress: F) -> Self {
        Self {
            waiting,
            progress,
            is_cancelled: false,
            total,
            finished: 0,
            outer_progress: None,
            start: Instant::now(),
            setup: Duration::ZERO,
            traffic: Traffic::default(),
            journal: None,
        }
    }

    pub fn solve_time(&self) -> Duration {
        self.start.elapsed().saturating_sub(self.setup)
    }

    pub async fn solve(
        &mut self,
        choice: &Choice,
        states: Vec<ProblemState>,
        mode: Mode,
    ) -> Result<Vec<Solution>> {
        if states.is_empty() {
            return Ok(Vec::new());
        }
        let (work, finished) = (work(&states), self.finished);
        let (processor, refines) = self.processor(choice, work, mode).await;
        let (Choice::Auto(device), Backend::Gpu) = (choice, processor.backend()) else {
            return self.solve_on(&processor, refines, states, mode).await;
        };

        match self
            .solve_on(
                &processor,
                refines,
                states.iter().map(ProblemState::duplicate).collect(),
                mode,
            )
            .await
        {
            // The CPU would begin again, and save that over all that the device has reached.
            Err(error @ Error::Device(_)) if self.journal.is_some() => {
                device.forget().await;
                Err(error)
            }
            Err(error) => {
                choice.stand_in(error).await?;
                self.finished = finished;
                let (processor, refines) = Choice::Cpu.processor(work, mode.tolerance).await;
                self.solve_on(&processor, refines, states, mode).await
            }
            outcome => outcome,
        }
    }

    pub async fn solve_on(
        &mut self,
        first: &Processor,
        refines: bool,
        states: Vec<ProblemState>,
        mode: Mode,
    ) -> Result<Vec<Solution>> {
        let holds = |state: &ProblemState, test: &dyn Fn(&NormalizedProblem) -> bool| {
            state.problem.as_ref().is_some_and(test)
        };
        // On the CPU, a sharp grid is quicker in f64, whose range allows shortcuts. So is a sparse matrix.
        let needs_double = |state: &ProblemState| {
            is_epsilon_too_large_for_f32(state, mode.tolerance)
                || (first.backend() == Backend::Cpu
                    && holds(state, &|problem| {
                        problem.is_sharp_grid() || problem.geometry.original.sparse().is_some()
                    }))
        };
        let strained = Mode { is_strained: true, ..mode };
        let may_extend = |state: &ProblemState| {
            first.backend() == Backend::Gpu
                && holds(state, &|problem| strained.extends(problem) && !mode.extends(problem))
        };
        let (direct, mut single): (Placed<_>, Placed<_>) =
            states.into_iter().enumerate().partition(|(_, state)| refines && needs_double(state));
        single
            .iter_mut()
            .for_each(|(_, state)| state.controller.refinable = refines || may_extend(state));
        let (mut solutions, stalled) = self.run(first, refines, single, mode).await?;
        // A problem that aims lower for the sake of its cost may only need fewer pairs skipped.
        let (mut again, mut stalled): (Placed<_>, Placed<_>) = stalled
            .into_iter()
            .partition(|(_, state)| may_extend(state) || state.controller.aim() < mode.tolerance);
        again.iter_mut().for_each(|(_, state)| state.controller.refinable = refines);
        let tighter = for_aims(&again, strained);
        let (more, still) = self.run(first, refines, again, tighter).await?;
        solutions.extend(more);
        stalled.extend(still);
        let tighter = for_aims(&stalled, mode);
        let double = first.in_double();
        let (refined, _) = self.run(&double, false, stalled, tighter).await?;
        solutions
            .extend(refined.into_iter().map(|(place, solution)| (place, solution.begun_on(first))));
        solutions.extend(self.run(&double, false, direct, mode).await?.0);
        solutions.sort_by_key(|(place, _)| *place);
        Ok(solutions.into_iter().map(|(_, solution)| solution).collect())
    }

    /// Takes a run to its end, under this call's callback and clock.
    pub async fn finish(&mut self, run: &mut Run, engine: &mut dyn Engine) -> Result<()> {
        run.is_cancelled = self.is_cancelled;
        let (finished, total, callback) = (self.finished, self.total, &mut self.progress);
        let outer = self.outer_progress;
        let progress = |now: Progress| {
            callback(&outer.unwrap_or(Progress { finished: finished + now.finished, total, ..now }))
        };
        let outcome = run.finish(engine, self.waiting, progress).await;
        self.is_cancelled = run.is_cancelled;
        self.setup += engine.setup_time();
        self.traffic.add(engine.traffic());
        outcome
    }

    pub async fn processor(&mut self, choice: &Choice, work: f64, mode: Mode) -> (Processor, bool) {
        let opening = Instant::now();
        let cannot_wait =
            matches!(choice, Choice::Auto(_)) && !self.waiting.can_wait_for_a_device();
        let choice = if cannot_wait { &Choice::Cpu } else { choice };
        let chosen = choice.processor(work, mode.tolerance).await;
        self.setup += opening.elapsed();
        chosen
    }

    /// Returns the solutions, and the problems that need finer arithmetic.
    async fn run(
        &mut self,
        processor: &Processor,
        falls_back: bool,
        states: Placed<ProblemState>,
        mode: Mode,
    ) -> Result<(Placed<Solution>, Placed<ProblemState>)> {
        let (mut solutions, mut stalled) = (Vec::new(), Vec::new());
        if states.is_empty() {
            return Ok((solutions, stalled));
        }
        let (places, states): (Vec<_>, Vec<_>) = states.into_iter().unzip();
        let mut engine = processor.engine(states.iter().flat_map(|state| &state.problem), mode)?;
        let mut run = Run::new(states, Some(processor.speeds()));
        run.journal = self.journal.clone();
        self.finish(&mut run, &mut *engine).await?;
        for (place, outcome) in
            places.into_iter().zip(Solution::of_run(run, Some(engine), processor, falls_back))
        {
            match outcome {
                Ok(solution) => solutions.push((place, solution)),
                Err(mut state) => {
                    state.refine();
                    stalled.push((place, *state));
                }
            }
        }
        self.finished += solutions.len();
        Ok((solutions, stalled))
    }
}

/// The pairs in a half-step of all these problems.
pub(super) fn work(states: &[ProblemState]) -> f64 {
    states.iter().flat_map(|state| &state.problem).map(|problem| problem.work()).sum()
}

/// Leaves room for aims that are under the tolerance to fall once more.
fn for_aims(states: &Placed<ProblemState>, mode: Mode) -> Mode {
    let aims =
        states.iter().map(|(_, state)| state.controller.aim()).filter(|&aim| aim < mode.tolerance);
    Mode { tolerance: aims.fold(mode.tolerance, |least, aim| least.min(aim / 10.0)), ..mode }
}

/// Whether ε is too far above the costs for f32. The regularised cost is ε times a logarithm, and
/// has that logarithm's rounding.
fn is_epsilon_too_large_for_f32(state: &ProblemState, tolerance: f64) -> bool {
    let stats = state.controller.stats();
    SINGLE_PRECISION_LIMIT * stats.epsilon > tolerance * stats.typical_cost
}

pub(super) fn carry_on(_: &Progress) -> ControlFlow<()> {
    ControlFlow::Continue(())
}
