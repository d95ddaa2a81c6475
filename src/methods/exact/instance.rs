//! Transport between some of a problem's points: those that have weight, or a sample of them.

use super::masses::{Dust, Flow};
use super::search::Costs;
use crate::geometry::{CenteredGeometry, Side};

/// A thinned instance has one point for this many.
pub(super) const THINNING: usize = 4;
/// Smaller instances are solved as quickly without a start.
const FEWEST_TO_THIN: usize = 100;

#[derive(Clone)]
pub(super) struct Instance {
    /// In the user's order.
    pub geometry: CenteredGeometry,
    /// The user's indices of the points that take part. All else counts points by their place in this.
    pub members: [Vec<u32>; 2],
    /// The mass of each member, which is positive, and what each side keeps of its total.
    pub units: [Vec<i64>; 2],
    pub kept: [i64; 2],
    pub dust: Dust,
}

/// A plan between members, with potentials that are feasible for their reduced costs.
pub(super) struct Plan {
    pub flows: Vec<Flow>,
    pub potentials: [Vec<f64>; 2],
}

impl Instance {
    pub fn shape(&self) -> [usize; 2] {
        self.members.each_ref().map(Vec::len)
    }

    /// The side that has more members.
    pub fn longer(&self) -> Side {
        if self.members[0].len() >= self.members[1].len() { Side::Source } else { Side::Target }
    }

    pub fn costs(&self) -> Costs {
        Costs::new(&self.geometry, [&self.members[0], &self.members[1]])
    }

    /// The potential of the points that keep some mass, which none exceeds.
    pub fn ceiling(&self, side: Side, potential: &[f64]) -> f64 {
        match self.kept[side] {
            0 => f64::INFINITY,
            _ => potential.iter().copied().fold(f64::MIN, f64::max),
        }
    }

    /// The heaviest of each few neighbours, with all their mass. Its potentials are a start for this one.
    pub fn thinned(&self) -> Option<Self> {
        let longest = self.members[self.longer()].len();
        if longest < FEWEST_TO_THIN || self.geometry.original.sparse().is_some() {
            return None;
        }
        let mut thinned = Self {
            geometry: self.geometry.clone(),
            members: Default::default(),
            units: Default::default(),
            ..*self
        };
        for side in Side::BOTH {
            let size = if self.members[side].len() * THINNING < longest { 1 } else { THINNING };
            let groups = self.members[side].chunks(size).zip(self.units[side].chunks(size));
            for (group, (members, units)) in groups.enumerate() {
                // Among equals the choice goes round, or the sample would lean one way.
                let places = (0..units.len()).map(|place| (place + group) % units.len());
                thinned.members[side].extend(places.max_by_key(|&k| units[k]).map(|k| members[k]));
                thinned.units[side].push(units.iter().sum());
            }
        }
        Some(thinned)
    }

    /// Whether the reduced costs differ from the user's. Only those of clouds that are moved together do.
    fn is_reduced(&self) -> bool {
        self.geometry.centering.constant != 0.0
    }

    /// What the reduced costs lack at a point, by the user's index.
    pub fn offset(&self, side: Side, point: usize) -> f64 {
        if self.is_reduced() { self.geometry.offset(side, point) } else { 0.0 }
    }

    /// The members' potential for the reduced costs, up to a constant, from the user's.
    pub fn reduce(&self, side: Side, potential: &[f64]) -> Vec<f64> {
        let reduced = |&i: &u32| potential[i as usize] - self.offset(side, i as usize);
        self.members[side].iter().map(reduced).collect()
    }

    /// What a plan's units cost the user.
    pub fn cost(&self, plan: &Plan) -> f64 {
        let [rows, columns] = &self.members;
        let cost = |&(i, j, flow): &Flow| {
            flow as f64 * self.geometry.original.cost(rows[i] as usize, columns[j] as usize)
        };
        plan.flows.iter().map(cost).sum()
    }

    /// By how much that is more than its potentials prove that any plan must cost.
    pub fn gap(&self, plan: &Plan) -> f64 {
        let cost = |i: usize, j: usize| {
            let [i, j] = [self.members[0][i] as usize, self.members[1][j] as usize];
            if self.is_reduced() {
                self.geometry.cost(i, j)
            } else {
                self.geometry.original.cost(i, j)
            }
        };
        let [f, g] = &plan.potentials;
        let slack = |&(i, j, flow): &Flow| flow as f64 * (cost(i, j) - f[i] - g[j]);
        let mut gap: f64 = plan.flows.iter().map(slack).sum();
        for side in Side::BOTH.into_iter().filter(|&side| self.kept[side] > 0) {
            let mut kept = self.units[side].clone();
            for &(i, j, flow) in &plan.flows {
                kept[[i, j][side]] -= flow;
            }
            let ceiling = self.ceiling(side, &plan.potentials[side]);
            let points = kept.iter().zip(&plan.potentials[side]);
            gap +=
                points.map(|(&kept, potential)| kept as f64 * (ceiling - potential)).sum::<f64>();
        }
        gap.max(0.0)
    }
}
