//! Proposes the next g, and takes back what lowers the dual.

use super::cells::Cells;
use super::history::History;
use crate::control::Outcome;
use crate::linalg::{add_scaled, dot, largest_size};
use crate::problem::NormalizedProblem;
use crate::protocol::Evaluation;
use crate::run::semi_dual::{Point, SemiDual};

/// The most that a point at first moves beyond its plain step, in units of ε.
const FIRST_RADIUS: f64 = 2.0;
/// If the dual has fallen, the move beyond the plain step is cut to this share of itself.
const RETREAT: f64 = 0.3;

pub(crate) struct Mixing {
    dual: SemiDual,
    cells: Option<Cells>,
    history: History,
    /// The point with the highest dual objective so far.
    point: Point,
    /// What the last proposal added to the plain step from `point`.
    extra: Vec<f64>,
    /// Whether the last proposal has lowered the dual, and whether any proposal from this `point`
    /// has.
    is_retreating: bool,
    has_retreated: bool,
    radius: f64,
}

impl Mixing {
    pub(in crate::run) fn new(
        problem: &NormalizedProblem,
        dual: SemiDual,
        first: Evaluation,
        goal: f64,
    ) -> Self {
        let cells = Cells::new(problem, dual.epsilon, goal);
        let point = dual.point(first);
        Self {
            dual,
            cells,
            history: History::default(),
            point,
            extra: Vec::new(),
            is_retreating: false,
            has_retreated: false,
            radius: FIRST_RADIUS,
        }
    }

    /// The potentials with the highest dual objective so far.
    pub fn potentials(&self) -> &[Vec<f64>; 2] {
        &self.point.potentials
    }

    /// Takes the evaluation of the last proposal.
    pub fn observe(&mut self, evaluation: Evaluation, floor: f64) -> Outcome {
        let next = self.dual.point(evaluation);
        let longest = largest_size(&self.extra);
        // The last retreat is to the plain step, which cannot fail but by rounding.
        if longest > 0.0 && !(0.0..).contains(&self.dual.rise(&self.point, &next, floor)) {
            let gives_up = self.has_retreated && longest < FIRST_RADIUS;
            self.radius = self.radius.min(FIRST_RADIUS.max(RETREAT * longest));
            if gives_up {
                self.history = History::default();
                self.radius /= 2.0;
            }
            for x in self.extra.iter_mut() {
                *x *= if gives_up { 0.0 } else { RETREAT };
            }
            self.is_retreating = true;
            self.has_retreated = true;
            return Outcome::Rejected;
        }
        // While mass has yet to cross a gap, the dual is linear along the step, for as far as the
        // gap is wide.
        let [before, after] = [&self.point, &next].map(|point| dot(&point.gradient, &self.extra));
        let is_straight = before > 0.0 && after > 0.8 * before && longest > self.radius / 4.0;
        let was_retreating = std::mem::take(&mut self.is_retreating);
        let theta_squared =
            self.history.push(&std::mem::replace(&mut self.point, next), &self.point);
        if !is_straight {
            return Outcome::Accepted { theta_squared };
        }
        self.radius *= if was_retreating { 1.0 } else { 3.0 };
        Outcome::Crossing
    }

    /// The g to evaluate next, and the passes over the pairs that finding it took.
    pub fn propose(&mut self) -> (Vec<f64>, f64) {
        let mut passes = 0.0;
        if !self.is_retreating {
            let [mut extra, gradient] = self.history.mix(&self.point);
            let has_failed = std::mem::take(&mut self.has_retreated);
            if let Some(cells) = &mut self.cells {
                passes =
                    f64::from(cells.refresh(&self.dual, &self.point, has_failed)) * cells.sampled;
                cells.correct(&self.dual, &self.point, &gradient, self.radius, &mut extra);
            }
            // A constant changes nothing in a balanced problem, but would grow the potentials.
            let is_balanced = self.dual.kappa == [0.0; 2];
            let mean = if is_balanced { dot(&extra, &self.dual.weights[1]) } else { 0.0 };
            let limited =
                |x: f64| if x.is_finite() { x.clamp(-self.radius, self.radius) } else { 0.0 };
            self.extra = extra.into_iter().map(|x| limited(x - mean)).collect();
        }
        let mut g = self.point.potentials[1].clone();
        add_scaled(&mut g, 1.0, &self.point.plain_step);
        add_scaled(&mut g, 1.0, &self.extra);
        (g, passes)
    }
}
