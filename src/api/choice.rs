//! Which processor a batch goes to.

use std::sync::{Arc, LazyLock};

use futures_intrusive::sync::Mutex;

use crate::backend::gpu::Gpu;
use crate::backend::{PARALLEL_WORK, Processor};
use crate::error::{Error, Result};

/// The pairs in a half-step from which a GPU repays its round trips, and from which it also repays
/// being opened. Smaller solves add up to that, so many of them open it in the end.
const WARM_WORK: f64 = 5e5;
const COLD_WORK: f64 = 3e7;
/// No f32 solve can prove a tolerance under this.
pub(super) const SINGLE_PRECISION_LIMIT: f64 = 1e-6;

/// The GPU that [`Backend::Auto`](crate::Backend::Auto) uses. It is opened when it is first needed.
#[derive(Debug)]
pub(super) struct AutoDevice {
    accepts: fn(wgpu::DeviceType) -> bool,
    /// As [`WARM_WORK`] and [`COLD_WORK`].
    least_work: [f64; 2],
    state: Mutex<Search>,
}

#[derive(Debug)]
enum Search {
    /// With the work that the CPU has done in its place.
    NotBegun(f64),
    None,
    Found(Gpu),
    /// A driver takes a while to reset, so every solve looks again until the device is back.
    Lost,
}

impl AutoDevice {
    pub fn new(accepts: fn(wgpu::DeviceType) -> bool, least_work: [f64; 2]) -> Arc<Self> {
        Arc::new(Self { accepts, least_work, state: Mutex::new(Search::NotBegun(0.0), false) })
    }

    /// The device, if there is one and it pays for this work.
    pub async fn get(&self, work: f64) -> Option<Gpu> {
        if work < self.least_work[0] {
            return None;
        }
        let mut state = self.state.lock().await;
        if let Search::NotBegun(so_far) = &mut *state {
            *so_far += work;
            if *so_far < self.least_work[1] {
                return None;
            }
        }
        if matches!(*state, Search::NotBegun(_) | Search::Lost) {
            match Gpu::open_where(self.accepts).await {
                Ok(gpu) => *state = Search::Found(gpu),
                Err(_) if matches!(*state, Search::NotBegun(_)) => *state = Search::None,
                Err(_) => {}
            }
        }
        if let Search::Found(gpu) = &*state { Some(gpu.clone()) } else { None }
    }

    /// Makes the next solve open the device anew.
    pub async fn forget(&self) {
        *self.state.lock().await = Search::Lost;
    }
}

/// A [`Backend`](crate::Backend) with its device.
#[derive(Clone, Debug)]
pub(super) enum Choice {
    Auto(Arc<AutoDevice>),
    Gpu(Gpu),
    /// Several GPUs, and whether the CPU's f64 may take over from them.
    Devices(Processor, bool),
    Cpu,
    Reference,
}

impl Default for Choice {
    fn default() -> Self {
        static HARDWARE: LazyLock<Arc<AutoDevice>> = LazyLock::new(|| {
            AutoDevice::new(|kind| kind != wgpu::DeviceType::Cpu, [WARM_WORK, COLD_WORK])
        });
        Self::Auto(HARDWARE.clone())
    }
}

impl Choice {
    /// Whether a whole solve should run on a thread of the CPU's pool. Otherwise the pool is woken
    /// for each measurement, which can take as long as the iterations between two.
    pub fn runs_in_pool(&self, work: f64) -> bool {
        matches!(self, Self::Auto(_) | Self::Cpu) && (PARALLEL_WORK..COLD_WORK).contains(&work)
    }

    /// Returns the error of a run on the GPU, unless the CPU is to stand in.
    pub async fn stand_in(&self, error: Error) -> Result<()> {
        let (Self::Auto(device), true) = (self, error.is_the_devices()) else { return Err(error) };
        log::warn!("solving on the CPU instead, because {error}");
        if matches!(error, Error::Device(_)) {
            device.forget().await;
        }
        Ok(())
    }

    /// The processor to begin on, and whether the CPU's f64 may take over from it.
    pub async fn processor(&self, work: f64, tolerance: f64) -> (Processor, bool) {
        let gpu = match self {
            Self::Gpu(gpu) => return (Processor::Gpu(gpu.clone()), false),
            Self::Devices(team, refines) => return (team.clone(), *refines),
            Self::Reference => return (Processor::Reference, false),
            // No f32 solve can finish, and a small one is not worth beginning there.
            Self::Auto(_) if tolerance < SINGLE_PRECISION_LIMIT && work < COLD_WORK => None,
            Self::Auto(device) => device.get(work).await,
            Self::Cpu => None,
        };
        let double = tolerance < SINGLE_PRECISION_LIMIT;
        gpu.map_or((Processor::Cpu { double }, !double), |gpu| (Processor::Gpu(gpu), true))
    }
}
