//! Finds each particle a place in the next shape.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bevy::asset::RenderAssetUsages;
use bevy::core_pipeline::schedule::camera_driver;
use bevy::prelude::*;
use bevy::render::RenderApp;
use bevy::render::extract_resource::{ExtractResource, ExtractResourcePlugin};
use bevy::render::render_asset::RenderAssets;
use bevy::render::renderer::{RenderContext, RenderGraph, RenderGraphSystems};
use bevy::render::storage::{GpuShaderBuffer, ShaderBuffer};
use sinkhorn_wgpu::{Cost, DeviceArray, DeviceProblem, Job, JobState, Outputs, Settings, Status};

use crate::SolverGpu;
use crate::shapes::SHAPES;

pub const PARTICLES: usize = 20_000;
/// The plan is blurred over about √ε, which is a few times the distance between two particles.
const EPSILON: f64 = 5e-4;
/// The pairs of points that a frame can spare.
const BUDGET: u64 = 1_000_000_000;
const FLIGHT_SECONDS: f32 = 2.0;

/// The particles, and how far they have come. Each buffer is an `array<vec2f>`.
#[derive(Resource, Clone, ExtractResource)]
#[extract_app(RenderApp)]
pub struct Morph {
    pub origins: Handle<ShaderBuffer>,
    /// The solver writes these.
    pub destinations: Handle<ShaderBuffer>,
    pub shapes: [Handle<ShaderBuffer>; SHAPES.len()],
    /// Counts from 1, and flight k ends in shape k.
    pub flight: usize,
    /// From 0 at the origins to 1 at the destinations.
    pub progress: f32,
    /// The last flight whose destinations the render world has written.
    solved: Arc<AtomicUsize>,
}

pub fn plugin(app: &mut App) {
    app.add_plugins(ExtractResourcePlugin::<Morph>::default());
    app.add_systems(Startup, create_buffers).add_systems(Update, fly);
    app.sub_app_mut(RenderApp)
        .add_systems(RenderGraph, solve.in_set(RenderGraphSystems::Render).before(camera_driver));
}

fn create_buffers(mut commands: Commands, mut buffers: ResMut<Assets<ShaderBuffer>>) {
    let mut buffer = |shape: usize| {
        buffers
            .add(ShaderBuffer::new(SHAPES[shape].points(PARTICLES), RenderAssetUsages::default()))
    };
    commands.insert_resource(Morph {
        origins: buffer(0),
        destinations: buffer(0),
        shapes: std::array::from_fn(buffer),
        flight: 1,
        progress: 0.0,
        solved: default(),
    });
}

pub fn fly(mut morph: ResMut<Morph>, time: Res<Time>) {
    if morph.progress == 1.0 {
        morph.flight += 1;
        morph.progress = 0.0;
    } else if morph.solved.load(Ordering::Relaxed) == morph.flight {
        morph.progress = (morph.progress + time.delta_secs() / FLIGHT_SECONDS).min(1.0);
    }
}

/// Records a frame's share of the solve for the coming flight.
fn solve(
    mut context: RenderContext,
    gpu: Res<SolverGpu>,
    morph: Res<Morph>,
    buffers: Res<RenderAssets<GpuShaderBuffer>>,
    mut running: Local<Option<Job>>,
) -> Result {
    if morph.solved.load(Ordering::Relaxed) == morph.flight {
        return Ok(());
    }
    let shape = morph.flight % SHAPES.len();
    let [Some(origins), Some(destinations), Some(target)] =
        [&morph.origins, &morph.destinations, &morph.shapes[shape]]
            .map(|handle| buffers.get(handle).map(|asset| &asset.buffer))
    else {
        return Ok(());
    };
    let encoder = context.command_encoder();

    let job = match &mut *running {
        Some(job) => job,
        None => {
            // Each flight begins where the last one has ended.
            encoder.copy_buffer_to_buffer(destinations, 0, origins, 0, None);
            let problem = DeviceProblem::points(
                DeviceArray::new(origins),
                DeviceArray::new(target),
                (PARTICLES, PARTICLES),
                2,
                Cost::SquaredEuclidean,
                EPSILON,
            );
            let mut job = Job::from_buffers(&gpu, &[problem], &Settings::default())?;
            job.set_outputs(0, Outputs::default().map(DeviceArray::new(destinations)))?;
            running.insert(job)
        }
    };

    if job.step(encoder, BUDGET)? == JobState::Finished {
        let report = job.report(0).ok_or("a finished job has a report")?;
        if report.status != Status::Converged {
            return Err(format!("the solve has ended as {}", report.status).into());
        }
        info!("found the way to the {} in {} iterations", SHAPES[shape].name, report.iterations);
        morph.solved.store(morph.flight, Ordering::Relaxed);
        *running = None;
    }
    Ok(())
}
