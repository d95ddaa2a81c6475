//! Opens a chosen one of a machine's GPUs.

use super::adapters::{candidates, no_adapter};
use super::handle::Gpu;
use crate::error::{Error, Result, require};
use crate::platform::block_on;

impl Gpu {
    /// The places in [`Gpu::adapters`] of the machine's GPUs. A card that several graphics APIs reach
    /// is listed once. Software adapters are left out, and so is an integrated GPU beside a discrete one.
    pub fn cards() -> Vec<usize> {
        cards_among(Self::adapters().iter().map(|adapter| (adapter.device_type, adapter.backend)))
    }

    /// Opens a device of its own on the adapter that has this place in [`Gpu::adapters`].
    ///
    /// # Errors
    /// If there is no such adapter, or it will not open.
    pub fn open_adapter(index: usize) -> Result<Self> {
        let mut adapters = block_on(candidates());
        let last = adapters.len().checked_sub(1).ok_or_else(|| Error::NoAdapter(no_adapter()))?;
        require!(
            index <= last,
            "there is no device {index}; they count from 0, and the last is {last}"
        );
        block_on(Self::open_first(vec![adapters.swap_remove(index)]))
    }
}

/// The places of the adapters that have the type and the graphics API of the first one. Equal cards
/// have equal names, so only the API tells two equal cards from one card that is listed twice.
fn cards_among(adapters: impl Iterator<Item = (wgpu::DeviceType, wgpu::Backend)>) -> Vec<usize> {
    let mut best = None;
    let hardware = adapters.enumerate().filter(|(_, (kind, _))| *kind != wgpu::DeviceType::Cpu);
    hardware.filter(|(_, own)| best.get_or_insert(*own) == own).map(|(index, _)| index).collect()
}

#[cfg(test)]
mod tests {
    use wgpu::Backend::{Dx12, Gl, Vulkan};
    use wgpu::DeviceType::{Cpu, DiscreteGpu, IntegratedGpu, Other};

    use super::cards_among;

    #[test]
    fn each_card_counts_once() {
        let twice = [Vulkan, Vulkan, Dx12, Dx12].map(|api| (DiscreteGpu, api));
        let rest = [(IntegratedGpu, Vulkan), (Other, Gl), (Cpu, Vulkan)];
        assert_eq!(cards_among(twice.into_iter().chain(rest)), [0, 1]);
        assert_eq!(cards_among(rest.into_iter()), [0]);
        assert_eq!(cards_among([(Cpu, Vulkan)].into_iter()), [0; 0]);
    }
}
