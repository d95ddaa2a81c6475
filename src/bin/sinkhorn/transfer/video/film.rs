//! Making a video out of pictures.

use std::path::Path;
use std::process::{ChildStdin, Stdio};

use image::{DynamicImage, RgbImage};

use super::ffmpeg::{self, EXACT, Process, Scratch};
use super::{deliver, encoder, nut, scratch_folder};
use crate::failure::{Failure, Result};
use crate::output::Output;

/// A video that is being written.
pub struct Film {
    output: Output,
    file: Scratch,
    encoder: Process,
    pipe: Option<nut::Writer<ChildStdin>>,
    frames: u64,
}

impl Film {
    /// Whether a file's name asks for a video.
    pub fn is_named(path: &Path) -> bool {
        container(path).is_some()
    }

    /// `rate` is in frames a second.
    pub fn start(output: Output, size: (u32, u32), rate: u32) -> Result<Self> {
        let container = container(output.path()).unwrap_or("matroska");
        // Players want even sides and the tags of BT.709.
        let usual = format!(
            "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2,fillborders=right={}:bottom={}:mode=smear,\
             scale=out_color_matrix=bt709:flags={EXACT},format=yuv420p -colorspace bt709",
            size.0 % 2,
            size.1 % 2
        );
        let arguments = match container {
            "gif" => "-vf split[a][b];[a]palettegen[colors];[b][colors]paletteuse".to_owned(),
            "webm" => format!("{usual} -c:v libvpx-vp9 -b:v 0 -crf 20"),
            _ => format!("{usual} -c:v libx264 -crf 16"),
        };
        let mut command = ffmpeg::command("ffmpeg");
        command.args(["-f", "nut", "-i", "pipe:0"]).stdin(Stdio::piped());
        command.args(arguments.split(' ')).args(["-f", container]);
        let file = Scratch::new(&scratch_folder(&output))?;
        file.attach(&mut command, false)?;
        let mut encoder = Process::start(command)?;
        let header =
            nut::Header { format: b"RGB\x18", size, time_base: [1, rate], rate: [rate, 1] };
        let pipe = nut::Writer::new(encoder.stdin(), header).ok();
        Ok(Self { output, file, encoder, pipe, frames: 0 })
    }

    /// If ffmpeg has gone, [`Film::finish`] says why.
    pub fn add(&mut self, frame: RgbImage) {
        let frame = DynamicImage::from(frame);
        self.pipe.take_if(|pipe| pipe.write(self.frames, &frame).is_err());
        self.frames += 1;
    }

    pub fn finish(mut self) -> Result<()> {
        let is_whole = self.pipe.take().is_some();
        match self.encoder.finish() {
            Ok(complaints) if is_whole && !complaints.0.contains("Error") => {
                deliver(self.file, &self.output)
            }
            Ok(cause) | Err(cause) => {
                Err(Failure::other(format_args!("ffmpeg cannot encode the video: {cause}")))
            }
        }
    }
}

fn container(path: &Path) -> Option<&'static str> {
    let is_gif = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gif"));
    if is_gif { Some("gif") } else { encoder::container(path) }
}
