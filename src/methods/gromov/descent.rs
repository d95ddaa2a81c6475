//! The outer iteration from one start: momentum while the objective falls, and shorter steps if it swings.

use super::moments::Moments;
use super::objective::Objective;
use crate::control::Relaxation;
use crate::core::Call;
use crate::error::Result;
use crate::linalg::dot;
use crate::methods::outer::OuterIteration;
use crate::problem::Problem;
use crate::solution::Solution;

/// The least share of the way that a damped step goes.
const SHORTEST_STEP: f64 = 1.0 / 64.0;
/// Starts go on from a coarse copy while their objective is within ε of the best. They are at most this
/// many, and beside the best only as many as have this number of pairs in all.
const MOST_CANDIDATES: usize = 8;
const CANDIDATES_PAIRS: usize = 1 << 23;

pub(super) struct Descent {
    pub outer: OuterIteration,
    /// The cost of the last plan, without the entropy.
    pub cost: f64,
    /// Where the cost is linearised next.
    moments: Moments,
    /// What that transport's costs have beside the objective's own, on average.
    offset: f64,
    /// The part of `moments` that momentum has added, and the last step without that.
    momentum: f64,
    travel: Option<Moments>,
    /// The steps since momentum was last dropped.
    streak: u32,
    /// The share of the way that a step goes.
    step: f64,
    /// The regularised cost and the change of the last plan that was accepted.
    value: f64,
    change: f64,
}

impl Descent {
    pub fn new(start: Moments, objective: &Objective) -> Self {
        Self {
            outer: OuterIteration::new(objective.epsilon),
            cost: f64::INFINITY,
            moments: start,
            offset: 0.0,
            momentum: 0.0,
            travel: None,
            streak: 0,
            step: 1.0,
            value: f64::INFINITY,
            change: f64::INFINITY,
        }
    }

    /// The transport that gives the next plan.
    pub fn linearize(&mut self, objective: &Objective) -> Result<Problem> {
        let (problem, offset) = objective.linearize(&self.moments)?;
        self.offset = offset;
        Ok(problem)
    }

    /// Takes that transport's solution, and what was `found` of its plan.
    pub fn advance(
        &mut self,
        found: Moments,
        solution: &Solution,
        objective: &Objective,
        call: &Call,
    ) {
        // The linearised cost has −4·⟨P, Ã·P₀·B̃ᵀ⟩ where the true one has −2·⟨P, Ã·P·B̃ᵀ⟩.
        let curvature =
            4.0 * self.moments.agreement_with(&found) - 2.0 * found.agreement_with(&found);
        let correction = objective.mass * (objective.quadratic_share() * curvature - self.offset);
        let value = solution.regularized_cost() + correction;
        self.cost = solution.transport_cost() + correction;

        let mut residual = found;
        residual.add_scaled(-1.0, &self.moments);
        let change = objective.change_of_plan(&residual);
        self.outer.record(change, solution.report(), call);
        if self.outer.is_finished {
            self.value = value;
            return;
        }
        let noise = objective.mass * objective.epsilon * solution.report().marginal_error;
        let has_risen = value > self.value + noise;
        if has_risen && self.momentum > 0.0 {
            return self.take_back_momentum();
        }
        let alignment = self
            .travel
            .as_ref()
            .map_or(0.0, |travel| dot(travel.agreement.as_slice(), residual.agreement.as_slice()));
        // Unless the distances are those of points, whole steps can swing between two plans for ever.
        if alignment < 0.0 && self.momentum == 0.0 && change > 0.9 * self.change {
            self.step = (self.step / 2.0).max(SHORTEST_STEP);
        } else if alignment > 0.0 {
            self.step = (1.1 * self.step).min(1.0);
        }
        self.value = value;
        self.change = change;
        let may_accelerate = !matches!(call.settings.relaxation, Relaxation::Fixed(..=1.0));
        self.move_by(residual, may_accelerate && !has_risen && alignment > 0.0);
    }

    /// Nesterov's step. Unless it `accelerates`, its momentum is dropped.
    fn move_by(&mut self, residual: Moments, accelerates: bool) {
        self.moments.add_scaled(self.step, &residual);
        let mut travel = residual;
        if self.step < 1.0 {
            travel.plan.scale(self.step);
            travel.agreement.scale(self.step);
        }
        if let Some(last) = &self.travel {
            travel.add_scaled(self.momentum, last);
        }
        self.streak = if accelerates { self.streak + 1 } else { 0 };
        self.momentum = f64::from(self.streak) / f64::from(self.streak + 3);
        self.moments.add_scaled(self.momentum, &travel);
        self.travel = Some(travel);
        self.outer.report.omega = self.step + self.momentum;
    }

    fn take_back_momentum(&mut self) {
        if let Some(travel) = self.travel.take() {
            self.moments.add_scaled(-self.momentum, &travel);
        }
        self.momentum = 0.0;
        self.streak = 0;
    }
}

/// The one with the least objective, and its place.
///
/// # Panics
/// If there is none.
pub(super) fn best(descents: Vec<Descent>) -> (usize, Descent) {
    let places = descents.into_iter().enumerate();
    places.min_by(|a, b| a.1.value.total_cmp(&b.1.value)).expect("there is always a start")
}

/// Where the best descents on a coarse copy have ended, without those that have met. They go on
/// to sets of `next_len` points.
pub(super) fn most_promising(
    mut descents: Vec<Descent>,
    coarse: &Objective,
    next_len: usize,
) -> Vec<Moments> {
    descents.sort_by(|a, b| a.value.total_cmp(&b.value));
    let bound = descents[0].value + coarse.mass * coarse.epsilon;
    let most = (CANDIDATES_PAIRS / next_len.saturating_mul(next_len)).min(MOST_CANDIDATES);
    let mut kept: Vec<Moments> = Vec::new();
    for Descent { moments, value, .. } in descents {
        let is_apart = |other: &Moments| {
            let mut between = moments.clone();
            between.add_scaled(-1.0, other);
            coarse.change_of_plan(&between) > 1.0
        };
        if kept.is_empty() || (kept.len() < most && value <= bound && kept.iter().all(is_apart)) {
            kept.push(moments);
        }
    }
    kept
}
