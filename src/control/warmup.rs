//! ε-scaling: a few loosely solved problems at falling ε, each a good start for the next.

use crate::problem::ProblemStats;
use crate::protocol::{Restart, STAGE_RATIO};

/// The first stage has the smallest ε·4ᵏ that is at least this share of the typical cost.
const FIRST_SHARE: f64 = 0.15;
const MOST_STAGES: u32 = 24;
/// The marginal error that ends a stage, until that proves too loose.
pub(super) const LOOSE_TOLERANCE: f64 = 0.15;

#[derive(Clone, Debug)]
pub(crate) struct Warmup {
    last_epsilon: f64,
    /// The stages to go before the last ε, this one included.
    pub stages: u32,
    /// The ε of the stage before this one.
    pub previous: Option<f64>,
    /// The marginal error that ends a stage.
    pub tolerance: f64,
    /// How often the whole warm-up has been repeated.
    pub repeats: i32,
}

impl Warmup {
    pub fn new(stats: &ProblemStats, most_stages: u32) -> Self {
        let wanted = (FIRST_SHARE * stats.typical_cost / stats.epsilon).log(STAGE_RATIO).ceil();
        let stages = (wanted as u32).min(most_stages).min(MOST_STAGES);
        Self {
            last_epsilon: stats.epsilon,
            stages,
            previous: None,
            tolerance: LOOSE_TOLERANCE,
            repeats: 0,
        }
    }

    /// The stages that are left below the ε which an earlier solve had got to.
    pub fn below(epsilon: f64, stats: &ProblemStats, most_stages: u32) -> Self {
        let left = (epsilon / stats.epsilon * (1.0 + 1e-9)).log(STAGE_RATIO) as u32;
        Self::new(stats, most_stages.min(left))
    }

    /// The ε of the stage to enter at, with potentials that were found at a blur of `blur`.
    pub fn entry(stats: &ProblemStats, blur: f64) -> f64 {
        Self::below(blur, stats, MOST_STAGES).epsilon()
    }

    /// Begins the warm-up again, and solves each stage to well below `error`, at which the solve is
    /// stuck. A flow that is thinner than a stage's tolerance goes unseen until ε is so small that
    /// the flow takes for ever to start. Such a flow may have to cross far more than the typical
    /// cost, so each repetition also starts at a higher ε.
    pub fn repeat(&mut self, stats: &ProblemStats, error: f64, aim: f64) -> Restart {
        let from = self.epsilon();
        let repeats = self.repeats + 1;
        let tolerance = (error / 30.0).min(self.tolerance / 4.0).max(aim / 2.0).min(self.tolerance);
        let typical_cost = stats.typical_cost.max(stats.cost_to_centre) * 16f64.powi(repeats);
        *self = Self {
            tolerance,
            repeats,
            ..Self::new(&ProblemStats { typical_cost, ..*stats }, u32::MAX)
        };
        Restart { epsilon: self.epsilon(), keep: from / self.epsilon(), previous: 0.0, omega: 1.0 }
    }

    /// Goes on at the stage of this ε, as an earlier solve had it.
    pub fn resume(&mut self, epsilon: f64, tolerance: f64, repeats: u32) {
        let stages = (epsilon / self.last_epsilon).log(STAGE_RATIO).round() as u32;
        self.stages = stages.min(MOST_STAGES);
        self.tolerance = tolerance;
        self.repeats = repeats.min(MOST_STAGES) as i32;
    }

    /// Notes that the backend no longer holds the g of the stage before.
    pub fn forget_previous(&mut self) {
        self.previous = None;
    }

    pub fn is_running(&self) -> bool {
        self.stages > 0
    }

    pub fn epsilon(&self) -> f64 {
        self.last_epsilon * STAGE_RATIO.powi(self.stages as i32)
    }

    /// Moves on to the next stage, or straight to the last ε. In the units of the cost, g is
    /// extrapolated linearly in ε from the last two stages; f is then found by a plain step.
    pub fn advance(&mut self, to_the_end: bool) -> Restart {
        let from = self.epsilon();
        self.stages = if to_the_end { 0 } else { self.stages - 1 };
        let to = self.epsilon();
        let (lead, previous) = match self.previous.replace(from) {
            Some(previous) => ((to - from) / (from - previous), previous),
            None => (0.0, 0.0),
        };
        Restart {
            epsilon: to,
            keep: (1.0 + lead) * from / to,
            previous: -lead * previous / to,
            omega: 1.0,
        }
    }
}
