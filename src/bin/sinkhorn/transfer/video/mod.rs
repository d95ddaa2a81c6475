//! Grading videos, through the user's ffmpeg.
//!
//! A first pass finds the shots and samples their colours. A second one recolours the frames on
//! their way from one ffmpeg, which decodes, to another, which encodes and adds the sound.

mod bars;
mod clip;
mod codec;
mod encoder;
mod ffmpeg;
mod film;
mod footage;
mod frames;
mod look;
mod nut;
mod reel;
mod shots;
mod survey;
mod tables;

use std::io::{self, Read, Seek};
use std::path::PathBuf;

use sinkhorn_wgpu::color::{Histogram, Range};

use super::args::Args;
use super::colors::{self, Mask};
use super::decode::Opened;
use super::destination::Destinations;
use super::table;
use super::verdict::Verdict;
use crate::failure::{Failure, Result};
use crate::output::Output;
use clip::Clip;
pub use clip::is_video;
use encoder::Encoder;
use ffmpeg::Scratch;
pub use film::Film;
use reel::Reel;
use tables::{Fitter, Tables};

/// From one table to the next, when they follow the light.
const SECONDS_A_TABLE: f32 = 0.5;

pub fn run(args: &Args) -> Result<Verdict> {
    ffmpeg::catch_interrupts();
    // Ctrl-C in a terminal ends ffmpeg too, and what that leads to is not the cause.
    grade(args).or_else(|failure| ffmpeg::check_interrupt().and(Err(failure)))
}

fn grade(args: &Args) -> Result<Verdict> {
    let transfer = args.transfer()?.range(Range::Full);
    check_for_video(args)?;
    let clips: Vec<_> = args.images.iter().map(|path| Clip::open(path)).collect::<Result<_>>()?;
    let mut destinations = Destinations::claim(args)?;
    let solver = args.settings.solver()?;
    let mut shared =
        args.applies_table().then(|| table::read(transfer, &args.reference)).transpose()?;
    let references = if shared.is_some() { Vec::new() } else { references(args, &clips)? };
    let mask = args.mask.as_deref().map(Mask::open).transpose()?;

    let mut encoders = Vec::new();
    for (clip, destination) in clips.iter().zip(&destinations.pictures) {
        let folder = scratch_folder(destination.output());
        let codec = args.codec.as_deref();
        encoders.push(Encoder::choose(clip, destination.path(), codec, args.quality, &folder)?);
    }
    // A table in a file must give the same result in another program, which knows of no fades.
    let finds_shots = shared.is_none() && (args.one_table || !args.writes_one_table());
    let mut reels = Vec::new();
    for (index, clip) in clips.iter().enumerate() {
        let mask = mask.as_ref().map(|mask| mask.fitted(&clip.path, clip.size)).transpose()?;
        let destination = destinations.pictures.get(index);
        let folder = destination.map_or_else(std::env::temp_dir, |to| scratch_folder(to.output()));
        reels.push(Reel::survey(clip, mask, &folder, finds_shots)?);
    }

    let mut verdict = Verdict::default();
    if shared.is_none() && shares_table(args) {
        let reference = references[0].clone();
        let mut fitter = Fitter { transfer, solver: &solver, reference, verdict: &mut verdict };
        let mut footage: Vec<_> = reels.iter_mut().map(|reel| &mut reel.footage).collect();
        let blank = || {
            Failure::file(&clips[0].path, "is wholly transparent or blank, so it has no colours")
        };
        shared = Some(fitter.fit_all(&mut footage)?.ok_or_else(blank)?);
    }
    for (index, reel) in reels.iter_mut().enumerate() {
        let file = if let Some(lut) = &shared {
            let encoder = encoders.get(index);
            encoder.map(|encoder| reel.recolor(args, encoder, &mut |_, _| Ok(Some(lut.clone()))))
        } else {
            let reference = references[index].clone();
            let mut fitter = Fitter { transfer, solver: &solver, reference, verdict: &mut verdict };
            if args.lut.is_some() {
                write_shots(reel, &mut fitter, &mut destinations)?;
            }
            let spacing = args.follow.then(|| (SECONDS_A_TABLE * reel.rate()).ceil() as usize);
            let mut tables = Tables::new(fitter, spacing);
            let mut table = |footage: &mut _, frame| tables.of_frame(footage, frame);
            encoders.get(index).map(|encoder| reel.recolor(args, encoder, &mut table))
        };
        if let Some(file) = file.transpose()? {
            let output = destinations.pictures[index].output();
            destinations.tell(summary(reel))?;
            deliver(file, output)?;
            destinations.tell(format_args!("wrote {}", output.path().display()))?;
        }
    }
    if let Some(lut) = &shared {
        destinations.write_table(&clips[0].path, "", lut)?;
    }
    Ok(verdict)
}

fn shares_table(args: &Args) -> bool {
    args.one_table || args.writes_one_table()
}

fn check_for_video(args: &Args) -> Result<()> {
    let first = &args.images[0];
    if args.range_or(Range::Full) != Range::Full {
        return Err(Failure::file(first, "is a video, whose table always spans the full range"));
    }
    let Some(out) = &args.out else { return Ok(()) };
    let names = if args.writes_to_folder() { &args.images } else { std::slice::from_ref(out) };
    if names.iter().any(|name| name.extension().is_some() && encoder::container(name).is_none()) {
        return Err(Failure::file(
            out,
            "must be a file that ends in .mp4, .mov, .mkv, .webm, .avi or .ts, to hold this video",
        ));
    }
    Ok(())
}

/// The reference's colours in the colour space of each clip.
fn references(args: &Args, clips: &[Clip]) -> Result<Vec<Histogram>> {
    let transfer = args.transfer()?.range(args.range_or(Range::Auto));
    let mut references: Vec<Histogram> = Vec::new();
    for clip in clips {
        let image = look::decode(Opened::new(&args.reference)?, clip)?;
        let mask = args.reference_mask.as_deref();
        let reference = colors::of_reference(transfer, &args.reference, &image, mask)?;
        if shares_table(args) && references.first().is_some_and(|first| *first != reference) {
            let first = clips[0].path.display();
            let cause =
                format!("is in another colour space than {first}, so they cannot share a table");
            return Err(Failure::file(&clip.path, cause));
        }
        references.push(reference);
    }
    Ok(references)
}

/// Writes a table for each shot, and names it by the shot's number and its first and last frame.
fn write_shots(
    reel: &mut Reel,
    fitter: &mut Fitter,
    destinations: &mut Destinations,
) -> Result<()> {
    for (index, shot) in reel.footage.edit.shots.clone().into_iter().enumerate() {
        ffmpeg::check_interrupt()?;
        let suffix = format!("-shot-{:03}-frames-{}-{}", index + 1, shot.start, shot.end - 1);
        if let Some(fit) = fitter.fit_frames(&mut reel.footage, shot, None, None)? {
            destinations.write_table(&reel.clip.path, &suffix, fit.lut())?;
        }
    }
    Ok(())
}

fn summary(reel: &Reel) -> String {
    let plural =
        |count: usize, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    format!(
        "graded {} in {}{}",
        plural(reel.times.len(), "frame"),
        plural(reel.footage.edit.shots.len(), "shot"),
        if reel.bars.is_some() { ", and left the black bars alone" } else { "" }
    )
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
