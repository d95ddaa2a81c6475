//! Finds the adapters that can serve.

/// The adapters that can run compute shaders and that the environment allows, best first.
pub(super) async fn candidates() -> Vec<wgpu::Adapter> {
    if wgpu::Instance::enabled_backend_features().is_empty() {
        return Vec::new();
    }
    let instance =
        wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let wanted = std::env::var("WGPU_ADAPTER_NAME").unwrap_or_default().to_lowercase();
    let mut adapters = instance.enumerate_adapters(wgpu::Backends::all()).await;
    adapters.retain(|adapter| {
        adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
            && adapter.get_info().name.to_lowercase().contains(&wanted)
    });
    let frugal = wgpu::PowerPreference::from_env() == Some(wgpu::PowerPreference::LowPower);
    adapters.sort_by_key(|adapter| {
        let info = adapter.get_info();
        let rank = match info.device_type {
            wgpu::DeviceType::DiscreteGpu => u8::from(frugal),
            wgpu::DeviceType::IntegratedGpu => u8::from(!frugal),
            wgpu::DeviceType::VirtualGpu | wgpu::DeviceType::Other => 2,
            wgpu::DeviceType::Cpu => 3,
        };
        (rank, info.backend == wgpu::Backend::Gl)
    });
    adapters
}

pub(super) fn no_adapter() -> String {
    if wgpu::Instance::enabled_backend_features().is_empty() {
        return "wgpu was built without backends; turn on this crate's `wgpu-backends` feature"
            .into();
    }
    let narrowed = ["WGPU_BACKEND", "WGPU_ADAPTER_NAME"]
        .map(|name| Some(format!(" with {name}={}", std::env::var(name).ok()?)));
    format!(
        "no adapter that runs compute shaders was found{}; install your GPU's driver, or a software one \
         such as Mesa's lavapipe (mesa-vulkan-drivers on Debian and Ubuntu)",
        narrowed.into_iter().flatten().collect::<String>()
    )
}
