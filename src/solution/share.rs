//! A rank's share of a distributed solution: a solution for its own rows, which knows the whole.

use std::sync::Arc;

use super::Solution;
use super::result::Share;
use crate::cluster::Cluster;
use crate::core::Resident;
use crate::geometry::Side;
use crate::problem::Iterate;

impl Solution {
    /// Keeps these rows of a solution that all ranks have.
    pub(crate) fn into_share(mut self, rows: std::ops::Range<usize>, cluster: &Cluster) -> Self {
        let Resident { processor, tolerance, device, falls_back, .. } = self.resident;
        let mut resident = Resident::new(processor.own(), tolerance, device.clone());
        resident.falls_back = falls_back;
        // One rank cannot turn to the CPU in the middle of a sum that all take part in.
        self.resident = Resident::new(processor, tolerance, device);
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
        own.share = Some(Arc::new(Share { whole: self, rows, cluster: cluster.clone() }));
        own
    }
}
