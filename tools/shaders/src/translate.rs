//! Takes WGSL through naga, with the options that wgpu 30 gives it on each backend.

use naga::back::pipeline_constants::process_overrides;
use naga::back::{glsl, hlsl, msl, spv};
use naga::compact::{KeepUnused, compact};
use naga::proc::{BoundsCheckPolicies, BoundsCheckPolicy, Layouter};
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};
use naga::{Module, ShaderStage, TypeInner};

use crate::Result;
use crate::variants::Variant;

pub type EntryPoint = (ShaderStage, String);

/// One entry point of a shader, with its constants in place.
pub struct Stage {
    pub module: Module,
    info: ModuleInfo,
    pub entry_point: EntryPoint,
}

pub fn stages(variant: &Variant) -> Result<Vec<Stage>> {
    let source = &variant.source;
    let module = naga::front::wgsl::parse_str(source)
        .map_err(|error| format!("naga: {}", error.emit_to_string(source)))?;
    // The library asks a device for no optional feature.
    let info = Validator::new(ValidationFlags::all(), Capabilities::empty())
        .validate(&module)
        .map_err(|error| format!("naga: {}", error.emit_to_string(source)))?;
    if module.entry_points.is_empty() {
        return Err("it has no entry point".into());
    }
    require_used_constants(&module, variant)?;
    let constants = variant.constants.iter().map(|&(name, value)| (name.into(), value)).collect();
    let stage = |entry: &naga::EntryPoint| {
        let (module, info) =
            process_overrides(&module, &info, Some((entry.stage, &entry.name)), &constants)
                .map_err(|error| format!("naga: {error}"))?;
        let entry_point = (entry.stage, entry.name.clone());
        Ok(Stage { module: module.into_owned(), info: info.into_owned(), entry_point })
    };
    module.entry_points.iter().map(stage).collect()
}

/// WebKit refuses a pipeline that is given a constant which its entry point does not use.
fn require_used_constants(module: &Module, variant: &Variant) -> Result<()> {
    let mut used = module.clone();
    compact(&mut used, KeepUnused::No);
    let is_used =
        |name: &str| used.overrides.iter().any(|(_, own)| own.name.as_deref() == Some(name));
    let names = variant.constants.iter().map(|(name, _)| *name);
    match Vec::from_iter(names.filter(|name| !is_used(name))).join(" and ") {
        unused if unused.is_empty() => Ok(()),
        unused => Err(format!("naga: it is given {unused}, which it does not use").into()),
    }
}

/// Returns the shader's entry points.
pub fn to_every_language(variant: &Variant) -> Result<Vec<EntryPoint>> {
    let stages = stages(variant)?;
    for stage in &stages {
        for (language, outcome) in [
            ("SPIR-V", stage.spirv((1, 0), BoundsCheckPolicy::Restrict).map(drop)),
            ("MSL", stage.msl()),
            ("HLSL", stage.hlsl()),
            ("GLSL", stage.glsl()),
        ] {
            outcome.map_err(|error| format!("naga, to {language}: {error}"))?;
        }
    }
    Ok(stages.into_iter().map(|stage| stage.entry_point).collect())
}

/// naga's GLSL silently lacks the gaps that `@size` and `@align` ask for.
fn require_plain_layouts(module: &Module) -> Result<()> {
    let mut layouts = Layouter::default();
    layouts.update(module.to_ctx())?;
    for (handle, ty) in module.types.iter() {
        let TypeInner::Struct { members, span } = &ty.inner else { continue };
        let (mut end, mut is_plain) = (0, true);
        for member in members {
            is_plain &= member.offset == layouts[member.ty].alignment.round_up(end);
            end = member.offset + layouts[member.ty].size;
        }
        if !is_plain || *span != layouts[handle].alignment.round_up(end) {
            let name = ty.name.as_deref().unwrap_or_default();
            return Err(
                format!("`{name}` needs padding members in place of @size or @align").into()
            );
        }
    }
    Ok(())
}

impl Stage {
    /// `resources` is how buffers and textures are checked, which wgpu leaves to a robust device.
    pub fn spirv(&self, version: (u8, u8), resources: BoundsCheckPolicy) -> Result<Vec<u32>> {
        let options = spv::Options {
            lang_version: version,
            flags: spv::WriterFlags::LABEL_VARYINGS | spv::WriterFlags::FORCE_POINT_SIZE,
            bounds_check_policies: BoundsCheckPolicies {
                index: BoundsCheckPolicy::Restrict,
                buffer: resources,
                image_load: resources,
                binding_array: BoundsCheckPolicy::Unchecked,
            },
            zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
            force_loop_bounding: true,
            emit_int_div_checks: true,
            fake_missing_bindings: true,
            ..Default::default()
        };
        let (shader_stage, entry_point) = self.entry_point.clone();
        let pipeline = spv::PipelineOptions { shader_stage, entry_point };
        Ok(spv::write_vec(&self.module, &self.info, &options, Some(&pipeline))?)
    }

    fn msl(&self) -> Result<()> {
        let options = msl::Options {
            lang_version: (2, 0),
            bounds_check_policies: BoundsCheckPolicies {
                index: BoundsCheckPolicy::Restrict,
                buffer: BoundsCheckPolicy::Restrict,
                image_load: BoundsCheckPolicy::Restrict,
                binding_array: BoundsCheckPolicy::Unchecked,
            },
            fake_missing_bindings: true,
            ..Default::default()
        };
        let entry_point = Some(self.entry_point.clone());
        let pipeline = msl::PipelineOptions { entry_point, ..Default::default() };
        let (_, info) = msl::write_string(&self.module, &self.info, &options, &pipeline)?;
        Ok(info.entry_point_names.into_iter().try_for_each(|name| name.map(drop))?)
    }

    /// For the shader model of FXC.
    fn hlsl(&self) -> Result<()> {
        let options = hlsl::Options {
            shader_model: hlsl::ShaderModel::V5_1,
            fake_missing_bindings: true,
            ..Default::default()
        };
        let pipeline = hlsl::PipelineOptions { entry_point: Some(self.entry_point.clone()) };
        let mut text = String::new();
        let mut writer = hlsl::Writer::new(&mut text, &options, &pipeline);
        let info = writer.write(&self.module, &self.info, None)?;
        Ok(info.entry_point_names.into_iter().try_for_each(|name| name.map(drop))?)
    }

    /// For OpenGL ES 3.1, the first with compute shaders.
    fn glsl(&self) -> Result<()> {
        require_plain_layouts(&self.module)?;
        let options = glsl::Options { version: glsl::Version::new_gles(310), ..Default::default() };
        let (shader_stage, entry_point) = self.entry_point.clone();
        let pipeline = glsl::PipelineOptions { shader_stage, entry_point, multiview: None };
        let (mut text, checks) = (String::new(), BoundsCheckPolicies::default());
        glsl::Writer::new(&mut text, &self.module, &self.info, &options, &pipeline, checks)?
            .write()?;
        Ok(())
    }
}
