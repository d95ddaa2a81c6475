//! A step of mixing or of Newton's method that runs on another thread.

use std::sync::{Arc, Mutex};

use super::sinkhorn::Sinkhorn;
use crate::control::Controller;
use crate::platform::{lock, spawn};
use crate::problem::NormalizedProblem;
use crate::protocol::Request;

/// What the step has changed, and what it asks of the engine.
pub(super) struct Outcome {
    pub sinkhorn: Sinkhorn,
    pub controller: Controller,
    pub request: Option<Request>,
}

/// Dropping it lets the step run to its end unheard.
pub(super) struct BackgroundStep {
    outcome: Arc<Mutex<Option<Outcome>>>,
    /// Whether it holds the memory of Newton's method.
    pub is_newton: bool,
}

impl BackgroundStep {
    pub fn begin(
        mut sinkhorn: Sinkhorn,
        mut controller: Controller,
        problem: Option<NormalizedProblem>,
        stride: u32,
    ) -> Self {
        let is_newton = sinkhorn.has_begun_newton(&controller).is_some();
        let outcome = Arc::default();
        let destination = Arc::clone(&outcome);
        spawn(move || {
            let request = sinkhorn.request(&mut controller, problem.as_ref(), stride);
            *lock(&destination) = Some(Outcome { sinkhorn, controller, request });
        });
        Self { outcome, is_newton }
    }

    /// `None` while it is still running.
    pub fn outcome(&self) -> Option<Outcome> {
        lock(&self.outcome).take()
    }
}
