//! Grading a video, through the user's ffmpeg.
//!
//! A first pass finds the shots and samples their colours. A second one recolours the frames on
//! their way from one ffmpeg, which decodes, to another, which encodes and adds the sound.

mod clip;
mod codec;
mod encoder;
mod ffmpeg;
mod frames;
mod look;
mod shots;
mod survey;
mod tables;

use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use sinkhorn_wgpu::Status;
use sinkhorn_wgpu::color::{Finish, Range};

use super::args::Args;
use super::colors::{self, Mask};
use super::decode::Opened;
use super::destination::Destinations;
use super::picture::with_pixels;
use crate::failure::{Failure, Result};
use crate::output::Output;
pub use clip::is_video;
use clip::{Clip, unreadable};
use encoder::Encoder;
use ffmpeg::{Process, Scratch};
use frames::Layout;
use shots::Edit;
use survey::Survey;
use tables::{Fitter, Tables};

/// From one table to the next, when they follow the light.
const SECONDS_A_TABLE: f32 = 0.5;

pub fn run(args: &Args, path: &Path) -> Result<Status> {
    ffmpeg::catch_interrupts();
    // Ctrl-C in a terminal ends ffmpeg too, and what that leads to is not the cause.
    grade(args, path).or_else(|failure| ffmpeg::check_interrupt().and(Err(failure)))
}

fn grade(args: &Args, path: &Path) -> Result<Status> {
    let transfer = args.transfer()?;
    let reference = Opened::new(&args.reference)?;
    check_for_video(args, path)?;
    let clip = Clip::open(path)?;
    let destinations = Destinations::claim(args)?;
    let output = destinations.pictures[0].output();
    let solver = args.settings.solver()?;

    let reference = colors::of_reference(
        transfer.range(args.range_or(Range::Auto)),
        &args.reference,
        &look::decode(reference, &clip)?,
        args.reference_mask.as_deref(),
    )?;
    let mask = args.mask.as_deref().map(Mask::open).transpose()?;
    mask.iter().try_for_each(|mask| mask.check(path, clip.size))?;
    let mask = mask.map(|mask| mask.shares);
    let folder = scratch_folder(output);
    let encoder =
        Encoder::choose(&clip, output.path(), args.codec.as_deref(), args.quality, &folder)?;

    let survey = Survey::of(&clip, mask.as_ref(), &folder, &bar("finding shots", clip.length))?;
    let (rate, Survey { times, measures, samples }) = (survey.rate(&clip), survey);
    // A `.cube` file holds one table, and must give the same result.
    let edit =
        if args.lut.is_some() { Edit::uncut(times.len()) } else { Edit::find(&measures, rate) };
    let shots = edit.shots.len();
    let fitter =
        Fitter { transfer: transfer.range(Range::Full), solver, reference, samples, measures };
    let spacing = args.follow.then(|| (SECONDS_A_TABLE * rate).ceil() as usize);
    let mut tables = Tables::new(fitter, edit, spacing);

    let file = Scratch::new(&folder)?;
    let finish = args.finish(clip.bits.max(8) as u16, mask.as_deref());
    recolor(&clip, &times, &mut tables, finish, encoder.start(&file)?)?;
    let plural =
        |count: usize, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    destinations.tell(format_args!(
        "graded {} in {}",
        plural(times.len(), "frame"),
        plural(shots, "shot")
    ))?;
    if args.lut.is_some() {
        let lut = tables
            .last()
            .ok_or_else(|| Failure::file(path, "is wholly transparent, so it has no colours"))?;
        destinations.write_table(lut)?;
    }
    deliver(file, output)?;
    destinations.tell(format_args!("wrote {}", output.path().display()))?;
    Ok(tables.status)
}

fn check_for_video(args: &Args, path: &Path) -> Result<()> {
    if args.range_or(Range::Full) != Range::Full {
        return Err(Failure::file(path, "is a video, whose table always spans the full range"));
    }
    let named = if args.writes_to_folder() { path } else { &args.out };
    if named.extension().is_some() && encoder::container(named).is_none() {
        return Err(Failure::file(
            &args.out,
            "must be a file that ends in .mp4, .mov, .mkv, .webm, .avi or .ts, to hold this video",
        ));
    }
    Ok(())
}

fn recolor(
    clip: &Clip,
    times: &[i64],
    tables: &mut Tables,
    finish: Finish,
    mut encoder: Process,
) -> Result<()> {
    let mut decoder =
        Process::start(clip.decoder(clip.size, Layout::of(clip).name, ffmpeg::EXACT))?;
    let bar = bar("grading", Some(times.len() as u64));
    let mut read = 0;
    let written = frames::pump(clip, times, decoder.stdout(), encoder.stdin(), |index, frame| {
        ffmpeg::check_interrupt()?;
        if let Some(lut) = tables.of_frame(index)? {
            let width = clip.size.0 as usize;
            with_pixels!(frame, as_chunks_mut, |pixels| lut
                .apply_to_picture(pixels, width, finish))?;
        }
        read += 1;
        bar.inc(1);
        Ok(())
    })?;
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
    Ok(())
}

/// Beside the result, since the system's temporary folder may be too small for a video.
fn scratch_folder(output: &Output) -> PathBuf {
    let file = std::fs::canonicalize(output.path()).or_else(|_| std::path::absolute(output.path()));
    let folder =
        file.ok().filter(|_| !output.is_stream()).and_then(|file| Some(file.parent()?.to_owned()));
    folder.unwrap_or_else(std::env::temp_dir)
}

fn deliver(mut scratch: Scratch, output: &Output) -> Result<()> {
    const BYTES_BETWEEN_CHECKS: u64 = 1 << 26;
    output.write(|file| {
        scratch.file.rewind()?;
        while io::copy(&mut (&scratch.file).take(BYTES_BETWEEN_CHECKS), file)? > 0 {
            ffmpeg::check_interrupt().map_err(|failure| failure.to_string())?;
        }
        Ok(())
    })
}

/// On standard error, and hidden unless that is a terminal.
fn bar(task: &'static str, frames: Option<u64>) -> ProgressBar {
    let template = "{elapsed:>3} [{bar:20}] {msg}: frame {pos} of {len}, {eta} to go";
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = frames.map_or_else(ProgressBar::no_length, ProgressBar::new);
    bar.with_style(style.progress_chars("=> "))
        .with_message(task)
        .with_finish(ProgressFinish::AndClear)
}
