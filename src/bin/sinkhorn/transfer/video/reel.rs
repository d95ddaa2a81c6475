//! One clip on its way through both passes.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use image::GrayImage;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use sinkhorn_wgpu::color::Lut;

use super::bars::Bars;
use super::clip::Clip;
use super::encoder::Encoder;
use super::ffmpeg::{self, Process, Scratch, unreadable};
use super::footage::Footage;
use super::frames::{self, Layout};
use super::shots::{Edit, Fade};
use super::survey::Survey;
use crate::failure::{Failure, Result};
use crate::transfer::args::Args;
use crate::transfer::picture::with_pixels;

/// A clip that has been surveyed.
pub struct Reel<'a> {
    pub clip: &'a Clip,
    pub footage: Footage,
    /// Of each frame, in the clip's time base.
    pub times: Vec<i64>,
    /// Frames a second, as a fraction.
    exact_rate: [u32; 2],
    pub bars: Option<Bars>,
    mask: Option<Cow<'a, GrayImage>>,
    /// For temporary files.
    folder: PathBuf,
}

impl<'a> Reel<'a> {
    /// The first pass. It looks for cuts and fades only if it `finds_shots`.
    pub fn survey(
        clip: &'a Clip,
        mask: Option<Cow<'a, GrayImage>>,
        folder: &Path,
        finds_shots: bool,
    ) -> Result<Self> {
        let bar = || progress_bar("finding shots", clip.length);
        let mut survey = Survey::of(clip, mask.as_deref(), None, folder, &bar())?;
        let window = survey.lit.window();
        // Bars would count as colours, and hide a fade to white.
        if window.is_some() {
            survey = Survey::of(clip, mask.as_deref(), window.as_ref(), folder, &bar())?;
        }
        let bars = window.map(|window| Bars::new(&window, Survey::thumbnail_size(clip), clip.size));
        let exact_rate = survey.rate(clip);
        let Survey { times, measures, samples, .. } = survey;
        let edit = if finds_shots {
            Edit::find(&measures, per_second(exact_rate))
        } else {
            Edit::uncut(times.len())
        };
        let footage = Footage { samples, measures, edit };
        Ok(Self { clip, footage, times, exact_rate, bars, mask, folder: folder.to_owned() })
    }

    /// Frames a second.
    pub fn rate(&self) -> f32 {
        per_second(self.exact_rate)
    }

    /// The second pass. `table` gives each frame's table as if there were no fade, or `None` to
    /// leave the frame as it is.
    pub fn recolor(
        &mut self,
        args: &Args,
        encoder: &Encoder,
        table: &mut dyn FnMut(&mut Footage, usize) -> Result<Option<Lut>>,
    ) -> Result<Scratch> {
        let Self { clip, footage, times, exact_rate, bars, mask, folder } = self;
        let finish = args.finish(clip.bits.max(8) as u16, mask.as_deref().map(|mask| &**mask));
        let width = clip.size.0 as usize;
        let file = Scratch::new(folder)?;
        let mut encoder = encoder.start(&file, times[0])?;
        let mut decoder =
            Process::start(clip.decoder(clip.size, Layout::of(clip).name, ffmpeg::EXACT))?;
        let bar = progress_bar("grading", Some(times.len() as u64));
        let mut read = 0;
        let written = frames::pump(
            clip,
            times,
            *exact_rate,
            decoder.stdout(),
            encoder.stdin(),
            |index, frame| {
                ffmpeg::check_interrupt()?;
                if let Some(lut) = table(footage, index)? {
                    let lut = match footage.edit.fades[index] {
                        Fade { opacity: 1.0, .. } => lut,
                        Fade { opacity, backdrop } => lut.faded(opacity.into(), backdrop.into())?,
                    };
                    with_pixels!(frame, as_chunks_mut, |pixels| match bars {
                        Some(bars) =>
                            bars.spare(pixels, |pixels| lut.apply_to_picture(pixels, width, finish)),
                        None => lut.apply_to_picture(pixels, width, finish),
                    })?;
                }
                read += 1;
                bar.inc(1);
                Ok(())
            },
        )?;

        let cannot_encode =
            |cause| Failure::other(format_args!("ffmpeg cannot encode the result: {cause}"));
        let complaints = encoder.finish().map_err(cannot_encode)?;
        // Some versions report success though the disk was full.
        if written < read || complaints.0.contains("Error") {
            return Err(cannot_encode(complaints));
        }
        decoder.finish().map_err(|cause| unreadable(&clip.path, cause))?;
        if read < times.len() {
            return Err(unreadable(&clip.path, "it had fewer frames when it was read again"));
        }
        Ok(file)
    }
}

fn per_second([frames, seconds]: [u32; 2]) -> f32 {
    (frames as f32 / seconds as f32).max(1.0)
}

/// On standard error, and hidden unless that is a terminal.
fn progress_bar(task: &'static str, frames: Option<u64>) -> ProgressBar {
    let template = "{elapsed:>3} [{bar:20}] {msg}: frame {pos} of {len}, {eta} to go";
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = frames.map_or_else(ProgressBar::no_length, ProgressBar::new);
    bar.with_style(style.progress_chars("=> "))
        .with_message(task)
        .with_finish(ProgressFinish::AndClear)
}
