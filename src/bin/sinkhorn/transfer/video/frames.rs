//! The second pass over a clip: from the decoder, through the tables, to the encoder.

use std::io::{Read, Write};
use std::sync::mpsc::channel;
use std::thread;

use image::{ColorType, DynamicImage};

use super::clip::Clip;
use super::nut;
use crate::failure::Result;
use crate::transfer::picture::with_pixels;

/// One is read, one recoloured and one written, and one spares them from waiting for each other.
const FRAMES_IN_MEMORY: usize = 4;

/// The form of the pixels in the pipes.
#[derive(Clone, Copy)]
pub struct Layout {
    color: ColorType,
    /// As ffmpeg names it, and as a container does.
    pub name: &'static str,
    code: &'static [u8; 4],
}

impl Layout {
    pub fn of(clip: &Clip) -> Self {
        let (color, name, code) = match (clip.bits > 8, clip.has_alpha) {
            (false, false) => (ColorType::Rgb8, "rgb24", b"RGB\x18"),
            (false, true) => (ColorType::Rgba8, "rgba", b"RGBA"),
            (true, false) => (ColorType::Rgb16, "rgb48le", b"RGB\x30"),
            (true, true) => (ColorType::Rgba16, "rgba64le", b"RBA\x40"),
        };
        Self { color, name, code }
    }

    pub fn blank(self, (width, height): (u32, u32)) -> DynamicImage {
        DynamicImage::new(width, height, self.color)
    }

    /// For frames of `clip` that have this size, and come at this rate.
    pub fn header(clip: &Clip, size: (u32, u32), rate: [u32; 2]) -> nut::Header {
        nut::Header { format: Self::of(clip).code, size, time_base: clip.time_base, rate }
    }
}

/// Passes a frame for each of `times` through `recolor`, and returns how many were written. If
/// those are fewer, the program at the other end of a pipe knows why. The times that are written
/// count from the first.
pub fn pump(
    clip: &Clip,
    times: &[i64],
    rate: [u32; 2],
    mut from: impl Read + Send,
    to: impl Write + Send,
    mut recolor: impl FnMut(usize, &mut DynamicImage) -> Result<()>,
) -> Result<usize> {
    thread::scope(|scope| {
        let (free, empty) = channel();
        let (read, decoded) = channel();
        let (done, recolored) = channel();
        for _ in 0..FRAMES_IN_MEMORY {
            let _ = free.send(Layout::of(clip).blank(clip.size));
        }
        scope.spawn(move || {
            for mut frame in empty.into_iter().take(times.len()) {
                let filled = with_pixels!(&mut frame, as_chunks_mut, |pixels| from
                    .read_exact(bytemuck::cast_slice_mut(pixels)));
                if filled.is_err() || read.send(frame).is_err() {
                    return;
                }
            }
            // The decoder would take a closed pipe for a fault.
            let _ = from.read(&mut [0]);
        });
        let writer = scope.spawn(move || {
            let header = Layout::header(clip, clip.size, rate);
            let Ok(mut pipe) = nut::Writer::new(to, header) else { return 0 };
            let mut written = 0;
            for (frame, &time) in recolored.into_iter().zip(times) {
                if pipe.write(time.abs_diff(times[0]), &frame).is_err() {
                    break;
                }
                written += 1;
                let _ = free.send(frame);
            }
            written
        });
        for (index, mut frame) in decoded.into_iter().enumerate() {
            recolor(index, &mut frame)?;
            let _ = done.send(frame);
        }
        drop(done);
        Ok(writer.join().expect("writing a frame does not panic"))
    })
}
