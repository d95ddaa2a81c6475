//! Where the frames go: numbered pictures, numbered files of points, or a video.

use std::io::{Cursor, Write};
use std::path::{Path, PathBuf, is_separator};
use std::sync::Arc;

use image::codecs::jpeg::JpegEncoder;
use image::{DynamicImage, ImageFormat, RgbImage, RgbaImage};

use super::Args;
use crate::console;
use crate::failure::{Failure, Result};
use crate::files::{Array, ArrayOutput, Labels, file_of};
use crate::output::{NewFolder, Output, Outputs};
use crate::transfer::Film;

const PICTURE_FORMATS: [ImageFormat; 4] =
    [ImageFormat::Png, ImageFormat::Jpeg, ImageFormat::Tiff, ImageFormat::WebP];

/// Outputs that were found writable.
pub struct Frames {
    count: u32,
    sink: Sink,
    /// For the message at the end.
    names: String,
    _folder: Option<NewFolder>,
}

pub enum Frame {
    Picture(RgbaImage),
    /// Their coordinates.
    Points(Vec<f64>),
}

enum Sink {
    Video(Film),
    Pictures(Vec<Output>, ImageFormat),
    Points(Vec<ArrayOutput>),
}

impl Frames {
    /// `size` is that of a frame as a picture. `cloud` is the first input, if that is no picture.
    pub fn claim(args: &Args, size: (u32, u32), cloud: Option<&Array>) -> Result<Self> {
        let mut outputs = Outputs::protecting([file_of(&args.first), file_of(&args.last)]);
        let out = &args.out;
        let is_folder = out.is_dir()
            || out.extension().is_none()
            || out.to_string_lossy().ends_with(is_separator);
        let can_draw = cloud.is_none_or(|cloud| matches!(cloud.shape[1], 2 | 3));
        let format =
            ImageFormat::from_path(out).ok().filter(|format| PICTURE_FORMATS.contains(format));
        if !is_folder && !can_draw && (format.is_some() || Film::is_named(out)) {
            return Err(Failure::file(out, "can show only points in 2 or 3 dimensions; use .npy"));
        }
        if !is_folder && Film::is_named(out) {
            let sink = Sink::Video(Film::start(outputs.claim(out)?, size, args.fps)?);
            return Ok(Self {
                count: args.frames,
                sink,
                names: out.display().to_string(),
                _folder: None,
            });
        }

        let folder = is_folder.then(|| NewFolder::create(out)).transpose()?;
        let (pattern, format) = match cloud {
            _ if !is_folder => (out.clone(), format),
            None => (out.join("frame.png"), Some(ImageFormat::Png)),
            Some(cloud) if cloud.shape[1] == 3 => (out.join("frame.ply"), None),
            Some(_) => (out.join("frame.npy"), None),
        };
        let paths: Vec<_> =
            (0..args.frames).map(|index| numbered(&pattern, index, args.frames)).collect();
        let sink = match (format, cloud) {
            (Some(format), _) => Sink::Pictures(
                paths.iter().map(|path| outputs.claim(path)).collect::<Result<_>>()?,
                format,
            ),
            (None, Some(cloud)) => Sink::Points(claim_points(&mut outputs, &paths, cloud)?),
            (None, None) => {
                return Err(Failure::file(
                    out,
                    "must be a folder, or end in .png, .jpg, .tif, .webp, .mp4, .mov, .mkv, .webm or .gif",
                ));
            }
        };
        let names = format!("{} to {}", paths[0].display(), paths[paths.len() - 1].display());
        Ok(Self { count: args.frames, sink, names, _folder: folder })
    }

    /// Whether the frames are to be points, and not pictures.
    pub fn hold_points(&self) -> bool {
        matches!(self.sink, Sink::Points(_))
    }

    /// `frame` gives the one at a time from 0 to 1.
    pub fn write(mut self, frame: impl Fn(f64) -> Frame) -> Result<()> {
        for index in 0..self.count as usize {
            match (&mut self.sink, frame(index as f64 / f64::from(self.count - 1))) {
                (Sink::Video(film), Frame::Picture(picture)) => film.add(over_white(&picture)),
                (Sink::Pictures(outputs, format), Frame::Picture(picture)) => {
                    write_picture(&outputs[index], picture, *format)?
                }
                (Sink::Points(outputs), Frame::Points(points)) => {
                    outputs[index].write([Ok(points)].into_iter())?
                }
                _ => unreachable!("the caller has asked which kind of frame is wanted"),
            }
        }
        if let Sink::Video(film) = self.sink {
            film.finish()?;
        }
        console::print(format_args!("wrote {} frames: {}", self.count, self.names))
    }
}

fn claim_points(
    outputs: &mut Outputs,
    paths: &[PathBuf],
    cloud: &Array,
) -> Result<Vec<ArrayOutput>> {
    let faces: Arc<[_]> = cloud.faces.clone().into();
    let labels =
        Labels { corner: cloud.corner.clone(), sides: cloud.labels.clone().map(Into::into) };
    let claim = |path: &PathBuf| {
        let mut output = ArrayOutput::claim(outputs, path, cloud.shape.clone(), true)?;
        output.faces = faces.clone();
        if !cloud.labels[0].is_empty() {
            output.labels = labels.clone();
        }
        Ok(output)
    };
    paths.iter().map(claim).collect()
}

/// `name.png` becomes `name-007.png`, with as many digits as make the names sort in order.
fn numbered(pattern: &Path, index: u32, count: u32) -> PathBuf {
    let digits = (count - 1).to_string().len().max(3);
    let mut name = pattern.file_stem().unwrap_or_default().to_owned();
    name.push(format!("-{index:0digits$}."));
    name.push(pattern.extension().unwrap_or_default());
    pattern.with_file_name(name)
}

fn write_picture(output: &Output, frame: RgbaImage, format: ImageFormat) -> Result<()> {
    let is_opaque = format == ImageFormat::Jpeg || frame.pixels().all(|pixel| pixel[3] == 255);
    let image: DynamicImage = if is_opaque { over_white(&frame).into() } else { frame.into() };
    output.write(|file| {
        let mut bytes = Cursor::new(Vec::new());
        match format {
            ImageFormat::Jpeg => {
                image.write_with_encoder(JpegEncoder::new_with_quality(&mut bytes, 95))?
            }
            _ => image.write_to(&mut bytes, format)?,
        }
        Ok(file.write_all(bytes.get_ref())?)
    })
}

fn over_white(frame: &RgbaImage) -> RgbImage {
    let mut flat = RgbImage::new(frame.width(), frame.height());
    for (flat, [color @ .., alpha]) in
        flat.as_chunks_mut::<3>().0.iter_mut().zip(frame.as_chunks::<4>().0)
    {
        *flat = color
            .map(|level| 255 - ((u16::from(255 - level) * u16::from(*alpha) + 127) / 255) as u8);
    }
    flat
}
