//! The derivative of a plan: from the gradient of a loss by the plan to those by the problem.
//!
//! A change of the problem moves the potentials so that the marginals still hold. One multiplier for each
//! marginal accounts for that, and they solve a linear system with the dual's Hessian. A *pass* over the
//! pairs finds the gradients for given multipliers, and how far those are from solving the system.
//! Conjugate gradients then correct them. docs/gradients.md has the formulas.

mod densities;
mod pass;
mod system;
mod upstream;

pub use upstream::Upstream;

use self::densities::Densities;
use self::pass::Pass;
use self::system::System;
use crate::backend::Backend;
use crate::core::Call;
use crate::error::{Result, Status, require};
use crate::geometry::Side;
use crate::linalg::Matrix;
use crate::platform::block_on;
use crate::platform::threads::prelude::*;
use crate::solution::{Gradients, Solution};

/// Up to this many pairs of points, the CPU stores the plan: its products are then quicker.
const STORED_PAIRS: usize = 1 << 20;
/// It gives up after this many corrections in a row that have not halved the residual.
const PATIENCE: u32 = 3;

/// The gradients of a loss that depends on a plan, and how well they were found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Derivative {
    /// By each entry of a cost matrix, or of −log K for a kernel. `None` for points and grids.
    pub costs: Option<Matrix>,
    /// By the weights and the points.
    pub gradients: Gradients,
    /// [`Status::Converged`] if the residual is within the tolerance. It is [`Status::InvalidInput`] if
    /// the [`Upstream`] was not finite, and then the gradients are not finite either.
    pub status: Status,
    /// The 1-norm of the linear system's residual beyond the rounding of f64, as a share of its right
    /// side's. It is measured in f64 on the gradients that are returned.
    pub residual: f64,
    /// The products with the Hessian that it took.
    pub products: u32,
}

/// Plans that are stored on the host are differentiated side by side, and the others one by one.
pub(crate) async fn solve_batch(
    call: &Call,
    batch: &[(&Solution, &Upstream)],
) -> Result<Vec<Derivative>> {
    let total = batch.len();
    let mut outcomes = Vec::with_capacity(total);
    if total > 1 && batch.iter().all(|(solution, upstream)| stores_plan(solution, upstream)) {
        let quiet = call.without_callback();
        let one = |&(solution, upstream): &(&Solution, &Upstream)| {
            block_on(solve(&quiet, solution, upstream))
        };
        outcomes = batch.par_iter().map(one).collect();
    } else {
        for (index, (solution, upstream)) in batch.iter().enumerate() {
            outcomes.push(solve(&call.within(index, total), solution, upstream).await);
        }
    }
    let named =
        |(index, outcome): (usize, Result<_>)| outcome.map_err(|e| e.in_batch(index, total));
    outcomes.into_iter().enumerate().map(named).collect()
}

fn stores_plan(solution: &Solution, upstream: &Upstream) -> bool {
    let geometry = &solution.problem.geometry;
    let [m, n] = geometry.shape();
    let is_small = solution.backend() == Backend::Cpu && m.saturating_mul(n) <= STORED_PAIRS;
    is_small || upstream.plan.is_some() || geometry.dimension() == 0
}

async fn solve(call: &Call, solution: &Solution, upstream: &Upstream) -> Result<Derivative> {
    require!(!solution.is_share(), "a rank's share of a distributed solution has no derivative");
    upstream.check(&solution.problem.geometry)?;
    let densities = Densities::new(solution, stores_plan(solution, upstream))?;
    let mut pass = Pass::new(solution, &densities, upstream);
    let mut sums = pass.first()?;
    let right_side = sums.imbalance();
    let goal = call.settings.tolerance * right_side + sums.rounding;
    let mut system = System::new(solution, &densities, &sums);

    let mut least = right_side;
    let mut setbacks = 0;
    let status = loop {
        pass.correct(&system.solve(call, &sums.imbalances, goal).await?);
        sums = pass.with_slopes(sums)?;
        setbacks = if sums.imbalance() < least / 2.0 { 0 } else { setbacks + 1 };
        least = least.min(sums.imbalance());
        match sums.imbalance() - sums.rounding {
            _ if !right_side.is_finite() => break Status::InvalidInput,
            left if left <= call.settings.tolerance * right_side => break Status::Converged,
            _ if call.is_cancelled() => break Status::Cancelled,
            _ if system.products >= call.settings.max_iterations => break Status::MaxIterations,
            _ if setbacks == PATIENCE => break Status::Stalled,
            _ if setbacks > 0 => system.turn_to_sparse_plan(goal),
            _ => {}
        }
    };

    let left = sums.imbalance() - sums.rounding;
    let weights = Side::BOTH.map(|side| {
        solution.through_normalization(side, std::mem::take(&mut sums.by_weights[side]))
    });
    Ok(Derivative {
        costs: sums.by_costs,
        gradients: Gradients::new(weights, sums.by_points),
        status,
        residual: if left <= 0.0 { 0.0 } else { left / right_side },
        products: system.products,
    })
}
