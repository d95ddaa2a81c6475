//! Weights as whole numbers, so that flows add up exactly and a pivot never has to ask what is zero.

use crate::geometry::Side;

/// The heavier side has at most about this many units.
const MOST_UNITS: f64 = (1u64 << 61) as f64;

/// A row, a column, and the units that go from one to the other.
pub(super) type Flow = (usize, usize, i64);

pub(super) struct Masses {
    /// For each point. It is 0 only where the weight is.
    pub units: [Vec<i64>; 2],
    /// What each side keeps in partial transport. The rest is the same on both.
    pub kept: [i64; 2],
    /// The units that the rounding of the weights may leave without a place.
    pub dust: Dust,
    /// A number of units, and what they weigh.
    rate: [f64; 2],
}

#[derive(Clone, Copy)]
pub(super) struct Dust(i64);

impl Dust {
    /// Whether a flow is only what rounding has left over, at a point that has these units.
    pub fn covers(self, flow: i64, units: i64) -> bool {
        flow <= self.0 && flow <= units >> 30
    }

    /// Whether it could be that at a heavy point.
    pub fn could_cover(self, flow: i64) -> bool {
        flow <= self.0
    }
}

impl Masses {
    /// The totals of the weights agree but for rounding, unless only `mass` is to be moved.
    pub fn new(weights: &[Vec<f64>; 2], mass: Option<f64>) -> Self {
        let [m, n] = weights.each_ref().map(Vec::len);
        if mass.is_none() && weights.iter().all(|side| side.iter().all(|&weight| weight == side[0]))
        {
            let units = [vec![n as i64; m], vec![m as i64; n]];
            return Self { units, kept: [0; 2], dust: Dust(0), rate: [n as f64, weights[0][0]] };
        }
        // A power of two leaves whole weights whole.
        let largest = weights.iter().map(|side| side.iter().sum()).fold(0.0, f64::max);
        let scale = 2f64.powi((MOST_UNITS / largest).log2().floor() as i32);
        let round = |&weight: &f64| ((weight * scale).round() as i64).max((weight > 0.0).into());
        let mut units: [Vec<i64>; 2] =
            weights.each_ref().map(|side| side.iter().map(round).collect());
        let totals: [i64; 2] = units.each_ref().map(|side| side.iter().sum());
        let least = totals[0].min(totals[1]);
        let mut dust = (least >> 50) + (m + n) as i64;
        let mut kept = [0; 2];
        if let Some(mass) = mass {
            let moved = Some(round(&mass)).filter(|&moved| moved < least - dust).unwrap_or(least);
            kept = totals.map(|total| total - moved);
            dust = dust.min(moved >> 20);
        } else if let Some(heaviest) = units[1].iter_mut().max() {
            *heaviest += totals[0] - totals[1];
            dust += (totals[0] - totals[1]).abs();
        }
        Self { units, kept, dust: Dust(dust), rate: [scale, 1.0] }
    }

    pub fn weight(&self, units: i64) -> f64 {
        units as f64 * self.rate[1] / self.rate[0]
    }

    /// A flow's entry in the plan, unless it is dust. All that a point has is its weight to the last bit.
    pub fn entry(&self, (i, j, flow): Flow, weights: &[Vec<f64>; 2]) -> Option<f64> {
        let ends = [self.units[Side::Source][i], self.units[Side::Target][j]];
        match ends.map(|units| units == flow) {
            _ if self.dust.covers(flow, ends[0].min(ends[1])) => None,
            [true, _] => Some(weights[0][i]),
            [_, true] => Some(weights[1][j]),
            _ => Some(self.weight(flow)),
        }
    }
}

/// Fills the columns in turn from the rows in turn, which is the north-west corner rule. Each is an index
/// and its units. The flows make no cycle.
pub(super) fn north_west([rows, mut columns]: [Vec<(usize, i64)>; 2]) -> Vec<Flow> {
    let mut flows = Vec::with_capacity(rows.len() + columns.len());
    columns.reverse();
    for (i, mut left) in rows {
        while left > 0
            && let Some((j, room)) = columns.last_mut()
        {
            let flow = left.min(*room);
            flows.push((i, *j, flow));
            left -= flow;
            *room -= flow;
            columns.pop_if(|(_, room)| *room == 0);
        }
    }
    flows
}
