//! A warm solve that is one burst, so that it fits one frame. Its report follows when it has run.

use super::check::BufferProblem;
use super::stage::Carryover;
use crate::control::{Controller, Settings, Start};
use crate::error::Status;
use crate::geometry::has_scattered;
use crate::problem::ProblemStats;
use crate::protocol::{Autonomy, Burst, Reply};

/// What a frame is to solve.
pub(crate) struct FrameProblem {
    pub stats: ProblemStats,
    pub settings: Settings,
    pub buffers: Option<BufferProblem>,
}

/// A frame whose reply is out.
pub(super) struct Frame {
    controller: Controller,
    buffers: Option<BufferProblem>,
}

impl Frame {
    /// Returns the frame, and the one burst that solves it.
    pub fn new(
        FrameProblem { stats, settings, buffers }: FrameProblem,
        start: Start,
        autonomy: Option<Autonomy>,
        stride: u32,
    ) -> (Self, Burst) {
        let mut controller = Controller::new(stats, &settings.warmup(false), start);
        controller.autonomy = autonomy;
        let burst = controller.burst_for_a_frame(stride);
        (Self { controller, buffers }, burst)
    }

    /// Returns the controller with its report, and leaves what the next solve can use.
    pub fn end(self, replies: Vec<Reply>, carryover: &mut Carryover) -> Controller {
        let Self { mut controller, mut buffers } = self;
        let mut is_spent = false;
        for reply in replies {
            match (reply, &mut buffers) {
                (Reply::Check(check), Some(problem)) => {
                    if !problem.complete(&check) {
                        controller.finish(Status::InvalidInput);
                        return controller;
                    }
                    controller.correct(problem.stats);
                    is_spent = carryover.order.is_some()
                        && !problem.has_host_points
                        && has_scattered(check.scatter, carryover.scatter);
                }
                (Reply::Measurement(measurement), _) => {
                    controller.end_a_frame(&measurement);
                    carryover.start =
                        (measurement.error() < 2.0 && !is_spent).then(|| controller.warm_start());
                }
                _ => {}
            }
        }
        controller
    }
}
