//! One problem out of those that the ranks of a cluster have stated, each with its own rows.

use std::ops::Range;
use std::sync::Arc;

use super::{NormalizedProblem, Problem, feasibility};
use crate::cluster::Cluster;
use crate::error::{Result, require};
use crate::geometry::{CenteredGeometry, Side, digest, halves};

/// What each rank makes of it. The weights and the start are whole, since they are only vectors.
pub(crate) struct Joined {
    /// Its geometry is still that of this rank's rows.
    pub stated: Problem,
    pub normalized: NormalizedProblem,
    /// Each rank's rows.
    pub parts: Vec<Range<usize>>,
}

/// Requires that each of these things, given by its name and its digest, is the same on all ranks.
pub(crate) fn require_same(cluster: &Cluster, things: &[(&str, u64)]) -> Result<()> {
    let own: Vec<f64> = things.iter().flat_map(|(_, digest)| halves(*digest)).collect();
    let mut first = own.clone();
    cluster.broadcast(&mut first)?;
    for ((name, _), (own, first)) in things.iter().zip(own.chunks(2).zip(first.chunks(2))) {
        require!(own == first, "it differs from rank 0 in {name}, which all ranks must share");
    }
    Ok(())
}

impl Problem {
    /// It is collective, and its outcome has to be [concluded](Cluster::conclude).
    pub(crate) fn joined(&self, cluster: &Cluster) -> Result<Joined> {
        self.geometry.divisible()?;
        let (own, n) = self.geometry.shape();
        let of_list = |list: Option<&[f64]>| digest(list.unwrap_or_default().iter().copied());
        require_same(
            cluster,
            &[
                ("the target points or columns, or the cost", self.geometry.target_digest()),
                ("the target weights", of_list(self.weights[1].as_deref())),
                ("epsilon", digest(self.epsilon)),
                ("rho", digest(self.rho)),
                ("normalize", self.normalize.into()),
                ("the start", of_list(self.start.as_ref().map(|start| &start[1][..]))),
            ],
        )?;
        self.check_start([own, n])?;
        let parts = cluster.parts(own)?;
        let (rows, shape) = (parts[cluster.rank()].clone(), [parts[cluster.size() - 1].end, n]);

        let mut stated = self.clone();
        if cluster.any(self.weights[0].is_some())? {
            let weights = self.weights[0].as_deref().unwrap_or_default();
            let given = weights.len();
            require!(given == own, "there are {given} source weights for {own} source points");
            stated.weights[0] = Some(cluster.all_gather(weights)?.into());
        }
        if let Some([f, g]) = self.start.as_deref() {
            stated.start = Some(Arc::new([cluster.all_gather(f)?, g.clone()]));
        }
        let (weights, totals, epsilon) = stated.checked(shape)?;
        let ([a, b], is_balanced) = (&weights, self.rho == [f64::INFINITY; 2]);
        if cluster.any(self.geometry.forbids())? {
            let (_, [own, mut columns]) =
                feasibility::reachable_weights(&self.geometry, [&a[rows.clone()], b]);
            cluster.sum(&mut columns)?;
            feasibility::require_reached([a, b], &[cluster.all_gather(&own)?, columns])?;
        }
        let geometry =
            CenteredGeometry::joined(&self.geometry, rows, [a, b], is_balanced, cluster)?;
        let mut normalized =
            NormalizedProblem::centered(geometry, weights, totals, epsilon, self.rho)?;
        normalized.is_replicated = true;
        cluster.check()?;
        Ok(Joined { stated, normalized, parts })
    }
}

impl NormalizedProblem {
    /// Some of the rows that it holds. Their weights stay shares of the whole, as do its statistics.
    pub fn rows(&self, rows: Range<usize>) -> Self {
        Self {
            weights: [self.weights[0][rows.clone()].into(), self.weights[1].clone()],
            geometry: self.geometry.rows(rows),
            pattern: None,
            is_replicated: false,
            ..*self
        }
    }

    /// The same problem in the user's order.
    pub fn unsorted(&self) -> Self {
        let weights =
            |side: Side| self.geometry.unsort(side, self.weights[side].to_vec(), 1).into();
        Self {
            weights: Side::BOTH.map(weights),
            geometry: self.geometry.with_order(None),
            is_sorted: false,
            ..self.clone()
        }
    }
}
