//! `sinkhorn morph`: the frames between two pictures, clouds or meshes.

mod clouds;
mod frames;
mod pictures;
mod render;
mod warp;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use sinkhorn_wgpu::{Matrix, Problem, Status};

use crate::failure::{Failure, Outcome, Result};
use crate::{console, settings, status};
use clouds::Motion;
use frames::{Frame, Frames};
use pictures::Pictures;

/// Write the frames between two pictures, silhouettes, clouds or meshes
#[derive(clap::Args)]
pub struct Args {
    /// What the first frame shows: a picture, or a file of points, which may be a mesh
    #[arg(value_name = "A")]
    first: PathBuf,
    /// What the last frame shows
    #[arg(value_name = "B")]
    last: PathBuf,
    /// How many frames to write, with the first and the last
    #[arg(long, value_name = "N", default_value_t = 25, value_parser = clap::value_parser!(u32).range(2..=100_000))]
    frames: u32,
    /// A video (.mp4, .mov, .mkv, .webm or .gif), a folder, or a name that each frame's number is added to (.png, .jpg, .tif or .webp; for points also .ply, .npy or .csv)
    #[arg(short, long, visible_alias = "output")]
    out: PathBuf,
    /// A video's frames a second
    #[arg(long, value_name = "N", default_value_t = 25, value_parser = clap::value_parser!(u32).range(1..=240))]
    fps: u32,
    #[command(flatten)]
    settings: settings::Args,
}

pub fn run(args: Args) -> Result<Outcome> {
    let statuses = match [&args.first, &args.last].map(|path| is_picture(path)) {
        [true, true] => morph_pictures(&args)?,
        [false, false] => morph_clouds(&args)?,
        [first_is_picture, _] => {
            let [picture, other] = if first_is_picture {
                [&args.first, &args.last]
            } else {
                [&args.last, &args.first]
            };
            let cause = if other.exists() { "is no picture" } else { "does not exist" };
            return Err(Failure::file(
                other,
                format_args!("{cause}, so it cannot be morphed with {}", picture.display()),
            ));
        }
    };
    let failure = statuses.into_iter().find(|&status| status != Status::Converged);
    if let Some(status) = failure {
        console::note(format_args!(
            "not converged: {}",
            status::advice(status, &args.settings, false)
        ));
    }
    Ok(Outcome::converged_if(failure.is_none()))
}

fn morph_pictures(args: &Args) -> Result<Vec<Status>> {
    let pictures = Pictures::read([&args.first, &args.last])?;
    let frames = Frames::claim(args, pictures.size(), None)?;
    let (maps, statuses) = solve(args, &pictures.problems()?)?;
    let warps = pictures.warps(&maps);
    frames.write(|time| Frame::Picture(pictures.frame(&warps, time)))?;
    Ok(statuses)
}

fn morph_clouds(args: &Args) -> Result<Vec<Status>> {
    let motions = Motion::read([&args.first, &args.last])?;
    let [forward, backward] = &motions;
    let frames = Frames::claim(args, render::SIZE, Some(&forward.start))?;
    if frames.hold_points() {
        let (maps, statuses) = solve(args, &[forward.problem()?])?;
        frames.write(|time| Frame::Points(forward.points(&maps[0], time)))?;
        return Ok(statuses);
    }
    // Each half of the frames shows the input that is nearer, so both ends are exact.
    let (maps, statuses) = solve(args, &[forward.problem()?, backward.problem()?])?;
    let view =
        render::View::new([&forward.start.values, &backward.start.values], forward.start.shape[1]);
    frames.write(|time| {
        let side = usize::from(time > 0.5);
        let points = motions[side].points(&maps[side], time.min(1.0 - time));
        Frame::Picture(view.draw(&points, &motions[side].whole_triangles(&points)))
    })?;
    Ok(statuses)
}

/// The map and the status of each problem.
fn solve(args: &Args, problems: &[Problem]) -> Result<(Vec<Matrix>, Vec<Status>)> {
    let solver = args.settings.solver()?;
    let solutions = solver.solve_batch(problems)?;
    let maps = solutions.iter().map(|solution| Ok(solution.map()?)).collect::<Result<_>>()?;
    Ok((maps, solutions.iter().map(|solution| solution.status()).collect()))
}

fn is_picture(path: &Path) -> bool {
    let mut start = Vec::new();
    // Reading from a pipe would use up the points in it.
    path.is_file()
        && File::open(path).and_then(|file| file.take(12).read_to_end(&mut start)).is_ok()
        && image::guess_format(&start).is_ok()
}
