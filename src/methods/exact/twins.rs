//! Points that have the same costs, such as pixels of one colour. They are solved for as one point, since
//! each would otherwise have all its twins' partners to choose from.

use super::masses::Flow;
use crate::geometry::{Geometry, Kind, Side};
use crate::linalg::scramble;

/// Points are told apart by at most this many of their coordinates or costs, before all are compared.
const PROBES: usize = 32;

/// For each point, its next twin.
#[derive(Default)]
pub(super) struct Twins([Vec<Option<u32>>; 2]);

impl Twins {
    /// Leaves among the members only the first of each set of twins.
    pub fn merge(geometry: &Geometry, members: &mut [Vec<u32>; 2]) -> Self {
        Self(Side::BOTH.map(|side| {
            let members = &mut members[side];
            let len = geometry.len(side);
            match geometry.kind() {
                Kind::Points(points) => {
                    let cloud = &points.clouds[side];
                    link(members, len, cloud.columns(), |i, axis| cloud[(i, axis)])
                }
                Kind::Dense(dense) => {
                    link(members, len, geometry.len(side.other()), |own, other| {
                        let [i, j] = side.pair(own, other);
                        dense.costs.get(i, j)
                    })
                }
                _ => Vec::new(),
            }
        }))
    }

    fn next(&self, side: Side, point: usize) -> Option<usize> {
        Some((*self.0[side].get(point)?)? as usize)
    }

    /// A member and its twins.
    pub fn of(&self, side: Side, member: u32) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(member as usize), move |&point| self.next(side, point))
    }

    /// Shares the flows between members out among their twins, which have these units. It fills one twin
    /// after another, so flows that make no cycle still make none.
    pub fn share(
        &self,
        flows: &[Flow],
        members: &[Vec<u32>; 2],
        units: &[Vec<i64>; 2],
    ) -> Vec<Flow> {
        let mut open = Side::BOTH.map(|side| {
            members[side].iter().map(|&i| (i as usize, units[side][i as usize])).collect::<Vec<_>>()
        });
        let mut shared = Vec::with_capacity(flows.len());
        for &(row, column, mut left) in flows {
            while left > 0 {
                let [(i, to_send), (j, room)] = [open[0][row], open[1][column]];
                let flow = left.min(to_send).min(room);
                shared.push((i, j, flow));
                left -= flow;
                for (side, member) in [(Side::Source, row), (Side::Target, column)] {
                    let (point, rest) = &mut open[side][member];
                    *rest -= flow;
                    if *rest == 0 {
                        let next = self.next(side, *point);
                        *rest = next.map_or(i64::MAX, |twin| units[side][twin]);
                        *point = next.unwrap_or(*point);
                    }
                }
            }
        }
        shared
    }
}

/// Each of `len` points has `width` values.
fn link(
    members: &mut Vec<u32>,
    len: usize,
    width: usize,
    value: impl Fn(usize, usize) -> f64,
) -> Vec<Option<u32>> {
    let fingerprint = |i: u32| {
        let probes = (0..width).step_by(width.div_ceil(PROBES));
        probes.fold(0, |hash, k| scramble(hash ^ (value(i as usize, k) + 0.0).to_bits()))
    };
    let mut sorted: Vec<_> = members.iter().map(|&i| (fingerprint(i), i)).collect();
    sorted.sort_unstable();
    let mut next = vec![None; len];
    let mut is_twin = vec![false; len];
    for pair in sorted.windows(2).filter(|pair| pair[0].0 == pair[1].0) {
        let [first, second] = [pair[0].1 as usize, pair[1].1 as usize];
        if (0..width).all(|k| value(first, k) == value(second, k)) {
            next[first] = Some(second as u32);
            is_twin[second] = true;
        }
    }
    members.retain(|&i| !is_twin[i as usize]);
    next
}
