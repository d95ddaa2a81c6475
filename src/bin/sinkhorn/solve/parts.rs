//! The arrays that come from a solution, on one machine or from the ranks of several.

use sinkhorn_wgpu::{Matrix, Result, Solution, Status};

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
    pub fn of(self, solution: &Solution) -> Result<Vec<f64>> {
        match self {
            Self::F => Ok(solution.source_potential().to_vec()),
            Self::G => Ok(solution.target_potential().to_vec()),
            Self::U => Ok(scalings(solution)?.0),
            Self::V => Ok(scalings(solution)?.1),
            Self::Map => solution.map().map(Matrix::into_vec),
            Self::Plan => solution.plan().map(Matrix::into_vec),
        }
    }

    /// That of the whole problem, for the first rank. All ranks must ask for it together.
    pub fn gathered(self, own: &Solution, ranks: &Ranks) -> Result<Vec<f64>> {
        let values = ranks.cluster.agree(self.of(own))?;
        if matches!(self, Self::G | Self::V) { Ok(values) } else { ranks.cluster.gather(&values) }
    }
}

/// A row, a column and a mass for each.
pub type Entries = Vec<(usize, usize, f64)>;

/// The same for the entries of a plan, where this rank's rows start at `first`.
pub fn gathered_entries(own: Result<Entries>, first: usize, ranks: &Ranks) -> Result<Entries> {
    let own = ranks.cluster.agree(own)?.into_iter();
    let numbers: Vec<f64> =
        own.flat_map(|(i, j, mass)| [(first + i) as f64, j as f64, mass]).collect();
    let all = ranks.cluster.gather(&numbers)?;
    Ok(all.as_chunks().0.iter().map(|&[i, j, mass]| (i as usize, j as usize, mass)).collect())
}

/// Scalings that do not exist, or overflow in a failed solve, are NaN, so that the rest of a batch is kept.
fn scalings(solution: &Solution) -> Result<(Vec<f64>, Vec<f64>)> {
    let unknown = |potential: &[f64]| vec![f64::NAN; potential.len()];
    match (solution.note(), solution.scalings()) {
        (None, scalings) if scalings.is_ok() || solution.status() == Status::Converged => scalings,
        _ => Ok((unknown(solution.source_potential()), unknown(solution.target_potential()))),
    }
}
