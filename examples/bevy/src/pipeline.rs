//! The plumbing that the app's own passes share. The solver needs none of it.

use bevy::prelude::default;
use bevy::render::render_resource::{BindGroupEntry, BindingResource};
use sinkhorn_wgpu::wgpu;

/// A pipeline from the entry points `{name}_vertex` and `{name}_fragment`.
pub fn pipeline(
    device: &wgpu::Device,
    shader: wgpu::ShaderModuleDescriptor,
    name: &str,
    format: wgpu::TextureFormat,
) -> wgpu::RenderPipeline {
    let module = device.create_shader_module(shader);
    device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: Some(name),
        layout: None,
        vertex: wgpu::VertexState {
            module: &module,
            entry_point: Some(&format!("{name}_vertex")),
            compilation_options: default(),
            buffers: &[],
        },
        fragment: Some(wgpu::FragmentState {
            module: &module,
            entry_point: Some(&format!("{name}_fragment")),
            compilation_options: default(),
            targets: &[Some(wgpu::ColorTargetState {
                blend: Some(wgpu::BlendState::ALPHA_BLENDING),
                ..format.into()
            })],
        }),
        primitive: default(),
        depth_stencil: None,
        multisample: default(),
        multiview_mask: None,
        cache: None,
    })
}

/// Sets a pipeline, with these resources as the bindings of its group 0.
pub fn bind(
    device: &wgpu::Device,
    pass: &mut wgpu::RenderPass,
    pipeline: &wgpu::RenderPipeline,
    resources: &[BindingResource],
) {
    let entries: Vec<_> = (0..)
        .zip(resources.iter().cloned())
        .map(|(binding, resource)| BindGroupEntry { binding, resource })
        .collect();
    let group = device.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout: &pipeline.get_bind_group_layout(0),
        entries: &entries,
    });
    pass.set_pipeline(pipeline);
    pass.set_bind_group(0, &group, &[]);
}
