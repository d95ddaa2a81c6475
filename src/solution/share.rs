//! A rank's share of a distributed solution: a solution for its own rows, which knows the whole.

use std::sync::Arc;

use super::result::Share;
use super::{Gradients, Solution};
use crate::core::Resident;
use crate::error::Result;
use crate::geometry::Side;
use crate::linalg::Matrix;
use crate::peers::Peers;
use crate::problem::Iterate;

impl Solution {
    pub(crate) fn is_share(&self) -> bool {
        self.share.is_some()
    }

    /// Makes every later query load the problem on all ranks. None may turn to the CPU by itself, in the
    /// middle of a sum that all take part in.
    pub(crate) fn keep_queries_collective(&mut self) {
        let Resident { processor, tolerance, device, .. } = &self.resident;
        self.resident = Resident::new(processor.clone(), *tolerance, device.clone());
    }

    /// The solution that has all rows. On a cluster, all ranks must query it together.
    pub(crate) fn whole(&self) -> &Self {
        self.share.as_ref().map_or(self, |share| &share.whole)
    }

    /// Ends a call that all ranks have made. If it has failed on any, all get that error.
    pub(crate) fn conclude<T>(&self, outcome: Result<T>) -> Result<T> {
        match &self.share {
            Some(share) => share.peers.conclude(outcome),
            None => outcome,
        }
    }

    /// Of a matrix with a row for each source point, those that this solution has.
    pub(crate) fn own_rows(&self, all: Matrix) -> Matrix {
        let Some(Share { rows, .. }) = self.share.as_deref() else { return all };
        Matrix::from_fn(rows.len(), all.columns(), |i, axis| all[(rows.start + i, axis)])
    }

    /// Of gradients that all ranks have found together, keeps the source's rows that this solution has.
    pub(crate) fn own_rows_of(&self, whole: Result<Gradients>) -> Result<Gradients> {
        let mut gradients = self.conclude(whole)?;
        if let Some(share) = &self.share {
            gradients.source_weights = gradients.source_weights[share.rows.clone()].to_vec();
        }
        gradients.source_points = gradients.source_points.map(|all| self.own_rows(all));
        Ok(gradients)
    }

    /// Keeps these rows of a solution that all ranks have.
    pub(crate) fn into_share(
        mut self,
        rows: std::ops::Range<usize>,
        peers: Arc<dyn Peers>,
    ) -> Self {
        let Resident { processor, tolerance, device, falls_back, .. } = &self.resident;
        let mut resident = Resident::new(processor.own(), *tolerance, device.clone());
        resident.falls_back = *falls_back;
        self.keep_queries_collective();
        let problem = self.problem.unsorted().rows(rows.clone()).sorted();
        let potentials = Side::BOTH.map(|side| {
            let all = self.problem.geometry.unsort(side, self.iterate.potentials[side].clone(), 1);
            problem.geometry.sort(
                side,
                &all[if side == Side::Source { rows.start } else { 0 }..],
                1,
            )
        });
        let mut own = self.clone();
        own.potentials[0] = self.potentials[0][rows.clone()].to_vec();
        own.problem = problem;
        own.resident = resident;
        own.iterate = Iterate { potentials, ..self.iterate };
        own.share = Some(Arc::new(Share { whole: self, rows, peers }));
        own
    }
}
