//! A measure against itself on several ranks.
//!
//! Its one potential serves both sides, so every rank needs all of it after each row step. So each rank
//! iterates on the whole problem, and only the sums over the pairs are shared out.

use std::ops::Range;

use super::cluster::Cluster;
use super::kernel::{ShardedKernel, of_rows};
use crate::backend::host::{Kernel, Usage};
use crate::error::Result;
use crate::geometry::Side;
use crate::linalg::Matrix;
use crate::peers::Peers;
use crate::problem::NormalizedProblem;
use crate::protocol::{Arithmetic, Averages, Quantity};

/// The kernel of a whole problem, of which this rank computes its `rows`.
pub(super) struct GatheredKernel {
    own: ShardedKernel,
    rows: Range<usize>,
    /// The points of the whole source.
    len: usize,
    cluster: Cluster,
    /// The coarsest of any rank's, in the last pass.
    arithmetic: Arithmetic,
}

impl GatheredKernel {
    pub fn new(
        whole: &NormalizedProblem,
        own: ShardedKernel,
        rows: Range<usize>,
        cluster: Cluster,
    ) -> Self {
        Self { arithmetic: own.arithmetic(), len: whole.len(Side::Source), own, rows, cluster }
    }
}

impl Kernel for GatheredKernel {
    fn arithmetic(&self) -> Arithmetic {
        self.arithmetic
    }

    fn averages(
        &mut self,
        side: Side,
        epsilon: f64,
        scores: &[f64],
        quantity: &Quantity,
    ) -> Averages {
        if side == Side::Target {
            let quantity = of_rows(quantity, &self.rows);
            return self.own.averages(side, epsilon, &scores[self.rows.clone()], &quantity);
        }
        let own = self.own.averages(side, epsilon, scores, quantity);
        let mut coarsest = self.own.arithmetic().ranked();
        self.cluster.pool_maxima(&mut coarsest);
        self.arithmetic = Arithmetic::of_ranked(coarsest);
        gathered(&self.cluster, &own).unwrap_or_else(|error| {
            self.cluster.fail(&error);
            Averages::of_nothing(self.len, own.means.columns())
        })
    }

    fn softmin(&mut self, side: Side, epsilon: f64, scores: &[f64], exact: &mut [f64]) {
        exact.copy_from_slice(&self.averages(side, epsilon, scores, &Quantity::Nothing).exact);
    }

    fn usage(&self) -> Usage {
        self.own.usage()
    }
}

/// The averages for all rows, from those for each rank's own.
pub(super) fn gathered(cluster: &Cluster, own: &Averages) -> Result<Averages> {
    let exact = cluster.all_gather(&own.exact)?;
    let means = cluster.all_gather(own.means.as_slice())?;
    Ok(Averages { means: Matrix::from_parts(exact.len(), own.means.columns(), means), exact })
}
