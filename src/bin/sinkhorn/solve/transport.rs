//! What the output files need of a result, whichever method found it.

use std::sync::Once;

use sinkhorn_wgpu::{
    Error, ExactSolution, GromovSolution, Matrix, Report, Result, Solution, Status,
};

use crate::console;

/// A row, a column and a mass for each.
pub type Entries = Vec<(usize, usize, f64)>;

pub trait Transport {
    /// The source's, then the target's.
    fn potentials(&self) -> [&[f64]; 2];

    fn plan(&self) -> Result<Matrix>;

    /// Those of the plan above a mass, or without one, those that matter. `shape` is the whole plan's.
    fn entries(&self, threshold: Option<f64>, shape: [usize; 2]) -> Result<Entries>;

    fn map(&self) -> Result<Matrix>;

    /// The vectors that scale a kernel.
    fn scalings(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        Err(Error::InvalidInput("only a kernel has scalings".into()))
    }

    /// The history to plot, if there is one.
    fn report(&self) -> Option<&Report> {
        None
    }
}

impl Transport for Solution {
    fn potentials(&self) -> [&[f64]; 2] {
        [self.source_potential(), self.target_potential()]
    }

    fn plan(&self) -> Result<Matrix> {
        self.plan()
    }

    fn entries(&self, threshold: Option<f64>, shape: [usize; 2]) -> Result<Entries> {
        self.sparse_plan(threshold.unwrap_or(negligible(self.mass(), shape)))
    }

    /// Tells of the first map that ε has shrunk. A batch may have thousands.
    fn map(&self) -> Result<Matrix> {
        static TOLD: Once = Once::new();
        let map = self.map()?;
        if let Some(note) = self.map_note(&map) {
            TOLD.call_once(|| console::note(format_args!("note: {note}")));
        }
        Ok(map)
    }

    /// Scalings that do not exist, or overflow in a failed solve, are NaN, so that the rest of a batch is kept.
    fn scalings(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        match self.scalings() {
            Ok(scalings) if self.status() != Status::NoSolution => Ok(scalings),
            Err(error) if self.status() == Status::Converged && self.note().is_none() => Err(error),
            _ => Ok(self.potentials().map(|potential| vec![f64::NAN; potential.len()]).into()),
        }
    }

    fn report(&self) -> Option<&Report> {
        Some(self.report())
    }
}

impl Transport for ExactSolution {
    fn potentials(&self) -> [&[f64]; 2] {
        [self.source_potential(), self.target_potential()]
    }

    fn plan(&self) -> Result<Matrix> {
        self.plan()
    }

    fn entries(&self, threshold: Option<f64>, _: [usize; 2]) -> Result<Entries> {
        let threshold = threshold.unwrap_or(0.0);
        Ok(self.sparse_plan().iter().copied().filter(|&(_, _, mass)| mass > threshold).collect())
    }

    fn map(&self) -> Result<Matrix> {
        self.map()
    }
}

impl Transport for GromovSolution {
    fn potentials(&self) -> [&[f64]; 2] {
        [self.source_potential(), self.target_potential()]
    }

    fn plan(&self) -> Result<Matrix> {
        self.plan()
    }

    fn entries(&self, threshold: Option<f64>, shape: [usize; 2]) -> Result<Entries> {
        self.sparse_plan(threshold.unwrap_or(negligible(self.mass(), shape)))
    }

    fn map(&self) -> Result<Matrix> {
        self.map()
    }

    fn report(&self) -> Option<&Report> {
        Some(self.report())
    }
}

/// A millionth of the mean weight on the larger side.
fn negligible(mass: f64, [m, n]: [usize; 2]) -> f64 {
    1e-6 * mass / m.max(n) as f64
}
