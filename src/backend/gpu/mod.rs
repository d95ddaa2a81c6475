//! WGSL in f32. docs/architecture.md follows a burst through these modules.

mod batch;
mod device;
mod memory;
mod passes;
mod queue;
#[cfg(test)]
mod tests;

pub(crate) use batch::GpuBatch;
pub use device::handle::Gpu;
pub use memory::array::DeviceArray;
pub(crate) use memory::input::{Input, Weights};
pub(crate) use passes::exchange::{Destinations, Export};
pub(crate) use queue::lent_encoder;
