//! Rough times of each method's steps. They are constants and not timings, so that a solve makes the
//! same choices on every run.

use crate::geometry::LOW_DIMENSION;
use crate::problem::NormalizedProblem;
use crate::protocol::{GPU_STORED_DIMENSION, Speeds};

/// What a pass of mixing typically takes off the logarithm of the error, in one to three dimensions.
/// The fewer there are, the smaller its cells.
const MIXING_GAINS: [f64; 3] = [0.9, 0.55, 0.45];
/// The steps that Newton's method typically takes.
const NEWTON_STEPS: f64 = 8.0;

/// The expected times of each method's steps, in nanoseconds, for one problem on one backend.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Prices {
    pub(super) sweep: f64,
    /// The time of a pass of mixing, and of setting up its coarse correction. `None` unless the
    /// problem is a sorted cloud, since only those have cells for the correction.
    pub(super) mixing: Option<[f64; 2]>,
    pub(super) mixing_gain: f64,
    /// The time of a pass over all pairs on the host, in f64.
    scan: f64,
    pub(super) points: f64,
    pub(super) is_large_cloud: bool,
    /// Whether it is a large cloud that is many blurs wide, in which sweeps gain little.
    pub(super) sweeps_are_slow: bool,
    round_trip: f64,
}

impl Prices {
    pub fn new(problem: &NormalizedProblem, Speeds { sweep, pair, round_trip }: Speeds) -> Self {
        let is_host = round_trip.is_none();
        let round_trip = round_trip.unwrap_or(0.0);
        let [m, n] = problem.geometry.shape().map(|len| len as f64);
        let sweep = sweep + 10.0 * (m + n) + pair * priced_pairs(problem, is_host);
        let mixing_gain = MIXING_GAINS[problem.geometry.dimension().clamp(1, 3) - 1];
        let scan = scan(problem);
        let mixing =
            [sweep + round_trip + 15e3 + 60.0 * (m + n), 1e5 + 100.0 * (m + n) + 0.15 * scan];
        let sweeps_are_slow =
            problem.is_screenable() && problem.stats.is_sharp(16.0 * problem.stats.epsilon);
        Self {
            sweep,
            mixing_gain,
            mixing: problem.is_sorted.then_some(mixing),
            scan,
            points: m + n,
            is_large_cloud: problem.is_screenable(),
            sweeps_are_slow,
            round_trip,
        }
    }

    /// The time of Newton's method, if the plan has this many entries that matter.
    pub(super) fn newton(&self, entries: f64) -> f64 {
        // Plans beyond the cache are also the ones with dense factors.
        let entries = entries + 2.0 * (entries - 1e5).max(0.0);
        2.0 * (self.round_trip + self.scan)
            + NEWTON_STEPS * (5e3 + 200.0 * self.points + 20.0 * entries)
    }
}

/// The time of a pass over the pairs on the host, in f64.
fn scan(problem: &NormalizedProblem) -> f64 {
    let geometry = &problem.geometry;
    let pairs = problem.screened_pairs().unwrap_or(geometry.original.pairs());
    match geometry.original.sparse() {
        Some(_) => 10.0 * pairs,
        None => pairs * (0.8 + 0.04 * geometry.dimension() as f64),
    }
}

/// The work of one sweep, in pairs whose cost is stored and in the cache.
fn priced_pairs(problem: &NormalizedProblem, is_host: bool) -> f64 {
    const OUT_OF_CACHE: f64 = 4.0;
    let geometry = &problem.geometry;
    let [m, n] = geometry.shape().map(|len| len as f64);
    if geometry.original.sparse().is_some() {
        return OUT_OF_CACHE * problem.work();
    }
    if let Some(pairs) = problem.screened_pairs() {
        return if is_host { 2.0 * OUT_OF_CACHE * pairs } else { pairs };
    }
    // Each backend stores the costs of wide points, up to about this many pairs.
    if !is_host {
        let is_stored = geometry.dimension() >= GPU_STORED_DIMENSION && m * n <= 6e7;
        return if is_stored { m * n } else { problem.work() };
    }
    let is_stored = geometry.dimension() > LOW_DIMENSION && m * n <= 2.5e8;
    match geometry.grid() {
        // Along each axis, a cell sees a window of about 20 others.
        Some(grid) if problem.is_sharp_grid() => OUT_OF_CACHE * 20.0 * m * grid.axes.len() as f64,
        None if m * n <= 1e7 => m * n,
        None if is_stored => OUT_OF_CACHE * m * n,
        _ => OUT_OF_CACHE * problem.work(),
    }
}

#[cfg(test)]
mod tests {
    use super::priced_pairs;
    use crate::testing::clouds;

    #[test]
    fn a_gpu_pays_for_coordinates_until_it_stores_the_costs() {
        for (dimension, factor) in [(3, 1.0), (8, 1.0), (16, 2.0), (31, 4.0), (32, 1.0)] {
            let problem = clouds([30, 20], dimension, 1.0).normalized().unwrap();
            assert_eq!(priced_pairs(&problem, false), factor * 600.0, "{dimension}");
            assert_eq!(priced_pairs(&problem, true), 600.0, "{dimension}");
        }
    }
}
