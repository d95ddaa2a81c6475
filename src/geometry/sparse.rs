//! Costs that are stored for some pairs. All others are forbidden.

use std::fmt;
use std::sync::Arc;

use super::dense::{LARGEST_COST, least_mask};
use super::ground::{Centering, GroundCost};
use super::{Cost, Side};
use crate::error::{Error, Result, require};
use crate::linalg::{CompressedRows, Matrix};
use crate::platform::threads::prelude::*;

/// Rows, columns and entries are each counted in 32 bits.
const MOST: usize = (1 << 31) - 1;

pub(crate) struct Sparse {
    /// All finite.
    pub costs: CompressedRows,
    pub is_kernel: bool,
    /// As [`Dense::mask`](super::dense::Dense::mask).
    pub mask: f64,
    /// Only a kernel is tested for it.
    is_symmetric: bool,
}

impl Sparse {
    pub fn new(
        shape: (usize, usize),
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
        is_kernel: bool,
    ) -> Result<Self> {
        let (m, n) = shape;
        let name = if is_kernel { "the kernel" } else { "the cost matrix" };
        require!(m > 0 && n > 0, "{name} is empty");
        let too_large = || {
            Error::TooLarge(format!("a sparse matrix has at most {MOST} rows, columns and entries"))
        };
        let entries = entries.into_iter();
        let mut kept = Vec::new();
        if m.max(n) > MOST || kept.try_reserve_exact(entries.size_hint().0).is_err() {
            return Err(too_large());
        }
        for (i, j, value) in entries {
            require!(
                i < m && j < n,
                "{name} has an entry at row {i}, column {j}, outside its shape of {m} × {n}; they count from 0"
            );
            let (is_valid, is_allowed, rule) = match is_kernel {
                true => (
                    value >= 0.0 && value.is_finite(),
                    value > 0.0,
                    "its entries must be finite and not negative",
                ),
                false => (
                    value >= -LARGEST_COST,
                    value <= LARGEST_COST,
                    "a cost is a number, or inf to forbid the pair",
                ),
            };
            require!(is_valid, "{name} has {value:?} at row {i}, column {j}; {rule}");
            kept.extend(is_allowed.then_some((i as u32, j as u32, value)));
        }
        if kept.len() > MOST {
            return Err(too_large());
        }
        let mut costs = CompressedRows::new([m, n], kept.iter().copied());
        drop(kept);
        if let Some([i, j]) = costs.merge_repeats() {
            require!(is_kernel, "{name} has two entries at row {i}, column {j}");
            require!(
                !costs.values.contains(&f64::INFINITY),
                "{name} has repeated entries whose sum is not finite"
            );
        }
        let is_symmetric = is_kernel && costs.is_symmetric();
        if is_kernel {
            costs
                .values
                .par_iter_mut()
                .with_min_len(1 << 14)
                .for_each(|entry| *entry = -entry.ln());
        }
        let mask = if is_kernel { f64::INFINITY } else { least_mask(costs.values.iter().copied()) };
        Ok(Self { costs, is_kernel, mask, is_symmetric })
    }
}

impl GroundCost for Sparse {
    fn shape(&self) -> [usize; 2] {
        [self.costs.height(), self.costs.width]
    }

    fn centering(&self, _: Option<[&[f64]; 2]>, balanced: bool) -> Centering {
        Centering::of_stored(
            self.shape(),
            |i| self.costs.row(i),
            balanced,
            self.is_symmetric,
            |_| {},
        )
    }

    fn reduced_cost(&self, centering: &Centering, i: usize, j: usize) -> f64 {
        self.costs.get(i, j).map_or(f64::INFINITY, |cost| centering.reduce(i, j, cost))
    }

    fn offset(&self, centering: &Centering, side: Side, i: usize) -> f64 {
        centering.minima[side][i]
    }

    fn cost(&self) -> Option<Cost> {
        None
    }

    fn positions(&self, _: Side) -> Option<Arc<Matrix>> {
        None
    }

    fn is_symmetric(&self) -> bool {
        self.is_symmetric
    }
}

impl fmt::Display for Sparse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [m, n] = self.shape();
        let entries = self.costs.values.len();
        write!(
            f,
            "{m} × {n} {} with {entries} entries",
            if self.is_kernel { "kernel" } else { "costs" }
        )
    }
}
