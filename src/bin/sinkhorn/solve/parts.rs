//! The arrays that come from a solution, on one machine or from the ranks of several.

use sinkhorn_wgpu::{Matrix, Result};

use super::transport::{Entries, Transport};
use crate::ranks::Ranks;

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    F,
    G,
    U,
    V,
    Map,
    Plan,
}

impl Part {
    pub fn of(self, solution: &impl Transport) -> Result<Vec<f64>> {
        match self {
            Self::F => Ok(solution.potentials()[0].to_vec()),
            Self::G => Ok(solution.potentials()[1].to_vec()),
            Self::U => Ok(solution.scalings()?.0),
            Self::V => Ok(solution.scalings()?.1),
            Self::Map => solution.map().map(Matrix::into_vec),
            Self::Plan => solution.plan().map(Matrix::into_vec),
        }
    }

    /// That of the whole problem, for the first rank. All ranks must ask for it together.
    pub fn gathered(self, own: &impl Transport, ranks: &Ranks) -> Result<Vec<f64>> {
        let values = ranks.cluster.agree(self.of(own))?;
        if matches!(self, Self::G | Self::V) { Ok(values) } else { ranks.cluster.gather(&values) }
    }
}

/// The same for the entries of a plan, where this rank's rows start at `first`.
pub fn gathered_entries(own: Result<Entries>, first: usize, ranks: &Ranks) -> Result<Entries> {
    let own = ranks.cluster.agree(own)?.into_iter();
    let numbers: Vec<f64> =
        own.flat_map(|(i, j, mass)| [(first + i) as f64, j as f64, mass]).collect();
    let all = ranks.cluster.gather(&numbers)?;
    Ok(all.as_chunks().0.iter().map(|&[i, j, mass]| (i as usize, j as usize, mass)).collect())
}
