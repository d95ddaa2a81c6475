//! Mixing of recent steps, with a coarse correction. Each step takes one pass on the backend.
//!
//! The plain step settles each point against its neighbours, the correction settles whole cells
//! against each other, and mixing picks the best combination of the last few steps.

mod cells;
mod history;
mod overlaps;
mod slopes;
mod steps;
mod system;

pub(super) use steps::Mixing;
