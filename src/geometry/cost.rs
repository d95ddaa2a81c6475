use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result, by_name};
use crate::linalg::largest_size;

/// The cost of moving a unit of mass from x to y. It is displayed as, and parsed from, SciPy's name for it.
///
/// ```
/// use sinkhorn_wgpu::Cost;
///
/// assert_eq!("sqeuclidean".parse(), Ok(Cost::SquaredEuclidean));
/// assert_eq!(Cost::Cityblock.to_string(), "cityblock");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cost {
    /// ‖x − y‖², with no factor ½.
    #[default]
    SquaredEuclidean,
    /// ‖x − y‖.
    Euclidean,
    /// ‖x − y‖₁.
    Cityblock,
    /// 1 − x·y / (‖x‖‖y‖).
    Cosine,
}

impl Cost {
    /// Every cost.
    pub const ALL: &[Self] =
        &[Self::SquaredEuclidean, Self::Euclidean, Self::Cityblock, Self::Cosine];

    /// Its number in the digest of a checkpoint, which must never change. 0 and 1 are for matrices.
    pub(super) fn stored_number(self) -> u8 {
        match self {
            Cost::SquaredEuclidean => 2,
            Cost::Euclidean => 3,
            Cost::Cityblock => 4,
            Cost::Cosine => 5,
        }
    }

    pub(crate) fn metric(self) -> Metric {
        match self {
            Cost::SquaredEuclidean | Cost::Cosine => Metric::Squared,
            Cost::Euclidean => Metric::Euclidean,
            Cost::Cityblock => Metric::Cityblock,
        }
    }
}

impl fmt::Display for Cost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::SquaredEuclidean => "sqeuclidean",
            Self::Euclidean => "euclidean",
            Self::Cityblock => "cityblock",
            Self::Cosine => "cosine",
        })
    }
}

impl FromStr for Cost {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        by_name(name, Self::ALL)
    }
}

/// The costs that backends know. The cosine cost is `Squared` between points of length √½.
/// `shaders/metric.wgsl` numbers them in this order.
///
/// A cost is a sum of one [term](Metric::term) for each axis, or the square root of that sum. Backends
/// have shortcuts for `Squared`, and take every other metric to be a norm of the displacement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Metric {
    Squared,
    Euclidean,
    Cityblock,
}

impl Metric {
    /// What one axis adds to the sum.
    #[inline(always)]
    pub fn term(self, apart: f64) -> f64 {
        match self {
            Metric::Squared | Metric::Euclidean => apart * apart,
            Metric::Cityblock => apart.abs(),
        }
    }

    /// Whether the cost is the square root of the sum.
    #[inline(always)]
    pub fn has_root(self) -> bool {
        self == Metric::Euclidean
    }

    /// The cost of a displacement.
    #[inline]
    pub fn of(self, displacement: impl IntoIterator<Item = f64>) -> f64 {
        let parts = displacement.into_iter();
        match self {
            Metric::Squared => total(parts.map(|d| d * d)),
            Metric::Euclidean => total(parts.map(|d| d * d)).sqrt(),
            Metric::Cityblock => total(parts.map(f64::abs)),
        }
    }

    /// The distance that has this cost.
    pub fn length(self, cost: f64) -> f64 {
        if self == Metric::Squared { cost.sqrt() } else { cost }
    }

    /// The cost's derivative by one part of a displacement; 0 at a kink.
    pub fn slope(self, part: f64, cost: f64) -> f64 {
        match self {
            _ if part == 0.0 => 0.0,
            Metric::Squared => 2.0 * part,
            Metric::Euclidean => part / cost.max(part.abs()),
            Metric::Cityblock => part.signum(),
        }
    }
}

/// A sum whose additions do not wait for each other.
#[inline]
pub(crate) fn total(terms: impl Iterator<Item = f64>) -> f64 {
    let [a, b, c, d] = terms.fold([0.0; 4], |[a, b, c, d], term| [b, c, d, a + term]);
    (a + b) + (c + d)
}

/// ‖x‖, without overflow or underflow in the squares.
pub(crate) fn norm(x: &[f64]) -> f64 {
    let plain = Metric::Euclidean.of(x.iter().copied());
    if (1e-140..1e140).contains(&plain) {
        return plain;
    }
    let largest = largest_size(x).max(f64::MIN_POSITIVE);
    largest * Metric::Euclidean.of(x.iter().map(|v| v / largest))
}

impl From<Metric> for Cost {
    fn from(metric: Metric) -> Self {
        match metric {
            Metric::Squared => Cost::SquaredEuclidean,
            Metric::Euclidean => Cost::Euclidean,
            Metric::Cityblock => Cost::Cityblock,
        }
    }
}
