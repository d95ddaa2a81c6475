//! JPEG: baseline or progressive; colour, grey or CMYK.

use std::io::BufRead;

use image::metadata::Orientation;
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::{Decoded, Header, Input, truncated};
use crate::transfer::metadata::{JPEG_EXTENDED_XMP, JPEG_PHOTOSHOP, JPEG_XMP, Metadata, iptc};
use crate::transfer::picture::image_from;
use crate::transfer::space::{Space, inks_to_srgb};

const PROGRESSIVE: u8 = 0xc2;

pub(super) fn open(mut input: Box<dyn Input>) -> Decoded<Header> {
    let mut bytes = Vec::new();
    input.read_to_end(&mut bytes)?;
    let Outline { frame, end, mut metadata } = outline(&bytes).ok_or_else(truncated)?;
    if frame > PROGRESSIVE {
        return Err(
            "arithmetic and lossless coding are not supported; save it as a plain JPEG".into()
        );
    }
    if frame != PROGRESSIVE {
        // At the end marker the decoder would make up any rows that are missing, but at the end of
        // its input it reports them. The padding is for its read-ahead.
        bytes.truncate(end);
        bytes.extend([0; 16]);
    }

    // Lenient with the headers, where stray bytes are common and harmless.
    let options = DecoderOptions::default()
        .set_strict_mode(false)
        .set_max_width(usize::MAX)
        .set_max_height(usize::MAX);
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(bytes), options);
    decoder.decode_headers()?;
    let info = decoder.info().ok_or("it has no frame")?;
    let size = (info.width.into(), info.height.into());

    let stored = decoder.input_colorspace().filter(|_| info.components == 4);
    // Strict with the pixels, or those that cannot be decoded would silently be grey.
    let wanted = stored.unwrap_or(ColorSpace::RGB);
    decoder.set_options(options.set_strict_mode(true).jpeg_set_out_colorspace(wanted));

    metadata.exif = decoder.exif().cloned();
    Ok(Header {
        size,
        icc: decoder.icc_profile(),
        space: Space::srgb(),
        metadata,
        holds_floats: false,
        orientation: Orientation::NoTransforms,
        has_more: false,
        pixels: Box::new(move || {
            let mut samples = decoder.decode()?;
            if wanted != ColorSpace::RGB {
                to_inks(wanted, samples.as_chunks_mut().0);
                samples = inks_to_srgb(&samples, decoder.icc_profile().as_deref())?;
            }
            Ok((image_from(size, 3, samples)?, None))
        }),
    })
}

struct Outline {
    /// The marker that starts the frame, which tells how it is coded.
    frame: u8,
    /// Where the marker lies that ends the picture.
    end: usize,
    /// All but EXIF, which the decoder finds.
    metadata: Metadata,
}

/// `None` if the picture has no end. A progressive file that lacks its last scans decodes
/// without complaint, and the last bytes of a file say nothing, as phones append videos.
fn outline(bytes: &[u8]) -> Option<Outline> {
    let (mut rest, mut frame) = (bytes, 0);
    let (mut metadata, mut resources) = (Metadata::default(), Vec::new());
    loop {
        rest.skip_until(0xff).ok()?;
        match *rest {
            [] => return None,
            [0xd9, ..] => {
                metadata.iptc = iptc::from_resources(&resources);
                return Some(Outline { frame, end: bytes.len() - rest.len() - 1, metadata });
            }
            // An escaped 0xff, padding, and the markers that have no payload.
            [0x00 | 0x01 | 0xd0..=0xd8 | 0xff, ..] => {}
            // A payload may hold a whole thumbnail, with an end of its own.
            [marker, high, low, ..] => {
                if matches!(marker, 0xc0..=0xc3 | 0xc5..=0xc7 | 0xc9..=0xcb | 0xcd..=0xcf) {
                    frame = marker;
                }
                let segment;
                (segment, rest) =
                    rest.split_at_checked(1 + usize::from(u16::from_be_bytes([high, low])))?;
                let payload = segment.get(3..).unwrap_or_default();
                if let Some(xmp) = payload.strip_prefix(JPEG_XMP) {
                    metadata.xmp.get_or_insert_with(|| xmp.to_vec());
                } else if payload.starts_with(JPEG_EXTENDED_XMP) {
                    metadata.extended_xmp.push(payload.to_vec());
                } else if let Some(part) = payload.strip_prefix(JPEG_PHOTOSHOP) {
                    resources.extend(part);
                }
            }
            _ => return None,
        }
    }
}

/// Files follow Adobe in storing CMYK inverted, and YCCK as the YCbCr of the three inks.
fn to_inks(stored: ColorSpace, pixels: &mut [[u8; 4]]) {
    for pixel in pixels {
        let [a, b, c, paper] = *pixel;
        let [cyan, magenta, yellow] = match stored {
            ColorSpace::YCCK => ycbcr_to_rgb([a, b, c]),
            _ => [!a, !b, !c],
        };
        *pixel = [cyan, magenta, yellow, !paper];
    }
}

pub(super) fn ycbcr_to_rgb(pixel: [u8; 3]) -> [u8; 3] {
    let [luma, blue, red] = pixel.map(f32::from);
    let (blue, red) = (blue - 128.0, red - 128.0);
    [1.402 * red, -0.344_136 * blue - 0.714_136 * red, 1.772 * blue]
        .map(|chroma| (luma + chroma + 0.5) as u8)
}
