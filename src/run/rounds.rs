//! The loop: in each round every unfinished problem makes one request, and gets its reply.

use std::ops::ControlFlow;

use super::state::ProblemState;
use crate::control::{Progress, STRIDE};
use crate::error::Result;
use crate::platform::Waiting;
use crate::protocol::{Engine, Reply};

/// A batch on its way through one engine. [`Run::submit`] and [`Run::receive`] take turns, and
/// neither waits. Callers differ only in what they do in between.
#[derive(Clone, Default)]
pub(crate) struct Run {
    pub states: Vec<ProblemState>,
    /// Ends every problem as soon as its status can describe what it has.
    pub is_cancelled: bool,
    /// Makes the replies that are still out count only for what the engine holds.
    pub is_abandoned: bool,
    /// Each problem's index in the engine.
    indices: Vec<usize>,
    /// The problems that made a request in the last round.
    active: Vec<usize>,
    /// Those of them whose reply was a checkpoint.
    checked: Vec<usize>,
    /// The problems that have left `active` with their final status.
    ended: usize,
}

impl Run {
    pub fn new(states: Vec<ProblemState>) -> Self {
        let indices = states
            .iter()
            .scan(0, |next, state| Some(std::mem::replace(next, *next + 1 + state.levels)));
        Self {
            indices: indices.collect(),
            active: (0..states.len()).collect(),
            states,
            ..Self::default()
        }
    }

    /// Where the engine has a problem.
    pub fn index(&self, problem: usize) -> usize {
        self.indices[problem]
    }

    /// Begins a round, with checkpoints about `stride` iterations apart. Returns false if no problem
    /// has anything left to ask.
    pub fn submit(&mut self, engine: &mut dyn Engine, stride: u32) -> Result<bool> {
        let mut requests = Vec::with_capacity(self.active.len());
        self.active.retain(|&problem| {
            let state = &mut self.states[problem];
            let Some((level, request)) = state.request(stride, self.is_cancelled) else {
                self.ended += usize::from(!state.controller.wants_refining());
                return false;
            };
            requests.push((self.indices[problem] + level, request));
            true
        });
        if requests.is_empty() {
            return Ok(false);
        }
        engine.submit(requests).map(|()| true)
    }

    /// Ends the round if its replies have arrived. Returns whether none is out.
    pub fn receive(&mut self, engine: &mut dyn Engine) -> Result<bool> {
        let Some(replies) = engine.poll()? else { return Ok(false) };
        self.checked.clear();
        for (&problem, reply) in self.active.iter().zip(replies) {
            let is_checkpoint = matches!(reply, Reply::Checkpoint(_));
            self.checked.extend(is_checkpoint.then_some(problem));
            if is_checkpoint || !self.is_abandoned {
                self.states[problem].observe(reply);
            }
        }
        Ok(true)
    }

    /// Takes every problem to its end, and then reads their results.
    pub async fn finish(
        &mut self,
        engine: &mut dyn Engine,
        waiting: Waiting,
        mut progress: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<()> {
        for has_results in [false, true] {
            // All at once, so that they share their dispatches and their round trip.
            if has_results {
                self.states.iter_mut().for_each(ProblemState::ask_for_results);
                self.active = (0..self.states.len()).collect();
            }
            while self.submit(engine, STRIDE)? {
                while !self.receive(engine)? {
                    engine.wait(waiting).await?;
                }
                self.is_cancelled |= self.progress().is_some_and(|now| progress(now).is_break());
            }
        }
        Ok(())
    }

    /// Describes the checkpoints of the last round, if it had any.
    fn progress(&self) -> Option<Progress> {
        let states = || self.checked.iter().map(|&problem| &self.states[problem]);
        let reports = states().map(|state| {
            let coarse = state.coarse_controller();
            (coarse.unwrap_or(&state.controller).report(), coarse.is_some())
        });
        let (worst, is_coarse) =
            reports.max_by(|a, b| a.0.marginal_error.total_cmp(&b.0.marginal_error))?;
        let has_ended = |state: &&ProblemState| {
            state.controller.is_finished() && !state.controller.wants_refining()
        };
        Some(Progress {
            iterations: if is_coarse { 0 } else { worst.iterations },
            marginal_error: worst.marginal_error,
            omega: worst.omega,
            warming_up: is_coarse || worst.history.last()?.epsilon != worst.epsilon,
            finished: self.ended + states().filter(has_ended).count(),
            total: self.states.len(),
        })
    }
}
