//! The heavy sums, which is all that the host's backends differ in.

use crate::geometry::Side;
use crate::protocol::{Arithmetic, Averages, Quantity};

/// Work, in pairs, under which waking other threads costs more than it saves.
pub(crate) const PARALLEL_WORK: f64 = 1e5;

/// Applies exp(−C/ε) in the log domain. Each method takes the other side's `scores`, log weight
/// plus potential, which are −∞ where there is no weight.
pub(crate) trait Kernel: Send {
    fn arithmetic(&self) -> Arithmetic;

    fn averages(
        &mut self,
        side: Side,
        epsilon: f64,
        scores: &[f64],
        quantity: &Quantity,
    ) -> Averages;

    /// The exact half-step: −log Σⱼ exp(scoreⱼ − Cᵢⱼ/ε).
    fn softmin(&mut self, side: Side, epsilon: f64, scores: &[f64], exact: &mut [f64]);

    /// The source's half-step into `exact[0]`. A kernel that can do so in the same pass also writes
    /// the target's into `exact[1]`, and returns true. It gets the source's new scores from
    /// `respond(row, exact)`.
    fn sweep(
        &mut self,
        epsilon: f64,
        scores: &[f64],
        _respond: &Respond,
        exact: [&mut [f64]; 2],
    ) -> bool {
        self.softmin(Side::Source, epsilon, scores, exact[0]);
        false
    }
}

pub(crate) type Respond<'a> = dyn Fn(usize, f64) -> f64 + Sync + 'a;
