//! Which processor a batch goes to.

use std::sync::{Arc, LazyLock};

use futures_intrusive::sync::Mutex;

use crate::backend::gpu::Gpu;
use crate::backend::{PARALLEL_WORK, Processor};

/// The pairs in a half-step from which a GPU repays its round trips, and from which it also repays
/// being opened. Smaller solves add up to that, so many of them open it in the end.
const WARM_WORK: f64 = 5e5;
const COLD_WORK: f64 = 3e7;
/// No f32 solve can prove a tolerance under this.
pub(super) const SINGLE_PRECISION_LIMIT: f64 = 1e-6;

/// The GPU that [`Backend::Auto`](crate::Backend::Auto) uses. It is opened when it is first needed.
#[derive(Debug)]
pub(crate) struct AutoDevice {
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
pub(crate) enum Choice {
    Auto(Arc<AutoDevice>),
    Cpu,
    Fixed(Placement),
}

/// Where problems begin.
#[derive(Clone, Debug)]
pub(crate) struct Placement {
    pub processor: Processor,
    /// Whether the CPU's f64 takes over where that processor cannot reach the tolerance.
    pub refines: bool,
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

    /// This processor, and no other.
    pub fn only(processor: Processor) -> Self {
        Self::Fixed(Placement { processor, refines: false })
    }

    /// The same, but with the CPU's f64 to finish what a GPU cannot.
    pub fn refining(&self) -> Self {
        match self {
            Self::Fixed(Placement { processor, .. }) if processor.is_gpu() => {
                Self::Fixed(Placement { processor: processor.clone(), refines: true })
            }
            other => other.clone(),
        }
    }

    /// Whether the CPU's f64 may finish what a GPU cannot.
    pub fn refines(&self) -> bool {
        matches!(self, Self::Auto(_) | Self::Fixed(Placement { refines: true, .. }))
    }

    /// Where to begin a batch whose half-step visits this many pairs.
    pub async fn placement(&self, work: f64, tolerance: f64) -> Placement {
        let double = tolerance < SINGLE_PRECISION_LIMIT;
        let gpu = match self {
            Self::Fixed(placement) => return placement.clone(),
            // No f32 solve can finish, and a small one is not worth beginning there.
            Self::Auto(_) if double && work < COLD_WORK => None,
            Self::Auto(device) => device.get(work).await,
            Self::Cpu => None,
        };
        match gpu {
            Some(gpu) => Placement { processor: Processor::Gpu(gpu), refines: true },
            None => Placement { processor: Processor::Cpu { double }, refines: !double },
        }
    }
}
