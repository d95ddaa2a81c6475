//! The kernel for grids.

mod axis;
mod blocks;
mod gaussian;
mod running;
mod windows;

pub(super) use axis::VectorPass;
