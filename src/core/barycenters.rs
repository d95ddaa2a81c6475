//! Barycentres on fixed points, each of which the run takes as one problem with several plans.

use super::call::Call;
use super::precision::{self, Task};
use super::resident::Resident;
use crate::control::Controller;
use crate::error::Result;
use crate::platform::sort_by;
use crate::protocol::Mode;
use crate::run::{Couplings, ProblemState};

/// A barycentre's plans, with the controller that steers them.
pub(crate) struct LoadedBarycenter {
    pub couplings: Box<Couplings>,
    pub controller: Controller,
    /// Where it was last solved.
    pub resident: Option<Resident>,
}

impl LoadedBarycenter {
    /// Solves those that have not finished, together, and returns all in their order.
    pub async fn solve_all(call: &Call, barycenters: Vec<Self>) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        let mut tasks = Vec::new();
        for (place, barycenter) in barycenters.into_iter().enumerate() {
            if barycenter.controller.is_finished() {
                all.push((place, barycenter));
            } else {
                let state = ProblemState::with(barycenter.controller);
                tasks.push(Task::new(place, state, Some(barycenter.couplings)));
            }
        }
        let mode = Mode { prefers_extended: true, ..call.settings.mode(false) };
        for (task, resident) in precision::solve(call, tasks, mode, None).await? {
            let controller = task.state.controller;
            let solved = |couplings| Self { couplings, controller, resident: Some(resident) };
            all.extend(task.couplings.map(|couplings| (task.place, solved(couplings))));
        }
        sort_by(&mut all, |a, b| a.0.cmp(&b.0));
        Ok(all.into_iter().map(|(_, barycenter)| barycenter).collect())
    }
}
