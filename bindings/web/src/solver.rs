//! A backend with its settings.

use std::cell::RefCell;

use sinkhorn_wgpu::{Backend, Gpu, Relaxation, Result, Settings, Solver};

use crate::fields::Fields;

thread_local! {
    /// Opened once, since it holds the compiled shaders.
    static GPU: RefCell<Option<Gpu>> = const { RefCell::new(None) };
}

/// Makes the next solve open the device anew.
pub fn forget_gpu() {
    GPU.take();
}

async fn gpu() -> Result<Gpu> {
    if let Some(gpu) = GPU.with_borrow(Clone::clone) {
        return Ok(gpu);
    }
    let gpu = Gpu::open_async().await?;
    // A device that is lost between two solves need not fail either.
    gpu.device().set_device_lost_callback(|_, _| forget_gpu());
    GPU.set(Some(gpu.clone()));
    Ok(gpu)
}

/// Reads the options that every entropic call has, after the call has read its own.
pub async fn solver(mut options: Fields) -> Result<Solver> {
    with(settings(&mut options)?, options).await
}

pub fn settings(options: &mut Fields) -> Result<Settings> {
    let relaxation =
        options.get("omega", "a number or \"auto\"", |value| match value.as_f64() {
            Some(omega) => Some(Relaxation::Fixed(omega)),
            None => (value.as_string()? == "auto").then_some(Relaxation::Auto),
        })?;
    let mut settings = relaxation.into_iter().fold(Settings::default(), Settings::relaxation);
    settings = options.number("tolerance")?.into_iter().fold(settings, Settings::tolerance);
    settings = options.flag("warmup")?.into_iter().fold(settings, Settings::warmup);
    if let Some(iterations) = options.count("maxIterations")? {
        settings = settings.max_iterations(iterations as u32);
    }
    Ok(settings)
}

/// Reads the backend, which is the last of the options.
pub async fn with(settings: Settings, mut options: Fields) -> Result<Solver> {
    let backend: Backend = options.choice("backend")?.unwrap_or_default();
    options.finish()?;
    let solver = if backend == Backend::Gpu { gpu().await?.into() } else { Solver::new(backend)? };
    Ok(solver.settings(settings))
}
