//! Fits a colour table to the camera's picture as it changes, and grades the picture by it.

use bevy::core_pipeline::schedule::{Core2d, Core2dSystems};
use bevy::core_pipeline::tonemapping::tonemapping;
use bevy::prelude::*;
use bevy::render::RenderApp;
use bevy::render::extract_resource::{ExtractResource, ExtractResourcePlugin};
use bevy::render::render_asset::RenderAssets;
use bevy::render::render_resource::BindingResource;
use bevy::render::renderer::{RenderContext, ViewQuery};
use bevy::render::texture::GpuImage;
use bevy::render::view::ViewTarget;
use sinkhorn_wgpu::color::{TextureTransfer, Transfer};
use sinkhorn_wgpu::{Gpu, Settings, wgpu};

use crate::SolverGpu;
use crate::pipeline::{bind, pipeline};

/// The nodes along a side of the table.
const SIDE: u32 = 33;
/// The pairs of colours that a frame can spare.
const BUDGET: u64 = 100_000_000;

/// The picture whose colours the camera gets.
#[derive(Resource, Clone, ExtractResource)]
#[extract_app(RenderApp)]
struct Look(Handle<Image>);

struct Grade {
    transfer: TextureTransfer,
    lut: wgpu::Texture,
    sampler: wgpu::Sampler,
    pipeline: wgpu::RenderPipeline,
}

pub fn plugin(app: &mut App) {
    let look = Look(app.world().load_asset("sunset.jpg"));
    app.insert_resource(look).add_plugins(ExtractResourcePlugin::<Look>::default());
    app.sub_app_mut(RenderApp)
        .add_systems(Core2d, grade.in_set(Core2dSystems::PostProcess).after(tonemapping));
}

fn grade(
    mut context: RenderContext,
    target: ViewQuery<&ViewTarget>,
    gpu: Res<SolverGpu>,
    look: Res<Look>,
    images: Res<RenderAssets<GpuImage>>,
    mut state: Local<Option<Grade>>,
) -> Result {
    let target = target.into_inner();
    let Some(look) = images.get(&look.0) else { return Ok(()) };
    let encoder = context.command_encoder();
    let grade = match &mut *state {
        Some(grade) => grade,
        None => {
            let grade = state.insert(Grade::new(&gpu, target.main_texture_format())?);
            grade.transfer.set_reference(encoder, &look.texture)?;
            grade
        }
    };

    let pictures = target.post_process_write();
    grade.transfer.set_source(encoder, pictures.source_texture)?;
    let _ = grade.transfer.step(encoder, BUDGET)?;
    // To grade the whole picture, `transfer.apply` would take the place of all that follows.
    grade.transfer.write_lut(encoder, &grade.lut)?;

    let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
        color_attachments: &[Some(wgpu::RenderPassColorAttachment {
            view: pictures.destination,
            depth_slice: None,
            resolve_target: None,
            ops: default(),
        })],
        ..default()
    });
    let lut = grade.lut.create_view(&default());
    let resources = [
        BindingResource::TextureView(pictures.source),
        BindingResource::TextureView(&lut),
        BindingResource::Sampler(&grade.sampler),
    ];
    bind(gpu.device(), &mut pass, &grade.pipeline, &resources);
    pass.draw(0..3, 0..1);
    Ok(())
}

impl Grade {
    fn new(gpu: &Gpu, format: wgpu::TextureFormat) -> Result<Self> {
        let device = gpu.device();
        let transfer = Transfer::default().lattice(SIDE as usize);
        Ok(Self {
            transfer: TextureTransfer::new(gpu, &transfer, &Settings::default())?,
            lut: device.create_texture(&wgpu::TextureDescriptor {
                label: Some("colour table"),
                size: wgpu::Extent3d { width: SIDE, height: SIDE, depth_or_array_layers: SIDE },
                mip_level_count: 1,
                sample_count: 1,
                dimension: wgpu::TextureDimension::D3,
                format: wgpu::TextureFormat::Rgba16Float,
                usage: wgpu::TextureUsages::COPY_DST | wgpu::TextureUsages::TEXTURE_BINDING,
                view_formats: &[],
            }),
            sampler: device.create_sampler(&wgpu::SamplerDescriptor {
                mag_filter: wgpu::FilterMode::Linear,
                min_filter: wgpu::FilterMode::Linear,
                ..default()
            }),
            pipeline: pipeline(device, wgpu::include_wgsl!("grade.wgsl"), "grade", format),
        })
    }
}
