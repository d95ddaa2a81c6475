//! The plans from each input to a barycentre on fixed points, and the step that gives them one marginal.
//!
//! A backend takes the row steps. The column step needs all the plans, so the host takes it. Plan k's
//! target potential is uₖ + h, where the uₖ have a weighted mean of 0, and h is the [`Debiasing`]'s or 0.

use super::debiasing::Debiasing;
use crate::backend::overshoot;
use crate::control::{Relaxation, Settings, Warmup};
use crate::geometry::Side;
use crate::linalg::{add_scaled, dot};
use crate::platform::threads::prelude::*;
use crate::problem::{Coarsening, Histograms, NormalizedProblem, ProblemStats};
use crate::protocol::{Burst, Evaluation, Measurement, Request, Restart, Sums};
use crate::run::coarse::Blurred;

/// Masses are cut at this exponent, so that a diverging run stays finite.
const LARGEST_EXPONENT: f64 = 100.0;

/// One input's plan. Potentials on the barycentre's side include the offsets of its centering.
#[derive(Clone, Default)]
struct Plan {
    u: Vec<f64>,
    saved_u: Vec<f64>,
    f: Vec<f64>,
    /// The u that would give it the common marginal.
    exact_u: Vec<f64>,
    /// f and `exact_u` after a burst's first iteration.
    snapshots: [Vec<f64>; 2],
    rows: Sums,
}

#[derive(Clone)]
pub(crate) struct Couplings {
    pub problem: Histograms,
    /// The common marginal: the weighted geometric mean of the plans' own.
    pub masses: Vec<f64>,
    epsilon: f64,
    plans: Vec<Plan>,
    debiasing: Option<Debiasing>,
    saved_debiasing: Option<Debiasing>,
    has_momentum: bool,
    /// The weighted mean of the plans' exact potentials.
    mean_exact: Vec<f64>,
    /// For [`Debiasing::step`].
    lacks: Vec<f64>,
    /// The ω of the row step that is out.
    omega: f64,
    /// What a coarse start has given each plan.
    blurred: Vec<Blurred>,
}

impl Couplings {
    pub fn new(problem: Histograms, settings: &Settings) -> Self {
        let first = &problem.transports[0];
        let len = problem.transports[0].len(Side::Target);
        let plan = Plan { u: vec![0.0; len], saved_u: vec![0.0; len], ..Plan::default() };
        Self {
            masses: vec![1.0 / len as f64; len],
            epsilon: first.stats.epsilon,
            plans: vec![plan; problem.transports.len()],
            debiasing: problem
                .within
                .as_ref()
                .map(|_| Debiasing::new(vec![0.0; len], settings.tolerance)),
            saved_debiasing: None,
            has_momentum: !matches!(settings.relaxation, Relaxation::Fixed(..=1.0)),
            mean_exact: vec![0.0; len],
            lacks: Vec::new(),
            omega: 1.0,
            blurred: Vec::new(),
            problem,
        }
    }

    /// The worst of each figure among its transports.
    pub fn stats(&self) -> ProblemStats {
        let all = self.problem.transports.iter().map(|transport| transport.stats);
        all.fold(self.problem.transports[0].stats, |a, b| ProblemStats {
            typical_cost: a.typical_cost.max(b.typical_cost),
            heaviest: a.heaviest.max(b.heaviest),
            cost_to_centre: a.cost_to_centre.max(b.cost_to_centre),
            ..a
        })
    }

    /// The same barycentre on a grid's coarse copy, if that is worth solving first.
    pub fn coarsened(&self) -> Option<Histograms> {
        let stats = self.stats();
        let halved = |problem: &NormalizedProblem| {
            let mut copy =
                NormalizedProblem { stats, ..problem.clone() }.coarsened(Coarsening::Large)?;
            copy.problem.stats.epsilon = Warmup::entry(&stats, copy.blur / 2.0);
            // The cells at an odd end are half as heavy, but these weights only count the cells.
            copy.problem.weights[1] =
                vec![1.0 / copy.problem.len(Side::Target) as f64; copy.problem.len(Side::Target)]
                    .into();
            Some(copy.problem)
        };
        Some(Histograms {
            transports: self.problem.transports.iter().map(halved).collect::<Option<_>>()?,
            within: self.problem.within.as_ref().and_then(halved),
            weights: self.problem.weights.clone(),
        })
    }

    /// Takes over the potentials of its [coarse copy](Couplings::coarsened), in units of that one's ε.
    pub fn start_from(&mut self, coarse: &Self, tolerance: f64) {
        let [Some(fine_grid), Some(coarse_grid)] =
            [&*self, coarse].map(|own| own.problem.transports[0].geometry.grid().cloned())
        else {
            return;
        };
        for (k, (plan, solved)) in self.plans.iter_mut().zip(&coarse.plans).enumerate() {
            let (blurred, start) = Blurred::extrapolate(
                [&fine_grid, &coarse_grid],
                [self.epsilon, coarse.epsilon],
                (&solved.u, &coarse.masses),
                coarse.blurred.get(k),
            );
            plan.u = start;
            self.blurred.push(blurred);
        }
        self.debiasing = coarse.debiasing.as_ref().map(|solved| {
            // h itself falls off cliffs, which no polynomial follows.
            let scaling: Vec<f64> =
                solved.potential.iter().map(|h| h.min(LARGEST_EXPONENT).exp()).collect();
            let potential =
                fine_grid.interpolate_linearly(&coarse_grid, &scaling).into_iter().map(f64::ln);
            Debiasing::new(potential.collect(), tolerance)
        });
    }

    /// Makes room for an error as small as this.
    pub fn aim_at(&mut self, tolerance: f64) {
        if let Some(debiasing) = &mut self.debiasing {
            debiasing.aim_at(tolerance);
        }
    }

    /// Moves the potentials as a burst's beginning says.
    pub(super) fn begin(&mut self, burst: &Burst) {
        let (keep, previous) =
            burst.restart.map_or((1.0, 0.0), |restart| (restart.keep, restart.previous));
        for plan in &mut self.plans {
            for (u, saved) in plan.u.iter_mut().zip(&mut plan.saved_u) {
                (*u, *saved) =
                    (keep * *u + previous * *saved, if burst.saves { *u } else { *saved });
            }
        }
        if keep == 0.0 && self.saved_debiasing.is_some() {
            self.debiasing.clone_from(&self.saved_debiasing);
        } else if burst.saves {
            self.saved_debiasing.clone_from(&self.debiasing);
        }
        if let Some(restart) = burst.restart {
            if let Some(debiasing) = &mut self.debiasing
                && (restart.epsilon != self.epsilon || keep != 1.0)
            {
                debiasing.rest();
            }
            self.epsilon = restart.epsilon;
            // An exact row step follows, so a constant can go, which would only cost digits.
            for plan in &mut self.plans {
                let mean = dot(&plan.u, &self.masses) / self.masses.iter().sum::<f64>().max(1e-300);
                for u in plan.u.iter_mut() {
                    *u -= mean;
                }
            }
        }
    }

    /// The column step. All plans overshoot by one factor at a point, which keeps the mean of the uₖ at 0.
    pub(super) fn step(&mut self, burst: &Burst) {
        for j in 0..self.masses.len() {
            let longest = self
                .plans
                .iter()
                .fold(0.0, |longest, plan| f64::max(longest, plan.exact_u[j] - plan.u[j]));
            let factor = overshoot(longest, burst.omega, burst.safeguard);
            for Plan { u, exact_u, .. } in &mut self.plans {
                u[j] = exact_u[j] + factor * (exact_u[j] - u[j]);
            }
        }
        if let Some(debiasing) = &mut self.debiasing {
            debiasing.step(&self.lacks, &self.masses, self.has_momentum);
        }
    }

    /// The row steps at this ω, one for each of its [problems](Histograms::problems).
    pub(super) fn requests(&mut self, burst: &Burst, omega: f64) -> Vec<Request> {
        self.omega = omega;
        let request = |problem: &NormalizedProblem, u: Option<&Vec<f64>>| {
            let mut g = u.cloned().unwrap_or_else(|| vec![0.0; self.masses.len()]);
            for debiasing in self.debiasing.iter() {
                add_scaled(&mut g, 1.0, &debiasing.potential);
            }
            add_offsets(problem, Side::Target, -1.0 / self.epsilon, &mut g);
            let restart = Restart {
                epsilon: self.epsilon,
                keep: 1.0,
                previous: 0.0,
                omega: if u.is_some() { omega } else { 1.0 },
            };
            Request::Evaluate(Burst { restart: Some(restart), saves: false, ..*burst }, Some(g))
        };
        let potentials = self.plans.iter().map(|plan| Some(&plan.u)).chain([None]);
        self.problem.problems().zip(potentials).map(|(problem, u)| request(problem, u)).collect()
    }

    /// Takes the replies to those, and measures the plans. It leaves out the variances.
    pub(super) fn observe(&mut self, mut replies: Vec<(Measurement, Evaluation)>) -> Measurement {
        let len = self.masses.len();
        let arithmetic = replies[0].0.arithmetic;
        let within = self.problem.within.as_ref().and_then(|problem| {
            let [mut exact, _] = replies.pop()?.1.potentials;
            add_offsets(problem, Side::Source, 1.0 / self.epsilon, &mut exact);
            Some(exact)
        });
        let before = std::mem::replace(&mut self.mean_exact, vec![0.0; len]);
        for (k, (measurement, Evaluation { potentials: [f, _], mut exact })) in
            replies.into_iter().enumerate()
        {
            add_offsets(&self.problem.transports[k], Side::Target, 1.0 / self.epsilon, &mut exact);
            add_scaled(&mut self.mean_exact, self.problem.weights[k], &exact);
            (self.plans[k].f, self.plans[k].exact_u, self.plans[k].rows) =
                (f, exact, measurement.sides[0]);
        }
        let h = self.debiasing.as_ref().map(|debiasing| &debiasing.potential);
        let log_len = (len as f64).ln();
        let log_mass = |j: usize| h.map_or(0.0, |h| h[j]) - self.mean_exact[j] - log_len;
        self.masses =
            (0..len).into_par_iter().with_min_len(1 << 12).map(|j| mass(log_mass(j))).collect();
        // How far the masses times exp(excess) are from the masses.
        let distance = |excess: &(dyn Fn(usize) -> f64 + Sync)| -> f64 {
            (0..len).map(|j| (mass(log_mass(j) + excess(j)) - self.masses[j]).abs()).sum()
        };
        let measure = |plan: &mut Plan| {
            add_scaled(&mut plan.exact_u, -1.0, &self.mean_exact);
            let size: f64 = plan.u.iter().zip(&self.masses).map(|(u, mass)| mass * u.abs()).sum();
            (distance(&|j| plan.u[j] - plan.exact_u[j]), arithmetic.rounded_size(size) + log_len)
        };
        let columns: Vec<_> =
            self.plans.par_iter_mut().with_min_len((1 << 12) / len).map(measure).collect();

        let mut sides = [Sums { mass: 1.0, ..Sums::default() }; 2];
        for ((plan, (error, size)), weight) in
            self.plans.iter().zip(columns).zip(&self.problem.weights)
        {
            sides[0].error += weight * plan.rows.error;
            sides[0].size += weight * plan.rows.size;
            sides[0].unresolved_mass += weight * plan.rows.unresolved_mass;
            sides[1].error += weight * error;
            sides[1].size += weight * size;
        }
        if let Some(within) = within {
            sides[1].error += distance(&|j| self.mean_exact[j] - within[j]);
            // h must not see the row step's overshoot, or the two feed each other and diverge.
            let unrelaxed =
                |j: usize| (self.mean_exact[j] + (self.omega - 1.0) * before[j]) / self.omega;
            self.lacks = (0..len).map(|j| within[j] - unrelaxed(j)).collect();
        }
        Measurement { iterations: 1, sides, arithmetic, device_progress: None }
    }

    pub(super) fn snapshot(&mut self) {
        for plan in self.plans.iter_mut() {
            plan.snapshots = [plan.f.clone(), plan.exact_u.clone()];
        }
    }

    /// Each side's [`Sums::variance`].
    pub(super) fn variances(&self) -> [f64; 2] {
        Side::BOTH.map(|side| {
            let of_plan = |(plan, transport): (&Plan, &NormalizedProblem)| {
                let (now, weights) =
                    [(&plan.f, &*transport.weights[0]), (&plan.exact_u, &*self.masses)][side];
                let mut change = now.clone();
                add_scaled(&mut change, -1.0, &plan.snapshots[side]);
                let total = weights.iter().sum::<f64>().max(1e-300);
                let mean = dot(&change, weights) / total;
                change
                    .iter()
                    .zip(weights)
                    .map(|(x, weight)| weight * (x - mean).powi(2))
                    .sum::<f64>()
                    / total
            };
            dot(
                &self.problem.weights,
                &Vec::from_iter(self.plans.iter().zip(&self.problem.transports).map(of_plan)),
            )
        })
    }
}

fn mass(exponent: f64) -> f64 {
    if exponent < -700.0 { 0.0 } else { exponent.min(LARGEST_EXPONENT).exp() }
}

/// A grid's centering has no offsets.
fn add_offsets(problem: &NormalizedProblem, side: Side, factor: f64, potential: &mut [f64]) {
    if problem.geometry.grid().is_none() {
        for (j, value) in potential.iter_mut().enumerate() {
            *value += factor * problem.geometry.offset(side, j);
        }
    }
}
