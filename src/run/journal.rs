//! Lets something outside a run keep what its problems have reached.

use super::state::ProblemState;
use crate::control::ResumePoint;
use crate::error::{Error, Result};
use crate::platform::{Waiting, block_on};
use crate::problem::{Iterate, NormalizedProblem};
use crate::protocol::{Engine, Query, Reply, Request, Vectors};

/// A problem that could be resumed from here.
pub(crate) struct Snapshot<'a> {
    pub problem: &'a NormalizedProblem,
    pub resume_point: ResumePoint,
    pub iterate: Iterate,
}

pub(crate) trait Journal: Send + Sync {
    /// Is called after each round, and after a run's last one. The states come with their indices in
    /// the engine, which has no request out.
    fn note(
        &self,
        states: &mut dyn Iterator<Item = (usize, &ProblemState)>,
        engine: &mut dyn Engine,
        occasion: Occasion,
    ) -> Result<()>;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Occasion {
    Round,
    End,
    /// The run is about to cut its warm-up short, which leaves a poor point to go on from.
    Cancellation,
}

/// Those of the states that can be resumed. Reading their potentials changes nothing in their course.
pub(crate) fn snapshots<'a>(
    states: impl Iterator<Item = (usize, &'a ProblemState)>,
    engine: &mut dyn Engine,
) -> Result<Vec<Snapshot<'a>>> {
    let ready = states.filter_map(|(index, state)| Some((index, state, state.resume_point()?)));
    let ready: Vec<_> = ready.collect();
    let query = Query { vectors: Some(Vectors::Potentials), ..Query::default() };
    let on_the_engine = ready.iter().filter(|(_, state, _)| state.host_potentials().is_none());
    engine.submit(
        on_the_engine.map(|(index, ..)| (*index, Request::Read(query.clone()))).collect(),
    )?;
    let mut replies = block_on(engine.replies(Waiting::Blocking))?.into_iter();
    let snapshot = |(_, state, resume_point): (_, &'a ProblemState, _)| {
        let potentials = state.host_potentials().cloned().or_else(|| match replies.next()? {
            Reply::Readout(readout) => Some(readout.vectors),
            _ => None,
        })?;
        let iterate = Iterate { potentials, bias: state.controller.bias() };
        Some(Snapshot { problem: state.problem.as_ref()?, resume_point, iterate })
    };
    let snapshots = ready.into_iter().map(snapshot).collect::<Option<_>>();
    snapshots.ok_or_else(|| Error::Device("a query went unanswered".into()))
}
