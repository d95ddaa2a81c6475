//! A finished problem's potentials and costs.

use crate::control::Controller;
use crate::geometry::Side;
use crate::problem::{Iterate, NormalizedProblem, scale};
use crate::protocol::{Quantity, Query, Readout, Vectors};

/// The share of the cost that its error may be, unless the caller has set a tolerance.
const COST_TOLERANCE: f64 = 2e-3;

#[derive(Clone, Debug, Default)]
pub(crate) struct Results {
    pub iterate: Iterate,
    pub mass: f64,
    pub transport_cost: f64,
    pub cost_error: f64,
}

impl Results {
    pub(super) fn query(with_costs: bool, is_last: bool) -> Query {
        let average = with_costs.then_some((Side::Source, Quantity::Cost));
        Query { vectors: Some(Vectors::Potentials), average, partners: None, is_last }
    }

    pub(super) fn new(
        problem: &NormalizedProblem,
        controller: &Controller,
        readout: Readout,
    ) -> Self {
        let Readout { vectors: potentials, averages: rows, target_moment, .. } = readout;
        let bias = controller.bias();
        let geometry = &problem.geometry;
        let stats = &problem.stats;
        let kappa = controller.kappa();
        let mut mass = 0.0;
        let mut cost = 0.0;
        let mut excess = 0.0;
        let mut moment = -target_moment;
        // To first order the cost is off by ⟨f, a − P1⟩ + ⟨g, b − Pᵀ1⟩.
        for side in Side::BOTH.into_iter().filter(|_| !rows.exact.is_empty()) {
            for (i, (&weight, potential)) in
                problem.weights[side].iter().zip(&potentials[side]).enumerate()
            {
                let offset = geometry.offset(side, i);
                let mut lack = scale(weight, bias[side] - kappa[side] * potential);
                if side == Side::Source && weight > 0.0 {
                    let sent = scale(weight, potential - rows.exact[i]);
                    cost += if sent > 0.0 {
                        sent * (rows.means[(i, 0)] + offset + stats.constant)
                    } else {
                        0.0
                    };
                    mass += sent;
                    lack -= sent;
                    excess += lack;
                }
                moment += lack * (stats.epsilon * potential + offset);
            }
        }
        let factor = scale(1.0, stats.restoration(bias).log_scale);
        // The potentials know nothing of how the plan's entropy changes with its marginals, nor of
        // flows that have yet to start.
        let price = stats.epsilon.min(stats.typical_cost) + problem.widest_gap();
        let unseen = price * mass * controller.report().marginal_error.min(2.0);
        Self {
            iterate: Iterate { potentials, bias },
            mass: factor * mass,
            transport_cost: factor * cost,
            cost_error: factor * ((moment + excess * stats.constant).abs() + unseen),
        }
    }

    /// The factor to multiply the marginal error by for the cost to be good enough, or `None` if the
    /// cost already is.
    pub(super) fn shortfall(&self, epsilon: f64) -> Option<f64> {
        let allowed = COST_TOLERANCE * self.transport_cost.abs().max(epsilon * self.mass);
        (self.cost_error > allowed).then(|| (0.3 * allowed / self.cost_error).max(1e-3))
    }
}
