//! `sinkhorn transfer`: give photos or a video the colours of another photo.

mod args;
mod colors;
pub mod decode;
mod destination;
mod encode;
mod metadata;
mod openexr;
mod photos;
mod picture;
mod space;
mod table;
mod verdict;
mod video;

use std::path::Path;

use image::DynamicImage;

use crate::failure::{Failure, Outcome, Result};
pub use args::Args;
pub use video::Film;

pub fn run(args: Args) -> Result<Outcome> {
    if video::is_video(&args.reference) {
        return Err(Failure::file(
            &args.reference,
            "is a video, but the reference, which is named last, must be a photo",
        ));
    }
    args.check()?;
    let (clips, photos): (Vec<_>, Vec<_>) =
        args.images.iter().partition(|path| video::is_video(path));
    let verdict = match (clips.first(), photos.first()) {
        (None, _) => photos::run(&args)?,
        (Some(_), None) => video::run(&args)?,
        (Some(clip), Some(other)) => {
            let cause = format!("is a video, but {} is not; grade them apart", other.display());
            return Err(Failure::file(clip, cause));
        }
    };
    Ok(verdict.tell(&args.settings))
}

/// A picture, upright and in sRGB.
pub fn read_srgb(path: &Path) -> Result<DynamicImage> {
    Ok(decode::Opened::new(path)?.decode(&space::Space::srgb())?.image)
}
