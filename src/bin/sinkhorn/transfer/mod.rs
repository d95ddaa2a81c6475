//! `sinkhorn transfer`: give photos or a video the colours of another photo.

mod args;
mod colors;
mod decode;
mod destination;
mod encode;
mod metadata;
mod openexr;
mod photos;
mod picture;
mod space;
mod video;

use sinkhorn_wgpu::Status;

use crate::failure::{Failure, Outcome, Result};
use crate::{console, status};
pub use args::Args;

pub fn run(args: Args) -> Result<Outcome> {
    if video::is_video(&args.reference) {
        return Err(Failure::file(
            &args.reference,
            "is a video, but the reference, which is named last, must be a photo",
        ));
    }
    let status = match args.images.iter().find(|image| video::is_video(image)) {
        Some(clip) if args.images.len() > 1 => {
            return Err(Failure::file(clip, "is a video, and those are graded one at a time"));
        }
        Some(clip) => video::run(&args, clip)?,
        None => photos::run(&args)?,
    };
    if status != Status::Converged {
        console::note(format_args!(
            "warning: the solve did not converge, so the colours match less closely: {}",
            status::advice(status)
        ));
    }
    Ok(Outcome::converged_if(status == Status::Converged))
}
