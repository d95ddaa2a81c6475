//! The processors that are made of others: a machine's GPUs, and a cluster's ranks.

use std::sync::Arc;
use std::time::Duration;

use super::batch::SplitBatch;
use super::cluster::Cluster;
use super::device::DeviceKernel;
use super::engine::ShardedEngine;
use crate::backend::gpu::Gpu;
use crate::backend::host::Kernel;
use crate::backend::processor::{Processor, Team};
use crate::error::Result;
use crate::geometry::{Cost, Geometry, Side};
use crate::linalg::Matrix;
use crate::platform::Instant;
use crate::problem::{NormalizedProblem, Problem};
use crate::protocol::{Engine, Mode};

/// A device is timed on clouds of this dimension, whose costs are too cheap to be stored. They grow from
/// the first of these sizes, until a half-step takes so long that its round trip does not count.
const TRIAL_DIMENSION: usize = 16;
const TRIAL_SIZES: [usize; 5] = [1 << 9, 1 << 11, 1 << 13, 1 << 15, 1 << 17];
const TRIAL_TIME: Duration = Duration::from_millis(10);

/// The GPUs of one process, each with its pairs a second. There is at least one.
#[derive(Debug)]
pub(crate) struct Devices(Vec<(Processor, f64)>);

impl Devices {
    pub fn measure(gpus: Vec<Gpu>) -> Result<Self> {
        let is_alone = gpus.len() == 1;
        let member = |gpu: Gpu| {
            let speed = if is_alone { 1.0 } else { speed(&gpu)? };
            Ok((Processor::Gpu(gpu), speed))
        };
        gpus.into_iter().map(member).collect::<Result<_>>().map(Self)
    }
}

impl Team for Devices {
    fn engine(&self, problems: &[&NormalizedProblem], mode: Mode) -> Result<Box<dyn Engine>> {
        Ok(match (problems, &self.0[..]) {
            (_, [(only, _)]) => only.engine(problems.iter().copied(), mode)?,
            ([problem], _) if problem.geometry.original.divisible().is_ok() => {
                Box::new(ShardedEngine::new(self.members(), Cluster::alone(), vec![1.0], mode))
            }
            _ => Box::new(SplitBatch::new(&self.0, problems, mode)?),
        })
    }

    fn members(&self) -> Vec<(Processor, f64)> {
        self.0.clone()
    }

    fn typical(&self) -> &Processor {
        self.0[0].0.typical()
    }

    fn name(&self) -> String {
        let total: f64 = self.0.iter().map(|(_, speed)| speed).sum();
        let described = self.0.iter().map(|(gpu, speed)| match self.0.len() {
            1 => gpu.name(),
            _ => format!("{} {:.0}%", gpu.name(), 100.0 * speed / total),
        });
        described.collect::<Vec<_>>().join(" + ")
    }

    fn in_double(&self) -> Processor {
        Processor::Cpu { double: true }
    }
}

/// The pairs that a device sums in a second.
fn speed(gpu: &Gpu) -> Result<f64> {
    let mode = Mode { tolerance: 1e-3, symmetric: false, prefers_extended: false };
    let mut speed = 1.0;
    for len in TRIAL_SIZES {
        let cloud = Matrix::from_fn(len, TRIAL_DIMENSION, |i, k| ((i * 31 + k * 17) as f64).sin());
        let geometry = Geometry::points(cloud.clone(), cloud, Cost::SquaredEuclidean)?;
        let problem = Problem::new(geometry).epsilon(10.0).normalized()?;
        let mut kernel = DeviceKernel::new(gpu, &problem, mode)?;
        let [_, scores] = problem.log_weights();
        let mut exact = vec![0.0; len];
        // The first also uploads the points, and compiles the shaders.
        let times = [(); 3].map(|()| {
            let start = Instant::now();
            kernel.softmin(Side::Source, problem.stats.epsilon, &scores, &mut exact);
            start.elapsed()
        });
        kernel.failure().cloned().map_or(Ok(()), Err)?;
        let time = times[1].min(times[2]);
        speed = (len as f64).powi(2) / time.as_secs_f64().max(1e-6);
        if time >= TRIAL_TIME {
            break;
        }
    }
    Ok(speed)
}

/// The processors of a cluster, as one of its ranks sees them. Its engines split every problem by rows.
#[derive(Clone, Debug)]
pub(crate) struct Ranks {
    pub cluster: Cluster,
    pub own: Processor,
    /// The rows that each rank was given.
    pub shares: Vec<f64>,
}

impl Team for Ranks {
    fn engine(&self, _: &[&NormalizedProblem], mode: Mode) -> Result<Box<dyn Engine>> {
        let Self { cluster, shares, .. } = self.clone();
        Ok(Box::new(ShardedEngine::new(self.members(), cluster, shares, mode)))
    }

    fn members(&self) -> Vec<(Processor, f64)> {
        self.own.members()
    }

    fn typical(&self) -> &Processor {
        self.own.typical()
    }

    fn name(&self) -> String {
        format!("{} (rank {} of {})", self.own.name(), self.cluster.rank(), self.cluster.size())
    }

    fn in_double(&self) -> Processor {
        Processor::Team(Arc::new(Self { own: self.own.in_double(), ..self.clone() }))
    }

    fn own(&self) -> Option<&Processor> {
        Some(&self.own)
    }
}
