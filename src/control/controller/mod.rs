//! The one state machine that turns a problem's measurements into its next burst. Every backend and
//! every calling style uses it.

mod autonomy;
mod bursts;
mod ending;
mod resume_point;
mod steering;

use super::escalation::{Escalation, Method};
use super::prices::Prices;
use super::relaxation::Rule;
use super::shift::PotentialShift;
use super::stopping::{ErrorEstimate, Plateau, Stall};
use super::warmup::Warmup;
use super::{Relaxation, Report, Settings};
use crate::error::Status;
use crate::problem::ProblemStats;
use crate::protocol::{Autonomy, Restart};

pub(crate) use resume_point::ResumePoint;

/// The usual iterations between two measurements.
pub(crate) const STRIDE: u32 = 4;

/// The marginal error that a cloud typically has when it starts from its coarse copy.
const COARSE_ERROR: f64 = 0.05;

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

/// The measurement with the least error at the problem's own ε. The backend has saved its g.
#[derive(Clone, Copy, Debug)]
struct Best {
    error: f64,
    bias: [f64; 2],
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Running,
    /// It ends at its first measurement at the problem's own ε.
    Cancelled,
    /// It ends with this status, after one plain iteration from the best potentials that it has had.
    Closing(Status),
    Finished,
}

#[derive(Clone, Debug)]
pub(crate) struct Controller {
    stats: ProblemStats,
    settings: Settings,
    /// The error to reach: the tolerance, or less where the cost needs that.
    aim: f64,
    rule: Rule,
    warmup: Warmup,
    escalation: Escalation,
    shift: PotentialShift,
    stall: Stall,
    plateau: Plateau,
    /// The least measured error at this ε.
    least_error: f64,
    /// The iteration at which the warm-up was last repeated.
    repeated_at: u32,
    estimate: ErrorEstimate,
    best: Option<Best>,
    /// The restart of the next burst, and whether that burst saves g.
    restart: Option<Restart>,
    saves: bool,
    /// The ω of the burst that is out.
    burst_omega: f64,
    /// Whether the target's marginal was exact at the last measurement, as it is after a plain step.
    is_target_exact: bool,
    /// Whether a solve that is cut short is to end with such a step.
    pub ends_with_plain_step: bool,
    /// Whether it has taken that step.
    has_closed: bool,
    /// The share of a pass that has been made, but not counted yet.
    uncounted: f64,
    /// Whether finer arithmetic will take over after a stall.
    pub refinable: bool,
    pub autonomy: Option<Autonomy>,
    /// [`DeviceProgress::is_running_ahead`](crate::protocol::DeviceProgress::is_running_ahead) at the last measurement.
    is_running_ahead: bool,
    phase: Phase,
    report: Report,
}

impl Controller {
    pub fn new(stats: ProblemStats, settings: &Settings, start: Start) -> Self {
        let most_stages = if settings.warmup && stats.is_solvable(settings.tolerance) {
            settings.max_iterations / 2
        } else {
            0
        };
        let warmup = match start {
            Start::Cold => Warmup::new(&stats, most_stages),
            Start::Nearby { epsilon, .. } => Warmup::below(epsilon, &stats, most_stages),
            Start::Given { .. } | Start::Symmetric => Warmup::new(&stats, 0),
        };
        let mut restart =
            Restart { epsilon: warmup.epsilon(), keep: 1.0, previous: 0.0, omega: 1.0 };
        let mut rule = Rule::new(settings.relaxation, None);
        let mut bias = [0.0; 2];
        match start {
            Start::Cold => {}
            Start::Given { bias: given } => {
                bias = given;
                if settings.relaxation != Relaxation::Auto {
                    restart.omega = rule.omega();
                }
            }
            Start::Nearby { bias: nearby, epsilon, omega } => {
                // That problem may have had soft marginals.
                bias = if stats.is_balanced() { bias } else { nearby };
                rule = Rule::new(settings.relaxation, Some(omega.max(1.0)));
                restart.keep = epsilon / warmup.epsilon();
            }
            Start::Symmetric => {
                // The half-step's derivative has its eigenvalues in [−1, 0]. Going half way removes
                // the constant mode, and two thirds of the way shrinks every mode threefold.
                restart.omega = 0.5;
                rule = Rule::Fixed(2.0 / 3.0);
            }
        }
        let is_symmetric = matches!(start, Start::Symmetric);
        Self {
            report: Report::unstarted(Status::MaxIterations, stats.epsilon, rule.omega()),
            stats,
            settings: settings.clone(),
            aim: settings.tolerance,
            rule,
            warmup,
            escalation: Escalation::default(),
            shift: PotentialShift::new(bias),
            stall: Stall::default(),
            plateau: Plateau::default(),
            least_error: f64::INFINITY,
            repeated_at: 0,
            estimate: ErrorEstimate::default(),
            best: None,
            restart: Some(restart),
            saves: false,
            burst_omega: 1.0,
            is_target_exact: false,
            ends_with_plain_step: !is_symmetric && !settings.asks_for_one_iterate(),
            has_closed: false,
            uncounted: 0.0,
            refinable: false,
            autonomy: None,
            is_running_ahead: false,
            phase: Phase::Running,
        }
    }

    /// Begins again under the same settings, for a problem that is now better known.
    pub fn begin(&mut self, stats: ProblemStats, start: Start) {
        let refinable = self.refinable;
        let prices = self.escalation.prices;
        *self = Self {
            refinable,
            autonomy: self.autonomy,
            ends_with_plain_step: self.ends_with_plain_step,
            ..Self::new(stats, &self.settings, start)
        };
        self.escalation.prices = prices;
        if let Start::Nearby { omega, .. } = start {
            self.escalation.expected_omega = omega;
        }
    }

    /// Begins from the solution of a cloud's coarse copy, which is right but for the detail within its clusters.
    pub fn begin_from_clusters(&mut self, start: Start) {
        self.begin(self.stats, start);
        let from = self.epsilon();
        // A stage would take a large cloud longer than the few more steps of mixing without it.
        if self.escalation.prices.is_some_and(|prices| prices.sweeps_are_slow) {
            self.warmup.stages = self.warmup.stages.saturating_sub(1);
        }
        if let Some(restart) = &mut self.restart {
            restart.epsilon = self.warmup.epsilon();
            restart.keep *= from / restart.epsilon;
        }
        if !self.warmup.is_running() {
            self.escalation.foresee((COARSE_ERROR / self.aim).ln());
        }
    }

    /// Takes the figures that were unknown when its burst went out.
    pub fn correct(&mut self, stats: ProblemStats) {
        self.stats = stats;
    }

    /// Lets the default rule turn to other methods than sweeps.
    pub fn allow_escalation(&mut self, prices: Prices) {
        self.escalation.prices = self.is_adaptive().then_some(prices);
    }

    /// Lets the warm-up that it has planned be its only one.
    pub fn forbid_repeated_warmup(&mut self) {
        self.settings.warmup = false;
    }

    /// Whether this is the default rule. Every other is the paper's iteration, and nothing else.
    pub fn is_adaptive(&self) -> bool {
        matches!(self.rule, Rule::Adaptive(_))
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn is_finished(&self) -> bool {
        self.phase == Phase::Finished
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

    /// The ε of the present stage.
    pub fn epsilon(&self) -> f64 {
        self.warmup.epsilon()
    }

    /// The rounding of a potential at the last measurement, in units of ε.
    pub fn floor(&self) -> f64 {
        self.estimate.floor
    }

    /// How a nearby problem can start from the potentials of the last measurement.
    pub fn warm_start(&self) -> Start {
        let epsilon = self.report.history.last().map_or(self.epsilon(), |sample| sample.epsilon);
        Start::Nearby { bias: self.shift.bias, epsilon, omega: self.rule.omega() }
    }

    pub fn kappa(&self) -> [f64; 2] {
        self.stats.rho.map(|rho| self.epsilon() / rho)
    }

    pub fn method(&self) -> Method {
        if self.phase == Phase::Running { self.escalation.method } else { Method::Sweeps }
    }
}
