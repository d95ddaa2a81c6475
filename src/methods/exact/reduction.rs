//! One of the user's problems, reduced to an instance, and that instance's plan on its way back.

use std::sync::Arc;

use super::direct::is_small_assignment;
use super::instance::{Instance, Plan};
use super::levels::{Levels, Outcome, Stop, at_once};
use super::masses::Masses;
use super::pricing::Start;
use super::result::{ExactSolution, Sweeps};
use super::search::{Costs, sort};
use super::twins::Twins;
use crate::error::{Result, Status};
use crate::geometry::{CenteredGeometry, Centering, Kind, Side};
use crate::linalg::dot;
use crate::problem::{ExactProblem, Problem};

/// With fewer points, merging twins and sorting cost more than they save.
const FEWEST_TO_ORDER: usize = 100;

pub(super) struct Reduction {
    pub problem: ExactProblem,
    pub instance: Instance,
    pub start: Option<Start>,
    pub sweeps: Sweeps,
    masses: Masses,
    twins: Twins,
    levels: Option<Box<Levels>>,
}

impl Reduction {
    pub fn new(stated: &Problem) -> Result<Self> {
        let problem = stated.exact()?;
        let masses = Masses::new(&problem.weights, problem.mass);
        let mut instance = Instance {
            geometry: centered(&problem),
            members: masses.units.each_ref().map(|units| having(units, |units| units > 0)),
            units: masses
                .units
                .each_ref()
                .map(|units| units.iter().copied().filter(|&units| units > 0).collect()),
            kept: masses.kept,
            dust: masses.dust,
        };
        let mut twins = Twins::default();
        let mut start = None;
        if instance.shape().iter().sum::<usize>() >= FEWEST_TO_ORDER
            && !is_small_assignment(&instance)
        {
            twins = Twins::merge(&problem.geometry, &mut instance.members);
            sort(&instance.geometry, &mut instance.members);
            instance.units = Side::BOTH.map(|side| {
                let total =
                    |&member: &u32| twins.of(side, member).map(|i| masses.units[side][i]).sum();
                instance.members[side].iter().map(total).collect()
            });
            start = problem.start.as_ref().map(|potentials| Start::given(&instance, potentials));
        }
        Ok(Self {
            problem,
            instance,
            start,
            sweeps: Sweeps::default(),
            masses,
            twins,
            levels: None,
        })
    }

    /// Whether all points have the same mass.
    pub fn is_assignment(&self) -> bool {
        self.masses.units.iter().flatten().all(|&units| units == self.masses.units[0][0])
    }

    /// Works for about `budget` nanoseconds, and returns the solution once it has one.
    pub fn advance(
        &mut self,
        budget: u64,
        tolerance: f64,
        is_cancelled: bool,
    ) -> Option<ExactSolution> {
        let mut levels = match self.levels.take() {
            Some(levels) => levels,
            None => match at_once(&self.instance) {
                Some(outcome) => return Some(self.solution(outcome, 0)),
                None => Box::new(Levels::new(self.instance.clone(), self.start.take())),
            },
        };
        let is_close =
            |plan: &Plan| self.instance.gap(plan) <= tolerance * self.instance.cost(plan).abs();
        let stop = match (is_cancelled, tolerance > 0.0) {
            (true, _) => Stop::Now,
            (false, true) => Stop::When(&is_close),
            (false, false) => Stop::Never,
        };
        let Some(outcome) = levels.advance(budget, stop) else {
            self.levels = Some(levels);
            return None;
        };
        Some(self.solution(outcome, levels.passes()))
    }

    /// The sweeps and passes so far, and the share of the mass that is not placed yet.
    pub fn progress(&self) -> (u32, f64) {
        let finest = self.levels.as_ref().filter(|levels| levels.is_at_finest());
        let passes = finest.map_or(0, |levels| levels.passes());
        (self.sweeps.iterations + passes, finest.map_or(1.0, |levels| levels.current.unplaced()))
    }

    fn solution(&self, outcome: Outcome, passes: u32) -> ExactSolution {
        let ExactProblem { geometry, weights, .. } = &self.problem;
        let mut solution =
            ExactSolution::without_a_plan(&self.instance, self.sweeps.clone(), passes);
        let plan;
        (solution.status, plan) = match outcome {
            Outcome::Proved(plan) => (Status::Converged, plan),
            Outcome::Stopped(plan) => (Status::Cancelled, plan),
            Outcome::Infeasible => {
                solution.note = Some(self.problem.blame());
                return solution;
            }
        };
        let mut flows = self.twins.share(&plan.flows, &self.instance.members, &self.masses.units);
        flows.sort_unstable_by_key(|&(i, j, _)| (i, j));
        let entry = |flow @ (i, j, _)| Some((i, j, self.masses.entry(flow, weights)?));
        solution.entries = flows.into_iter().filter_map(entry).collect();
        solution.transport_cost =
            solution.entries.iter().map(|&(i, j, mass)| mass * geometry.cost(i, j)).sum();
        solution.gap = self.masses.weight(1) * self.instance.gap(&plan);
        solution.potentials = self.potentials(&plan.potentials);
        solution
    }

    /// The user's potentials, for all points.
    fn potentials(&self, of_members: &[Vec<f64>; 2]) -> [Vec<f64>; 2] {
        let Instance { geometry, members, .. } = &self.instance;
        let mut potentials = geometry.shape().map(|len| vec![0.0; len]);
        for side in Side::BOTH {
            for (&member, &potential) in members[side].iter().zip(&of_members[side]) {
                for point in self.twins.of(side, member) {
                    potentials[side][point] = potential;
                }
            }
        }
        // Points without weight get the largest that are feasible: rows first, and then columns.
        for side in Side::BOTH.into_iter().filter(|&side| self.masses.units[side].contains(&0)) {
            let other = side.other();
            let known =
                having(&self.masses.units[other], |units| units > 0 || other == Side::Source);
            let mut points = side.pair(having(&self.masses.units[side], |units| units == 0), known);
            sort(geometry, &mut points);
            let known: Vec<_> =
                points[other].iter().map(|&i| potentials[other][i as usize]).collect();
            let highest = of_members[side].iter().copied().fold(f64::MIN, f64::max);
            let ceiling = if self.problem.mass.is_some() { highest } else { f64::INFINITY };
            let found =
                Costs::new(geometry, [&points[0], &points[1]]).transform(side, &known, ceiling);
            for (&point, potential) in points[side].iter().zip(found) {
                potentials[side][point as usize] = potential;
            }
        }
        for side in Side::BOTH {
            for (point, potential) in potentials[side].iter_mut().enumerate() {
                *potential += self.instance.offset(side, point);
            }
        }
        let weights = &self.problem.weights[0];
        let mean = dot(weights, &potentials[0]) / weights.iter().sum::<f64>();
        for (side, shift) in
            [(Side::Source, -mean), (Side::Target, mean + geometry.centering.constant)]
        {
            for potential in &mut potentials[side] {
                *potential += shift;
            }
        }
        potentials
    }
}

/// Clouds are centred, so that their costs lose no digits to their distance and their potentials start
/// close. For a few points that takes longer than the solve. Other costs stay as they are.
fn centered(problem: &ExactProblem) -> CenteredGeometry {
    let ExactProblem { geometry, weights, mass, .. } = problem;
    let ground = geometry.ground();
    let is_few = weights[0].len() + weights[1].len() < FEWEST_TO_ORDER;
    let dimension = match geometry.kind() {
        Kind::Points(points) => is_few.then(|| points.clouds[0].columns()),
        Kind::Grid(grid) => Some(grid.axes.len()),
        _ => Some(0),
    };
    if let Some(centering) = dimension.map(Centering::at_origin).map(Arc::new) {
        return CenteredGeometry { original: geometry.clone(), centering, order: None };
    }
    let [a, b] = weights.each_ref().map(|weights| {
        let total: f64 = weights.iter().sum();
        weights.iter().map(|weight| weight / total).collect::<Vec<_>>()
    });
    let centering = Arc::new(ground.centering(Some([&a, &b]), mass.is_none()));
    CenteredGeometry { original: geometry.clone(), centering, order: None }
}

/// The points whose units pass a test.
fn having(units: &[i64], test: impl Fn(i64) -> bool) -> Vec<u32> {
    let mut points = Vec::with_capacity(units.len());
    points.extend(
        (0..).zip(units).filter(|&(_, &units)| test(units)).map(|(point, _): (u32, _)| point),
    );
    points
}
