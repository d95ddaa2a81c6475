//! A problem as backends take it, and the way from its potentials to the user's and back.

use std::sync::Arc;

use super::feasibility::{self, Limit, Pattern};
use super::{ProblemStats, cost_scale, masks};
use crate::error::{Result, Status, require};
use crate::geometry::{Axis, CenteredGeometry, Cost, Geometry, Side, digest, halves, no_points};
use crate::linalg::Matrix;

/// What an entry of a sparse matrix takes, in pairs of a dense one. Its column has to be looked up.
const SPARSE_WORK: f64 = 8.0;

/// A checked problem in the normalised form of [`ProblemStats`], which backends take.
#[derive(Clone, Debug)]
pub(crate) struct NormalizedProblem {
    pub geometry: CenteredGeometry,
    /// Each of total 1.
    pub weights: [Arc<[f64]>; 2],
    pub stats: ProblemStats,
    /// Whether neighbours in the order are neighbours in space, on both sides.
    pub is_sorted: bool,
    pub pattern: Option<Arc<Pattern>>,
    /// Whether every rank of a cluster repeats the host's work on it, and has to get the same bits.
    pub is_replicated: bool,
}

/// Normalised potentials, with the biases that they belong to.
#[derive(Clone, Debug, Default)]
pub(crate) struct Iterate {
    pub potentials: [Vec<f64>; 2],
    pub bias: [f64; 2],
}

impl NormalizedProblem {
    pub(super) fn new(
        original: &Geometry,
        weights: [Arc<[f64]>; 2],
        totals: [f64; 2],
        epsilon: Option<f64>,
        rho: [f64; 2],
    ) -> Result<Self> {
        let balanced = rho == [f64::INFINITY; 2];
        let geometry = CenteredGeometry::new(original, [&weights[0], &weights[1]], balanced);
        Self::centered(geometry, weights, totals, epsilon, rho)
    }

    /// For a geometry that has been centred for these weights.
    pub(crate) fn centered(
        geometry: CenteredGeometry,
        weights: [Arc<[f64]>; 2],
        totals: [f64; 2],
        epsilon: Option<f64>,
        rho: [f64; 2],
    ) -> Result<Self> {
        let original = &geometry.original;
        let slices = [&*weights[0], &*weights[1]];
        let offsets = Side::BOTH.map(|side| dot(slices[side], |i| geometry.offset(side, i).abs()));
        let [cost_to_centre, farthest] = geometry.cost_to_centre(slices);
        // A stray point's potential can make up most of the mean, as a heavy point's does.
        let stray = if cost_to_centre > 0.0 { farthest / cost_to_centre } else { 0.0 };
        // Directions are rounded at a length of about 1, however close together they are.
        let is_cosine = original.ground().cost() == Some(Cost::Cosine);
        let directions = if is_cosine { 2.0 * cost_to_centre.sqrt() } else { 0.0 };
        let stats = ProblemStats {
            epsilon: epsilon.unwrap_or_else(|| cost_scale::default_epsilon(&geometry, slices)),
            rho,
            totals,
            weight_rounding: 0.0,
            heaviest: slices.into_iter().flatten().copied().fold(stray, f64::max),
            constant: geometry.centering.constant,
            typical_cost: cost_scale::typical_cost(&geometry, slices),
            metric: geometry.metric(),
            dimension: geometry.dimension(),
            cost_to_centre,
            offsets: offsets[0] + offsets[1] + directions,
            deficit: 0.0,
            is_strict: original.is_kernel(),
        };
        let size = stats.typical_cost + stats.cost_to_centre + stats.offsets + stats.constant.abs();
        require!(
            size / stats.epsilon < 1e200,
            "epsilon is {:e}, which is too small for costs of about {size:.1e}",
            stats.epsilon
        );
        Ok(Self { geometry, weights, stats, is_sorted: false, pattern: None, is_replicated: false })
    }

    /// Finds out what the forbidden pairs leave possible.
    pub(super) fn with_feasibility(mut self) -> Result<Self> {
        let weights = [&*self.weights[0], &*self.weights[1]];
        if self.geometry.original.forbids() {
            feasibility::check_reachable(&self.geometry.original, weights)?;
            let examine =
                || feasibility::examine(&self.geometry.original, weights, self.stats.totals[0]);
            self.pattern = self.stats.is_balanced().then(examine).flatten().map(Arc::new);
            self.stats.deficit = self.pattern.as_ref().map_or(0.0, |pattern| pattern.deficit);
        }
        Ok(self)
    }

    /// The problem as it is best solved. If the plan exists only as a limit, that is the problem which
    /// has the limit as its solution. If masks must carry mass, their cost goes into the offsets.
    pub fn in_the_limit(mut self) -> Result<Self> {
        let weights = self.weights.clone();
        let weights = [&*weights[0], &*weights[1]];
        if let Some(limit) = self.limit() {
            let geometry = CenteredGeometry::new(&limit.geometry()?, weights, true);
            self = self.with_geometry(geometry)?;
        }
        if self.stats.is_balanced()
            && let Some(offsets) = masks::offsets(&self.geometry.original, weights)
        {
            let geometry = CenteredGeometry::with_offsets(&self.geometry.original, offsets);
            self = self.with_geometry(geometry)?;
        }
        Ok(self)
    }

    /// The same problem, on a geometry that gives the same plan.
    fn with_geometry(self, geometry: CenteredGeometry) -> Result<Self> {
        let ProblemStats { epsilon, rho, totals, weight_rounding, deficit, .. } = self.stats;
        let problem = Self::centered(geometry, self.weights, totals, Some(epsilon), rho)?;
        let stats = ProblemStats { weight_rounding, deficit, ..problem.stats };
        Ok(Self { stats, pattern: self.pattern, ..problem })
    }

    pub fn limit(&self) -> Option<&Limit> {
        self.pattern.as_ref()?.limit.as_ref()
    }

    /// A sentence for people on what the rounding of the user's own numbers has done to a solve.
    pub fn rounding_note(&self, status: Status, bias: [f64; 2], tolerance: f64) -> Option<String> {
        let mismatch = self.stats.mismatch(tolerance);
        match status {
            Status::Stalled if mismatch > tolerance / 2.0 => Some(format!(
                "the totals of the weights differ by a share of {mismatch:.1e}, which no plan can make \
                 up; normalize them"
            )),
            Status::Converged => {
                let error = self.stats.excused_potential_rounding(bias, tolerance)?;
                let harm = match error < 1.0 {
                    true => format!("may have a marginal error of {error:.0e} more"),
                    false => "is of no use".to_owned(),
                };
                Some(format!(
                    "the potentials are so large beside epsilon that f64 rounds them, and a plan that is \
                     rebuilt from them {harm}; the solution's own plan, map and costs are not affected"
                ))
            }
            _ => None,
        }
    }

    /// Tells it from every problem that differs in more than ε and its start. For a slice it is collective.
    pub fn digest(&self) -> Result<u64> {
        let geometry = self.limit().map_or(&self.geometry.original, |limit| &limit.original);
        let weights = Side::BOTH.into_iter().flat_map(|side| self.user_weights(side));
        Ok(digest(halves(geometry.digest()?).into_iter().chain(self.stats.rho).chain(weights)))
    }

    /// The weights of one side as the user gave them, or as `normalize` made them.
    pub fn user_weights(&self, side: Side) -> Vec<f64> {
        let total = self.stats.totals[side];
        self.geometry.unsort(
            side,
            self.weights[side].iter().map(|share| share * total).collect(),
            1,
        )
    }

    /// Clouds that are centred already, with weights of total 1. The rest is as `stats` says.
    pub fn of_centred(
        geometry: CenteredGeometry,
        weights: [Arc<[f64]>; 2],
        stats: ProblemStats,
    ) -> Self {
        let typical_cost = cost_scale::typical_cost(&geometry, [&weights[0], &weights[1]]);
        Self {
            geometry,
            weights,
            stats: ProblemStats { typical_cost, ..stats },
            is_sorted: false,
            pattern: None,
            is_replicated: false,
        }
    }

    pub fn len(&self, side: Side) -> usize {
        self.weights[side].len()
    }

    pub fn log_weights(&self) -> [Vec<f64>; 2] {
        self.weights.each_ref().map(|weights| weights.iter().map(|weight| weight.ln()).collect())
    }

    /// The mean of a function of one side's points, under its weights.
    pub fn mean(&self, side: Side, value: impl Fn(usize) -> f64) -> f64 {
        dot(&self.weights[side], value)
    }

    pub fn widest_gap(&self) -> f64 {
        cost_scale::widest_gap(&self.geometry, [&self.weights[0], &self.weights[1]])
    }

    /// The pairs that one half-step visits, each weighted by its arithmetic.
    pub fn work(&self) -> f64 {
        if self.geometry.original.sparse().is_some() {
            return SPARSE_WORK * self.geometry.original.pairs();
        }
        half_step_work(
            Side::BOTH.map(|side| self.len(side)),
            self.geometry.dimension(),
            self.geometry.axes(),
        )
    }

    /// The iterate that stands for the user's potentials, given by the user's index.
    pub fn normalise(&self, potential: impl Fn(Side, usize) -> f64) -> Iterate {
        let ProblemStats { epsilon, rho, totals, .. } = self.stats;
        let mut potentials = Side::BOTH.map(|side| {
            let user = |i| potential(side, self.geometry.user_index(side, i));
            let reduced =
                |i| ((user(i) - self.geometry.offset(side, i)) / epsilon).clamp(-1e200, 1e200);
            (0..self.len(side)).map(reduced).collect::<Vec<_>>()
        });
        let means = Side::BOTH.map(|side| self.mean(side, |i| potentials[side][i]));
        let level = |side: Side, shift: f64| totals[side].ln() - epsilon / rho[side] * shift;
        let log_scale = level(Side::Source, means[0]);
        let shifts = [log_scale - self.stats.log_product() - means[1], means[1]];
        for side in Side::BOTH {
            for value in potentials[side].iter_mut() {
                *value -= shifts[side];
            }
        }
        let bias = match self.stats.is_balanced() {
            true => [0.0; 2],
            false => Side::BOTH.map(|side| level(side, shifts[side]) - log_scale),
        };
        Iterate { potentials, bias }
    }

    /// The user's potentials, in the user's order. A balanced problem's have ⟨a, f⟩ = 0.
    pub fn restore(&self, iterate: &Iterate) -> [Vec<f64>; 2] {
        let epsilon = self.stats.epsilon;
        let f = &iterate.potentials[0];
        let mut shifts = self.stats.restoration(iterate.bias).shifts.map(|shift| shift * epsilon);
        if self.stats.is_balanced() {
            let mean =
                self.mean(Side::Source, |i| epsilon * f[i] + self.geometry.offset(Side::Source, i));
            shifts = [-mean, shifts[0] + shifts[1] + mean];
        }
        Side::BOTH.map(|side| {
            let values = iterate.potentials[side].iter().enumerate();
            let user = values
                .map(|(i, value)| epsilon * value + self.geometry.offset(side, i) + shifts[side]);
            self.geometry.unsort(side, user.collect(), 1)
        })
    }

    /// The same target, in the same centering, seen from other source points.
    pub fn with_source(&self, points: Matrix) -> Result<Self> {
        let count = points.rows();
        let geometry = self.geometry.with_source(points)?;
        Ok(Self {
            weights: [vec![1.0 / count as f64; count].into(), self.weights[1].clone()],
            stats: ProblemStats { metric: geometry.cloud_metric(), ..self.stats },
            geometry,
            is_sorted: false,
            pattern: None,
            is_replicated: false,
        })
    }

    /// Whether the two measures are the same one.
    pub fn is_symmetric(&self) -> bool {
        self.geometry.original.ground().is_symmetric()
            && self.weights[0] == self.weights[1]
            && self.stats.totals[0] == self.stats.totals[1]
    }

    /// One measure against itself, at the same ε. The problem must be in the user's order.
    pub fn mirrored(&self, side: Side) -> Result<Self> {
        let ProblemStats { epsilon, rho, totals, .. } = self.stats;
        let geometry =
            self.geometry.original.mirrored(side).ok_or_else(|| no_points("a divergence"))?;
        let weights = [self.weights[side].clone(), self.weights[side].clone()];
        Self::new(&geometry, weights, [totals[side]; 2], Some(epsilon), rho)
    }
}

/// [`NormalizedProblem::work`] for these sizes. Only a grid has `axes`.
pub(crate) fn half_step_work([m, n]: [usize; 2], dimension: usize, axes: &[Axis]) -> f64 {
    let per_point = match axes {
        [] => n * dimension.div_ceil(8).max(1),
        axes => axes.iter().map(|axis| axis.len).sum(),
    };
    m as f64 * per_point as f64
}

/// Σ weightᵢ·value(i) over the points that have weight, whatever the value elsewhere.
fn dot(weights: &[f64], value: impl Fn(usize) -> f64) -> f64 {
    let weighted = weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0);
    weighted.map(|(i, weight)| weight * value(i)).sum()
}

/// weight·exp(exponent), kept finite for the sake of a solve that has diverged.
pub(crate) fn scale(weight: f64, exponent: f64) -> f64 {
    match weight {
        0.0 => 0.0,
        _ if exponent < 30.0 => weight * exponent.exp(),
        _ => (weight.ln() + exponent).min(250.0).exp(),
    }
}
