//! A problem as the user states it, and its checks.

use std::sync::Arc;

use super::{Iterate, NormalizedProblem, totals_match};
use crate::error::{Result, require};
use crate::geometry::{Geometry, Side};
use crate::linalg::{Real, widen};

/// The units in the last place that a total of normalised weights is allowed to be off by.
const ROUNDINGS_OF_A_TOTAL: f64 = 4.0;

/// An entropic transport problem: find the plan P that minimises ⟨P, C⟩ + ε·KL(P ∣ a⊗b) and whose
/// marginals are the weights a and b.
///
/// The builder methods never fail. Their arguments are checked by [`Problem::validate`], which
/// every solve calls.
///
/// ```
/// use sinkhorn_wgpu::{Geometry, Problem};
///
/// let problem = Problem::new(Geometry::cost_matrix(&[[0.0, 1.0], [1.0, 0.0]])?)
///     .source_weights(&[0.75, 0.25])
///     .epsilon(0.01);
/// let solution = sinkhorn_wgpu::solve(&problem)?.converged()?;
/// assert!((solution.transport_cost() - 0.25).abs() < 1e-3);
/// # Ok::<(), sinkhorn_wgpu::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Problem {
    pub(crate) geometry: Geometry,
    pub(crate) weights: [Option<Arc<[f64]>>; 2],
    pub(crate) normalize: bool,
    pub(crate) epsilon: Option<f64>,
    pub(crate) rho: [f64; 2],
    pub(crate) mass: Option<f64>,
    pub(crate) start: Option<Arc<[Vec<f64>; 2]>>,
}

/// Each side's weights as shares of 1, their totals, and ε unless it is left to its default.
type Checked = ([Arc<[f64]>; 2], [f64; 2], Option<f64>);

impl Problem {
    /// A balanced problem with uniform weights of total 1, and the default ε.
    pub fn new(geometry: Geometry) -> Self {
        Self {
            geometry,
            weights: [None, None],
            normalize: false,
            epsilon: None,
            rho: [f64::INFINITY; 2],
            mass: None,
            start: None,
        }
    }

    /// The mass a at each source point. Zeros are fine.
    pub fn source_weights(mut self, weights: &[impl Real]) -> Self {
        self.weights[0] = Some(widen(weights).into());
        self
    }

    /// The mass b at each target point. Zeros are fine.
    pub fn target_weights(mut self, weights: &[impl Real]) -> Self {
        self.weights[1] = Some(widen(weights).into());
        self
    }

    /// Whether to scale each side's weights to a total of 1. Without it, the totals of a balanced
    /// problem must agree to one part in 10⁵, and what they differ by counts as marginal error.
    /// A difference that is only the rounding of the weights' own type never stops a solve.
    pub fn normalize(mut self, normalize: bool) -> Self {
        self.normalize = normalize;
        self
    }

    /// The regularisation ε, in the units of the cost. The default is 0.05 × the standard deviation
    /// of the costs between points that have weight. That leaves out masks: costs of 10⁹ or more that
    /// stand for infinity. A [kernel](Geometry::kernel) takes none.
    pub fn epsilon(mut self, epsilon: f64) -> Self {
        self.epsilon = Some(epsilon);
        self
    }

    /// Makes the problem unbalanced: in place of exact marginals, it pays
    /// `source`·KL(P1 ∣ a) + `target`·KL(Pᵀ1 ∣ b). An infinite ρ keeps that marginal exact.
    /// The totals of the weights need not match.
    pub fn rho(mut self, source: f64, target: f64) -> Self {
        self.rho = [source, target];
        self
    }

    /// Makes the transport partial: only this much is moved, and no point sends or receives more than its
    /// weight. It is in the units of the weights, whose totals need not match. Only an
    /// [exact solve](crate::Solver::exact) takes it.
    pub fn mass(mut self, mass: f64) -> Self {
        self.mass = Some(mass);
        self
    }

    /// Starts from these potentials, in the units of the cost, and without a warm-up. They are
    /// typically those of an earlier [`Solution`](crate::Solution).
    pub fn start(mut self, source_potential: &[impl Real], target_potential: &[impl Real]) -> Self {
        self.start = Some(Arc::new([widen(source_potential), widen(target_potential)]));
        self
    }

    /// Checks the problem without solving it.
    ///
    /// # Errors
    /// If a weight is negative or not finite, a length does not fit the geometry, the totals of a
    /// balanced problem differ, ε or ρ is not positive, or a point with weight has no allowed pair.
    pub fn validate(&self) -> Result<()> {
        if self.mass.is_some() { self.exact().map(drop) } else { self.normalized().map(drop) }
    }

    /// The totals that `normalize` divides the weights by.
    pub(crate) fn divisors(&self) -> Option<[f64; 2]> {
        self.normalize.then(|| Side::BOTH.map(|side| self.total(side)))
    }

    pub(crate) fn normalized(&self) -> Result<NormalizedProblem> {
        self.normalized_for_any_weights()?.with_feasibility()
    }

    /// Leaves out the checks that depend on which points have weight.
    pub(crate) fn normalized_for_any_weights(&self) -> Result<NormalizedProblem> {
        let (weights, totals, epsilon) = self.checked(self.geometry.ground().shape())?;
        let mut problem =
            NormalizedProblem::new(&self.geometry, weights, totals, epsilon, self.rho)?;
        problem.stats.weight_rounding = self.weight_rounding();
        Ok(problem)
    }

    /// The share by which the totals may differ, if each side was normalised in its own type. Weights
    /// reach us in f64 through files and bindings, so their values have to tell that type.
    pub(crate) fn weight_rounding(&self) -> f64 {
        let of_side = |weights: &Arc<[f64]>| {
            let is_single = weights.iter().all(|&weight| f64::from(weight as f32) == weight);
            // Counts are exact in any type.
            let is_whole = weights.iter().all(|weight| weight.fract() == 0.0);
            if is_single && !is_whole { f32::EPSILON.into() } else { f64::EPSILON }
        };
        ROUNDINGS_OF_A_TOTAL * self.weights.iter().flatten().map(of_side).sum::<f64>()
    }

    /// Checks all but the geometry, for one of this shape.
    pub(crate) fn checked(&self, shape: [usize; 2]) -> Result<Checked> {
        require!(shape[0] > 0, "there are no source points");
        require!(
            self.mass.is_none(),
            "only an exact solve takes a mass: give a rho to let an entropic one leave mass unmoved"
        );
        let is_kernel = self.geometry.is_kernel();
        require!(
            !is_kernel || self.epsilon.is_none_or(|epsilon| epsilon == 1.0),
            "a kernel takes no epsilon: it is already part of K"
        );
        let epsilon = if is_kernel { Some(1.0) } else { self.epsilon };
        check_regularisation(epsilon, self.rho)?;
        self.check_start(shape)?;

        let (a, source_total) =
            shares(self.weights[0].as_deref(), Side::Source, shape[0], self.normalize)?;
        let (b, target_total) =
            shares(self.weights[1].as_deref(), Side::Target, shape[1], self.normalize)?;
        let totals = if self.normalize { [1.0; 2] } else { [source_total, target_total] };
        require!(
            self.rho != [f64::INFINITY; 2] || totals_match(totals),
            "the source weights total {source_total}, but the target weights total {target_total}: \
             normalize them, or give a rho to solve the unbalanced problem"
        );
        Ok(([a, b], totals, epsilon))
    }

    /// Whether it names a start, and one that `earlier` did not.
    pub(crate) fn has_new_start(&self, earlier: Option<&Self>) -> bool {
        self.start.is_some() && earlier.is_none_or(|earlier| earlier.start != self.start)
    }

    /// The iterate that the user asked to start from.
    pub(crate) fn start_for(&self, problem: &NormalizedProblem) -> Option<Iterate> {
        self.start.as_ref().map(|start| problem.normalise(|side, i| start[side][i]))
    }

    /// The total of one side's weights as they were given.
    fn total(&self, side: Side) -> f64 {
        self.weights[side].as_deref().map_or(1.0, pairwise_sum)
    }

    pub(crate) fn check_start(&self, shape: [usize; 2]) -> Result<()> {
        let Some(start) = &self.start else { return Ok(()) };
        for side in Side::BOTH {
            let given = start[side].len();
            let len = shape[side];
            require!(
                given == len,
                "the start has {given} {side} potentials for {len} {side} points"
            );
            for (i, value) in start[side].iter().enumerate() {
                require!(
                    value.abs() < 1e250,
                    "the start's {side} potential {i} is {value:?}; it must be finite"
                );
            }
        }
        Ok(())
    }
}

/// One side's weights divided by their total, and that total. Without any, all points weigh the same.
pub(super) fn shares(
    weights: Option<&[f64]>,
    side: Side,
    len: usize,
    normalize: bool,
) -> Result<(Arc<[f64]>, f64)> {
    let Some(weights) = weights else {
        return Ok((std::iter::repeat_n(1.0 / len as f64, len).collect(), 1.0));
    };
    require!(
        weights.len() == len,
        "there are {} {side} weights for {len} {side} points",
        weights.len()
    );
    check_weights(weights, &side.to_string())?;
    let total = pairwise_sum(weights);
    require!(
        (1e-100..=1e100).contains(&total) || (normalize && total.is_finite()),
        "the {side} weights total {total:e}; a total must lie between 1e-100 and 1e100"
    );
    Ok((weights.iter().map(|weight| weight / total).collect(), total))
}

/// `whose` names them, as in "source".
pub(super) fn check_weights(weights: &[f64], whose: &str) -> Result<()> {
    for (i, weight) in weights.iter().enumerate() {
        require!(
            weight.is_finite() && *weight >= 0.0,
            "{whose} weight {i} is {weight:?}; weights must be finite and not negative"
        );
    }
    require!(weights.iter().any(|&weight| weight > 0.0), "the {whose} weights are all zero");
    Ok(())
}

pub(crate) fn check_regularisation(epsilon: Option<f64>, rho: [f64; 2]) -> Result<()> {
    if let Some(epsilon) = epsilon {
        require!(
            (1e-250..=1e250).contains(&epsilon),
            "epsilon is {epsilon:?}; it must be positive and finite, from 1e-250 to 1e250"
        );
    }
    for side in Side::BOTH {
        require!(
            rho[side] >= 1e-250,
            "the {side} rho is {:?}; it must be positive, or inf",
            rho[side]
        );
    }
    Ok(())
}

/// A sum whose rounding grows with the logarithm of its length. What two totals differ by counts
/// as marginal error, so they should not differ by their own rounding.
fn pairwise_sum(values: &[f64]) -> f64 {
    if values.len() <= 8 {
        return values.iter().sum();
    }
    let (left, right) = values.split_at(values.len() / 2);
    pairwise_sum(left) + pairwise_sum(right)
}
