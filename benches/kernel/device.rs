//! Drives a job as an app would, and brings its results back.

use std::time::Instant;

use sinkhorn_wgpu::{
    DeviceArray, Geometry, Gpu, Job, JobState, Outputs, Problem, Relaxation, Settings, wgpu,
};

use crate::Result;

/// Pairs in one submit: under half a second on the slowest GPU.
const BUDGET: u64 = 1 << 30;

pub fn wait(gpu: &Gpu) -> Result<()> {
    gpu.device().poll(wgpu::PollType::wait_indefinitely())?;
    Ok(())
}

fn buffer(gpu: &Gpu, size: u64, usage: wgpu::BufferUsages) -> wgpu::Buffer {
    let descriptor = wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false };
    gpu.device().create_buffer(&descriptor)
}

pub fn read(gpu: &Gpu, floats: &wgpu::Buffer) -> Result<Vec<f64>> {
    let usage = wgpu::BufferUsages::MAP_READ | wgpu::BufferUsages::COPY_DST;
    let staging = buffer(gpu, floats.size(), usage);
    let mut encoder = gpu.device().create_command_encoder(&Default::default());
    encoder.copy_buffer_to_buffer(floats, 0, &staging, 0, floats.size());
    encoder.map_buffer_on_submit(&staging, wgpu::MapMode::Read, .., drop);
    gpu.queue().submit([encoder.finish()]);
    wait(gpu)?;
    let bytes = staging.get_mapped_range(..)?;
    Ok(bytes.chunks(4).map(|word| bytemuck::pod_read_unaligned::<f32>(word).into()).collect())
}

/// A solve makes one more half-step to measure its last error, and one while that is read back.
pub fn half_steps(iterations: u32) -> u32 {
    2 * iterations + 2
}

/// Exactly this many plain iterations.
fn plain(iterations: u32) -> Settings {
    let settings = Settings::default().relaxation(Relaxation::Fixed(1.0)).warmup(false);
    settings.min_iterations(iterations).max_iterations(iterations)
}

/// A job that is solved again and again.
pub struct Runner {
    gpu: Gpu,
    job: Job,
    potentials: [wgpu::Buffer; 2],
}

impl Runner {
    pub fn new(gpu: &Gpu, geometry: Geometry, epsilon: f64) -> Result<Self> {
        let usage = wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC;
        let potentials = <[usize; 2]>::from(geometry.shape());
        let potentials = potentials.map(|len| buffer(gpu, 4 * len as u64, usage));
        let [f, g] = potentials.each_ref().map(DeviceArray::new);
        let mut job = Job::new(gpu, &[Problem::new(geometry).epsilon(epsilon)], &plain(1))?;
        job.set_outputs(0, Outputs::default().source_potential(f).target_potential(g))?;
        Ok(Self { gpu: gpu.clone(), job, potentials })
    }

    /// The seconds that a solve of this many iterations takes, and its half-steps.
    pub fn time(&mut self, iterations: u32) -> Result<(f64, u32)> {
        Ok((self.time_steps(iterations, BUDGET)?.iter().sum(), half_steps(iterations)))
    }

    /// The seconds of each of its steps.
    pub fn time_steps(&mut self, iterations: u32, budget: u64) -> Result<Vec<f64>> {
        self.job.set_settings(&plain(iterations))?;
        let (mut seconds, mut state) = (Vec::new(), JobState::Running);
        while state == JobState::Running {
            let clock = Instant::now();
            let mut encoder = self.gpu.device().create_command_encoder(&Default::default());
            state = self.job.step(&mut encoder, budget)?;
            self.gpu.queue().submit([encoder.finish()]);
            wait(&self.gpu)?;
            seconds.push(clock.elapsed().as_secs_f64());
        }
        assert_eq!(self.job.report(0).map(|report| report.iterations), Some(iterations));
        Ok(seconds)
    }

    pub fn potentials(&self) -> Result<[Vec<f64>; 2]> {
        Ok([read(&self.gpu, &self.potentials[0])?, read(&self.gpu, &self.potentials[1])?])
    }
}
