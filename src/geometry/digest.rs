//! Tells one problem's numbers from another's, however their rows are spread over ranks.
//!
//! Checkpoints store digests, so what they are computed from must never change.

use super::{Geometry, Kind, Side};
use crate::error::Result;
use crate::platform::threads::prelude::*;

/// A hash of some numbers, against mistakes and not against forgery.
pub(crate) fn digest(values: impl IntoIterator<Item = f64>) -> u64 {
    let step = |hash: u64, value: f64| {
        // Adding 0 makes −0 into 0.
        let mixed = (hash ^ (value + 0.0).to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        mixed ^ (mixed >> 32)
    };
    step(values.into_iter().fold(1, step), 1.0)
}

/// A digest as two whole numbers, which f64 holds exactly.
pub(crate) fn halves(digest: u64) -> [f64; 2] {
    [(digest >> 32) as f64, f64::from(digest as u32)]
}

impl Geometry {
    /// Of all that the ranks of a cluster have in common: the kind of cost, and the target.
    pub(crate) fn target_digest(&self) -> u64 {
        let kind = match self.ground().cost() {
            None => u8::from(self.is_kernel()),
            Some(cost) => cost.stored_number(),
        };
        let points = self.ground().positions(Side::Target);
        let coordinates = points.iter().flat_map(|points| points.as_slice()).copied();
        digest([kind.into(), self.len(Side::Target) as f64].into_iter().chain(coordinates))
    }

    /// Of all its numbers. For a slice it is collective.
    pub(crate) fn digest(&self) -> Result<u64> {
        let Kind::Slice(slice) = self.kind() else {
            return Ok(self.digest_from(0).wrapping_add(self.target_digest()));
        };
        let own = Self::of_rows(slice.own.clone());
        let mut sums = halves(own.digest_from(slice.rows.start));
        slice.peers.pool_sums(&mut sums);
        slice.peers.check()?;
        let rows = ((sums[0] as u64) << 32).wrapping_add(sums[1] as u64);
        Ok(rows.wrapping_add(own.target_digest()))
    }

    /// The sum of its rows' digests, where the `first` has this number.
    fn digest_from(&self, first: usize) -> u64 {
        let points = self.ground().positions(Side::Source);
        let is_kernel = self.is_kernel();
        // A kernel's costs are logarithms, whose last digit may differ from one machine to the next.
        let entry = |(j, cost): (usize, f64)| {
            [j as f64, if is_kernel { f64::from(cost as f32) } else { cost }]
        };
        let row = |i: usize| {
            let point = points.iter().flat_map(|points| points.row(i)).copied();
            let values = point.chain(self.allowed(i).flat_map(entry));
            digest([(first + i) as f64].into_iter().chain(values))
        };
        (0..self.len(Side::Source))
            .into_par_iter()
            .map(row)
            .reduce_with(u64::wrapping_add)
            .unwrap_or(0)
    }
}
