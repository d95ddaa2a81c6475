//! The kernel for grids.

mod axis;
mod blocks;

pub(super) use axis::VectorPass;
