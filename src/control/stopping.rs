//! What a measured error is worth, and when more iterations cannot improve it.

use crate::problem::ProblemStats;
use crate::protocol::Measurement;

/// Reported errors are cut here, so that they stay finite.
const LARGEST_ERROR: f64 = 1e80;
/// An error of under this many floors may be nothing but rounding, amplified by overrelaxation.
const NOISE_BAND: f64 = 8.0;

/// A marginal error, and how far the truth may lie from it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ErrorEstimate {
    pub measured: f64,
    /// The rounding of a potential, in units of ε.
    pub floor: f64,
    /// All the error that the measurement cannot see.
    pub hidden: f64,
    /// The measured error that the forbidden pairs leave no way around.
    pub unavoidable: f64,
}

impl ErrorEstimate {
    pub fn new(
        measurement: &Measurement,
        stats: &ProblemStats,
        epsilon: f64,
        bias: [f64; 2],
        tolerance: f64,
    ) -> Self {
        let arithmetic = measurement.arithmetic;
        let [source, target] = measurement.sides;
        let unresolved_mass = (source.unresolved_mass + target.unresolved_mass) / source.mass;
        // A soft marginal's potential is smaller than the sums behind it, by about its bias.
        let size = source.size + target.size + bias[0].abs() + bias[1].abs();
        let floor = arithmetic.floor(stats, epsilon, size) + unresolved_mass;
        let hidden =
            floor.exp_m1() + 2.0 * arithmetic.skipped + stats.restoration_error(bias, tolerance);
        // `min` also replaces NaN.
        Self {
            measured: measurement.error().min(LARGEST_ERROR),
            floor,
            hidden: hidden.min(LARGEST_ERROR),
            unavoidable: 2.0 * stats.deficit,
        }
    }

    /// The error to report.
    pub fn error(&self) -> f64 {
        (self.measured + self.hidden * (1.0 + self.measured)).min(LARGEST_ERROR)
    }

    fn can_reach(&self, tolerance: f64) -> bool {
        self.hidden < 0.8 * (tolerance - self.unavoidable)
    }

    /// The least measured error that still means something.
    fn least(&self) -> f64 {
        self.hidden + 1.1 * self.unavoidable
    }

    /// The measured error to stop at: the one that proves the tolerance, or else the least that
    /// still means something.
    pub fn goal(&self, tolerance: f64) -> f64 {
        if self.can_reach(tolerance) {
            (tolerance - self.hidden) / (1.0 + self.hidden)
        } else {
            self.least()
        }
    }

    /// The largest error that may be nothing but rounding.
    pub fn noise(&self) -> f64 {
        NOISE_BAND * self.floor
    }

    pub fn is_noise(&self) -> bool {
        self.measured < self.noise() || self.is_swamped_by_rounding()
    }

    /// Whether rounding changes the plan's entries by a large factor.
    pub fn is_swamped_by_rounding(&self) -> bool {
        self.floor > 0.25
    }
}

/// Watches for the end of progress.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stall {
    best: f64,
    best_at: u32,
}

impl Default for Stall {
    fn default() -> Self {
        Self { best: f64::INFINITY, best_at: 0 }
    }
}

impl Stall {
    pub fn observe(&mut self, estimate: &ErrorEstimate, iteration: u32, tolerance: f64) -> bool {
        if estimate.measured < 0.9 * self.best {
            *self = Self { best: estimate.measured, best_at: iteration };
        }
        // The slower the solve has been, the longer a tenth of progress may take.
        let stuck = iteration - self.best_at > 40 + self.best_at / 4;
        let at_the_floor = !estimate.can_reach(tolerance) && estimate.measured <= estimate.least();
        at_the_floor || estimate.is_swamped_by_rounding() || (stuck && estimate.is_noise())
    }
}

/// Watches for sweeps that get nowhere, far above the floor.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Plateau {
    /// The last error that was a tenth under all before it, and the sweeps since.
    mark: Option<f64>,
    sweeps: u32,
}

impl Plateau {
    pub fn observe(&mut self, sweeps: u32, error: f64) {
        self.sweeps += sweeps;
        if self.mark.is_none_or(|mark| error < 0.9 * mark) {
            *self = Self { mark: Some(error), sweeps: 0 };
        }
    }

    /// Overrelaxation takes a few times 1/(2 − ω) sweeps to gather speed.
    pub fn is_reached(&self, omega: f64) -> bool {
        f64::from(self.sweeps) > (4.0 / (2.0 - omega)).clamp(32.0, 160.0)
    }
}
