//! The last few steps, and the combination of them that a quadratic model of the dual favours.

use std::collections::VecDeque;

use crate::linalg::{add_scaled, difference, dot, solve_truncated};
use crate::run::semi_dual::Point;

const LENGTH: usize = 8;
/// Combinations that the steps span less firmly than this are mostly noise.
const LEAST_EIGENVALUE: f64 = 1e-3;

/// What one step changed.
#[derive(Clone)]
struct Step {
    g: Vec<f64>,
    gradient: Vec<f64>,
    /// g plus its plain step.
    plain: Vec<f64>,
    /// The Hessian between this step and each of those before it, from the latest, itself included.
    curvatures: Vec<f64>,
}

/// From the latest step to the oldest.
#[derive(Clone, Default)]
pub(super) struct History(VecDeque<Step>);

impl History {
    /// Adds a step, and returns the estimate of ϑ² along it.
    pub fn push(&mut self, from: &Point, to: &Point) -> Option<f64> {
        let g = difference(&to.potentials[1], &from.potentials[1]);
        let gradient = difference(&to.gradient, &from.gradient);
        let mut plain = difference(&to.plain_step, &from.plain_step);
        // For the slowest mode, a plain step makes up for 1 − ϑ² of a change.
        let gap = dot(&g, &gradient) / dot(&plain, &gradient);
        add_scaled(&mut plain, 1.0, &g);
        self.0.truncate(LENGTH - 1);
        let earlier =
            self.0.iter().map(|step| -(dot(&g, &step.gradient) + dot(&step.g, &gradient)) / 2.0);
        let curvatures = [-dot(&g, &gradient)].into_iter().chain(earlier).collect();
        self.0.push_front(Step { g, gradient, plain, curvatures });
        (gap <= -1.0).then(|| 1.0 + gap.recip())
    }

    /// What the best combination adds to a point's plain step, and the gradient that it leaves.
    pub fn mix(&self, point: &Point) -> [Vec<f64>; 2] {
        let mut extra = vec![0.0; point.gradient.len()];
        let mut gradient = point.gradient.clone();
        if self.0.is_empty() {
            return [extra, gradient];
        }
        let slopes: Vec<f64> = self.0.iter().map(|step| dot(&step.g, &point.gradient)).collect();
        let curvature = |i: usize, j: usize| self.0[i.min(j)].curvatures[i.abs_diff(j)];
        for (step, share) in
            self.0.iter().zip(solve_truncated(curvature, &slopes, LEAST_EIGENVALUE))
        {
            add_scaled(&mut extra, share, &step.plain);
            add_scaled(&mut gradient, share, &step.gradient);
        }
        [extra, gradient]
    }
}
