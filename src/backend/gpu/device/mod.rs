//! The device, the ways in which it fails, and the shaders that are compiled for it.

mod adapters;
pub(super) mod faults;
pub(super) mod handle;
mod pipelines;
pub(super) mod records;
pub(super) mod shaders;
