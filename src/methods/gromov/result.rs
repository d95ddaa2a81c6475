//! What a Gromov-Wasserstein solve returns.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::descent::Descent;
use super::objective::Objective;
use super::points::Cloud;
use crate::backend::Backend;
use crate::control::Report;
use crate::core::Call;
use crate::error::{Error, Result, Status};
use crate::geometry::Side;
use crate::linalg::Matrix;
use crate::peers::Peers;
use crate::platform::{Waiting, block_on};
use crate::problem::{GromovProblem, Spaces};
use crate::solution::Solution;

/// The answer to a [`GromovProblem`], converged or not.
///
/// [`Status::Converged`] means that the plan has its marginals and that another step would leave it
/// where it is, both within the tolerance. The problem is not convex, so a better plan may exist.
#[derive(Clone)]
#[must_use = "a solve may end without converging: look at its status"]
pub struct GromovSolution {
    /// That of the last transport. Its plan is this one's, but its costs mean nothing to the user.
    transport: Solution,
    potentials: [Vec<f64>; 2],
    report: Report,
    cost: f64,
    solve_time: Duration,
    points: Option<Arc<[Matrix; 2]>>,
    shares: [Arc<[f64]>; 2],
    /// The factor on the cost of the distances under a plan of mass 1.
    quadratic_factor: f64,
}

impl GromovSolution {
    pub(super) fn new(
        problem: &GromovProblem,
        objective: &Objective,
        transport: Solution,
        potentials: [Vec<f64>; 2],
        descent: Descent,
        call: &Call,
    ) -> Self {
        Self {
            transport,
            potentials,
            report: descent.outer.report,
            // Only rounding can take a sum of squares under 0.
            cost: if objective.alpha == 1.0 { descent.cost.max(0.0) } else { descent.cost },
            solve_time: call.solve_time(),
            points: if let Spaces::Points(points) = &problem.spaces {
                Some(points.clone())
            } else {
                None
            },
            shares: objective.shares.clone(),
            quadratic_factor: objective.mass * objective.quadratic_share(),
        }
    }

    /// Keeps these of the source's rows of a solution that all ranks have.
    pub(crate) fn into_share(mut self, rows: Range<usize>, peers: Arc<dyn Peers>) -> Self {
        self.potentials[0] = self.potentials[0][rows.clone()].to_vec();
        Self { transport: self.transport.into_share(rows, peers), ..self }
    }

    /// How the solve ended.
    pub fn status(&self) -> Status {
        self.report.status
    }

    /// The solution itself, if it has converged.
    ///
    /// # Errors
    /// [`Error::NotConverged`] for any other status.
    pub fn converged(self) -> Result<Self> {
        self.report.require_convergence().map(|()| self)
    }

    /// How the solve went. An iteration is one transport between the whole sets. The error is that
    /// transport's marginal error, plus the share of the mass that the next one would move.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Σ (Aᵢₖ − Bⱼₗ)²·Pᵢⱼ·Pₖₗ. For a fused problem it is α times that, plus (1 − α)·⟨P, M⟩.
    pub fn gromov_cost(&self) -> f64 {
        self.cost
    }

    /// As [`Solution::mass`].
    pub fn mass(&self) -> f64 {
        self.transport.mass()
    }

    /// f, with ⟨a, f⟩ = 0 and P = a⊗b·exp((f ⊕ g − C)/ε), where C is the gradient of the
    /// [cost](GromovSolution::gromov_cost) by the plan. That holds within the tolerance.
    pub fn source_potential(&self) -> &[f64] {
        &self.potentials[0]
    }

    /// g.
    pub fn target_potential(&self) -> &[f64] {
        &self.potentials[1]
    }

    /// The source's points and the target's in one space, in which partners lie near each other, and the
    /// solution of the transport between those under [`Cost::SquaredEuclidean`](crate::Cost). Its plan is this
    /// one. `None` if distances or costs are stored.
    pub fn embedding(&self) -> Option<(Matrix, Matrix, &Solution)> {
        let ground = self.transport.problem.geometry.original.ground();
        let [source, target] =
            Side::BOTH.map(|side| ground.positions(side).map(Arc::unwrap_or_clone));
        Some((source?, target?, &self.transport))
    }

    /// As [`Solution::plan`].
    ///
    /// # Errors
    /// As that.
    pub fn plan(&self) -> Result<Matrix> {
        self.transport.plan()
    }

    /// As [`Solution::sparse_plan`].
    ///
    /// # Errors
    /// As that.
    pub fn sparse_plan(&self, threshold: f64) -> Result<Vec<(usize, usize, f64)>> {
        self.transport.sparse_plan(threshold)
    }

    /// As [`Solution::apply`].
    ///
    /// # Errors
    /// As that.
    pub fn apply(&self, values: impl Into<Matrix>) -> Result<Matrix> {
        self.transport.apply(values)
    }

    /// As [`Solution::apply_transpose`].
    ///
    /// # Errors
    /// As that.
    pub fn apply_transpose(&self, values: impl Into<Matrix>) -> Result<Matrix> {
        self.transport.apply_transpose(values)
    }

    /// For each source point, the mean of the target points that its mass goes to.
    ///
    /// # Errors
    /// If the problem has distances in place of points, or the device fails.
    pub fn map(&self) -> Result<Matrix> {
        block_on(self.transport.mean_of(Side::Source, &self.points("a map")?[1], Waiting::Blocking))
    }

    /// [`GromovSolution::map`] as a future, which yields while a GPU works.
    ///
    /// # Errors
    /// As [`GromovSolution::map`].
    pub async fn map_async(&self) -> Result<Matrix> {
        self.transport.mean_of(Side::Source, &self.points("a map")?[1], Waiting::Yielding).await
    }

    /// The gradients of the regularised cost by the source points and by the target points, at a fixed ε.
    ///
    /// # Errors
    /// As [`GromovSolution::map`].
    pub fn gradients(&self) -> Result<(Matrix, Matrix)> {
        let points = self.points("a gradient")?;
        let clouds = Side::BOTH.map(|side| Cloud::new(points[side].clone(), &self.shares[side]));
        let whole = self.transport.whole();
        let by_points = |side: Side| {
            let other = &clouds[side.other()];
            let partners = block_on(whole.mean_of(side, &other.with_squares(), Waiting::Blocking))?;
            let mut gradient = clouds[side].gradient(&self.shares[side], other, &partners);
            gradient.scale(self.quadratic_factor);
            Ok::<_, Error>(gradient)
        };
        let both = by_points(Side::Source).and_then(|x| Ok((x, by_points(Side::Target)?)));
        let (source, target) = self.transport.conclude(both)?;
        Ok((self.transport.own_rows(source), target))
    }

    fn points(&self, purpose: &str) -> Result<&[Matrix; 2]> {
        self.points.as_deref().ok_or_else(|| {
            Error::InvalidInput(format!("{purpose} needs points; matrices of distances have none"))
        })
    }

    /// As [`Solution::backend`].
    pub fn backend(&self) -> Backend {
        self.transport.backend()
    }

    /// As [`Solution::device`].
    pub fn device(&self) -> &str {
        self.transport.device()
    }

    /// As [`Solution::solve_time`].
    pub fn solve_time(&self) -> Duration {
        self.solve_time
    }
}

impl fmt::Debug for GromovSolution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GromovSolution")
            .field("status", &self.report.status)
            .field("iterations", &self.report.iterations)
            .field("marginal_error", &self.report.marginal_error)
            .field("gromov_cost", &self.cost)
            .field("device", &self.device())
            .finish_non_exhaustive()
    }
}
