//! Solves an instance on a few pairs for each point, and adds the pairs that the potentials then call for.
//! When they call for none, they prove the plan optimal over all pairs.
//!
//! In partial transport a side ends with a *dummy*, which takes what the other side keeps at no cost.

use super::instance::{Instance, Plan};
use super::masses::north_west;
use super::search::{Costs, Pair, Wanted};
use super::simplex::{Simplex, median};
use crate::geometry::Side;
use crate::protocol::PARTNERS;

/// The most partners that one pass adds for a point.
const NEW_PARTNERS: usize = 6;
/// The first step in the price of unplaced mass, in spreads.
const FIRST_STEP: f64 = 1.0 / 8.0;

/// Potentials that are this many times the plan's costs round away too many of their digits.
const INFLATION: f64 = 1e4;
/// The most times that the potentials are refreshed before a pass, if each leads to more pivots.
const MOST_REFRESHES: u32 = 16;

/// What is known of an instance before it is solved.
pub(super) struct Start {
    /// The potential of its shorter side.
    pub potential: Vec<f64>,
    /// The [ceiling](Instance::ceiling) of the longer side.
    pub ceiling: f64,

    /// The longer side's partners, point by point, if a device has found them.
    pub partners: Option<Vec<[u32; 2]>>,
}

impl Start {
    pub fn cold(instance: &Instance) -> Self {
        let potential = vec![0.0; instance.members[instance.longer().other()].len()];
        Self { potential, ceiling: f64::INFINITY, partners: None }
    }

    /// From the user's potentials.
    pub fn given(instance: &Instance, potentials: &[Vec<f64>; 2]) -> Self {
        let longer = instance.longer();
        let potential = instance.reduce(longer.other(), &potentials[longer.other()]);
        let ceiling = instance.ceiling(longer, &instance.reduce(longer, &potentials[longer]));
        Self { potential, ceiling, partners: None }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Step {
    /// The work that it was given is used up.
    Paused,
    /// A pass has ended, and there is more to do.
    Priced,
    Optimal,
    Infeasible,
}

pub(super) struct Pricing {
    pub instance: Instance,
    pub costs: Costs,
    /// How much worse than a typical point's best partner the last of its first ones is.
    pub spread: f64,
    pub passes: u32,
    /// The instance's, and the dummies'.
    units: [Vec<i64>; 2],
    simplex: Simplex,
    /// The next step in the price, what it grows by, and the step beyond which a pass is due.
    step: f64,
    growth: f64,
    horizon: f64,
    /// The pivots before the last pass, and before the last refresh with the refreshes since that pass.
    pivots_at_pass: u64,
    refreshed: Option<(u64, u32)>,
    may_restart: bool,
}

impl Pricing {
    pub fn new(instance: Instance, start: Start) -> Self {
        let costs = instance.costs();
        let side = instance.longer();
        let other = side.other();
        let Start { potential, ceiling, partners } = start;
        let value = |pair: &Pair| pair.cost - potential[pair.point(other)];
        let mut pairs = match partners {
            Some(partners) => {
                let pair = |[row, column]: [u32; 2]| Pair {
                    row,
                    column,
                    cost: costs.cost(row as usize, column as usize),
                };
                partners.into_iter().map(pair).filter(|pair| pair.cost.is_finite()).collect()
            }
            None => costs.partners(Wanted { count: PARTNERS, ..Wanted::best(side, &potential) }),
        };

        let mut own = vec![0.0; instance.members[side].len()];
        let mut spreads = Vec::with_capacity(own.len());
        for partners in pairs.chunk_by(|a, b| a.point(side) == b.point(side)) {
            let best = partners.iter().map(value).fold(f64::MAX, f64::min);
            let worst = partners.iter().map(value).fold(f64::MIN, f64::max);
            own[partners[0].point(side)] = best.min(ceiling);
            let is_tie = worst - best <= 1e-11 * (best.abs() + partners[0].cost.abs());
            spreads.extend((!is_tie).then_some(worst - best));
        }
        let spread = match spreads.len() {
            0 => pairs
                .iter()
                .map(|pair| 1e-3 * pair.cost.abs())
                .find(|&size| size > 1e-300)
                .unwrap_or(1.0),
            _ => median(&mut spreads).max(1e-300),
        };

        let mut units = instance.units.clone();
        for side in Side::BOTH.into_iter().filter(|side| instance.kept[side.other()] > 0) {
            let dummy = units[side].len() as u32;
            units[side].push(instance.kept[side.other()]);
            pairs.extend((0..instance.members[side.other()].len() as u32).map(|point| {
                let [row, column] = side.pair(dummy, point);
                Pair { row, column, cost: 0.0 }
            }));
        }
        let simplex = begin(&instance, &units, side.pair(own, potential), pairs);
        Self {
            instance,
            costs,
            spread,
            passes: 1,
            units,
            simplex,
            step: FIRST_STEP * spread,
            growth: 2.0,
            horizon: 2.0 * spread,
            pivots_at_pass: 0,
            refreshed: None,
            may_restart: true,
        }
    }

    /// Works until a pass has ended, or about `budget` nanoseconds are used up. It takes them off.
    pub fn advance(&mut self, budget: &mut u64) -> Step {
        self.simplex.forest.work = 0;
        let step = if self.optimize(*budget / 4) { self.price() } else { Step::Paused };
        let work = 4 * self.simplex.forest.work + self.costs.work();
        *budget = if step == Step::Paused { 0 } else { budget.saturating_sub(work) };
        step
    }

    /// Solves on the pairs that it has, as far as the horizon. False if the limit on work comes first.
    fn optimize(&mut self, limit: u64) -> bool {
        while self.simplex.optimize(limit) {
            let pivots = self.simplex.pivots;
            if self.step <= self.horizon && !self.is_placed() {
                self.simplex.raise(self.step);
                self.step *= self.growth;
                continue;
            }
            match self.refreshed.take() {
                Some((before, count)) if before == pivots || count >= MOST_REFRESHES => {
                    return true;
                }
                earlier => {
                    self.refreshed = Some((pivots, earlier.map_or(1, |(_, count)| count + 1)))
                }
            }
            self.simplex.refresh();
        }
        false
    }

    /// One pass over all pairs. The sides take turns, since a heavy point needs many partners, and they
    /// find it sooner than it finds them.
    fn price(&mut self) -> Step {
        let longer = self.instance.longer();
        let side = if self.passes % 2 == 1 { longer } else { longer.other() };
        let potentials = self.potentials();
        let ceilings: Vec<f64> = potentials[side]
            .iter()
            .map(|&own| own - self.simplex.rounding(own) - self.simplex.rounding(0.0))
            .collect();
        let wanted = Wanted {
            side,
            potential: &potentials[side.other()],
            ceilings: Some(&ceilings),
            count: NEW_PARTNERS,

            salt: self.passes,
        };
        let mut pairs = self.costs.partners(wanted);
        pairs.retain(|pair| self.simplex.is_negative(pair));
        self.passes += 1;

        let is_placed = self.is_placed();
        let is_idle =
            std::mem::replace(&mut self.pivots_at_pass, self.simplex.pivots) == self.simplex.pivots;
        if pairs.is_empty() && (is_placed || (is_idle && self.is_cut_off())) {
            let room = self.simplex.forest.unplaced()[1].iter().map(|&(_, room)| room).sum();
            return match self.instance.dust.could_cover(room) || is_placed {
                false => Step::Infeasible,
                true if self.restart_if_inflated() => Step::Priced,
                true => Step::Optimal,
            };
        }
        // While nothing happens, the price climbs faster and faster.
        self.growth = if is_idle && pairs.is_empty() { (self.growth * 2.0).min(1e3) } else { 2.0 };
        if !is_placed {
            self.horizon = self.step * self.growth;
        }
        self.simplex.pairs.extend(pairs);
        Step::Priced
    }

    fn is_placed(&self) -> bool {
        let unplaced = self.simplex.forest.unplaced();
        let covers = |side: Side, &(point, left): &(usize, i64)| {
            self.instance.dust.covers(left, self.units[side][point])
        };
        Side::BOTH.into_iter().all(|side| unplaced[side].iter().all(|top| covers(side, top)))
    }

    /// Whether the columns of the trees that have room left are forbidden to all other rows.
    fn is_cut_off(&self) -> bool {
        if !self.instance.geometry.original.forbids() {
            return false;
        }
        let [rows, columns] = self.simplex.forest.has_room();
        let crosses = |pair: &Pair| !rows[pair.row as usize] && columns[pair.column as usize];
        let potential: Vec<f64> = columns[..self.instance.members[1].len()]
            .iter()
            .map(|&has_room| if has_room { 0.0 } else { f64::NEG_INFINITY })
            .collect();
        !self.simplex.pairs.iter().any(crosses)
            && !self.costs.partners(Wanted::best(Side::Source, &potential)).iter().any(crosses)
    }

    /// Groups of points that exchange no mass may have potentials that are far apart for no reason, and
    /// hide the costs within each in their rounding. A solve from nothing moves them only as far as needed.
    fn restart_if_inflated(&mut self) -> bool {
        let [m, n] = self.instance.shape();
        let [f, g] = self.simplex.forest.potentials();
        let [mut mass, mut cost, mut size] = [0.0; 3];
        for (i, j, flow) in self.simplex.forest.flows() {
            if i < m && j < n && !self.instance.dust.could_cover(flow) {
                mass += flow as f64;
                cost += flow as f64 * self.costs.cost(i, j).abs();
                size += flow as f64 * (f[i].abs() + g[j].abs());
            }
        }
        if size <= INFLATION * cost || !std::mem::take(&mut self.may_restart) {
            return false;
        }
        let pairs = std::mem::take(&mut self.simplex.pairs);
        let real =
            || pairs.iter().filter(|pair| (pair.row as usize) < m && (pair.column as usize) < n);
        let least = real().map(|pair| pair.cost).fold(f64::MAX, f64::min);
        self.simplex = begin(&self.instance, &self.units, [vec![least; m], vec![0.0; n]], pairs);
        self.spread = self.spread.min((cost / mass).max(f64::EPSILON * size / mass)).max(1e-300);
        self.step = FIRST_STEP * self.spread;
        self.growth = 2.0;
        self.horizon = size / mass;
        true
    }

    /// Those of the members, as they stand.
    pub fn potentials(&self) -> [Vec<f64>; 2] {
        let mut potentials = self.simplex.forest.potentials();
        for side in Side::BOTH {
            potentials[side].truncate(self.instance.members[side].len());
        }
        potentials
    }

    /// The share of the mass that is not placed yet.
    pub fn unplaced(&self) -> f64 {
        let room: i64 = self.simplex.forest.unplaced()[1].iter().map(|&(_, room)| room).sum();
        room as f64 / self.units[1].iter().sum::<i64>() as f64
    }

    /// The plan as it stands, which is the result once a pass has found it optimal.
    pub fn plan(&self) -> Plan {
        let [m, n] = self.instance.shape();
        let flows = self.simplex.forest.flows().filter(|&(i, j, _)| i < m && j < n);
        Plan { flows: flows.collect(), potentials: self.potentials() }
    }

    /// A feasible plan and feasible potentials, at any time. What is not placed yet goes wherever there is
    /// room. `None` if that takes a forbidden pair.
    pub fn completed(&self) -> Option<Plan> {
        let [m, n] = self.instance.shape();
        let mut plan = self.plan();
        let mut unplaced = self.simplex.forest.unplaced();
        // The dummies meet only if they must.
        if unplaced[0].last().is_some_and(|&(i, _)| i == m) {
            unplaced[0].rotate_right(1);
        }
        let mut excess = 0;
        for (i, j, flow) in north_west(unplaced) {
            match [i < m, j < n] {
                [true, true]
                    if self.instance.dust.covers(flow, self.units[0][i].min(self.units[1][j])) => {}
                [true, true] if self.costs.cost(i, j).is_infinite() => return None,
                [true, true] => plan.flows.push((i, j, flow)),
                [false, false] => excess = flow,
                _ => {}
            }
        }
        // What the dummies exchange is mass that was moved beyond what was asked for.
        while excess > 0
            && let Some((_, _, flow)) = plan.flows.last_mut()
        {
            let taken = excess.min(*flow);
            excess -= taken;
            *flow -= taken;
            plan.flows.pop_if(|(_, _, flow)| *flow == 0);
        }
        let [f, g] = &mut plan.potentials;
        *f = self.costs.transform(Side::Source, g, self.instance.ceiling(Side::Source, f));
        Some(plan)
    }
}

/// Starts the simplex from the members' potentials. A dummy's is the highest that is feasible.
fn begin(
    instance: &Instance,
    units: &[Vec<i64>; 2],
    mut potentials: [Vec<f64>; 2],
    pairs: Vec<Pair>,
) -> Simplex {
    let ceilings = Side::BOTH.map(|side| instance.ceiling(side, &potentials[side]));
    for side in Side::BOTH {
        potentials[side].resize(units[side].len(), -ceilings[side.other()]);
    }
    Simplex::new([&units[0], &units[1]], [&potentials[0], &potentials[1]], pairs)
}
