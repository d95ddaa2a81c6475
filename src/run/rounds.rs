//! The loop: in each round every unfinished problem makes one request, and gets its reply.

use super::frame::FrameProblem;
use super::journal::{Snapshot, snapshots};
use super::stage::HostWork;
use super::state::{ProblemState, Turn};
use crate::control::Progress;
use crate::error::Result;
use crate::platform::Waiting;
use crate::platform::threads::prelude::*;
use crate::protocol::{Autonomy, Burst, Engine, Reply, Speeds};

/// This many replies with vectors in them are worth the threads.
const MANY: usize = 16;
/// The bytes that the problems of a batch may take together for Newton's method.
const NEWTON_MEMORY: usize = 1 << 30;
/// In an app's frame loop a round takes about this many nanoseconds however little it does, and has up to this
/// many sweeps. A pass of mixing takes a whole round, so it has to gain far more there.
const ROUND_IN_FRAMES: f64 = 4e7;
const SWEEPS_IN_A_ROUND: f64 = 16.0;

/// A batch on its way through one engine. [`Run::submit`] and [`Run::receive`] take turns, and
/// neither waits. Callers differ only in what they do in between.
#[derive(Default)]
pub(crate) struct Run {
    pub states: Vec<ProblemState>,
    /// Ends every problem as soon as its status can describe what it has.
    pub is_cancelled: bool,
    /// The solve has been given up. Of the replies that are still out only measurements are read,
    /// since they describe the potentials that the engine holds.
    pub is_abandoned: bool,
    host_work: HostWork,
    phase: Phase,
    /// The problems that take part in this phase.
    unfinished: Vec<usize>,
    /// Each problem's index in the engine.
    indices: Vec<usize>,
    /// The problems that had something to do in the last round.
    active: Vec<usize>,
    /// The active problems that made a request, and those that have a new measurement of their
    /// error.
    asked: Vec<usize>,
    checked: Vec<usize>,
    /// The problems that have left `active` with their final status.
    ended: usize,
    /// The most that have been reported as ended, as some go on after the test of their cost.
    reported: usize,
    /// Whether all of `active` did nothing but wait in the last round.
    is_waiting: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    Iterating,
    ReadingResults,
}

impl Run {
    pub fn new(mut states: Vec<ProblemState>, speeds: Speeds, host_work: HostWork) -> Self {
        let speeds = match host_work {
            HostWork::Inline | HostWork::InOrder => Some(speeds),
            HostWork::Background => Some(Speeds {
                sweep: speeds.sweep + ROUND_IN_FRAMES / SWEEPS_IN_A_ROUND,
                round_trip: Some(ROUND_IN_FRAMES),
                ..speeds
            }),
            HostWork::Never => None,
        };
        let mut indices = Vec::with_capacity(states.len());
        let mut next = 0;
        for state in &mut states {
            state.equip(speeds);
            indices.push(next);
            next += 1 + state.levels;
        }
        let all: Vec<_> = (0..states.len()).collect();
        Self { states, indices, host_work, active: all.clone(), unfinished: all, ..Self::default() }
    }

    /// Each with its index in the engine.
    pub fn into_states(self) -> impl Iterator<Item = (usize, ProblemState)> {
        self.indices.into_iter().zip(self.states)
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

    /// For each problem, the one burst of a solve that fits a frame and starts from the last
    /// potentials. With `reports` this begins a round, whose replies end the problems.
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
        let Self { is_cancelled, host_work, .. } = *self;
        let states = pick(&mut self.states, &self.active);
        let waits = waits_for_memory(&states);
        let turn = |(state, waits): (&mut ProblemState, bool)| match waits && !is_cancelled {
            true => Turn::Wait,
            false => state.turn(stride, is_cancelled, host_work),
        };
        let busy = states.iter().filter(|state| state.is_busy()).count();
        let turns: Vec<_> = match host_work == HostWork::Inline && busy > 1 {
            true => states.into_par_iter().zip(waits).map(turn).collect(),
            false => states.into_iter().zip(waits).map(turn).collect(),
        };
        self.is_waiting = turns.iter().all(|turn| matches!(turn, Turn::Wait));
        let mut requests = Vec::with_capacity(turns.len());
        let mut turns = turns.into_iter();
        self.checked.clear();
        self.active.retain(|&problem| {
            match turns.next() {
                Some(Turn::Ask(level, request)) => {
                    self.asked.push(problem);
                    requests.push((self.indices[problem] + level, request));
                }
                Some(Turn::Pass) => self.checked.push(problem),
                Some(Turn::Wait) => {}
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

    /// Whether the round that has just begun only waits for other threads.
    pub fn waits_for_host(&self) -> bool {
        self.is_waiting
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
        if self.host_work == HostWork::Inline && vectors.count() >= MANY {
            states.into_par_iter().zip(replies).for_each(observe);
        } else {
            states.into_iter().zip(replies).for_each(observe);
        }
        self.asked.clear();
        Ok(true)
    }

    pub fn is_iterating(&self) -> bool {
        self.phase == Phase::Iterating
    }

    /// Goes on once no problem has anything left to do: from iterating to reading the results, and back
    /// for the problems whose cost is not good enough. Returns false when none is left.
    pub fn next_phase(&mut self) -> bool {
        if self.is_iterating() {
            // All at once, so that they share their dispatches and their round trip.
            for &problem in &self.unfinished {
                self.states[problem].ask_for_results();
            }
            self.phase = Phase::ReadingResults;
        } else {
            self.unfinished
                .retain(|&problem| !self.is_cancelled && self.states[problem].improve_cost());
            self.phase = Phase::Iterating;
        }
        let is_final = |problem: &&usize| !self.states[**problem].controller.wants_refining();
        self.ended -= self.unfinished.iter().filter(is_final).count();
        self.active.clone_from(&self.unfinished);
        !self.active.is_empty()
    }

    /// Whether the last round has left a problem where it has to be saved, if it is to resume exactly.
    pub fn is_last_chance_to_save(&self) -> bool {
        self.checked
            .iter()
            .any(|&problem| self.states[problem].controller.is_about_to_leave_its_rule())
    }

    /// The problems that could be resumed from here. No request may be out.
    pub async fn snapshots(
        &self,
        engine: &mut dyn Engine,
        waiting: Waiting,
    ) -> Result<Vec<Snapshot>> {
        snapshots(&self.states, &self.indices, engine, waiting).await
    }

    /// Describes the measurements of the last round, if it had any.
    pub fn progress(&mut self) -> Option<Progress> {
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
        self.reported = self.reported.max(self.ended + states().filter(has_ended).count());
        Some(Progress {
            iterations: if is_coarse { 0 } else { worst.iterations },
            marginal_error: worst.marginal_error,
            omega: worst.omega,
            warming_up: is_coarse || worst.history.last()?.epsilon != worst.epsilon,
            finished: self.reported,
            total: self.states.len(),
        })
    }
}

/// The states at these rising indices.
fn pick<'a>(states: &'a mut [ProblemState], indices: &[usize]) -> Vec<&'a mut ProblemState> {
    let mut rest = states.iter_mut();
    let mut next = 0;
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
