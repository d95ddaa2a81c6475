//! The loop: in each round every unfinished problem makes one request, and gets its reply.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::frame::FrameProblem;
use super::journal::{Journal, Occasion};
use super::state::{ProblemState, Turn};
use crate::control::{Progress, STRIDE};
use crate::error::Result;
use crate::platform::Waiting;
use crate::platform::threads::prelude::*;
use crate::protocol::{Autonomy, Burst, Engine, Reply, Speeds};

/// This many replies with vectors in them are worth the threads.
const MANY: usize = 16;
/// The bytes that the problems of a batch may take together for Newton's method.
const NEWTON_MEMORY: usize = 1 << 30;

/// A batch on its way through one engine. [`Run::submit`] and [`Run::receive`] take turns, and
/// neither waits. Callers differ only in what they do in between.
#[derive(Default)]
pub(crate) struct Run {
    pub states: Vec<ProblemState>,
    /// Ends every problem as soon as its status can describe what it has.
    pub is_cancelled: bool,
    /// Whether its problems are only coarse copies of those that were asked for.
    pub is_coarse: bool,
    /// Makes the replies that are still out count only for what the engine holds.
    pub is_abandoned: bool,
    pub journal: Option<Arc<dyn Journal>>,
    /// Whether the host may do more than steer: use its threads, and go on from results.
    works_on_host: bool,
    /// Each problem's index in the engine.
    indices: Vec<usize>,
    /// The problems that had something to do in the last round.
    active: Vec<usize>,
    /// Those of them that made a request, and those that have news of their error.
    asked: Vec<usize>,
    checked: Vec<usize>,
    /// The problems that have left `active` with their final status.
    ended: usize,
}

impl Run {
    /// With the engine's speeds, the host may do more for a problem than steer it. A frame loop has
    /// no time for that.
    pub fn new(mut states: Vec<ProblemState>, speeds: Option<Speeds>) -> Self {
        states.iter_mut().for_each(|state| state.equip(speeds));
        let indices = states
            .iter()
            .scan(0, |next, state| Some(std::mem::replace(next, *next + 1 + state.levels)));
        let (indices, active) = (indices.collect(), (0..states.len()).collect());
        Self { indices, active, states, works_on_host: speeds.is_some(), ..Self::default() }
    }

    /// Where the engine has a problem.
    pub fn index(&self, problem: usize) -> usize {
        self.indices[problem]
    }

    /// Lets the engine steer the problems by itself, as far as `allow` leaves it to.
    pub fn delegate(&mut self, engine: &dyn Engine, allow: impl Fn(Autonomy) -> Autonomy) {
        for (state, &index) in self.states.iter_mut().zip(&self.indices) {
            state.controller.autonomy = engine.autonomy(index).map(&allow);
        }
    }

    /// The bursts of a solve in one piece for every problem, from the last potentials. With `reports`, it is
    /// a round whose replies end the problems.
    pub fn frame(
        &mut self,
        problems: Vec<FrameProblem>,
        stride: u32,
        reports: bool,
    ) -> Vec<(usize, Burst)> {
        self.is_abandoned = false;
        if reports {
            self.asked = (0..self.states.len()).collect();
        }
        let bursts = self
            .states
            .iter_mut()
            .zip(problems)
            .map(|(state, problem)| state.frame(problem, stride, reports));
        self.indices.iter().copied().zip(bursts).collect()
    }

    /// Begins a round, with measurements about `stride` iterations apart. Returns false if no problem
    /// has anything left to do.
    pub fn submit(&mut self, engine: &mut dyn Engine, stride: u32) -> Result<bool> {
        let (states, is_cancelled) = (pick(&mut self.states, &self.active), self.is_cancelled);
        let (waits, busy) =
            (waits_for_memory(&states), states.iter().filter(|state| state.is_busy()).count());
        let turn = |(state, waits): (&mut ProblemState, bool)| {
            if waits && !is_cancelled { Turn::Pass } else { state.turn(stride, is_cancelled) }
        };
        let turns: Vec<_> = match busy {
            0 | 1 => states.into_iter().zip(waits).map(turn).collect(),
            _ => states.into_par_iter().zip(waits).map(turn).collect(),
        };
        let (mut requests, mut turns) = (Vec::with_capacity(turns.len()), turns.into_iter());
        self.checked.clear();
        self.active.retain(|&problem| {
            match turns.next() {
                Some(Turn::Ask(level, request)) => {
                    self.asked.push(problem);
                    requests.push((self.indices[problem] + level, request));
                }
                Some(Turn::Pass) => self.checked.push(problem),
                Some(Turn::Done) | None => {
                    self.ended += usize::from(!self.states[problem].controller.wants_refining());
                    return false;
                }
            }
            true
        });
        if !requests.is_empty() {
            engine.submit(requests)?;
        }
        Ok(!self.active.is_empty())
    }

    /// Ends the round if its replies have arrived. Returns whether none is out.
    pub fn receive(&mut self, engine: &mut dyn Engine) -> Result<bool> {
        let Some(replies) = engine.poll()? else { return Ok(false) };
        let is_measurement = |reply: &Reply| {
            matches!(reply, Reply::Measurement(_) | Reply::Evaluation(..) | Reply::Frame(_))
        };
        let answered = self.asked.iter().zip(&replies);
        self.checked.extend(
            answered.filter(|(_, reply)| is_measurement(reply)).map(|(problem, _)| problem),
        );
        let is_abandoned = self.is_abandoned;
        let observe = |(state, reply): (&mut ProblemState, Reply)| {
            if is_measurement(&reply) || !is_abandoned {
                state.observe(reply);
            }
        };
        let states = pick(&mut self.states, &self.asked);
        let vectors = replies
            .iter()
            .filter(|reply| matches!(reply, Reply::Readout(_) | Reply::Evaluation(..)));
        if self.works_on_host && vectors.count() >= MANY {
            states.into_par_iter().zip(replies).for_each(observe);
        } else {
            states.into_iter().zip(replies).for_each(observe);
        }
        self.asked.clear();
        Ok(true)
    }

    /// Takes every problem to its end, and reads the results.
    pub async fn finish(
        &mut self,
        engine: &mut dyn Engine,
        waiting: Waiting,
        mut progress: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<()> {
        self.delegate(engine, |autonomy| autonomy);
        let (mut problems, mut shown) = (self.active.clone(), 0);
        while !problems.is_empty() {
            let ended = self.ended;
            for has_results in [false, true] {
                // All at once, so that they share their dispatches and their round trip.
                if has_results {
                    problems.iter().for_each(|&problem| self.states[problem].ask_for_results());
                }
                (self.active, self.ended) = (problems.clone(), ended);
                while self.submit(engine, STRIDE)? {
                    while !self.receive(engine)? {
                        engine.wait(waiting).await?;
                    }
                    if let Some(now) = self.progress() {
                        shown = now.finished.max(shown);
                        self.is_cancelled |=
                            progress(Progress { finished: shown, ..now }).is_break();
                        self.tell_journal(engine, Occasion::Round)?;
                    }
                    waiting.pause().await;
                }
                if !has_results {
                    self.tell_journal(engine, Occasion::End)?;
                }
            }
            problems.retain(|&problem| {
                self.works_on_host && !self.is_cancelled && self.states[problem].improve_cost()
            });
            self.ended -= problems.len();
        }
        Ok(())
    }

    fn tell_journal(&self, engine: &mut dyn Engine, occasion: Occasion) -> Result<()> {
        let Some(journal) = &self.journal else { return Ok(()) };
        let occasion = if self.is_cancelled { Occasion::Cancellation } else { occasion };
        journal.note(&mut self.indices.iter().copied().zip(&self.states), engine, occasion)
    }

    /// Describes the measurements of the last round, if it had any.
    fn progress(&self) -> Option<Progress> {
        let states = || self.checked.iter().map(|&problem| &self.states[problem]);
        let reports = states().map(|state| {
            let coarse = state.coarse_controller();
            (coarse.unwrap_or(&state.controller).report(), coarse.is_some() || self.is_coarse)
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
            finished: if self.is_coarse {
                0
            } else {
                self.ended + states().filter(has_ended).count()
            },
            total: self.states.len(),
        })
    }
}

/// The states at these rising indices.
fn pick<'a>(states: &'a mut [ProblemState], indices: &[usize]) -> Vec<&'a mut ProblemState> {
    let (mut rest, mut next) = (states.iter_mut(), 0);
    indices
        .iter()
        .filter_map(|&index| rest.nth(index - std::mem::replace(&mut next, index + 1)))
        .collect()
}

/// Which problems have to wait until others have done with Newton's method. One may always begin.
fn waits_for_memory(states: &[&mut ProblemState]) -> Vec<bool> {
    let claims = states.iter().map(|state| state.claim());
    let mut taken: usize =
        claims.clone().flatten().filter(|(_, holds)| *holds).map(|(bytes, _)| bytes).sum();
    let waits = |claim| {
        let Some((bytes, false)) = claim else { return false };
        let waits = taken > 0 && taken + bytes > NEWTON_MEMORY;
        taken += if waits { 0 } else { bytes };
        waits
    };
    claims.map(waits).collect()
}
