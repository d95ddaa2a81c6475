//! What the data alone says about a problem.

use nalgebra::DMatrix;

use super::contraction::{birkhoff_ratio, global_omega_max, spread};
use crate::error::Result;
use crate::geometry::Side;
use crate::linalg::Matrix;
use crate::platform::threads::prelude::*;
use crate::problem::{NormalizedProblem, Problem};

/// The most entries of K that are ever formed.
const MOST_ENTRIES: f64 = 5e7;
/// The most of m²n, with m the shorter side, for η and for the singular values.
const MOST_WORK_FOR_ETA: f64 = 3e10;
const MOST_WORK_FOR_DELTA: f64 = 2e9;

/// The paper's a priori bounds, for K = exp(−C/ε) between the points that have weight.
///
/// A bound that does not apply is `None`, with the reason in [`notes`](Bounds::notes). That
/// includes size: with m the shorter side, η is computed up to m²n = 3·10¹⁰ and δ up to
/// m²n = 2·10⁹, and neither beyond mn = 5·10⁷.
///
/// ```
/// use sinkhorn_wgpu::{Geometry, Problem, theory::Bounds};
///
/// let problem = Problem::new(Geometry::cost_matrix(&[[0.0, 1.0], [1.0, 0.0]])?).epsilon(1.0);
/// let bounds = Bounds::of(&problem)?;
/// assert_eq!(bounds.log_eta, Some(2.0));
/// assert!((bounds.delta.unwrap() - 0.119540).abs() < 1e-6);
/// # Ok::<(), sinkhorn_wgpu::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Bounds {
    /// log η, where η = max KᵢₖKⱼₗ/(KⱼₖKᵢₗ).
    pub log_eta: Option<f64>,
    /// Birkhoff's contraction ratio Λ. ϑ² ≤ Λ².
    pub birkhoff_ratio: Option<f64>,
    /// Every positive ω below this converges from any start, with no safeguard.
    pub global_omega_max: Option<f64>,
    /// δ₁, a lower bound on ϑ² if there are at least as many source points as target points.
    pub delta_1: Option<f64>,
    /// δ₂, a lower bound on ϑ² if there are at least as many target points as source points.
    pub delta_2: Option<f64>,
    /// δ, the better of the two.
    pub delta: Option<f64>,
    /// Every ω between 1 and this converges from any start, and beats plain Sinkhorn.
    pub guaranteed_omega_max: Option<f64>,
    /// Why bounds are missing, a sentence each.
    pub notes: Vec<String>,
}

impl Bounds {
    /// Computes the bounds that apply to a problem.
    ///
    /// # Errors
    /// If the problem [is not valid](Problem::validate).
    pub fn of(problem: &Problem) -> Result<Self> {
        Ok(Self::of_normalized(&problem.normalized()?))
    }

    pub(crate) fn of_normalized(problem: &NormalizedProblem) -> Self {
        let mut bounds = Self::default();
        match Table::new(problem) {
            Err(reason) => bounds.notes.push(format!("No bound is given: {reason}.")),
            Ok(table) => {
                match table.log_eta() {
                    Ok(log_eta) => bounds.log_eta = Some(log_eta),
                    Err(reason) => bounds.notes.push(format!(
                        "log_eta, birkhoff_ratio, global_omega_max and guaranteed_omega_max are not given: {reason}."
                    )),
                }
                match table.deltas() {
                    Ok(deltas) => [bounds.delta_1, bounds.delta_2] = deltas,
                    Err(reason) => bounds
                        .notes
                        .push(format!("delta and guaranteed_omega_max are not given: {reason}.")),
                }
            }
        }
        bounds.birkhoff_ratio = bounds.log_eta.and_then(|log_eta| birkhoff_ratio(log_eta).ok());
        bounds.global_omega_max =
            bounds.birkhoff_ratio.and_then(|ratio| global_omega_max(ratio).ok());
        bounds.delta = bounds.delta_1.into_iter().chain(bounds.delta_2).reduce(f64::max);
        bounds.guaranteed_omega_max = bounds
            .delta
            .zip(bounds.global_omega_max)
            .map(|(delta, global)| global.min(1.0 + delta));
        bounds
    }
}

/// −log K between the points that have weight, with the shorter side as its rows.
struct Table {
    exponents: Matrix,
    short: Side,
    weights: [Vec<f64>; 2],
}

impl Table {
    fn new(problem: &NormalizedProblem) -> Result<Self, String> {
        if !problem.stats.is_balanced() {
            return Err("the theorems are about balanced problems".into());
        }
        let geometry = &problem.geometry;
        let kept = Side::BOTH.map(|side| {
            (0..problem.len(side)).filter(|&i| problem.weights[side][i] > 0.0).collect::<Vec<_>>()
        });
        let [m, n] = kept.each_ref().map(Vec::len);
        if m as f64 * n as f64 > MOST_ENTRIES {
            return Err(format!(
                "K would have {m} × {n} entries, and the limit is {MOST_ENTRIES:e}"
            ));
        }
        let offsets = Side::BOTH
            .map(|side| kept[side].iter().map(|&i| geometry.offset(side, i)).collect::<Vec<_>>());
        let short = if m <= n { Side::Source } else { Side::Target };
        let exponents = Matrix::from_fn(m.min(n), m.max(n), |row, column| {
            let [i, j] = short.pair(row, column);
            (geometry.cost(kept[0][i], kept[1][j]) + offsets[0][i] + offsets[1][j])
                / problem.stats.epsilon
        });
        let weights =
            Side::BOTH.map(|side| kept[side].iter().map(|&i| problem.weights[side][i]).collect());
        Ok(Self { exponents, short, weights })
    }

    fn check_work(&self, limit: f64) -> Result<(), String> {
        let m = self.exponents.rows();
        let n = self.exponents.columns();
        let work = (m as f64).powi(2) * n as f64;
        match work > limit {
            true => Err(format!(
                "sides of {m} and {n} points make m²n = {work:.1e}, and the limit is {limit:e}"
            )),
            false => Ok(()),
        }
    }

    /// The largest Hilbert distance between two rows of K.
    fn log_eta(&self) -> Result<f64, String> {
        let rows = &self.exponents;
        if rows.first_not(f64::is_finite).is_some() {
            return Err("K has zeros, so η is infinite and K is no strict contraction".into());
        }
        self.check_work(MOST_WORK_FOR_ETA)?;
        let farthest = |i| (0..i).map(|j| spread(rows.row(i), rows.row(j))).fold(0.0, f64::max);
        Ok((0..rows.rows()).into_par_iter().map(farthest).reduce_with(f64::max).unwrap_or(0.0))
    }

    /// δ₁ and δ₂, each where the shape of K makes it a bound.
    fn deltas(&self) -> Result<[Option<f64>; 2], String> {
        let m = self.exponents.rows();
        let n = self.exponents.columns();
        if m < 2 {
            return Err("a side has a single point".into());
        }
        self.check_work(MOST_WORK_FOR_DELTA)?;
        // The bounds do not depend on the scale of K. Entries far under its rounding are dropped,
        // as subnormal numbers would slow the decomposition.
        let least = self.exponents.as_slice().iter().copied().fold(f64::INFINITY, f64::min);
        let entry =
            |exponent: f64| if exponent - least < 100.0 { (least - exponent).exp() } else { 0.0 };
        let tall = DMatrix::from_fn(n, m, |j, i| entry(self.exponents[(i, j)]));
        let largest_sums = self.short.pair(tall.row_sum().max(), tall.column_sum().max());
        let singular = tall
            .try_svd(false, false, f64::EPSILON, 200 * m)
            .ok_or("the singular values of K did not converge")?
            .singular_values;
        if singular.min() <= singular.max() * n as f64 * f64::EPSILON {
            return Err("K does not have full rank, as far as f64 can tell".into());
        }
        Ok(Side::BOTH.map(|side| {
            let own = &self.weights[side];
            let other = &self.weights[side.other()];
            let lightest = own.iter().copied().fold(1.0, f64::min);
            let heaviest = other.iter().copied().fold(0.0, f64::max);
            let conditioning = (largest_sums[side] / singular.min()).powi(2);
            (own.len() >= other.len())
                .then(|| lightest / heaviest * (1.0 - heaviest) / (conditioning - lightest))
        }))
    }
}
