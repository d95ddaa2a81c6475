//! What a controller needs to go on in another process. It finds the rest again within a few iterations.

use super::{Controller, Phase, Start};
use crate::control::relaxation::Rule;
use crate::control::{Sample, Settings};
use crate::problem::ProblemStats;
use crate::protocol::Restart;

/// How far a solve had got at one of its measurements.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ResumePoint {
    pub iterations: u32,
    pub newton_steps: u32,
    /// The ω that its rule had come to, and the estimate of ϑ² if the rule had settled on one.
    pub omega: f64,
    pub settled_estimate: Option<f64>,
    /// The error that ends a stage of the warm-up, and how often that had been repeated.
    pub stage_goal: f64,
    pub repeats: u32,
    /// The last sample has the ε of the potentials.
    pub history: Vec<Sample>,
}

impl Controller {
    /// Whether its next iteration is a plain one that closes a solve under one of the paper's rules.
    /// Those resume exactly, so this is the last moment to save it.
    pub fn is_about_to_leave_its_rule(&self) -> bool {
        matches!(self.phase, Phase::Closing(_)) && !self.has_closed && !self.is_adaptive()
    }

    /// None if the backend's potentials are not those of the last measurement, or are not the ones to
    /// go on from.
    pub fn resume_point(&self) -> Option<ResumePoint> {
        let is_at_rest = match self.phase {
            Phase::Running => !self.is_running_ahead,
            Phase::Cancelled => false,
            Phase::Closing(_) => self.is_about_to_leave_its_rule(),
            Phase::Finished => !self.is_running_ahead && (self.is_adaptive() || !self.has_closed),
        };
        (is_at_rest && !self.report.history.is_empty()).then(|| ResumePoint {
            iterations: self.report.iterations,
            newton_steps: self.report.newton_steps,
            omega: self.rule.omega(),
            settled_estimate: self.rule.settled_estimate(),
            stage_goal: self.warmup.tolerance,
            repeats: self.warmup.repeats as u32,
            history: self.report.history.clone(),
        })
    }

    /// Counts the steps of an earlier solve that this one goes on from, by other updates or under
    /// another limit.
    pub fn count_from(&mut self, iterations: u32, newton_steps: u32, history: Vec<Sample>) {
        let report = &mut self.report;
        // A lower limit than before still leaves the one iteration that measures the potentials.
        report.iterations = iterations.min(self.settings.max_iterations - 1);
        report.newton_steps = newton_steps;
        report.history = history;
        for sample in &mut report.history {
            sample.iteration = sample.iteration.min(report.iterations);
        }
    }

    /// Goes on from a resume point. The backend must be given that point's potentials, which have
    /// these biases. The settings may differ from the earlier ones.
    pub fn resumed(
        stats: ProblemStats,
        settings: &Settings,
        from: ResumePoint,
        bias: [f64; 2],
    ) -> Self {
        let mut controller = Self::new(stats, settings, Start::Given { bias });
        let Self { rule, warmup, .. } = &mut controller;
        *rule = Rule::new(settings.relaxation, Some(from.omega.max(1.0)));
        if let Some(estimate) = from.settled_estimate {
            rule.observe_spectrum(estimate);
        }
        let Some(&last) = from.history.last() else { return controller };
        warmup.resume(last.epsilon, from.stage_goal, from.repeats);
        controller.count_from(from.iterations, from.newton_steps, from.history);
        controller.report.marginal_error = last.marginal_error;
        controller.report.theta_squared = last.theta_squared;
        // The row step that was pending had the ω of the last burst.
        let omega = if controller.is_adaptive() { last.omega } else { controller.rule.omega() };
        controller.restart = Some(Restart { omega, ..controller.resumption() });
        controller
    }
}
