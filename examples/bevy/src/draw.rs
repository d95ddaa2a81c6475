//! Draws a sky, and the particles in front of it.

use bevy::core_pipeline::core_2d::main_transparent_pass_2d;
use bevy::core_pipeline::schedule::{Core2d, Core2dSystems};
use bevy::prelude::*;
use bevy::render::RenderApp;
use bevy::render::render_asset::RenderAssets;
use bevy::render::render_resource::{IntoBinding, UniformBuffer};
use bevy::render::renderer::{RenderContext, RenderDevice, RenderQueue, ViewQuery};
use bevy::render::storage::GpuShaderBuffer;
use bevy::render::view::ViewTarget;
use sinkhorn_wgpu::wgpu;

use crate::morph::{Morph, PARTICLES};
use crate::pipeline::{bind, pipeline};

pub fn plugin(app: &mut App) {
    app.sub_app_mut(RenderApp)
        .add_systems(Core2d, draw.in_set(Core2dSystems::MainPass).after(main_transparent_pass_2d));
}

fn draw(
    mut context: RenderContext,
    target: ViewQuery<&ViewTarget>,
    (device, queue): (Res<RenderDevice>, Res<RenderQueue>),
    morph: Res<Morph>,
    buffers: Res<RenderAssets<GpuShaderBuffer>>,
    mut pipelines: Local<Option<[wgpu::RenderPipeline; 2]>>,
    mut frame: Local<UniformBuffer<Vec2>>,
) {
    let target = target.into_inner();
    let [Some(origins), Some(destinations), Some(homes)] =
        [&morph.origins, &morph.destinations, &morph.shapes[0]]
            .map(|handle| buffers.get(handle).map(|asset| asset.buffer.as_entire_binding()))
    else {
        return;
    };
    let size = target.main_texture().size();
    frame.set(Vec2::new(morph.progress, size.width as f32 / size.height as f32));
    frame.write_buffer(&device, &queue);

    let device = device.wgpu_device();
    let [sky, particles] = pipelines.get_or_insert_with(|| {
        let format = target.main_texture_format();
        ["sky", "particle"]
            .map(|name| pipeline(device, wgpu::include_wgsl!("draw.wgsl"), name, format))
    });
    let mut pass = context.command_encoder().begin_render_pass(&wgpu::RenderPassDescriptor {
        color_attachments: &[Some(target.get_color_attachment())],
        ..default()
    });
    pass.set_pipeline(sky);
    pass.draw(0..3, 0..1);
    bind(device, &mut pass, particles, &[(&*frame).into_binding(), origins, destinations, homes]);
    pass.draw(0..3 * PARTICLES as u32, 0..1);
}
