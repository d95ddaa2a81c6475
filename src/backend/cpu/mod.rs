//! Threads, and the widest vectors that the CPU turns out to have.

mod engine;
mod grid;
mod lattice;
mod line;
mod pairwise;
mod scan;
mod simd;
mod sparse;
#[cfg(test)]
mod tests;

pub(super) use engine::{engine, instruction_set};
pub(crate) use scan::{CellShares, Scanner, entries_above};
pub(crate) use simd::float::exponentiate;
