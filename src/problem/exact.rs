//! A checked problem for a solve without entropy.

use std::sync::Arc;

use super::{Problem, feasibility, totals_match};
use crate::error::{Result, require};
use crate::geometry::{Geometry, Side};

/// A smaller share of the weights is lost in their rounding.
const LEAST_SHARE: f64 = 1e-12;

pub(crate) struct ExactProblem {
    pub geometry: Geometry,
    /// In the user's units. Their totals agree unless there is a `mass`.
    pub weights: [Vec<f64>; 2],
    pub mass: Option<f64>,
    pub start: Option<Arc<[Vec<f64>; 2]>>,
}

impl Problem {
    pub(crate) fn exact(&self) -> Result<ExactProblem> {
        let geometry = &self.geometry;
        let shape = geometry.ground().shape();
        require!(
            !geometry.is_kernel(),
            "a kernel has no exact solve, since ε is part of it: give its costs"
        );
        require!(
            self.rho == [f64::INFINITY; 2],
            "an exact solve takes no rho: give a mass to move only a part of the weights"
        );
        self.check_start(shape)?;
        let (a, source_total) = self.exact_weights(Side::Source, shape[0])?;
        let (mut b, target_total) = self.exact_weights(Side::Target, shape[1])?;
        if let Some(mass) = self.mass {
            let least = source_total.min(target_total);
            require!(
                mass > 0.0 && (mass <= least || (mass.is_finite() && totals_match([mass, least]))),
                "the mass is {mass:?}; it must be positive, and at most the smaller total of the weights, which is {least}"
            );
            require!(
                mass >= LEAST_SHARE * source_total.max(target_total),
                "the mass is {mass:e}, which is lost in the rounding of weights that total {source_total:e} and {target_total:e}"
            );
        } else {
            require!(
                totals_match([source_total, target_total]),
                "the source weights total {source_total}, but the target weights total {target_total}: \
                 normalize them, or give a mass to move only a part of them"
            );
            for weight in &mut b {
                *weight *= source_total / target_total;
            }
            if geometry.forbids() {
                feasibility::check_reachable(geometry, [&a, &b])?;
            }
        }
        Ok(ExactProblem {
            geometry: geometry.clone(),
            weights: [a, b],
            mass: self.mass,
            start: self.start.clone(),
        })
    }

    /// One side's weights and their total. Unless they are normalised they keep their bits, so that whole
    /// weights give a plan of whole numbers.
    fn exact_weights(&self, side: Side, len: usize) -> Result<(Vec<f64>, f64)> {
        let (shares, total) =
            super::builder::shares(self.weights[side].as_deref(), side, len, self.normalize)?;
        Ok(match &self.weights[side] {
            Some(weights) if !self.normalize => (weights.to_vec(), total),
            _ => (shares.to_vec(), 1.0),
        })
    }
}

impl ExactProblem {
    /// A sentence on why it has no plan, if that is so.
    pub fn blame(&self) -> String {
        feasibility::explain(&self.geometry, [&self.weights[0], &self.weights[1]], self.mass)
    }
}
