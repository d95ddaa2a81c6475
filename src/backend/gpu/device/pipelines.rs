//! Compiles each shader once for a device, when it is first needed.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use super::faults::guarded;
use super::records::Dispatch;
use super::shaders::Shader;
use crate::error::Result;

#[derive(Default)]
pub(crate) struct Pipelines(Mutex<Cache>);

#[derive(Default)]
struct Cache {
    layouts: [Option<wgpu::BindGroupLayout>; 2],
    pipelines: HashMap<Shader, wgpu::ComputePipeline>,
}

impl Pipelines {
    /// The layout of all shaders: the dispatch, the table, a buffer to write and two to read. Those
    /// are the four storage buffers that the lowest limits allow. With `writes_both`, which
    /// [`Shader::Entire`] needs, the pages of both sides can be written.
    pub fn layout(
        &self,
        device: &wgpu::Device,
        writes_both: bool,
    ) -> Result<wgpu::BindGroupLayout> {
        let place = &mut self.0.lock().unwrap_or_else(PoisonError::into_inner).layouts
            [usize::from(writes_both)];
        if let Some(layout) = place {
            return Ok(layout.clone());
        }
        Ok(place.insert(guarded(device, || create_layout(device, writes_both))?).clone())
    }

    /// The pipeline, and whether this call compiled it.
    pub fn get(
        &self,
        device: &wgpu::Device,
        shader: Shader,
    ) -> Result<(wgpu::ComputePipeline, bool)> {
        let layout = self.layout(device, matches!(shader, Shader::Entire(..)))?;
        let mut cache = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(pipeline) = cache.pipelines.get(&shader) {
            return Ok((pipeline.clone(), false));
        }

        let pipeline = guarded(device, || compile(device, &layout, shader))?;
        cache.pipelines.insert(shader, pipeline.clone());
        Ok((pipeline, true))
    }
}

fn create_layout(device: &wgpu::Device, writes_both: bool) -> wgpu::BindGroupLayout {
    let entry = |binding| {
        let is_dispatch = binding == 0;
        let storage =
            wgpu::BufferBindingType::Storage { read_only: binding > 2 + u32::from(writes_both) };
        let ty = wgpu::BindingType::Buffer {
            ty: if is_dispatch { wgpu::BufferBindingType::Uniform } else { storage },
            has_dynamic_offset: is_dispatch,
            min_binding_size: Dispatch::SIZE.filter(|_| is_dispatch),
        };
        wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty,
            count: None,
        }
    };
    device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
        label: Some("sinkhorn"),
        entries: &[0, 1, 2, 3, 4].map(entry),
    })
}

fn compile(
    device: &wgpu::Device,
    layout: &wgpu::BindGroupLayout,
    shader: Shader,
) -> wgpu::ComputePipeline {
    let label = format!("sinkhorn {shader:?}");
    let module = device.create_shader_module(wgpu::ShaderModuleDescriptor {
        label: Some(&label),
        source: wgpu::ShaderSource::Wgsl(shader.source().into()),
    });
    let layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
        label: Some("sinkhorn"),
        bind_group_layouts: &[Some(layout)],
        immediate_size: 0,
    });
    device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: Some(&label),
        layout: Some(&layout),
        module: &module,
        entry_point: Some("main"),
        compilation_options: wgpu::PipelineCompilationOptions {
            constants: &shader.constants(),
            // Every shader writes its workgroup memory before it reads it.
            zero_initialize_workgroup_memory: false,
        },
        cache: None,
    })
}
