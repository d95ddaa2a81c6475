//! A Rust app in a browser, which uses the library on its own WebGPU device. `tests/embedded.test.js`
//! runs it.

use futures_intrusive::channel::shared::oneshot_channel;
use sinkhorn_wgpu::color::{TextureTransfer, Transfer};
use sinkhorn_wgpu::wgpu::{self, BufferUsages, TextureUsages};
use sinkhorn_wgpu::{
    Cost, DeviceArray, DeviceProblem, Geometry, Gpu, Job, JobState, Outputs, Problem, Settings,
    Solver,
};
use wasm_bindgen::prelude::*;

/// The pairs that a frame can spare.
const BUDGET: u64 = 20_000_000;

/// Maps points in the plane with a [`Job`], from buffer to buffer.
#[wasm_bindgen]
pub async fn job(source: Vec<f32>, target: Vec<f32>, epsilon: f64) -> Result<Vec<f32>, JsError> {
    let gpu = Gpu::open_async().await?;
    let sizes = (source.len() / 2, target.len() / 2);
    let [source, target, map] =
        [&source, &target, &source].map(|points| upload(&gpu, bytemuck::cast_slice(points)));
    let problem = DeviceProblem::points(
        DeviceArray::new(&source),
        DeviceArray::new(&target),
        sizes,
        2,
        Cost::SquaredEuclidean,
        epsilon,
    );
    let mut job = Job::from_buffers(&gpu, &[problem], &Settings::default().tolerance(1e-4))?;
    job.set_outputs(0, Outputs::default().map(DeviceArray::new(&map)))?;
    frames(&gpu, |encoder| job.step(encoder, BUDGET)).await?;
    let bytes = download(&gpu, map.size(), |encoder, to| {
        encoder.copy_buffer_to_buffer(&map, 0, to, 0, None)
    });
    Ok(bytemuck::pod_collect_to_vec(&bytes.await?))
}

/// Recolours RGBA pixels from texture to texture. The width must be a multiple of 64.
#[wasm_bindgen]
pub async fn textures(
    picture: Vec<u8>,
    reference: Vec<u8>,
    width: u32,
) -> Result<Vec<u8>, JsError> {
    let gpu = Gpu::open_async().await?;
    let layout =
        wgpu::TexelCopyBufferLayout { bytes_per_row: Some(4 * width), ..Default::default() };
    let [input, reference, output] = [&picture, &reference, &picture].map(|pixels| {
        let texture = gpu.device().create_texture(&wgpu::TextureDescriptor {
            label: None,
            size: wgpu::Extent3d {
                width,
                height: pixels.len() as u32 / (4 * width),
                depth_or_array_layers: 1,
            },
            mip_level_count: 1,
            sample_count: 1,
            dimension: wgpu::TextureDimension::D2,
            format: wgpu::TextureFormat::Rgba8Unorm,
            usage: TextureUsages::TEXTURE_BINDING
                | TextureUsages::RENDER_ATTACHMENT
                | TextureUsages::COPY_SRC
                | TextureUsages::COPY_DST,
            view_formats: &[],
        });
        gpu.queue().write_texture(texture.as_image_copy(), pixels, layout, texture.size());
        texture
    });
    let mut transfer = TextureTransfer::new(&gpu, &Transfer::default(), &Settings::default())?;
    let mut encoder = gpu.device().create_command_encoder(&Default::default());
    transfer.set_source(&mut encoder, &input)?;
    transfer.set_reference(&mut encoder, &reference)?;
    gpu.queue().submit([encoder.finish()]);
    frames(&gpu, |encoder| {
        let state = transfer.step(encoder, BUDGET)?;
        transfer.apply(encoder, &input, &output).map(|()| state)
    })
    .await?;
    download(&gpu, picture.len() as u64, |encoder, buffer| {
        encoder.copy_texture_to_buffer(
            output.as_image_copy(),
            wgpu::TexelCopyBufferInfo { buffer, layout },
            output.size(),
        );
    })
    .await
}

/// What comes of each blocking call: the backend that served it, or its error.
#[wasm_bindgen]
pub async fn blocking(source: Vec<f32>, target: Vec<f32>) -> Result<Vec<String>, JsError> {
    let [source, target] = [&source, &target].map(|points| points.as_chunks::<2>().0);
    let problem = Problem::new(Geometry::points(source, target, Cost::SquaredEuclidean)?);
    let on_gpu = Solver::from(Gpu::open_async().await?);
    let solution = on_gpu.solve_async(&problem).await?;
    let outcomes = [
        Gpu::open().map(|_| solution.backend()),
        on_gpu.solve(&problem).map(|solution| solution.backend()),
        solution.map().map(|_| solution.backend()),
        solution.map_async().await.map(|_| solution.backend()),
        Solver::default().solve(&problem).map(|solution| solution.backend()),
    ];
    Ok(outcomes
        .map(|outcome| {
            outcome.map_or_else(|error| error.to_string(), |backend| backend.to_string())
        })
        .into())
}

/// A frame loop. An app would wait for `requestAnimationFrame` between two frames.
async fn frames(
    gpu: &Gpu,
    mut step: impl FnMut(&mut wgpu::CommandEncoder) -> sinkhorn_wgpu::Result<JobState>,
) -> Result<(), JsError> {
    loop {
        let mut encoder = gpu.device().create_command_encoder(&Default::default());
        let (state, (sender, is_done)) = (step(&mut encoder)?, oneshot_channel());
        encoder.on_submitted_work_done(move || drop(sender.send(())));
        gpu.queue().submit([encoder.finish()]);
        is_done.receive().await;
        if state == JobState::Finished {
            return Ok(());
        }
    }
}

fn buffer(gpu: &Gpu, size: u64, usage: BufferUsages) -> wgpu::Buffer {
    let usage = usage | BufferUsages::COPY_DST;
    gpu.device().create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size,
        usage,
        mapped_at_creation: false,
    })
}

fn upload(gpu: &Gpu, bytes: &[u8]) -> wgpu::Buffer {
    let buffer = buffer(gpu, bytes.len() as u64, BufferUsages::STORAGE | BufferUsages::COPY_SRC);
    gpu.queue().write_buffer(&buffer, 0, bytes);
    buffer
}

async fn download(
    gpu: &Gpu,
    size: u64,
    copy: impl FnOnce(&mut wgpu::CommandEncoder, &wgpu::Buffer),
) -> Result<Vec<u8>, JsError> {
    let (staging, (sender, mapped)) =
        (buffer(gpu, size, BufferUsages::MAP_READ), oneshot_channel());
    let mut encoder = gpu.device().create_command_encoder(&Default::default());
    copy(&mut encoder, &staging);
    encoder.map_buffer_on_submit(&staging, wgpu::MapMode::Read, .., move |outcome| {
        drop(sender.send(outcome))
    });
    gpu.queue().submit([encoder.finish()]);
    mapped.receive().await.transpose()?;
    Ok(staging.get_mapped_range(..)?.to_vec())
}
