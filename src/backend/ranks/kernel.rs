//! The kernel of one rank's rows, made of those of its shards. Its sums over the columns are over the
//! rows of all ranks.

use std::ops::Range;
use std::sync::Arc;

use super::cluster::Cluster;
use super::merge::merge;
use super::shard::Shard;
use super::threads::side_by_side;
use crate::backend::host::{Kernel, Respond, Usage};
use crate::geometry::Side;
use crate::linalg::Matrix;
use crate::peers::Peers;
use crate::problem::NormalizedProblem;
use crate::protocol::{Arithmetic, Averages, Quantity};

/// What a column's half-step is expected to rise by at most from one sweep to the next, in units of ε.
const EXPECTED_RISE: f64 = 2.0;

/// Once the cluster has a fault, its results mean nothing, and the engine returns that fault in
/// their place.
pub(super) struct ShardedKernel {
    shards: Vec<Shard>,
    cluster: Cluster,
    shape: [usize; 2],
    dimension: usize,
    /// Whether shards may leave tiny column sums inexact, as those on the CPU do; see
    /// [`Shard::complete_doubtful_columns`].
    has_doubtful_sums: bool,
    /// The columns' last half-step, with its ε.
    last: Option<(Vec<f64>, f64)>,
}

impl ShardedKernel {
    pub fn new(
        own: &NormalizedProblem,
        shards: Vec<Shard>,
        cluster: Cluster,
        has_doubtful_sums: bool,
    ) -> Self {
        let shape = own.geometry.shape();
        let dimension = own.geometry.dimension();
        Self { shards, cluster, shape, dimension, has_doubtful_sums, last: None }
    }

    fn on_each<T: Send>(&mut self, work: impl Fn(&mut Shard) -> T + Sync) -> Vec<T> {
        let is_sound = self.cluster.check().is_ok();
        let found = side_by_side(self.shards.iter_mut().filter(|_| is_sound), work);
        if let Some(error) = self.shards.iter().find_map(|shard| shard.kernel.failure()) {
            self.cluster.fail(error);
        }
        found
    }

    fn merged(&mut self, mut parts: Vec<Averages>, channels: usize, epsilon: f64) -> Averages {
        let guess = self.last.take().map(|(mut guess, before)| {
            for exact in guess.iter_mut() {
                *exact *= before / epsilon;
            }
            guess
        });
        let averages = if self.cluster.size() == 1 && parts.len() == 1 {
            parts.remove(0)
        } else {
            merge(&self.cluster, &parts, [self.shape[1], channels], guess.as_deref())
        };
        self.last = Some((averages.exact.clone(), epsilon));
        averages
    }
}

impl Kernel for ShardedKernel {
    /// The coarsest arithmetic of any shard. A rank that has no shard reports the finest there is.
    fn arithmetic(&self) -> Arithmetic {
        let each = self.shards.iter().map(|shard| shard.kernel.arithmetic().ranked());
        let finest = Arithmetic { extended: true, axes: 0, ..Arithmetic::DOUBLE }.ranked();
        Arithmetic::of_ranked(each.fold(finest, |a, b| std::array::from_fn(|k| a[k].max(b[k]))))
    }

    fn averages(
        &mut self,
        side: Side,
        epsilon: f64,
        scores: &[f64],
        quantity: &Quantity,
    ) -> Averages {
        let channels = quantity.channels(self.dimension);
        if side == Side::Target {
            let parts = self.on_each(|Shard { rows, kernel, .. }| {
                kernel.averages(side, epsilon, &scores[rows.clone()], &of_rows(quantity, rows))
            });
            return self.merged(parts, channels, epsilon);
        }
        let mut whole = Averages::of_nothing(self.shape[0], channels);
        for (rows, Averages { exact, means }) in self.on_each(|Shard { rows, kernel, .. }| {
            (rows.clone(), kernel.averages(side, epsilon, scores, quantity))
        }) {
            whole.means.as_mut_slice()[rows.start * channels..rows.end * channels]
                .copy_from_slice(means.as_slice());
            whole.exact[rows].copy_from_slice(&exact);
        }
        whole
    }

    fn softmin(&mut self, side: Side, epsilon: f64, scores: &[f64], exact: &mut [f64]) {
        exact.copy_from_slice(&self.averages(side, epsilon, scores, &Quantity::Nothing).exact);
    }

    /// A row's half-step needs no other row. So each shard goes on to its columns by itself.
    fn sweep(
        &mut self,
        epsilon: f64,
        scores: &[f64],
        respond: &Respond,
        [rows, columns]: [&mut [f64]; 2],
    ) -> bool {
        // A column that had to be completed last time will again, and completing it now saves a
        // second merge.
        let last =
            self.last.as_ref().filter(|(_, before)| self.has_doubtful_sums && *before == epsilon);
        let last = last.map(|(exact, _)| exact.clone());
        self.on_each(|shard| {
            shard.sweep(epsilon, scores, respond);
            last.as_ref()
                .map(|last| shard.complete_doubtful_columns(epsilon, respond, last, EXPECTED_RISE))
        });
        for shard in self.shards.iter() {
            rows[shard.rows.clone()].copy_from_slice(&shard.exact[0]);
        }
        let parts = |shards: &[Shard]| Vec::from_iter(shards.iter().map(Shard::part));
        let mut merged = self.merged(parts(&self.shards), 0, epsilon).exact;
        if self.has_doubtful_sums {
            let completed = self
                .on_each(|shard| shard.complete_doubtful_columns(epsilon, respond, &merged, 0.0));
            if self.cluster.any(completed.contains(&true)) == Ok(true) {
                merged = self.merged(parts(&self.shards), 0, epsilon).exact;
            }
        }
        columns.copy_from_slice(&merged);
        true
    }

    fn usage(&self) -> Usage {
        Usage::side_by_side(self.shards.iter().map(|shard| shard.kernel.usage()))
    }
}

/// A quantity on the source, for some of its rows.
pub(super) fn of_rows(quantity: &Quantity, rows: &Range<usize>) -> Quantity {
    let Quantity::Values { values, every_pair } = quantity else { return quantity.clone() };
    let own = Matrix::from_fn(rows.len(), values.columns(), |i, k| values[(rows.start + i, k)]);
    Quantity::Values { values: Arc::new(own), every_pair: *every_pair }
}
