//! The dual objective as a function of g alone, with f as the exact response to g. Mixing and
//! Newton's method both maximise it, and refuse any step that lowers it.

use std::sync::Arc;

use crate::control::Controller;
use crate::geometry::Side;
use crate::linalg::{difference, dot};
use crate::problem::{Iterate, NormalizedProblem, scale};
use crate::protocol::Evaluation;

/// A column's log(mass / wanted mass) is cut at this, so that its exponential stays finite.
const LARGEST_LOG_RATIO: f64 = 100.0;

#[derive(Clone)]
pub(super) struct SemiDual {
    pub weights: [Arc<[f64]>; 2],
    pub epsilon: f64,
    pub kappa: [f64; 2],
    bias: [f64; 2],
}

#[derive(Clone)]
pub(super) struct Point {
    pub potentials: [Vec<f64>; 2],
    /// The marginals to reach. The source's is the plan's own.
    pub wanted: [Vec<f64>; 2],
    /// The gradient by g: each column's wanted mass, less its mass in the plan.
    pub gradient: Vec<f64>,
    /// What a plain half-step would add to g.
    pub plain_step: Vec<f64>,
    /// The marginal error.
    pub error: f64,
}

impl SemiDual {
    pub fn new(problem: &NormalizedProblem, controller: &Controller) -> Self {
        Self {
            weights: problem.weights.clone(),
            epsilon: controller.epsilon(),
            kappa: controller.kappa(),
            bias: controller.bias(),
        }
    }

    /// At the end of a solve.
    pub fn at(problem: &NormalizedProblem, iterate: &Iterate) -> Self {
        let epsilon = problem.stats.epsilon;
        let kappa = problem.stats.rho.map(|rho| epsilon / rho);
        Self { weights: problem.weights.clone(), epsilon, kappa, bias: iterate.bias }
    }

    /// The best potential for a point with this exact half-step.
    #[inline]
    pub fn response(&self, side: Side, exact: f64) -> f64 {
        (exact + self.bias[side]) / (1.0 + self.kappa[side])
    }

    /// The mass that a point with this potential must reach.
    #[inline]
    pub fn wanted(&self, side: Side, i: usize, potential: f64) -> f64 {
        match self.bias[side] - self.kappa[side] * potential {
            0.0 => self.weights[side][i],
            tilt => scale(self.weights[side][i], tilt),
        }
    }

    pub fn point(&self, Evaluation { potentials, exact }: Evaluation) -> Point {
        let wanted = Side::BOTH.map(|side| {
            potentials[side]
                .iter()
                .enumerate()
                .map(|(i, &potential)| self.wanted(side, i, potential))
                .collect::<Vec<_>>()
        });
        let step = |(&exact, g): (&f64, &f64)| {
            if exact.is_finite() { self.response(Side::Target, exact) - g } else { 0.0 }
        };
        let plain_step: Vec<f64> = exact.iter().zip(&potentials[1]).map(step).collect();
        let lack = |(wanted, step): (&f64, &f64)| {
            -wanted * exp_m1((-(1.0 + self.kappa[1]) * step).min(LARGEST_LOG_RATIO))
        };
        let gradient: Vec<f64> = wanted[1].iter().zip(&plain_step).map(lack).collect();
        let error =
            gradient.iter().map(|lack| lack.abs()).sum::<f64>() / wanted[0].iter().sum::<f64>();
        Point { potentials, wanted, gradient, plain_step, error }
    }

    /// What the objective rises by between two points, where potentials are rounded by `floor`.
    pub fn rise(&self, from: &Point, to: &Point, floor: f64) -> f64 {
        let changes =
            Side::BOTH.map(|side| difference(&to.potentials[side], &from.potentials[side]));
        let [source, target] = Side::BOTH.map(|side| match self.kappa[side] {
            0.0 => dot(&from.wanted[side], &changes[side]),
            kappa => {
                let gain = |(wanted, change): (&f64, &f64)| {
                    wanted * exp_m1((-kappa * change).min(LARGEST_LOG_RATIO))
                };
                -from.wanted[side].iter().zip(&changes[side]).map(gain).sum::<f64>() / kappa
            }
        });
        let rise = (1.0 + self.kappa[0]) * source + target;
        if rise.abs() > 4.0 * floor * from.wanted[0].iter().sum::<f64>() {
            return rise;
        }
        // The rise is of second order, and drowns in rounding long before the slopes do.
        (dot(&from.gradient, &changes[1]) + dot(&to.gradient, &changes[1])) / 2.0
    }
}

/// Near the solution nearly every argument is small, and then this is much the quicker.
#[inline]
fn exp_m1(x: f64) -> f64 {
    if x.abs() > 0.05 {
        return x.exp_m1();
    }
    x * (1.0 + x * (1.0 / 2.0 + x * (1.0 / 6.0 + x * (1.0 / 24.0 + x * (1.0 / 120.0 + x / 720.0)))))
}
