//! Rough times of each method's steps. They are constants and not timings, so that a solve makes the
//! same choices on every run.

use crate::geometry::LOW_DIMENSION;
use crate::problem::NormalizedProblem;
use crate::protocol::Speeds;

/// What a pass of mixing typically takes off the logarithm of the error, in one to three dimensions.
/// The fewer there are, the smaller its cells.
const MIXING_GAINS: [f64; 3] = [0.9, 0.55, 0.35];
/// The steps that Newton's method typically takes.
const NEWTON_STEPS: f64 = 8.0;

/// In nanoseconds, for one problem on one backend.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Prices {
    pub(super) sweep: f64,
    /// Of a pass of mixing, and of its coarse correction. Only sorted clouds have cells for that.
    pub(super) mixing: Option<[f64; 2]>,
    pub(super) mixing_gain: f64,
    /// Of a pass on the host in f64.
    scan: f64,
    pub(super) points: f64,
    round_trip: f64,
}

impl Prices {
    pub fn new(problem: &NormalizedProblem, Speeds { sweep, pair, round_trip }: Speeds) -> Self {
        let is_host = round_trip.is_none();
        let round_trip = round_trip.unwrap_or(0.0);
        let [m, n] = problem.geometry.shape().map(|len| len as f64);
        // Beyond this many pairs the host's kernel does not fit its cache, and a grid never has one.
        let is_uncached = is_host && (m * n > 1e7 || !problem.geometry.axes().is_empty());
        // Backends store the costs of wide points, within budgets of about this size.
        let is_stored = problem.geometry.dimension() > LOW_DIMENSION
            && m * n <= if is_host { 2.5e8 } else { 6e7 };
        let pairs = if is_stored || (is_host && !is_uncached) { m * n } else { problem.work() };
        let windows = problem.geometry.grid().filter(|_| is_host && problem.is_sharp_grid());
        let pairs = windows.map_or(pairs, |grid| 20.0 * m * grid.axes.len() as f64);
        let entries = problem.geometry.original.sparse().map(|_| problem.geometry.original.pairs());
        let (pairs, is_uncached) = entries.map_or((pairs, is_uncached), |_| (problem.work(), true));
        let sweep = sweep + 10.0 * (m + n) + pair * pairs * if is_uncached { 4.0 } else { 1.0 };
        let mixing_gain = MIXING_GAINS[problem.geometry.dimension().clamp(1, 3) - 1];
        // A slow correction is also rebuilt more often.
        let mixing =
            [sweep + round_trip + 15e3 + 40.0 * (m + n), 1e5 + 0.17 / mixing_gain * m.min(2e4) * n];
        let scan = entries
            .map_or(m * n * (0.8 + 0.04 * problem.geometry.dimension() as f64), |entries| {
                10.0 * entries
            });
        Self {
            sweep,
            mixing_gain,
            mixing: problem.is_sorted.then_some(mixing),
            scan,
            points: m + n,
            round_trip,
        }
    }

    /// Of Newton's method, if the plan has this many entries that matter.
    pub(super) fn newton(&self, entries: f64) -> f64 {
        // Plans beyond the cache are also the ones with dense factors.
        let entries = entries + 2.0 * (entries - 1e5).max(0.0);
        2.0 * (self.round_trip + self.scan)
            + NEWTON_STEPS * (5e3 + 200.0 * self.points + 20.0 * entries)
    }
}
