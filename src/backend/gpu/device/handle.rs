use std::fmt;
use std::sync::Arc;

#[cfg(not(target_arch = "wasm32"))]
use super::adapters::{candidates, no_adapter};
#[cfg(target_arch = "wasm32")]
use super::browser::{candidates, no_adapter};
use super::pipelines::Pipelines;
use crate::error::{Error, Result};
use crate::platform::{Poller, block_on};

/// The vendor number of Mali and Immortalis GPUs.
const ARM: u32 = 0x13b5;

/// A wgpu device, with the shaders that have been compiled for it.
///
/// Each shader is compiled once, when it is first needed, and clones share them. So make one `Gpu`
/// for a device and keep it.
#[derive(Clone)]
pub struct Gpu(Arc<Shared>);

struct Shared {
    device: wgpu::Device,
    queue: wgpu::Queue,
    pipelines: Pipelines,
    poller: Poller,
    has_small_tiles: bool,
}

impl Gpu {
    /// Opens a device of its own, on the fastest adapter there is, be it a software one. wgpu's
    /// `WGPU_BACKEND`, `WGPU_ADAPTER_NAME` and `WGPU_POWER_PREF` variables narrow the choice.
    ///
    /// # Errors
    /// [`Error::NoAdapter`] if no adapter can run compute shaders. A browser cannot block, so
    /// there only [`Gpu::open_async`] opens one.
    pub fn open() -> Result<Self> {
        block_on(Self::open_async())
    }

    /// [`Gpu::open`] as a future.
    ///
    /// # Errors
    /// As [`Gpu::open`].
    pub async fn open_async() -> Result<Self> {
        Self::open_where(|_| true).await
    }

    /// Works on an app's device. It needs no optional feature, keeps within the device's limits,
    /// and installs no callback or error handler.
    pub fn from_device(device: &wgpu::Device, queue: &wgpu::Queue) -> Self {
        let info = device.adapter_info();
        Self::with_tiles(device, queue, info.vendor == ARM || info.name.contains("Mali"))
    }

    /// Small tiles suit a GPU that has 64 registers for a thread.
    pub(crate) fn with_tiles(
        device: &wgpu::Device,
        queue: &wgpu::Queue,
        has_small_tiles: bool,
    ) -> Self {
        Self(Arc::new(Shared {
            has_small_tiles,
            device: device.clone(),
            queue: queue.clone(),
            pipelines: Pipelines::default(),
            poller: Poller::default(),
        }))
    }

    /// The adapters that [`Gpu::open`] would try, in that order. A browser has no such list.
    #[cfg(not(target_arch = "wasm32"))]
    pub fn adapters() -> Vec<wgpu::AdapterInfo> {
        block_on(candidates()).iter().map(wgpu::Adapter::get_info).collect()
    }

    /// The device.
    pub fn device(&self) -> &wgpu::Device {
        &self.0.device
    }

    /// Its queue.
    pub fn queue(&self) -> &wgpu::Queue {
        &self.0.queue
    }

    pub(crate) async fn open_where(acceptable: fn(wgpu::DeviceType) -> bool) -> Result<Self> {
        let mut adapters = candidates().await;
        adapters.retain(|adapter| acceptable(adapter.get_info().device_type));
        Self::open_first(adapters).await
    }

    pub(super) async fn open_first(adapters: Vec<wgpu::Adapter>) -> Result<Self> {
        let mut reason = no_adapter();
        for adapter in adapters {
            let descriptor = wgpu::DeviceDescriptor {
                label: Some("sinkhorn"),
                required_limits: adapter.limits(),
                memory_hints: wgpu::MemoryHints::MemoryUsage,
                ..Default::default()
            };
            match adapter.request_device(&descriptor).await {
                Ok((device, queue)) => return Ok(Self::from_device(&device, &queue)),
                Err(error) => {
                    reason = format!("{} would not open: {error}", adapter.get_info().name)
                }
            }
        }
        Err(Error::NoAdapter(reason))
    }

    /// Whether one is a clone of the other.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn pipelines(&self) -> &Pipelines {
        &self.0.pipelines
    }

    pub(crate) fn poller(&self) -> &Poller {
        &self.0.poller
    }

    pub(crate) fn has_small_tiles(&self) -> bool {
        self.0.has_small_tiles
    }

    pub(crate) fn is_discrete(&self) -> bool {
        self.device().adapter_info().device_type == wgpu::DeviceType::DiscreteGpu
    }

    pub(crate) fn is_software(&self) -> bool {
        self.device().adapter_info().device_type == wgpu::DeviceType::Cpu
    }

    pub(crate) fn name(&self) -> String {
        let info = self.device().adapter_info();
        let software = if self.is_software() { ", software" } else { "" };
        // Browsers keep the model to themselves.
        let name = if info.name.is_empty() { "GPU" } else { &info.name };
        format!("{name} [{}{software}]", info.backend)
    }
}

impl fmt::Debug for Gpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Gpu({})", self.name())
    }
}
