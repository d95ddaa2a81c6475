//! ε-scaling: a few loosely solved problems at falling ε, each a good start for the next.

use crate::problem::ProblemStats;
use crate::protocol::Restart;

/// What ε falls by from one stage to the next.
const RATIO: f64 = 4.0;
/// The first stage's ε is the least that reaches this share of the typical cost.
const FIRST_SHARE: f64 = 0.15;
const MOST_STAGES: u32 = 12;
/// The marginal error that ends a stage.
pub(crate) const STAGE_TOLERANCE: f64 = 0.15;

#[derive(Clone, Debug)]
pub(crate) struct Warmup {
    last_epsilon: f64,
    /// The stages to go before the last ε, this one included.
    stages: u32,
    /// The ε of the stage before this one.
    previous: Option<f64>,
}

impl Warmup {
    pub fn new(stats: &ProblemStats, most_stages: u32) -> Self {
        let wanted = (FIRST_SHARE * stats.typical_cost / stats.epsilon).log(RATIO).ceil();
        let stages = (wanted as u32).min(most_stages).min(MOST_STAGES);
        Self { last_epsilon: stats.epsilon, stages, previous: None }
    }

    /// The stages that are left below the ε which an earlier solve had got to.
    pub fn below(epsilon: f64, stats: &ProblemStats, most_stages: u32) -> Self {
        let left = (epsilon / stats.epsilon * (1.0 + 1e-9)).log(RATIO) as u32;
        Self::new(stats, most_stages.min(left))
    }

    /// Notes that the backend no longer holds the g of the stage before.
    pub fn forget_previous(&mut self) {
        self.previous = None;
    }

    pub fn is_running(&self) -> bool {
        self.stages > 0
    }

    pub fn epsilon(&self) -> f64 {
        self.last_epsilon * RATIO.powi(self.stages as i32)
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
