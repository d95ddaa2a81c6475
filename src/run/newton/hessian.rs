//! Newton's system at a solution, for right sides other than the gradient.

use super::plan::{Scaled, SparsePlan};
use super::system::System;
use crate::problem::{Iterate, NormalizedProblem};
use crate::run::semi_dual::SemiDual;

/// The semi-dual's Hessian on the entries of a plan that matter, in the backend's order and units.
pub(crate) struct SparseHessian {
    plan: SparsePlan,
    system: System,
    at: Scaled,
}

impl SparseHessian {
    /// It leaves out less than this `share` of any point's mass. None if the plan is too dense for the
    /// budget of memory.
    pub fn new(problem: &NormalizedProblem, iterate: &Iterate, share: f64) -> Option<Self> {
        let g = &iterate.potentials[1];
        let mut plan = SparsePlan::new(problem, SemiDual::at(problem, iterate), g, share)?;
        let at = plan.evaluate(g.clone())?;
        Some(Self { plan, system: System::default(), at })
    }

    /// Tries to bring the residual down to this `share`, and also returns the products that it took.
    /// If it has fallen short, the next call has a stronger preconditioner.
    pub fn solve(&mut self, right_side: Vec<f64>, share: f64) -> Option<(Vec<f64>, usize)> {
        self.at.point.gradient = right_side;
        self.system.forcing = share * share;
        self.system.step(&self.plan.support, &self.plan.dual, &self.at, f64::INFINITY)
    }
}
