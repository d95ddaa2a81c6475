//! A rank's share of a distributed solution: a solution for its own rows, which knows the whole.

use std::sync::Arc;

use super::Solution;
use super::reader::Home;
use super::result::Share;
use crate::backend::merge;
use crate::cluster::Cluster;
use crate::geometry::Side;
use crate::problem::Iterate;

impl Solution {
    /// Keeps these rows of a solution that all ranks have.
    pub(crate) fn into_share(mut self, rows: std::ops::Range<usize>, cluster: &Cluster) -> Self {
        let home =
            Home { processor: self.home.processor.own(), resident: None, ..self.home.clone() };
        // One rank cannot turn to the CPU in the middle of a sum that all take part in.
        (self.home.resident, self.home.falls_back) = (None, false);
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
        (own.problem, own.home, own.iterate) =
            (problem, home, Iterate { potentials, ..self.iterate });
        own.share = Some(Arc::new(Share { whole: self, rows, cluster: cluster.clone(), merge }));
        own
    }
}
