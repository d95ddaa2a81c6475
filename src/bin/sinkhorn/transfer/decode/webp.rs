//! WebP, lossy or lossless.

use std::io::SeekFrom;

use image::codecs::webp::WebPDecoder;
use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder};

use super::{Decoded, Header, Input, truncated};
use crate::transfer::metadata::Metadata;
use crate::transfer::space::Space;

pub(super) fn open(mut input: Box<dyn Input>) -> Decoded<Header> {
    // "RIFF", and the length of all that follows the two.
    let mut start = [[0; 4]; 2];
    input.read_exact(start.as_flattened_mut())?;
    if input.seek(SeekFrom::End(0))? < 8 + u64::from(u32::from_le_bytes(start[1])) {
        return Err(truncated());
    }
    input.rewind()?;

    let mut decoder = WebPDecoder::new(input)?;
    Ok(Header {
        size: decoder.dimensions(),
        // RGB, beside the decoder's own planes.
        bytes_per_pixel: 5,
        icc: decoder.icc_profile()?,
        space: Space::srgb(),
        metadata: Metadata {
            exif: decoder.exif_metadata()?,
            xmp: decoder.xmp_metadata()?,
            ..Metadata::default()
        },
        holds_floats: false,
        is_grey: false,
        orientation: Orientation::NoTransforms,
        has_more: decoder.has_animation(),
        pixels: Box::new(move || Ok((DynamicImage::from_decoder(decoder)?, None))),
    })
}
