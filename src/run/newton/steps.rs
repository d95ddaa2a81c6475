//! The steps of Newton's method, each within a radius and guarded by the dual.

use super::plan::{Scaled, SparsePlan};
use super::system::System;
use crate::linalg::{add_scaled, dot, largest_size};
use crate::problem::NormalizedProblem;
use crate::run::semi_dual::SemiDual;

/// The most that the first step moves a potential by, in units of ε.
const FIRST_RADIUS: f64 = 4.0;
/// A step must raise the dual by this share of length × slope (Armijo's condition).
const ENOUGH_RISE: f64 = 0.1;
const MOST_TRIALS: usize = 20;
/// It gives up after this many steps that have not halved the error.
const PATIENCE: u32 = 30;

pub(crate) struct Newton {
    plan: SparsePlan,
    system: System,
    at: Scaled,
    goal: f64,
    radius: f64,
    /// The error when it last halved, and the steps since.
    progress: (f64, u32),
}

impl Newton {
    /// None if the plan is too dense for the budget of memory.
    pub(in crate::run) fn new(
        problem: &NormalizedProblem,
        dual: SemiDual,
        g: Vec<f64>,
        goal: f64,
    ) -> Option<Self> {
        let mut plan = SparsePlan::new(problem, dual, &g, goal)?;
        let at = plan.evaluate(g)?;
        Some(Self {
            progress: (at.point.error, 0),
            plan,
            system: System::default(),
            at,
            goal,
            radius: FIRST_RADIUS,
        })
    }

    /// Takes a step, and returns whether another is worth taking.
    pub fn step(&mut self) -> bool {
        let has_stepped = self.try_step().is_some();
        let error = self.at.point.error;
        let (mark, since) = self.progress;
        self.progress = if error < mark / 2.0 { (error, 0) } else { (mark, since + 1) };
        has_stepped && error > self.goal && self.progress.1 < PATIENCE
    }

    /// The passes over all pairs that its work since the last call amounts to.
    pub fn take_passes(&mut self) -> f64 {
        std::mem::take(&mut self.plan.passes)
    }

    pub fn potentials(&self) -> &[Vec<f64>; 2] {
        &self.at.point.potentials
    }

    /// The g with the highest dual objective so far.
    pub fn result(&mut self) -> Vec<f64> {
        self.plan.complete(&self.at.point)
    }

    fn along(&self, step: &[f64], length: f64) -> Vec<f64> {
        let mut g = self.at.point.potentials[1].clone();
        add_scaled(&mut g, length, step);
        g
    }

    fn try_step(&mut self) -> Option<()> {
        // A plain step settles at once the points that are off by large factors, where Newton's
        // would gain only a factor e.
        if self.at.point.plain_step.iter().any(|step| step.abs() > 0.1) {
            self.at = self.plan.evaluate(self.along(&self.at.point.plain_step, 1.0))?;
        }
        let (step, products) =
            self.system.step(&self.plan.support, &self.plan.dual, &self.at, self.radius)?;
        self.plan.spend(products);
        let slope = dot(&self.at.point.gradient, &step);
        let longest = largest_size(&step);
        let floor = self.floor();
        let mut length = (self.radius / longest).min(1.0);
        for trial in 0..MOST_TRIALS {
            (slope > 0.0 && longest.is_finite()).then_some(())?;
            let next = self.plan.evaluate(self.along(&step, length))?;
            let rise = self.plan.dual.rise(&self.at.point, &next.point, floor);
            let end_slope = dot(&next.point.gradient, &step);
            if rise >= ENOUGH_RISE * length * slope {
                self.at = next;
                if trial > 0 {
                    self.radius = (length * longest).max(FIRST_RADIUS);
                } else if end_slope > 0.25 * slope {
                    self.radius = self.radius.max(8.0 * length * longest);
                    self.extend(&step, length, floor);
                }
                return Some(());
            }
            // A flow that sets in is a kink, and it lies where the tangents at both ends meet.
            let kink = (rise - length * end_slope) / (slope - end_slope);
            length = if kink.is_finite() {
                kink.clamp(1e-3 * length, 0.8 * length)
            } else {
                length / 4.0
            };
        }
        None
    }

    /// Goes on in the same direction while that pays. A flow that has to die away only falls by a
    /// factor e in each step.
    fn extend(&mut self, step: &[f64], length: f64, floor: f64) {
        for length in [length, 2.0 * length] {
            let g = self.along(step, length);
            let next = self.plan.covers(&g).then(|| self.plan.evaluate(g)).flatten();
            match next.filter(|next| {
                self.plan.dual.rise(&self.at.point, &next.point, floor) > 0.0
                    && next.point.error < self.at.point.error
            }) {
                Some(next) => self.at = next,
                None => return,
            }
        }
    }

    /// The rounding of a potential.
    fn floor(&self) -> f64 {
        let sides = self.at.point.potentials.iter().zip(&self.plan.dual.weights);
        let size = sides
            .flat_map(|(potentials, weights)| potentials.iter().zip(weights.iter()))
            .map(|(x, w)| w * x.abs());
        // What the scans leave out differs from one to the next.
        f64::EPSILON * (30.0 + 2.0 * size.sum::<f64>()) + 1e-3 * self.goal
    }
}
