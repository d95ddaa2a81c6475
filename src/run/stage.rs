//! What the stages share.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::control::Start;
use crate::geometry::SpatialOrder;
use crate::problem::NormalizedProblem;
use crate::protocol::Request;

/// Where the host does the steps of mixing and of Newton's method, which can take many milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum HostWork {
    /// On the thread that drives the run, and as many others as pay.
    #[default]
    Inline,
    /// On that thread alone, and problem by problem, because other processes take part in the work.
    InOrder,
    /// On another thread, since the one that drives the run has frames to draw.
    Background,
    /// Nowhere, so that problems get only sweeps.
    Never,
}

impl HostWork {
    /// For a run that an app steps. A browser has no other thread.
    pub const IN_A_FRAME: Self =
        if cfg!(target_arch = "wasm32") { Self::Never } else { Self::Background };
}

/// The requests that a problem makes next, one in each round. Each comes with its level: 0 for the
/// problem itself, and from 1 on its [levels](crate::problem::Coarsening::levels).
#[derive(Clone, Default)]
pub(super) struct Outbox(pub VecDeque<(usize, Request)>);

impl Outbox {
    pub fn push(&mut self, level: usize, request: Request) {
        self.0.push_back((level, request));
    }

    pub fn load(&mut self, level: usize, problem: &NormalizedProblem, keeps_potentials: bool) {
        self.push(level, Request::Load { problem: Box::new(problem.clone()), keeps_potentials });
    }

    pub fn set(&mut self, level: usize, potentials: [Vec<f64>; 2]) {
        self.push(level, Request::Set(Arc::new(potentials)));
    }
}

/// What a solve leaves in its engine that the next one there can use.
#[derive(Clone, Debug, Default)]
pub(crate) struct Carryover {
    /// How to go on from the potentials in the engine. `None` if they are of no use.
    pub start: Option<Start>,
    /// The order of the points that those potentials belong to.
    pub order: Option<SpatialOrder>,
    /// [`InputCheck::scatter`](crate::protocol::InputCheck::scatter) when that order was new.
    pub scatter: [f64; 2],
    /// The last solve was abandoned during its coarse start, and so left no potentials. The next
    /// solve skips the coarse start, or a job that is restarted often would never get past it.
    pub skips_coarse_start: bool,
}
