//! An estimate of the memory that a solve takes, beyond the arrays that have been read.
//!
//! The figures are the least that solves on `cpu` take at their peak, so that none is refused which would
//! have fitted. A hard problem can take twice as much.

use crate::failure::{Failure, Result};
use crate::memory;

const BYTES_PER_POINT: u64 = 120;
const BYTES_PER_CELL: u64 = 100;
const BYTES_PER_COORDINATE: u64 = 8;
/// A copy of the costs in f32, and as much again for their kernel, which has a budget.
const BYTES_PER_STORED_COST: u64 = 4;
const MOST_KERNEL_BYTES: u64 = 1 << 30;
const BYTES_PER_SPARSE_ENTRY: u64 = 24;

/// In bytes, for one problem.
#[derive(Clone, Copy, Default)]
pub struct Footprint(u64);

impl Footprint {
    /// `count` is that of both sides.
    pub fn of_points(count: usize, dimension: usize) -> Self {
        Self(
            (count as u64)
                .saturating_mul(BYTES_PER_POINT + dimension as u64 * BYTES_PER_COORDINATE),
        )
    }

    pub fn of_grid(cells: usize) -> Self {
        Self(2 * cells as u64 * BYTES_PER_CELL)
    }

    pub fn of_dense(shape: [usize; 2]) -> Self {
        let [m, n] = shape.map(|side| side as u64);
        let copy = m * n * BYTES_PER_STORED_COST;
        Self((m + n) * BYTES_PER_POINT + copy + copy.min(MOST_KERNEL_BYTES))
    }

    pub fn of_sparse([m, n]: [usize; 2], entries: usize) -> Self {
        Self((m + n) as u64 * BYTES_PER_POINT + entries as u64 * BYTES_PER_SPARSE_ENTRY)
    }

    pub fn times(self, problems: usize) -> Self {
        Self(self.0.saturating_mul(problems as u64))
    }

    pub fn bytes(self) -> u64 {
        self.0
    }

    /// Refuses the solve if it cannot have this much.
    pub fn require(self) -> Result<Self> {
        memory::require(self.0)
            .map_err(|cause| Failure::input(format_args!("the solve {cause}")))?;
        Ok(self)
    }
}
