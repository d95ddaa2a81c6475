//! A Gromov-Wasserstein problem as the user states it, and its checks.

use std::sync::Arc;

use super::builder::{check_regularisation, shares};
use crate::error::{Result, require};
use crate::geometry::{Geometry, Side};
use crate::linalg::{Matrix, Real, widen};

/// The cost is of the fourth degree in the coordinates, and must stay far from overflow.
const LARGEST_VALUE: f64 = 1e30;

/// Two sets that have no cost between them, only distances within each. The plan P is to pair them so
/// that those distances agree: it minimises Σ (Aᵢₖ − Bⱼₗ)²·Pᵢⱼ·Pₖₗ + ε·KL(P ∣ a⊗b), where A has the distances
/// within the source and B those within the target.
///
/// The builder methods never fail. [`Solver::gromov`](crate::Solver::gromov) checks their arguments.
#[derive(Clone, Debug)]
#[must_use]
pub struct GromovProblem {
    pub(crate) spaces: Spaces,
    pub(crate) weights: [Option<Arc<[f64]>>; 2],
    pub(crate) normalize: bool,
    pub(crate) epsilon: Option<f64>,
    /// The costs between the sets, and the share α of the cost that is not theirs.
    pub(crate) fused: Option<(Geometry, f64)>,
    pub(crate) start: Option<Arc<[(usize, usize, f64)]>>,
}

/// The source, and then the target.
#[derive(Clone, Debug)]
pub(crate) enum Spaces {
    Points(Arc<[Matrix; 2]>),
    Distances(Arc<[Matrix; 2]>),
}

impl GromovProblem {
    /// Two clouds, one point a row, which may differ in dimension. A and B are the **squared**
    /// distances between points. They are never stored, so memory is linear in the number of points.
    pub fn points(source: impl Into<Matrix>, target: impl Into<Matrix>) -> Self {
        Self::new(Spaces::Points(Arc::new([source.into(), target.into()])))
    }

    /// The square matrices A and B themselves. They need not be symmetric.
    pub fn distances(source: impl Into<Matrix>, target: impl Into<Matrix>) -> Self {
        Self::new(Spaces::Distances(Arc::new([source.into(), target.into()])))
    }

    fn new(spaces: Spaces) -> Self {
        Self {
            spaces,
            weights: [None, None],
            normalize: false,
            epsilon: None,
            fused: None,
            start: None,
        }
    }

    /// As [`Problem::source_weights`](crate::Problem::source_weights).
    pub fn source_weights(mut self, weights: &[impl Real]) -> Self {
        self.weights[0] = Some(widen(weights).into());
        self
    }

    /// As [`Problem::target_weights`](crate::Problem::target_weights).
    pub fn target_weights(mut self, weights: &[impl Real]) -> Self {
        self.weights[1] = Some(widen(weights).into());
        self
    }

    /// As [`Problem::normalize`](crate::Problem::normalize).
    pub fn normalize(mut self, normalize: bool) -> Self {
        self.normalize = normalize;
        self
    }

    /// The regularisation ε, in the units of the cost. The default is 0.01 × the product of the standard
    /// deviations of A and of B. A fused problem takes α of that, and 1 − α of the default for its `costs`.
    pub fn epsilon(mut self, epsilon: f64) -> Self {
        self.epsilon = Some(epsilon);
        self
    }

    /// Adds costs M between the two sets, such as those between their points' colours. The cost is then
    /// α × that of the distances + (1 − α)·⟨P, M⟩. Memory stays linear if the sets are points, and `costs`
    /// are points under [`Cost::SquaredEuclidean`](crate::Cost::SquaredEuclidean).
    pub fn fused(mut self, costs: Geometry, alpha: f64) -> Self {
        self.fused = Some((costs, alpha));
        self
    }

    /// Starts from this plan alone, given as rows, columns and masses. Its total does not matter, and a
    /// few pairs that are known to match will do.
    pub fn start(mut self, plan: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        self.start = Some(plan.into_iter().collect());
        self
    }

    /// Checks it. Returns each side's weights as shares of 1, and the mass of the plan.
    pub(crate) fn checked(&self) -> Result<([Arc<[f64]>; 2], f64)> {
        let (Spaces::Points(spaces) | Spaces::Distances(spaces)) = &self.spaces;
        for side in Side::BOTH {
            self.check_space(&spaces[side], side)?;
        }
        let [m, n] = spaces.each_ref().map(Matrix::rows);
        if let Some((costs, alpha)) = &self.fused {
            require!(
                (0.0..=1.0).contains(alpha),
                "alpha is {alpha:?}; it must lie between 0 and 1"
            );
            require!(
                !costs.is_kernel(),
                "a fused problem takes costs between its sets, not a kernel"
            );
            let (rows, columns) = costs.shape();
            require!(
                (rows, columns) == (m, n),
                "the features or costs are for {rows} × {columns} pairs, but the sets have {m} and {n} points"
            );
        }
        if let Some(start) = &self.start {
            for &(i, j, mass) in start.iter() {
                require!(
                    i < m && j < n,
                    "the start pairs {i} with {j}, but the sets have {m} and {n} points"
                );
                require!(
                    mass.is_finite() && mass >= 0.0,
                    "the start gives ({i}, {j}) a mass of {mass:?}; it must be finite and not negative"
                );
            }
            require!(start.iter().any(|entry| entry.2 > 0.0), "the start has no mass");
        }
        check_regularisation(self.epsilon, [f64::INFINITY; 2])?;
        let (a, source) = shares(self.weights[0].as_deref(), Side::Source, m, self.normalize)?;
        let (b, target) = shares(self.weights[1].as_deref(), Side::Target, n, self.normalize)?;
        require!(
            self.normalize || super::totals_match([source, target]),
            "the source weights total {source}, but the target weights total {target}: normalize them"
        );
        Ok(([a, b], if self.normalize { 1.0 } else { source }))
    }

    fn check_space(&self, space: &Matrix, side: Side) -> Result<()> {
        let rows = space.rows();
        let columns = space.columns();
        require!(rows > 0, "there are no {side} points");
        let what = match self.spaces {
            Spaces::Points(_) => {
                require!(columns > 0, "the {side} points have no coordinates");
                "points"
            }
            Spaces::Distances(_) => {
                require!(
                    rows == columns,
                    "the {side} distances are {rows} × {columns}; they must be square"
                );
                "distances"
            }
        };
        if let Some((i, k, value)) = space.first_not(|value| value.abs() <= LARGEST_VALUE) {
            require!(
                false,
                "the {side} {what} have {value:?} at row {i}, column {k}; they must be finite, and within ±{LARGEST_VALUE:e}"
            );
        }
        Ok(())
    }
}
