//! An order of low-dimensional points that keeps neighbours together.

use std::sync::Arc;

use super::{LOW_DIMENSION, Side};
use crate::linalg::{Matrix, largest_size};
use crate::platform::threads;

/// For each side, the user's index of each sorted point. Every aligned run of 2ᵏ sorted points is a
/// cell of a k-d tree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SpatialOrder(Arc<[Vec<u32>; 2]>);

impl SpatialOrder {
    pub fn of(clouds: [&Matrix; 2]) -> Self {
        Self(Arc::new(clouds.map(sort)))
    }

    #[inline]
    pub fn user_index(&self, side: Side, i: usize) -> usize {
        self.0[side][i] as usize
    }

    /// The order that results from sorting, by `later`, points that were in this order already.
    pub fn then(&self, later: &Self) -> Self {
        let compose =
            |side: Side| later.0[side].iter().map(|&i| self.0[side][i as usize]).collect();
        Self(Arc::new(Side::BOTH.map(compose)))
    }

    /// The target's order, beside this many source points that stay as they are.
    pub(super) fn with_source(&self, len: usize) -> Self {
        Self(Arc::new([(0..len as u32).collect(), self.0[1].clone()]))
    }
}

/// Whether points have moved so far that sorting them again pays. Each argument holds, for both
/// sides, the mean distance between neighbours in the order: as it is, and just after sorting.
pub(crate) fn has_scattered(now: [f64; 2], sorted: [f64; 2]) -> bool {
    now.iter().zip(sorted).any(|(now, sorted)| *now > 1.5 * sorted)
}

type Entry = ([f32; LOW_DIMENSION], u32);

/// A cloud's points in a spatial order, and where each of them was.
pub(crate) fn sorted_in_space(cloud: &Matrix) -> (Matrix, Vec<u32>) {
    let order = sort(cloud);
    let point = |k: usize, axis| cloud[(order[k] as usize, axis)];
    (Matrix::from_fn(order.len(), cloud.columns(), point), order)
}

fn sort(cloud: &Matrix) -> Vec<u32> {
    let largest = largest_size(cloud.as_slice()).max(f64::MIN_POSITIVE);
    let entry = |i: usize| {
        let mut point = [0.0; LOW_DIMENSION];
        point.iter_mut().zip(cloud.row(i)).for_each(|(to, x)| *to = (x / largest) as f32);
        (point, i as u32)
    };
    let mut entries: Vec<Entry> = (0..cloud.rows()).map(entry).collect();
    split(&mut entries);
    entries.iter().map(|(_, index)| *index).collect()
}

/// Cuts across the widest axis, at a power of two.
fn split(entries: &mut [Entry]) {
    if entries.len() <= 2 {
        return;
    }
    let width = |axis: usize| {
        let values = entries.iter().map(|(point, _)| point[axis]);
        let (low, high) =
            values.fold((f32::MAX, f32::MIN), |(low, high), x| (x.min(low), x.max(high)));
        (high - low, axis)
    };
    let (_, axis) =
        (0..LOW_DIMENSION).map(width).fold((0.0, 0), |a, b| if b.0 > a.0 { b } else { a });
    let cut = entries.len().next_power_of_two() / 2;
    entries.select_nth_unstable_by(cut, |a, b| a.0[axis].total_cmp(&b.0[axis]));
    let (left, right) = entries.split_at_mut(cut);
    if cut >= 1 << 13 {
        threads::join(|| split(left), || split(right));
    } else {
        split(left);
        split(right);
    }
}
