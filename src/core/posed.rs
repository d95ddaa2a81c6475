//! A problem as the core takes it.

use crate::error::Result;
use crate::problem::{Iterate, NormalizedProblem, Problem, each_in_parallel};

/// How a problem's potentials are updated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Updates {
    /// f and g in turn, which is Sinkhorn's iteration.
    Alternating,
    /// One potential for both sides, which suits a measure against itself.
    Symmetric,
}

/// A problem that has been checked, normalised and sorted.
#[derive(Clone)]
pub(crate) struct Posed {
    pub problem: NormalizedProblem,
    pub updates: Updates,
    /// The potentials that the user asked to start from.
    pub start: Option<Iterate>,
    /// The totals that `normalize` divided the weights by.
    pub divisors: Option<[f64; 2]>,
}

impl Posed {
    pub fn new(stated: &Problem) -> Result<Self> {
        Ok(Self::of(stated, stated.normalized()?.in_the_limit()?))
    }

    /// For a problem that has been normalised already.
    pub fn of(stated: &Problem, normalized: NormalizedProblem) -> Self {
        let problem = normalized.sorted();
        Self {
            start: stated.start_for(&problem),
            divisors: stated.divisors(),
            updates: Updates::Alternating,
            problem,
        }
    }

    /// A measure against itself.
    pub fn symmetric(normalized: NormalizedProblem) -> Self {
        Self {
            problem: normalized.sorted(),
            updates: Updates::Symmetric,
            start: None,
            divisors: None,
        }
    }

    /// The error is that of the first problem which has one, and names it.
    pub fn batch(problems: &[Problem]) -> Result<Vec<Self>> {
        each_in_parallel(problems, Self::new)
    }
}
