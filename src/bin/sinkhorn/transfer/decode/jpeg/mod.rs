//! JPEG: baseline or progressive; colour, grey or CMYK.

mod blocks;
mod segments;

use image::metadata::Orientation;
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::{Decoded, Header, Input, truncated};
use crate::transfer::metadata::{JPEG_EXTENDED_XMP, JPEG_PHOTOSHOP, JPEG_XMP, Metadata, iptc};
use crate::transfer::picture::image_from;
use crate::transfer::space::{Space, inks_to_srgb};
use segments::{PROGRESSIVE, Segment, segments};

pub(super) fn open(mut input: Box<dyn Input>) -> Decoded<Header> {
    let mut bytes = Vec::new();
    input.read_to_end(&mut bytes)?;
    // What the decoder does with a file that ends early differs between its versions, so it is
    // given only whole ones.
    let segments = segments(&bytes).ok_or_else(truncated)?;
    let frame = segments.iter().find(|segment| segment.starts_frame());
    let frame = frame.ok_or("it has no frame")?.marker;
    if frame > PROGRESSIVE {
        return Err(
            "arithmetic and lossless coding are not supported; save it as a plain JPEG".into()
        );
    }
    let lacks_blocks = blocks::are_missing(&segments);
    let mut metadata = metadata(&segments);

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
    // A progressive file is held as coefficients of two bytes, of which chroma mostly has a quarter.
    let coefficients = if frame == PROGRESSIVE { u64::from(info.components).max(2) } else { 0 };
    Ok(Header {
        size,
        bytes_per_pixel: 3 + coefficients + if stored.is_some() { 4 } else { 0 },
        icc: decoder.icc_profile(),
        space: Space::srgb(),
        metadata,
        holds_floats: false,
        is_grey: info.components == 1,
        orientation: Orientation::NoTransforms,
        has_more: false,
        pixels: Box::new(move || {
            if lacks_blocks {
                return Err(truncated());
            }
            let mut samples = decoder.decode()?;
            if wanted != ColorSpace::RGB {
                to_inks(wanted, samples.as_chunks_mut().0);
                samples = inks_to_srgb(&samples, decoder.icc_profile().as_deref())?;
            }
            Ok((image_from(size, 3, samples)?, None))
        }),
    })
}

/// All but EXIF, which the decoder finds.
fn metadata(segments: &[Segment]) -> Metadata {
    let mut metadata = Metadata::default();
    let mut resources = Vec::new();
    for Segment { payload, .. } in segments {
        if let Some(xmp) = payload.strip_prefix(JPEG_XMP) {
            metadata.xmp.get_or_insert_with(|| xmp.to_vec());
        } else if payload.starts_with(JPEG_EXTENDED_XMP) {
            metadata.extended_xmp.push(payload.to_vec());
        } else if let Some(part) = payload.strip_prefix(JPEG_PHOTOSHOP) {
            resources.extend(part);
        }
    }
    metadata.iptc = iptc::from_resources(&resources);
    metadata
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
    let blue = blue - 128.0;
    let red = red - 128.0;
    [1.402 * red, -0.344_136 * blue - 0.714_136 * red, 1.772 * blue]
        .map(|chroma| (luma + chroma + 0.5) as u8)
}
