//! The one state machine that turns a problem's checkpoints into its next order. Every backend and
//! every calling style uses it.

use super::relaxation::{Observation, Rule};
use super::shift::PotentialShift;
use super::stopping::{ErrorEstimate, Stall};
use super::warmup::{STAGE_TOLERANCE, Warmup};
use super::{Relaxation, Report, Sample, Settings};
use crate::error::Status;
use crate::problem::ProblemStats;
use crate::protocol::{Checkpoint, Order, Restart};

/// The usual iterations between two checkpoints.
pub(crate) const STRIDE: u32 = 4;
/// An error beyond this is called divergence, unless the solve recovers.
const DIVERGED: f64 = 1e6;

/// The potentials that a backend holds when the controller takes over.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Start {
    /// Zeros, which stand for no knowledge.
    Cold,
    /// A point that the iteration is to continue from exactly.
    Given { bias: [f64; 2] },
    /// A g that solved a nearby problem, at this ε and with this ω.
    Nearby { bias: [f64; 2], epsilon: f64, omega: f64 },
    /// Zeros, for a measure against itself.
    Symmetric,
}

#[derive(Clone, Debug)]
pub(crate) struct Controller {
    stats: ProblemStats,
    settings: Settings,
    rule: Rule,
    warmup: Warmup,
    shift: PotentialShift,
    stall: Stall,
    estimate: ErrorEstimate,
    /// For the next order.
    restart: Option<Restart>,
    /// The ω of the order that is out.
    ordered_omega: f64,
    /// Whether finer arithmetic will take over after a stall.
    pub refinable: bool,
    cancelled: bool,
    finished: bool,
    report: Report,
}

impl Controller {
    pub fn new(stats: ProblemStats, settings: &Settings, start: Start) -> Self {
        let most_stages = if settings.warmup { settings.max_iterations / 2 } else { 0 };
        let warmup = match start {
            Start::Cold => Warmup::new(&stats, most_stages),
            Start::Nearby { epsilon, .. } => Warmup::below(epsilon, &stats, most_stages),
            Start::Given { .. } | Start::Symmetric => Warmup::new(&stats, 0),
        };
        let mut restart =
            Restart { epsilon: warmup.epsilon(), keep: 1.0, previous: 0.0, omega: 1.0 };
        let (mut rule, mut shift) =
            (Rule::new(settings.relaxation, None), PotentialShift::new([0.0; 2]));
        match start {
            Start::Cold => {}
            Start::Given { bias } => {
                shift = PotentialShift::new(bias);
                if settings.relaxation != Relaxation::Auto {
                    restart.omega = rule.omega();
                }
            }
            Start::Nearby { bias, epsilon, omega } => {
                // That problem may have had soft marginals.
                let bias = if stats.is_balanced() { [0.0; 2] } else { bias };
                (rule, shift) = (
                    Rule::new(settings.relaxation, Some(omega.max(1.0))),
                    PotentialShift::new(bias),
                );
                restart.keep = epsilon / warmup.epsilon();
            }
            Start::Symmetric => {
                // The half-step's derivative has its eigenvalues in [−1, 0]. Going half way removes
                // the constant mode, and two thirds of the way shrinks every mode threefold.
                (restart.omega, rule) = (0.5, Rule::Fixed(2.0 / 3.0));
            }
        }
        Self {
            report: Report::unstarted(Status::MaxIterations, stats.epsilon, rule.omega()),
            stats,
            settings: settings.clone(),
            rule,
            warmup,
            shift,
            stall: Stall::default(),
            estimate: ErrorEstimate::default(),
            restart: Some(restart),
            ordered_omega: 1.0,
            refinable: false,
            cancelled: false,
            finished: false,
        }
    }

    /// Begins again under the same settings, for a problem that is now better known.
    pub fn begin(&mut self, stats: ProblemStats, start: Start) {
        *self = Self { refinable: self.refinable, ..Self::new(stats, &self.settings, start) };
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn is_finished(&self) -> bool {
        self.finished
    }

    /// Its status means nothing until the solve [is finished](Controller::is_finished).
    pub fn report(&self) -> &Report {
        &self.report
    }

    pub fn into_report(self) -> Report {
        self.report
    }

    pub fn stats(&self) -> &ProblemStats {
        &self.stats
    }

    pub fn bias(&self) -> [f64; 2] {
        self.shift.bias
    }

    /// How a nearby problem can start from the potentials of the last checkpoint.
    pub fn warm_start(&self) -> Start {
        let epsilon =
            self.report.history.last().map_or(self.warmup.epsilon(), |sample| sample.epsilon);
        Start::Nearby { bias: self.shift.bias, epsilon, omega: self.rule.omega() }
    }

    fn kappa(&self) -> [f64; 2] {
        self.stats.rho.map(|rho| self.warmup.epsilon() / rho)
    }

    /// The measured error that would end the solve, or 0 if none would yet.
    fn goal(&self) -> f64 {
        let too_soon =
            self.warmup.is_running() || self.report.iterations < self.settings.min_iterations;
        if too_soon { 0.0 } else { self.estimate.goal(self.settings.tolerance) }
    }

    /// The warm-up leaves at least half of the iterations to the problem itself.
    fn warmup_limit(&self) -> u32 {
        self.settings.max_iterations / 2
    }

    /// The next order of an unfinished solve, for about `stride` iterations.
    pub fn order(&mut self, stride: u32) -> Order {
        let done = self.report.iterations;
        let leg = self.rule.plan(self.goal(), stride.max((done / 32).min(32)));
        let (limit, target) = match self.warmup.is_running() {
            true => (self.warmup_limit(), STAGE_TOLERANCE),
            false if done < self.settings.min_iterations => (self.settings.min_iterations, 0.0),
            false => (self.settings.max_iterations, self.goal().max(leg.pause_at)),
        };
        let restart = self.restart.take();
        let shift = if restart.is_none() { self.shift.take_shift(self.kappa()) } else { [0.0; 2] };
        if self.settings.relaxation == Relaxation::Auto && !self.stats.is_balanced() {
            self.shift.equalise();
        }
        self.ordered_omega = leg.omega;
        Order {
            restart,
            omega: leg.omega,
            safeguard: self.settings.safeguard,
            iterations: if self.cancelled { 1 } else { leg.iterations.min(limit - done) },
            target,
            bias: self.shift.bias,
            shift,
        }
    }

    pub fn observe(&mut self, checkpoint: &Checkpoint) {
        let (epsilon, goal, had_settled) =
            (self.warmup.epsilon(), self.goal(), self.rule.settled_estimate().is_some());
        self.estimate = ErrorEstimate::new(checkpoint, &self.stats, epsilon, self.shift.bias);
        self.shift.observe(checkpoint, self.kappa());
        let secant = self.secant(checkpoint);
        self.rule.observe(&Observation {
            iterations: checkpoint.iterations,
            error: self.estimate.measured,
            source_error: checkpoint.sides[0].error / checkpoint.sides[0].mass,
            goal,
            warming_up: self.warmup.is_running(),
            theta_squared: secant,
        });
        if !had_settled && self.rule.settled_estimate().is_some() {
            self.resume();
        }

        let report = &mut self.report;
        report.iterations += checkpoint.iterations;
        report.marginal_error = self.estimate.error();
        report.theta_squared = self.rule.settled_estimate().or(secant).or(report.theta_squared);
        report.omega = self.rule.omega();
        report.history.push(Sample {
            iteration: report.iterations,
            marginal_error: report.marginal_error,
            epsilon,
            omega: self.ordered_omega,
            theta_squared: report.theta_squared,
        });

        if checkpoint.sides.iter().any(|side| side.is_stranded) {
            self.finish(Status::InvalidInput);
        } else if self.warmup.is_running() {
            self.steer_warmup();
        } else if let Some(status) = self.verdict() {
            self.finish(status);
        }
    }

    /// Var(ΔT′(f))/Var(Δf), unless the changes drown in rounding.
    fn secant(&self, checkpoint: &Checkpoint) -> Option<f64> {
        let [source, target] = checkpoint.sides.map(|side| side.variance);
        let estimate = target.max(0.0) / source * self.damping();
        (source > (4.0 * self.estimate.floor).powi(2) && estimate.is_finite())
            .then(|| estimate.min(1.0))
    }

    /// τₐτᵦ: what soft marginals multiply ϑ² by.
    fn damping(&self) -> f64 {
        self.stats.damping(self.warmup.epsilon())
    }

    fn steer_warmup(&mut self) {
        let out_of_precision = self.shift.is_settled()
            && self.estimate.is_noise()
            && self.estimate.measured >= STAGE_TOLERANCE;
        let solved = self.estimate.measured < STAGE_TOLERANCE && self.shift.is_in_range();
        if self.report.iterations >= self.warmup_limit() || (out_of_precision && !self.refinable) {
            self.restart = Some(self.warmup.advance(true));
        } else if out_of_precision {
            self.finish(Status::Stalled);
        } else if solved {
            self.restart = Some(self.warmup.advance(false));
            self.rule.next_stage();
        }
    }

    fn verdict(&mut self) -> Option<Status> {
        let (iterations, error, tolerance) =
            (self.report.iterations, self.estimate.error(), self.settings.tolerance);
        let stalled =
            self.stall.observe(&self.estimate, iterations, tolerance) && self.shift.is_settled();
        let status = match () {
            _ if iterations < self.settings.min_iterations && !self.cancelled => return None,
            _ if error <= tolerance && self.shift.is_in_range() => Status::Converged,
            _ if self.cancelled => return Some(Status::Cancelled),
            _ if stalled => Status::Stalled,
            _ if iterations >= self.settings.max_iterations => Status::MaxIterations,
            _ => return None,
        };
        Some(match status {
            _ if !self.stats.solvable => Status::NoSolution,
            Status::Stalled | Status::MaxIterations if self.has_diverged() => Status::Diverged,
            status => status,
        })
    }

    /// A diverging plan swings between huge and empty, and an empty one's error is only 2. So the
    /// last error alone does not tell.
    fn has_diverged(&self) -> bool {
        let exploded = self.report.history.iter().any(|sample| sample.marginal_error > DIVERGED);
        !self.settings.safeguard && exploded && self.estimate.measured > 1.0
    }

    pub fn finish(&mut self, status: Status) {
        self.finished = true;
        self.report.status = status;
    }

    /// Ends the solve as soon as its status can describe the problem that was asked for.
    pub fn cancel(&mut self) {
        if self.finished {
            return;
        }
        self.cancelled = true;
        let at_last_epsilon =
            self.report.history.last().is_some_and(|sample| sample.epsilon == self.stats.epsilon);
        if at_last_epsilon {
            self.finish(Status::Cancelled);
        } else if self.warmup.is_running() {
            let jump = self.warmup.advance(true);
            // A change of stage may be pending as well, and then comes first.
            let pending = self.restart.map(|first| Restart {
                keep: first.keep * first.epsilon / jump.epsilon,
                previous: first.previous * first.epsilon / jump.epsilon,
                ..jump
            });
            self.restart = pending.or(Some(jump));
        }
    }

    /// Makes the next order redo the row step, with the rule's present ω.
    fn resume(&mut self) {
        self.warmup.forget_previous();
        self.restart = Some(Restart {
            epsilon: self.warmup.epsilon(),
            keep: 1.0,
            previous: 0.0,
            omega: self.rule.omega(),
        });
    }

    /// Whether finer arithmetic could go on from here.
    pub fn wants_refining(&self) -> bool {
        self.refinable
            && self.report.status == Status::Stalled
            && self.report.iterations < self.settings.max_iterations
    }

    /// Goes on after a stall, on a backend that starts from the same potentials.
    pub fn refine(&mut self) {
        (self.finished, self.refinable) = (false, false);
        (self.stall, self.estimate) = Default::default();
        self.resume();
    }

    pub fn wants_spectrum(&self) -> bool {
        !self.finished && self.rule.wants_spectrum()
    }

    /// Takes the second singular value, squared, of the present plan.
    pub fn observe_spectrum(&mut self, theta_squared: f64) {
        self.rule.observe_spectrum(theta_squared * self.damping());
        self.resume();
    }
}
