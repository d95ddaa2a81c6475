//! The outer iteration from one start: momentum while the objective falls, and shorter steps if it swings.

use super::moments::Moments;
use super::objective::Objective;
use crate::control::Relaxation;
use crate::core::{Call, Core, Posed};
use crate::error::Result;
use crate::linalg::dot;
use crate::methods::outer::{OuterIteration, inner_call};
use crate::problem::Problem;
use crate::solution::Solution;

/// The least share of the way that a damped step goes.
const SHORTEST_STEP: f64 = 1.0 / 64.0;
/// Starts go on from a coarse copy while their objective is within ε of the best. They are at most this
/// many, and beside the best only as many as have this number of pairs in all.
const MOST_CANDIDATES: usize = 8;
const CANDIDATES_PAIRS: usize = 1 << 23;

/// Takes each start to a stationary plan, which the core then has in the same place.
pub(super) async fn descend(
    call: &Call,
    objective: &Objective,
    starts: Vec<Start>,
) -> Result<(Core, Vec<Descent>)> {
    let mut descents: Vec<_> =
        starts.into_iter().map(|start| Descent::new(start, objective)).collect();
    let mut core = Core::reusable();
    while descents.iter().any(|descent| !descent.outer.is_finished) {
        for (place, descent) in descents.iter_mut().enumerate().filter(|it| !it.1.outer.is_finished)
        {
            core.update(place, Posed::new(&descent.linearize(objective)?)?);
        }
        let mut inner = inner_call(call, descents.iter().map(|descent| &descent.outer), 0, 1);
        inner.settings.tolerance /= objective.sensitivity();
        core.solve(&inner).await?;

        for (place, descent) in descents.iter_mut().enumerate().filter(|it| !it.1.outer.is_finished)
        {
            let solution = solution_in(&core, place);
            let found = objective.moments_of(&solution, call.waiting).await?;
            descent.advance(found, &solution, objective, call);
        }
    }
    Ok((core, descents))
}

pub(super) fn solution_in(core: &Core, place: usize) -> Solution {
    let mut solution = Solution::new(core.solved(place).clone());
    if solution.resident.processor.has_peers() {
        solution.keep_queries_collective();
    }
    solution
}

pub(super) struct Start {
    pub moments: Moments,
    /// Those of a coarse copy's last transport, for each of the user's points.
    pub potentials: Option<[Vec<f64>; 2]>,
}

pub(super) struct Descent {
    pub outer: OuterIteration,
    /// The cost of the last plan, without the entropy.
    pub cost: f64,
    /// Where the cost is linearised next, or once it has finished, where it was last.
    pub moments: Moments,
    /// Those that its first transport starts from, and in the end those of its last.
    potentials: Option<[Vec<f64>; 2]>,
    /// What the transport's costs have beside the objective's own, on average.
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
    fn new(start: Start, objective: &Objective) -> Self {
        Self {
            outer: OuterIteration::new(objective.epsilon),
            cost: f64::INFINITY,
            moments: start.moments,
            potentials: start.potentials.map(|potentials| objective.for_own_points(potentials)),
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
    fn linearize(&mut self, objective: &Objective) -> Result<Problem> {
        let (problem, offset) = objective.linearize(&self.moments)?;
        self.offset = offset;
        Ok(match self.potentials.take() {
            Some([f, g]) => problem.start(&f, &g),
            None => problem,
        })
    }

    /// Takes that transport's solution, and what was `found` of its plan.
    fn advance(&mut self, found: Moments, solution: &Solution, objective: &Objective, call: &Call) {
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
            self.potentials = Some(solution.potentials.clone());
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
/// to the `next` copy.
pub(super) fn most_promising(
    mut descents: Vec<Descent>,
    coarse: &Objective,
    next: &Objective,
) -> Vec<Start> {
    descents.sort_by(|a, b| a.value.total_cmp(&b.value));
    let bound = descents[0].value + coarse.mass * coarse.epsilon;
    let most = (CANDIDATES_PAIRS / next.len().saturating_mul(next.len())).min(MOST_CANDIDATES);
    let mut kept: Vec<Start> = Vec::new();
    for Descent { moments, potentials, value, .. } in descents {
        let is_apart = |other: &Start| {
            let mut between = moments.clone();
            between.add_scaled(-1.0, &other.moments);
            coarse.change_of_plan(&between) > 1.0
        };
        if kept.is_empty() || (kept.len() < most && value <= bound && kept.iter().all(is_apart)) {
            // A sharper plan is found sooner by lowering ε.
            let potentials = potentials.filter(|_| coarse.epsilon == next.epsilon);
            let potentials = potentials.map(|potentials| coarse.for_all_points(potentials));
            kept.push(Start { moments, potentials });
        }
    }
    kept
}
