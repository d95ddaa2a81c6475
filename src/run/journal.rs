//! Lets something outside a run keep what its problems have reached.

use super::state::ProblemState;
use crate::control::ResumePoint;
use crate::error::{Error, Result};
use crate::platform::Waiting;
use crate::problem::{Iterate, NormalizedProblem};
use crate::protocol::{Engine, Query, Reply, Request, Vectors};

/// A problem that could be resumed from here.
pub(crate) struct Snapshot {
    pub problem: NormalizedProblem,
    pub resume_point: ResumePoint,
    pub iterate: Iterate,
}

pub(crate) trait Journal: Send + Sync {
    /// Whether to save now. It is asked after each round, and after a run's last one.
    fn is_due(&self, occasion: Occasion) -> Result<bool>;

    fn save(&self, snapshots: Vec<Snapshot>);
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Occasion {
    Round,
    End,
    /// The run is about to cut its warm-up short, which leaves a poor point to go on from.
    Cancellation,
}

/// Those of the states that can be resumed. `indices` are their places in the engine. Reading their
/// potentials changes nothing in how they go on.
pub(super) async fn snapshots(
    states: &[ProblemState],
    indices: &[usize],
    engine: &mut dyn Engine,
    waiting: Waiting,
) -> Result<Vec<Snapshot>> {
    let query = Query { vectors: Some(Vectors::Potentials), ..Query::default() };
    let mut ready = Vec::new();
    let mut requests = Vec::new();
    for (state, &index) in states.iter().zip(indices) {
        let Some(resume_point) = state.resume_point() else { continue };
        if state.host_potentials().is_none() {
            requests.push((index, Request::Read(query.clone())));
        }
        ready.push((state, resume_point));
    }
    engine.submit(requests)?;
    let mut replies = engine.replies(waiting).await?.into_iter();
    let snapshot = |(state, resume_point): (&ProblemState, _)| {
        let potentials = state.host_potentials().cloned().or_else(|| match replies.next()? {
            Reply::Readout(readout) => Some(readout.vectors),
            _ => None,
        })?;
        let iterate = Iterate { potentials, bias: state.controller.bias() };
        Some(Snapshot { problem: state.problem.clone()?, resume_point, iterate })
    };
    let snapshots = ready.into_iter().map(snapshot).collect::<Option<_>>();
    snapshots.ok_or_else(|| Error::Device("a query went unanswered".into()))
}
