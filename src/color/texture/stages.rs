//! The pipelines of shaders/color. They record into the caller's encoder, and never submit.

use std::collections::HashMap;

use wgpu::util::DeviceExt;
use wgpu::{BindingResource, Buffer, CommandEncoder};

use super::picture::Picture;
use crate::color::lattice::Lattice;
use crate::color::regrain::{BLOCK, REACH};
use crate::color::{Finish, Transfer, contrast};

/// Every stage is common.wgsl followed by the stage's own file.
macro_rules! shader {
    ($stage:literal) => {
        wgpu::ShaderModuleDescriptor {
            label: Some(concat!("color ", $stage)),
            source: wgpu::ShaderSource::Wgsl(
                concat!(
                    include_str!("../../../shaders/color/common.wgsl"),
                    include_str!(concat!("../../../shaders/color/", $stage, ".wgsl")),
                )
                .into(),
            ),
        }
    };
}

const WORKGROUP_SIZE: u32 = 128;
/// Rows that one invocation of histogram.wgsl counts.
const RUN: u32 = 16;
/// The most pixels in one dispatch or draw, so that none runs into a watchdog.
const PIXELS_PER_BAND: u32 = 1 << 22;

#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Params {
    side: u32,
    first_row: u32,
    input_is_linear: u32,
    output_is_linear: u32,
    strength: f32,
    lost_variance: f32,
    regrain: u32,
    dither: u32,
    blocks: [u32; 2],
    strengths: [f32; 2],
}

/// The bytes of a block's `Moments` and of its `Model` in common.wgsl.
const BLOCK_BYTES: [u64; 2] = [128, 64];

pub(super) struct Stages {
    device: wgpu::Device,
    params: Params,
    histogram: wgpu::ComputePipeline,
    weights: wgpu::ComputePipeline,
    contrast: wgpu::ComputePipeline,
    table: wgpu::ComputePipeline,
    slope: wgpu::ComputePipeline,
    /// These two are there if the transfer asks for them.
    natural: Option<wgpu::ComputePipeline>,
    strengths: Option<wgpu::ComputePipeline>,
    /// The moments, the model and the smoothing, compiled at their first use.
    regrain: Option<[wgpu::ComputePipeline; 3]>,
    /// Compiled at its first use.
    lut: Option<wgpu::ComputePipeline>,
    /// The table on its way to a texture.
    texels: Option<Buffer>,
    /// For one band's moments, which its smoothed models replace, and for its models.
    scratch: [Buffer; 2],
    apply_shader: wgpu::ShaderModule,
    /// By the format of the target, each compiled at its first use.
    apply: HashMap<wgpu::TextureFormat, wgpu::RenderPipeline>,
}

impl Stages {
    pub fn new(device: &wgpu::Device, lattice: Lattice, transfer: &Transfer) -> Self {
        let compile = |shader| compile(device, shader);
        Self {
            device: device.clone(),
            params: Params {
                side: lattice.side() as u32,
                // No variance in the unit cube reaches 1, and a huge ε must not become infinite.
                lost_variance: contrast::lost_variance(transfer.epsilon).min(1.0) as f32,
                strengths: transfer.strengths.map(|strength| strength as f32),
                ..Params::default()
            },
            histogram: compile(shader!("histogram")),
            weights: compile(shader!("weights")),
            contrast: compile(shader!("contrast")),
            table: compile(shader!("table")),
            slope: compile(shader!("slope")),
            natural: transfer.natural.then(|| compile(shader!("natural"))),
            strengths: (transfer.strengths != [1.0; 2]).then(|| compile(shader!("strengths"))),
            regrain: None,
            lut: None,
            texels: None,
            scratch: scratch(device, 1),
            apply_shader: device.create_shader_module(shader!("apply")),
            apply: HashMap::new(),
        }
    }

    /// Replaces `counts` with those of `picture`.
    pub fn histogram(&self, encoder: &mut CommandEncoder, picture: &Picture, counts: &Buffer) {
        encoder.clear_buffer(counts, 0, None);
        for (first_row, rows) in bands(picture) {
            let params =
                Params { first_row, input_is_linear: picture.is_linear.into(), ..self.params };
            let resources =
                [BindingResource::TextureView(&picture.view), counts.as_entire_binding()];
            let workgroups = [picture.width.div_ceil(WORKGROUP_SIZE), rows.div_ceil(RUN)];
            self.dispatch(encoder, &self.histogram, params, resources, workgroups);
        }
    }

    /// Reads the counts, and writes the weights.
    pub fn weights(&self, encoder: &mut CommandEncoder, buffers: [&Buffer; 2]) {
        let resources = buffers.map(Buffer::as_entire_binding);
        self.dispatch(encoder, &self.weights, self.params, resources, self.every_node());
    }

    /// Reads the source's and the reference's weights, and writes the restoration.
    pub fn contrast(&self, encoder: &mut CommandEncoder, buffers: [&Buffer; 3]) {
        let resources = buffers.map(Buffer::as_entire_binding);
        self.dispatch(encoder, &self.contrast, self.params, resources, [1, 1]);
    }

    /// Reads the maps on to the reference and the source and the restoration, and writes the shifts.
    pub fn table(&self, encoder: &mut CommandEncoder, buffers: [&Buffer; 4]) {
        let resources = buffers.map(Buffer::as_entire_binding);
        self.dispatch(encoder, &self.table, self.params, resources, self.every_node());
    }

    /// Reads the source's weights, and rewrites the shifts.
    pub fn slope(&self, encoder: &mut CommandEncoder, buffers: [&Buffer; 2]) {
        let resources = buffers.map(Buffer::as_entire_binding);
        self.dispatch(encoder, &self.slope, self.params, resources, [1, 1]);
    }

    /// For a natural grade, reads the source's weights, and rewrites the shifts and the restoration.
    pub fn natural(&self, encoder: &mut CommandEncoder, buffers: [&Buffer; 3]) {
        if let Some(pipeline) = &self.natural {
            let resources = buffers.map(Buffer::as_entire_binding);
            self.dispatch(encoder, pipeline, self.params, resources, [1, 1]);
        }
    }

    /// For separate strengths of lightness and colour, rewrites the shifts and the restoration.
    pub fn strengths(&self, encoder: &mut CommandEncoder, buffers: [&Buffer; 2]) {
        if let Some(pipeline) = &self.strengths {
            let resources = buffers.map(Buffer::as_entire_binding);
            self.dispatch(encoder, pipeline, self.params, resources, self.every_node());
        }
    }

    /// Reads the shifts, and writes every texel of a 3-D texture of halves.
    pub fn lut(
        &mut self,
        encoder: &mut CommandEncoder,
        shifts: &Buffer,
        lut: &wgpu::Texture,
        strength: f64,
    ) {
        const TEXEL_BYTES: u32 = 8;
        let wgpu::Extent3d { width, height, depth_or_array_layers: depth } = lut.size();
        let row_bytes = (TEXEL_BYTES * width).next_multiple_of(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT);
        let size = self.device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
            label: Some("color lut size"),
            contents: bytemuck::bytes_of(&[width, height, depth, row_bytes / TEXEL_BYTES]),
            usage: wgpu::BufferUsages::UNIFORM,
        });
        let bytes = u64::from(row_bytes * height * depth);
        let texels = self.texels.take().filter(|texels| texels.size() >= bytes);
        let texels = texels.unwrap_or_else(|| {
            self.device.create_buffer(&wgpu::BufferDescriptor {
                label: Some("color lut"),
                size: bytes,
                usage: wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC,
                mapped_at_creation: false,
            })
        });

        let pipeline =
            self.lut.get_or_insert_with(|| compile(&self.device, shader!("lut"))).clone();
        let params = Params { strength: strength as f32, ..self.params };
        let resources = [shifts, &size, &texels].map(Buffer::as_entire_binding);
        let workgroups = [width.div_ceil(WORKGROUP_SIZE), height];
        self.dispatch(encoder, &pipeline, params, resources, workgroups);

        let layout = wgpu::TexelCopyBufferLayout {
            offset: 0,
            bytes_per_row: Some(row_bytes),
            rows_per_image: Some(height),
        };
        let source = wgpu::TexelCopyBufferInfo { buffer: &texels, layout };
        encoder.copy_buffer_to_texture(source, lut.as_image_copy(), lut.size());
        self.texels = Some(texels);
    }

    /// Draws `input`, recoloured, over all of `output`, which has the same size.
    pub fn apply(
        &mut self,
        encoder: &mut CommandEncoder,
        [input, output]: [&Picture; 2],
        [shifts, restoration]: [&Buffer; 2],
        finish: Finish,
    ) {
        let pipeline = self.apply_pipeline(output.format);
        for (first_row, rows) in bands(output) {
            let [across, down] = [output.width, rows].map(|pixels| pixels.div_ceil(BLOCK as u32));
            let params = Params {
                first_row,
                input_is_linear: input.is_linear.into(),
                output_is_linear: output.is_linear.into(),
                strength: finish.strength as f32,
                regrain: finish.regrain.into(),
                dither: finish.dither.into(),
                blocks: [across, down + 2 * REACH as u32],
                ..self.params
            };
            if finish.regrain {
                self.fit_models(encoder, params, input, [shifts, restoration]);
            }
            let resources = [
                BindingResource::TextureView(&input.view),
                shifts.as_entire_binding(),
                self.scratch[0].as_entire_binding(),
            ];
            let bindings = self.bind(&pipeline.get_bind_group_layout(0), params, resources);
            let mut ops = wgpu::Operations::default();
            if first_row > 0 {
                ops.load = wgpu::LoadOp::Load;
            }
            let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                label: Some("color apply"),
                color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                    view: &output.view,
                    depth_slice: None,
                    resolve_target: None,
                    ops,
                })],
                ..Default::default()
            });
            pass.set_pipeline(&pipeline);
            pass.set_bind_group(0, &bindings, &[]);
            pass.set_scissor_rect(0, first_row, output.width, rows);
            pass.draw(0..3, 0..1);
        }
    }

    /// Leaves the smoothed models of one band in the first scratch buffer.
    fn fit_models(
        &mut self,
        encoder: &mut CommandEncoder,
        params: Params,
        input: &Picture,
        [shifts, restoration]: [&Buffer; 2],
    ) {
        let [across, down] = params.blocks;
        let blocks = u64::from(across * down);
        if self.scratch[0].size() < blocks * BLOCK_BYTES[0] {
            self.scratch = scratch(&self.device, blocks);
        }
        let shaders = || [shader!("moments"), shader!("model"), shader!("smooth")];
        let pipelines = || shaders().map(|shader| compile(&self.device, shader));
        let [moments, model, smooth] = self.regrain.get_or_insert_with(pipelines).clone();

        let [first, second] = self.scratch.each_ref().map(Buffer::as_entire_binding);
        let picture = BindingResource::TextureView(&input.view);
        let workgroups = [across.div_ceil(WORKGROUP_SIZE), down];
        let resources = [picture, shifts.as_entire_binding(), first.clone()];
        self.dispatch(encoder, &moments, params, resources, workgroups);
        let resources = [first.clone(), restoration.as_entire_binding(), second.clone()];
        self.dispatch(encoder, &model, params, resources, workgroups);
        self.dispatch(encoder, &smooth, params, [second, first], workgroups);
    }

    fn apply_pipeline(&mut self, format: wgpu::TextureFormat) -> wgpu::RenderPipeline {
        let compile = || {
            self.device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
                label: Some("color apply"),
                layout: None,
                vertex: wgpu::VertexState {
                    module: &self.apply_shader,
                    entry_point: Some("cover"),
                    compilation_options: Default::default(),
                    buffers: &[],
                },
                fragment: Some(wgpu::FragmentState {
                    module: &self.apply_shader,
                    entry_point: Some("main"),
                    compilation_options: Default::default(),
                    targets: &[Some(format.into())],
                }),
                primitive: Default::default(),
                depth_stencil: None,
                multisample: Default::default(),
                multiview_mask: None,
                cache: None,
            })
        };
        self.apply.entry(format).or_insert_with(compile).clone()
    }

    fn every_node(&self) -> [u32; 2] {
        [self.params.side.pow(3).div_ceil(WORKGROUP_SIZE), 1]
    }

    fn dispatch<const N: usize>(
        &self,
        encoder: &mut CommandEncoder,
        pipeline: &wgpu::ComputePipeline,
        params: Params,
        resources: [BindingResource; N],
        [x, y]: [u32; 2],
    ) {
        let bindings = self.bind(&pipeline.get_bind_group_layout(0), params, resources);
        let mut pass = encoder.begin_compute_pass(&wgpu::ComputePassDescriptor {
            label: Some("color"),
            timestamp_writes: None,
        });
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        pass.dispatch_workgroups(x, y, 1);
    }

    /// The parameters get a buffer of their own each time: writes to a shared one would all land
    /// before the first pass of the submit.
    fn bind<const N: usize>(
        &self,
        layout: &wgpu::BindGroupLayout,
        params: Params,
        resources: [BindingResource; N],
    ) -> wgpu::BindGroup {
        let params = self.device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
            label: Some("color params"),
            contents: bytemuck::bytes_of(&params),
            usage: wgpu::BufferUsages::UNIFORM,
        });
        let entries: Vec<_> = (0..)
            .zip([params.as_entire_binding()].into_iter().chain(resources))
            .map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource })
            .collect();
        self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: Some("color"),
            layout,
            entries: &entries,
        })
    }
}

fn compile(device: &wgpu::Device, shader: wgpu::ShaderModuleDescriptor) -> wgpu::ComputePipeline {
    device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: shader.label,
        layout: None,
        module: &device.create_shader_module(shader),
        entry_point: Some("main"),
        compilation_options: Default::default(),
        cache: None,
    })
}

fn scratch(device: &wgpu::Device, blocks: u64) -> [Buffer; 2] {
    BLOCK_BYTES.map(|bytes| {
        device.create_buffer(&wgpu::BufferDescriptor {
            label: Some("color grain"),
            size: blocks * bytes,
            usage: wgpu::BufferUsages::STORAGE,
            mapped_at_creation: false,
        })
    })
}

/// The first row and the height of each band. All but the last hold whole runs, and so whole blocks.
fn bands(picture: &Picture) -> impl Iterator<Item = (u32, u32)> {
    let rows = (PIXELS_PER_BAND / picture.width / RUN).clamp(1, u16::MAX.into()) * RUN;
    (0..picture.height)
        .step_by(rows as usize)
        .map(move |first_row| (first_row, rows.min(picture.height - first_row)))
}

#[cfg(test)]
mod tests {
    use std::mem::offset_of;

    use super::*;

    #[test]
    fn the_host_and_the_shaders_agree_on_layout_and_constants() {
        let wgpu::ShaderSource::Wgsl(source) = shader!("histogram").source else { unreachable!() };
        let module = naga::front::wgsl::parse_str(&source).unwrap();

        let find = |name| {
            let mut types = module.types.iter().map(|(_, ty)| ty);
            &types.find(|ty| ty.name.as_deref() == Some(name)).unwrap().inner
        };
        let bytes = ["Moments", "Model"].map(|name| u64::from(find(name).size(module.to_ctx())));
        assert_eq!(bytes, BLOCK_BYTES);
        assert!(source.contains(&format!("const BLOCK = {BLOCK};\nconst REACH = {REACH};")));
        let naga::TypeInner::Struct { members, span } = find("Params") else {
            panic!("Params is no struct")
        };
        let offsets: Vec<_> = members
            .iter()
            .map(|member| (member.name.as_deref().unwrap(), member.offset as usize))
            .collect();
        macro_rules! offsets {
            ($($field:ident),*) => { [$((stringify!($field), offset_of!(Params, $field))),*] };
        }
        assert_eq!(
            offsets,
            offsets!(
                side,
                first_row,
                input_is_linear,
                output_is_linear,
                strength,
                lost_variance,
                regrain,
                dither,
                blocks,
                strengths
            )
        );
        assert_eq!(*span as usize, size_of::<Params>());
        assert_eq!(module.entry_points[0].workgroup_size, [WORKGROUP_SIZE, 1, 1]);
        assert!(source.contains(&format!("const RUN = {RUN}u;")));
    }
}
