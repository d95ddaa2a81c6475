//! Reading photos as they come. A format is known by its content, not its name.

mod jpeg;
mod png;
mod tiff;
mod webp;

use std::error::Error;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek};
use std::path::{Path, PathBuf};

use image::metadata::Orientation;
use image::{DynamicImage, ImageFormat};

use super::metadata::Metadata;
use super::openexr::{self, Layers};
use super::picture::Picture;
use super::space::{REC_709, Space};
use crate::failure::{Failure, Result};
use crate::{console, memory};

/// A few bytes of header can ask for any amount of memory. The help and docs/color.md state this.
const MAX_MEGAPIXELS: u64 = 500;

const ONLY_THE_FIRST: &str = "only the first of its pages or frames is used";

/// Any decoder's error fits.
type Decoded<T> = std::result::Result<T, Box<dyn Error>>;

trait Input: BufRead + Seek {}
impl<T: BufRead + Seek> Input for T {}

/// What a format's module finds ahead of the pixels.
struct Header {
    size: (u32, u32),
    /// What a pixel takes while it is decoded.
    bytes_per_pixel: u64,
    icc: Option<Vec<u8>>,
    /// The space that holds if there is no profile.
    space: Space,
    metadata: Metadata,
    holds_floats: bool,
    /// Whether the file has one channel of colour.
    is_grey: bool,
    /// The orientation that holds if EXIF gives none.
    orientation: Orientation,
    /// Whether there are further pages or frames.
    has_more: bool,
    /// Decodes the pixels to RGB or RGBA.
    pixels: Box<dyn FnOnce() -> Decoded<Contents>>,
}

type Contents = (DynamicImage, Option<Layers>);

/// The errors complete a sentence about the file.
impl Header {
    fn read(format: ImageFormat, input: Box<dyn Input>) -> std::result::Result<Self, String> {
        let header = match format {
            ImageFormat::Jpeg => jpeg::open(input),
            ImageFormat::Png => png::open(input),
            ImageFormat::Tiff => tiff::open(input),
            ImageFormat::OpenExr => open_exr(input),
            _ => webp::open(input),
        };
        let header = header.map_err(|cause| unreadable(format, &*cause))?;
        if !(1..=MAX_MEGAPIXELS * 1_000_000).contains(&header.area()) {
            let (width, height) = header.size;
            return Err(format!(
                "is {width} × {height}, but a picture must have from 1 pixel to \
                 {MAX_MEGAPIXELS} megapixels"
            ));
        }
        Ok(header)
    }

    fn area(&self) -> u64 {
        u64::from(self.size.0) * u64::from(self.size.1)
    }

    /// The picture, turned upright.
    fn decode(mut self, format: ImageFormat) -> std::result::Result<Picture, String> {
        let (width, height) = self.size;
        let require = |bytes: u64| {
            memory::require(bytes).map_err(|cause| format!("is {width} × {height}, and {cause}"))
        };
        require(self.area() * self.bytes_per_pixel)?;
        let (mut image, layers) = (self.pixels)().map_err(|cause| unreadable(format, &*cause))?;
        let orientation = self.metadata.reset().unwrap_or(self.orientation);
        if orientation != Orientation::NoTransforms {
            require(image.as_bytes().len() as u64)?;
            image.apply_orientation(orientation);
            self.metadata.turned();
        }
        Ok(Picture { image, format, metadata: self.metadata, layers })
    }
}

/// The format of a file that starts like this, if it is a picture.
pub fn format_of(start: &[u8]) -> Option<ImageFormat> {
    Some(match start {
        [0xff, 0xd8, ..] => ImageFormat::Jpeg,
        [0x89, b'P', b'N', b'G', ..] => ImageFormat::Png,
        // 43 marks a BigTIFF.
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => ImageFormat::Tiff,
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => ImageFormat::WebP,
        [0x76, 0x2f, 0x31, 0x01, ..] => ImageFormat::OpenExr,
        _ => return None,
    })
}

/// A picture in RGB or RGBA, upright, with the values that its file stores, and whether those are grey.
/// `check` may refuse its size.
pub fn stored_pixels(
    format: ImageFormat,
    bytes: Vec<u8>,
    check: impl FnOnce((u32, u32)) -> std::result::Result<(), String>,
    notes: &mut Vec<String>,
) -> std::result::Result<(DynamicImage, bool), String> {
    let header = Header::read(format, Box::new(Cursor::new(bytes)))?;
    check(header.size)?;
    notes.extend(header.has_more.then(|| ONLY_THE_FIRST.to_owned()));
    let is_grey = header.is_grey;
    Ok((header.decode(format)?.image, is_grey))
}

/// A picture file whose header has been read, but not yet its pixels.
pub struct Opened {
    path: PathBuf,
    format: ImageFormat,
    header: Header,
}

impl Opened {
    pub fn new(path: &Path) -> Result<Self> {
        let (format, input) = identify(path).map_err(|cause| Failure::file(path, cause))?;
        let mut header = Header::read(format, input).map_err(|cause| Failure::file(path, cause))?;

        let warn = |text: &str| console::note(format_args!("warning: {}: {text}", path.display()));
        match header.icc.as_deref().map(Space::from_icc) {
            Some(Ok(space)) if header.holds_floats => header.space = space.of_floats(),
            Some(Ok(space)) => header.space = space,
            Some(Err(_)) => warn("its colour profile cannot be read, and is ignored"),
            None => {}
        }
        if header.has_more {
            warn(ONLY_THE_FIRST);
        }
        Ok(Self { path: path.to_owned(), format, header })
    }

    pub fn space(&self) -> &Space {
        &self.header.space
    }

    pub fn format(&self) -> ImageFormat {
        self.format
    }

    /// Takes untagged floats for linear light, if the command `has_exr` among its files.
    pub fn beside_exr(mut self, has_exr: bool) -> Self {
        if has_exr && self.header.holds_floats && self.header.space.icc().is_none() {
            self.header.space = Space::light(REC_709).expect("these primaries are valid");
        }
        self
    }

    /// The picture, turned upright and converted to `space`.
    pub fn decode(self, space: &Space) -> Result<Picture> {
        let Self { path, format, header } = self;
        let space_of_file = header.space.clone();
        let mut picture = header.decode(format).map_err(|cause| Failure::file(&path, cause))?;
        space_of_file.convert(space, &mut picture.image).map_err(|cause| {
            Failure::file(&path, format_args!("its colour profile cannot be used: {cause}"))
        })?;
        Ok(picture)
    }
}

fn open_exr(mut input: Box<dyn Input>) -> Decoded<Header> {
    let outline = openexr::outline(&mut input)?;
    input.rewind()?;
    Ok(Header {
        size: outline.size,
        // Three channels of halves at the least, and the floats that are made of them.
        bytes_per_pixel: 3 * (2 + 4),
        icc: None,
        space: Space::light(outline.primaries).map_err(|_| "its chromaticities span no colours")?,
        metadata: Metadata::default(),
        holds_floats: true,
        is_grey: false,
        orientation: Orientation::NoTransforms,
        has_more: false,
        pixels: Box::new(|| openexr::decode(input).map(|(image, layers)| (image, Some(layers)))),
    })
}

fn identify(path: &Path) -> Decoded<(ImageFormat, Box<dyn Input>)> {
    let unreadable = |error: io::Error| format!("cannot be read: {error}");
    let mut file = File::open(path).map_err(unreadable)?;
    let mut start = Vec::new();
    Read::take(&file, 12).read_to_end(&mut start).map_err(unreadable)?;
    if start.is_empty() {
        return Err("is empty".into());
    }
    let format = format_of(&start)
        .ok_or("is not a JPEG, PNG, TIFF, WebP or OpenEXR picture; save it as one of those")?;
    if file.rewind().is_ok() {
        return Ok((format, Box::new(BufReader::with_capacity(1 << 16, file))));
    }
    // A pipe cannot go back.
    file.read_to_end(&mut start).map_err(unreadable)?;
    Ok((format, Box::new(Cursor::new(start))))
}

fn unreadable(format: ImageFormat, cause: &(dyn Error + 'static)) -> String {
    let format = super::encode::name(format);
    // The `exr` crate tells it only in words.
    let lacks_bytes = cause.to_string().contains("missing bytes");
    if lacks_bytes
        || io_error_behind(cause).is_some_and(|error| error.kind() == io::ErrorKind::UnexpectedEof)
    {
        return format!("is a truncated {format} file");
    }
    let cause = cause.to_string();
    format!("cannot be read as {format}: {}", cause.trim())
}

fn io_error_behind<'a>(cause: &'a (dyn Error + 'static)) -> Option<&'a io::Error> {
    // PNG's error has no `source`.
    if let Some(::png::DecodingError::IoError(error)) = cause.downcast_ref() {
        return Some(error);
    }
    cause.downcast_ref().or_else(|| io_error_behind(cause.source()?))
}

/// Grey is held twice: as it is stored, and as RGB.
fn bytes_per_pixel(channels: usize, bits: u8) -> u64 {
    let samples = if channels < 3 { 2 * channels + 2 } else { channels };
    samples as u64 * u64::from(bits.div_ceil(8))
}

fn truncated() -> Box<dyn Error> {
    io::Error::from(io::ErrorKind::UnexpectedEof).into()
}
