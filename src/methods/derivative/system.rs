//! The linear system for the columns' multipliers: (1 + κᵦ)·diag(c) − Pᵀ·diag(r)⁻¹·P/(1 + κₐ), where r and c
//! are the plan's marginals and κ = ε/ρ.

use super::densities::Densities;
use super::pass::Sums;
use crate::control::Progress;
use crate::core::Call;
use crate::error::Result;
use crate::geometry::{Side, total};
use crate::linalg::{ConjugateGradients, Matrix, add_scaled};
use crate::run::SparseHessian;
use crate::solution::Solution;

/// A plan that takes more products than these is sharp. Its few entries that matter are then cheap to
/// find, and give a far better preconditioner.
const PLAIN_PRODUCTS: u32 = 100;
/// A correction aims at this share of the goal, since its own residual is not quite the true one.
const MARGIN: f64 = 0.5;

pub(super) struct System<'a> {
    pub products: u32,
    solution: &'a Solution,
    densities: &'a Densities,
    /// The columns'.
    masses: Vec<f64>,
    kappa: [f64; 2],
    /// The size of the terms that make up the right side.
    size: f64,
    sparse: Sparse,
}

enum Sparse {
    NotTried,
    TooDense,
    Ready(Box<SparseHessian>),
}

impl<'a> System<'a> {
    pub fn new(solution: &'a Solution, densities: &'a Densities, sums: &Sums) -> Self {
        let stats = &solution.problem.stats;
        let masses = densities.weights[1].iter().zip(&sums.column_ratios);
        Self {
            products: 0,
            solution,
            densities,
            masses: masses.map(|(weight, ratio)| weight * ratio).collect(),
            kappa: stats.rho.map(|rho| stats.epsilon / rho),
            size: sums.size,
            sparse: Sparse::NotTried,
        }
    }

    /// The step that should leave no more than `goal` of these imbalances, in the 1-norm.
    pub async fn solve(&mut self, call: &Call, imbalances: &[f64], goal: f64) -> Result<Vec<f64>> {
        let masses = self.masses.clone();
        let per_mass = |residual: &[f64]| -> Vec<f64> {
            let columns = residual.iter().zip(&masses);
            columns.map(|(x, &mass)| if mass > 1e-290 { x / mass } else { 0.0 }).collect()
        };
        let mut iteration = ConjugateGradients::new(self.solvable(imbalances), per_mass);
        let start = size(&iteration.residual);
        // Products in f32 are good for only so many digits. The next correction goes on from there.
        let aim = (MARGIN * goal).max(16.0 * self.roundoff() * start);
        while size(&iteration.residual) > aim
            && self.products < call.settings.max_iterations
            && !call.is_cancelled()
        {
            if self.products >= PLAIN_PRODUCTS {
                self.turn_to_sparse_plan(goal);
            }
            if let Some(rest) = self.solve_sparse(&iteration.residual, goal) {
                add_scaled(&mut iteration.solution, 1.0, &rest);
                break;
            }
            let product = self.multiply(call, &iteration.direction).await?;
            self.products += 1;
            if !iteration.advance(&product, per_mass) {
                break;
            }
            let progress = Progress {
                iterations: self.products,
                marginal_error: call.settings.tolerance * size(&iteration.residual) / goal,
                omega: 1.0,
                warming_up: false,
                finished: 0,
                total: 1,
            };
            call.report(progress).await;
        }
        Ok(iteration.solution)
    }

    /// From now on it solves on the entries that matter, if those are few enough.
    pub fn turn_to_sparse_plan(&mut self, goal: f64) {
        if matches!(self.sparse, Sparse::NotTried) {
            let Solution { problem, iterate, .. } = self.solution;
            let hessian = SparseHessian::new(problem, iterate, goal / self.size);
            self.sparse = hessian.map_or(Sparse::TooDense, |it| Sparse::Ready(Box::new(it)));
        }
    }

    fn solve_sparse(&mut self, residual: &[f64], goal: f64) -> Option<Vec<f64>> {
        let Sparse::Ready(hessian) = &mut self.sparse else { return None };
        let geometry = &self.solution.problem.geometry;
        let factor = (-self.solution.log_scale()).exp();
        let sorted = geometry.sort(Side::Target, residual, 1).into_iter().map(|x| x * factor);
        // Its residual is measured in another norm, so it aims lower.
        match hessian.solve(sorted.collect(), 0.1 * MARGIN * goal / size(residual)) {
            Some((step, products)) => {
                self.products += products as u32;
                Some(geometry.unsort(Side::Target, step, 1))
            }
            None => {
                self.sparse = Sparse::TooDense;
                None
            }
        }
    }

    /// Leaves out what no step can change: columns without mass, and in a balanced problem the total.
    fn solvable(&self, imbalances: &[f64]) -> Vec<f64> {
        let columns = imbalances.iter().zip(&self.masses);
        let mut kept: Vec<_> =
            columns.map(|(&x, &mass)| if mass > 0.0 { x } else { 0.0 }).collect();
        if self.kappa == [0.0; 2] {
            let mean = kept.iter().sum::<f64>() / self.masses.iter().sum::<f64>();
            add_scaled(&mut kept, -mean, &self.masses);
        }
        kept
    }

    fn roundoff(&self) -> f64 {
        if self.densities.is_stored() {
            f64::EPSILON
        } else {
            self.solution.resident.processor.roundoff()
        }
    }

    async fn multiply(&self, call: &Call, values: &[f64]) -> Result<Vec<f64>> {
        let back = match self.densities.there_and_back(values) {
            Some(back) => back,
            None => {
                let values = Matrix::from_parts(values.len(), 1, values.to_vec());
                let there = self.solution.mean_of(Side::Source, &values, call.waiting).await?;
                let back = self.solution.mean_of(Side::Target, &there, call.waiting).await?;
                back.as_slice().iter().zip(&self.masses).map(|(mean, mass)| mean * mass).collect()
            }
        };
        // The damping keeps the system definite under rounding.
        let diagonal = 1.0 + self.kappa[1] + 4.0 * self.roundoff();
        let coupling = 1.0 / (1.0 + self.kappa[0]);
        let columns = values.iter().zip(&self.masses).zip(back);
        Ok(columns.map(|((x, mass), back)| diagonal * mass * x - coupling * back).collect())
    }
}

fn size(residual: &[f64]) -> f64 {
    total(residual.iter().map(|x| x.abs()))
}
