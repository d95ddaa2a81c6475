//! The device, the ways in which it fails, and the shaders that are compiled for it.

#[cfg(not(target_arch = "wasm32"))]
mod adapters;
#[cfg(target_arch = "wasm32")]
mod browser;
#[cfg(not(target_arch = "wasm32"))]
mod cards;
pub(super) mod faults;
pub(super) mod handle;
mod pipelines;
pub(super) mod records;
pub(super) mod shaders;
