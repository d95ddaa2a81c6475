//! What a derivative starts from.

use crate::error::{Result, require};
use crate::geometry::{CenteredGeometry, no_points};
use crate::linalg::{Matrix, Real, widen};

/// The gradient of a loss by what a [`Solution`](crate::Solution) gives, for
/// [`Solver::backward`](crate::Solver::backward). Its parts add up, and those left out are 0.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Upstream {
    pub(super) plan: Option<Matrix>,
    pub(super) factors: Option<[Matrix; 2]>,
    pub(super) map: Option<Matrix>,
    pub(super) potentials: Option<[Vec<f64>; 2]>,
}

impl Upstream {
    /// By each entry of the [plan](crate::Solution::plan). It need not be finite where the plan is 0 in
    /// f32, as it is not for a loss that multiplies the plan by infinite costs, or takes its logarithm.
    pub fn plan(mut self, gradient: impl Into<Matrix>) -> Self {
        self.plan = Some(gradient.into());
        self
    }

    /// By the plan, as `source`·`target`ᵀ, with a row of each for each of that side's points. If the loss
    /// has the gradient G by the [product](crate::Solution::apply) P·V, they are G and V. For Pᵀ·V they
    /// are V and G.
    pub fn plan_factors(mut self, source: impl Into<Matrix>, target: impl Into<Matrix>) -> Self {
        self.factors = Some([source.into(), target.into()]);
        self
    }

    /// By the [map](crate::Solution::map).
    pub fn map(mut self, gradient: impl Into<Matrix>) -> Self {
        self.map = Some(gradient.into());
        self
    }

    /// By the potentials [f](crate::Solution::source_potential) and g.
    pub fn potentials(mut self, source: &[impl Real], target: &[impl Real]) -> Self {
        self.potentials = Some([widen(source), widen(target)]);
        self
    }

    pub(super) fn check(&self, geometry: &CenteredGeometry) -> Result<()> {
        let [m, n] = geometry.shape();
        let fits = |what: &str, given: &Matrix, [rows, columns]: [usize; 2]| {
            require!(
                [given.rows(), given.columns()] == [rows, columns],
                "{what} is {} × {}, but must be {rows} × {columns}",
                given.rows(),
                given.columns()
            );
            Ok(())
        };
        if let Some(plan) = &self.plan {
            fits("the gradient by the plan", plan, [m, n])?;
        }
        if let Some([source, target]) = &self.factors {
            fits("the source's factor", source, [m, source.columns()])?;
            fits("the target's factor", target, [n, source.columns()])?;
        }
        match (&self.map, geometry.dimension()) {
            (Some(_), 0) => return Err(no_points("a map")),
            (Some(map), dimension) => fits("the gradient by the map", map, [m, dimension])?,
            (None, _) => {}
        }
        if let Some([f, g]) = &self.potentials {
            require!(
                [f.len(), g.len()] == [m, n],
                "the gradients by the potentials have {} and {} entries, but must have {m} and {n}",
                f.len(),
                g.len()
            );
        }
        Ok(())
    }
}
