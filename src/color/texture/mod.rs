//! Colour transfer from texture to texture, on an app's own device.

mod picture;
mod stages;

use std::fmt;

use wgpu::{Buffer, CommandEncoder, Texture};

use super::finish::check_share;
use super::{Finish, Transfer};
use crate::{
    DeviceArray, DeviceProblem, Error, Gpu, Job, JobState, Outputs, Report, Result, Settings,
    Status,
};
use picture::{Picture, check_lut};
use stages::Stages;

/// A colour transfer between textures, for a frame loop.
///
/// Histograms, solve, table and its application all run on the device. Every method records into
/// the caller's encoder, and none blocks or submits. A solve spans a few frames, during which
/// [`apply`](Self::apply) uses the last table, and each solve starts from the one before.
///
/// | format | holds |
/// |---|---|
/// | `Rgba8Unorm`, `Bgra8Unorm`, `Rgb10a2Unorm`, `Rgba16Unorm` | encoded values, as picture files do |
/// | `Rgba8UnormSrgb`, `Bgra8UnormSrgb` | the same |
/// | `Rgba16Float`, `Rgba32Float`, `Rg11b10Ufloat` | linear light, which may exceed 1 |
///
/// Textures must be 2-D, with one layer and one sample; only the first mip level is used. Alpha is
/// straight: it weighs the pixel, and is kept. Formats may be mixed. The lattice always spans 0 to
/// 1, as with [`Range::Full`](super::Range::Full).
///
/// ```no_run
/// use sinkhorn_wgpu::color::{TextureTransfer, Transfer};
/// use sinkhorn_wgpu::{Gpu, Settings, wgpu};
///
/// # fn app(device: &wgpu::Device, queue: &wgpu::Queue, [look, frame, screen]: [&wgpu::Texture; 3])
/// # -> sinkhorn_wgpu::Result<()> {
/// let gpu = Gpu::from_device(device, queue);
/// let mut transfer = TextureTransfer::new(&gpu, &Transfer::default(), &Settings::default())?;
/// let mut encoder = device.create_command_encoder(&Default::default());
/// transfer.set_reference(&mut encoder, look)?;
/// queue.submit([encoder.finish()]);
///
/// loop {
///     let mut encoder = device.create_command_encoder(&Default::default());
///     transfer.set_source(&mut encoder, frame)?;
///     let _ = transfer.step(&mut encoder, 200_000_000)?;
///     transfer.apply(&mut encoder, frame, screen)?;
///     queue.submit([encoder.finish()]);
/// }
/// # }
/// ```
pub struct TextureTransfer {
    stages: Stages,
    source: Side,
    reference: Side,
    restoration: Buffer,
    shifts: Buffer,
    finish: Finish<'static>,
    /// Of the source on to the reference, and on to itself.
    job: Job,
    solving: bool,
    has_table: bool,
    /// Whether a picture was set since the last solve began.
    outdated: bool,
    report: Option<Report>,
}

/// The buffers of the source or of the reference.
struct Side {
    is_set: bool,
    /// Of the latest picture.
    counts: Buffer,
    /// The counts as they were when the solve began, since it must not see them change.
    weights: Buffer,
    /// The barycentric map from the source on to this side.
    map: Buffer,
}

impl TextureTransfer {
    /// Compiles the shaders and allocates the buffers. The first table changes no colour.
    ///
    /// # Errors
    /// Those of [`Transfer::validate`] and [`Job::from_buffers`].
    pub fn new(gpu: &Gpu, transfer: &Transfer, settings: &Settings) -> Result<Self> {
        let lattice = transfer.checked_lattice()?;
        let buffer = |label, words: usize| {
            gpu.device().create_buffer(&wgpu::BufferDescriptor {
                label: Some(label),
                size: 4 * words as u64,
                usage: wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_DST,
                mapped_at_creation: false,
            })
        };
        let side = || Side {
            is_set: false,
            counts: buffer("color counts", 2 * lattice.nodes()),
            weights: buffer("color weights", lattice.nodes()),
            map: buffer("color map", 3 * lattice.nodes()),
        };
        let source = side();
        let reference = side();

        let geometry = lattice.geometry()?;
        let targets = [&reference, &source];
        let problems = targets.map(|target| {
            DeviceProblem::new(geometry.clone(), transfer.epsilon)
                .source_weights(DeviceArray::new(&source.weights))
                .target_weights(DeviceArray::new(&target.weights))
                .normalize(true)
                .rho(f64::INFINITY, transfer.rho)
        });
        let mut job = Job::from_buffers(gpu, &problems, settings)?;
        for (index, target) in targets.into_iter().enumerate() {
            job.set_outputs(index, Outputs::default().map(DeviceArray::new(&target.map)))?;
        }

        Ok(Self {
            stages: Stages::new(gpu.device(), lattice, transfer),
            source,
            reference,
            // A mat3x3f pads its columns to four words, as an array does its vec3f.
            restoration: buffer("color restoration", 12),
            shifts: buffer("color shifts", 4 * lattice.nodes()),
            finish: Finish::default().regrain(false).strength(transfer.strength),
            job,
            solving: false,
            has_table: false,
            outdated: true,
            report: None,
        })
    }

    /// Counts the colours that are to change. A solve that is under way finishes first.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] if the texture lacks `TEXTURE_BINDING`, or has the wrong format or
    /// shape.
    pub fn set_source(&mut self, encoder: &mut CommandEncoder, texture: &Texture) -> Result<()> {
        let picture = Picture::input("source", texture)?;
        self.stages.histogram(encoder, &picture, &self.source.counts);
        self.source.is_set = true;
        self.outdated = true;
        Ok(())
    }

    /// Counts the colours that are to be matched. A solve that is under way finishes first.
    ///
    /// # Errors
    /// As for [`set_source`](Self::set_source).
    pub fn set_reference(&mut self, encoder: &mut CommandEncoder, texture: &Texture) -> Result<()> {
        let picture = Picture::input("reference", texture)?;
        self.stages.histogram(encoder, &picture, &self.reference.counts);
        self.reference.is_set = true;
        self.outdated = true;
        Ok(())
    }

    /// Sets how far colours move, from 0 to 1, for every later [`apply`](Self::apply). It needs no
    /// new solve.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] if it is out of range.
    pub fn set_strength(&mut self, strength: f64) -> Result<()> {
        check_share("strength", strength)?;
        self.finish.strength = strength;
        Ok(())
    }

    /// Sets whether every later [`apply`](Self::apply) keeps the input's grain, as
    /// [`Finish::regrain`] does. It is off at first. It takes three more passes over the picture,
    /// and 12 bytes a pixel, up to about 55 MB.
    pub fn set_regrain(&mut self, regrain: bool) {
        self.finish.regrain = regrain;
    }

    /// Sets whether every later [`apply`](Self::apply) dithers to 8-bit levels, as
    /// [`Finish::dither`] does. It is off at first.
    pub fn set_dither(&mut self, dither: bool) {
        self.finish.dither = dither;
    }

    /// Records more of the solve, within a `budget` as for [`Job::step`]. Submit the encoder before
    /// the next step.
    ///
    /// The table is renewed whenever a solve ends. [`JobState::Finished`] says that this solve was
    /// for the latest source and reference; until one is set again, a step records nothing.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] if the source or the reference was never set, and those of
    /// [`Job::step`].
    pub fn step(&mut self, encoder: &mut CommandEncoder, budget: u64) -> Result<JobState> {
        if !self.solving && self.outdated {
            self.begin_solve(encoder)?;
        }
        if self.solving && self.job.step(encoder, budget)? == JobState::Finished {
            self.end_solve(encoder);
        }
        Ok(if self.solving || self.outdated { JobState::Running } else { JobState::Finished })
    }

    /// How the last solve ended: that of the source on to the reference, unless only that of the
    /// source on to itself failed to converge.
    ///
    /// [`Status::InvalidInput`] means that a picture had no visible pixel. After that or
    /// [`Status::Diverged`], the table is the one from before.
    pub fn report(&self) -> Option<&Report> {
        self.report.as_ref()
    }

    /// Draws `input`, recoloured by the latest table, over all of `output`.
    ///
    /// The input need not be the source: a thumbnail will do as that. The first call for each
    /// format of `output` compiles a pipeline.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] if the two are one texture or differ in size, if `input` lacks
    /// `TEXTURE_BINDING` or `output` lacks `RENDER_ATTACHMENT`, or if either has the wrong format
    /// or shape.
    pub fn apply(
        &mut self,
        encoder: &mut CommandEncoder,
        input: &Texture,
        output: &Texture,
    ) -> Result<()> {
        if input == output {
            return Err(Error::InvalidInput(
                "the input and the output must be different textures".into(),
            ));
        }
        let input = Picture::input("input", input)?;
        let output = Picture::output("output", output)?;
        if (input.width, input.height) != (output.width, output.height) {
            return Err(Error::InvalidInput(format!(
                "the input texture is {} × {}, but the output is {} × {}",
                input.width, input.height, output.width, output.height
            )));
        }
        // Until there is a table there is no restoration, and nothing to filter.
        let finish = self.finish.regrain(self.finish.regrain && self.has_table);
        self.stages.apply(encoder, [&input, &output], [&self.shifts, &self.restoration], finish);
        Ok(())
    }

    /// Writes the latest table, at the current strength, to a 3-D texture that your own shader can
    /// sample in place of [`apply`](Self::apply). Its texels are those of
    /// [`Lut::to_array`](super::Lut::to_array), and both their places and their values are
    /// sRGB-encoded. With a linear sampler, a texture of `side` texels a side is read like this:
    ///
    /// ```wgsl
    /// let graded = textureSample(lut, linear, (encoded * (side - 1.0) + 0.5) / side).rgb;
    /// ```
    ///
    /// A side as long as the [`lattice`](Transfer::lattice) loses nothing. The first call compiles a
    /// pipeline.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] unless `texture` is 3-D and `Rgba16Float`, has the usage
    /// `COPY_DST`, and has from 2 to 65 texels on each side.
    pub fn write_lut(&mut self, encoder: &mut CommandEncoder, texture: &Texture) -> Result<()> {
        check_lut(texture)?;
        self.stages.lut(encoder, &self.shifts, texture, self.finish.strength);
        Ok(())
    }

    fn begin_solve(&mut self, encoder: &mut CommandEncoder) -> Result<()> {
        for (name, side) in [("source", &self.source), ("reference", &self.reference)] {
            if !side.is_set {
                return Err(Error::InvalidInput(format!(
                    "there is no {name} yet; call set_{name} before step"
                )));
            }
            self.stages.weights(encoder, [&side.counts, &side.weights]);
        }
        if self.report.is_some() {
            self.job.restart()?;
        }
        self.solving = true;
        self.outdated = false;
        Ok(())
    }

    fn end_solve(&mut self, encoder: &mut CommandEncoder) {
        self.solving = false;
        let reports = || (0..2).filter_map(|index| self.job.report(index));
        let failed = reports().find(|report| report.status != Status::Converged);
        self.report = failed.or(reports().next()).cloned();
        if reports().any(|report| matches!(report.status, Status::InvalidInput | Status::Diverged))
        {
            return;
        }
        let Self { stages, source, reference, restoration, shifts, .. } = self;
        stages.contrast(encoder, [&source.weights, &reference.weights, restoration]);
        stages.table(encoder, [&reference.map, &source.map, restoration, shifts]);
        stages.slope(encoder, [&source.weights, shifts]);
        stages.natural(encoder, [&source.weights, shifts, restoration]);
        stages.strengths(encoder, [shifts, restoration]);
        self.has_table = true;
    }
}

impl fmt::Debug for TextureTransfer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("TextureTransfer")
            .field("strength", &self.finish.strength)
            .field("solving", &self.solving)
            .finish_non_exhaustive()
    }
}
