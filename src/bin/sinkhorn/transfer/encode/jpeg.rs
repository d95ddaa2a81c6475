//! JPEG. Not through `image`, whose encoder has no SIMD.

use std::io::Write;

use image::DynamicImage;
use jpeg_encoder::{ColorType, Encoder, SamplingFactor};

use crate::output::Written;
use crate::transfer::metadata::{JPEG_PHOTOSHOP, JPEG_XMP, Metadata, iptc};

/// What fits in one segment, after its length.
const SEGMENT_BYTES: usize = u16::MAX as usize - 2;
pub const MOST_EXIF: usize = SEGMENT_BYTES - b"Exif\0\0".len();
pub const MOST_XMP: usize = SEGMENT_BYTES - JPEG_XMP.len();

pub fn write(
    file: impl Write,
    image: &DynamicImage,
    icc: Option<&[u8]>,
    metadata: Metadata,
    quality: u8,
) -> Written {
    let mut encoder = Encoder::new(file, quality);
    // Subsampling would smear the colours that were just made.
    encoder.set_sampling_factor(SamplingFactor::R_4_4_4);
    if let Some(exif) = metadata.exif {
        encoder.add_exif_metadata(&exif)?;
    }
    let xmp = metadata.xmp.map(|xmp| [JPEG_XMP, &xmp].concat());
    for segment in xmp.into_iter().chain(metadata.extended_xmp) {
        encoder.add_app_segment(1, segment)?;
    }
    if let Some(icc) = icc {
        encoder.add_icc_profile(icc)?;
    }
    let resources = metadata.iptc.as_deref().map(iptc::to_resources).unwrap_or_default();
    for part in resources.chunks(SEGMENT_BYTES - JPEG_PHOTOSHOP.len()) {
        encoder.add_app_segment(13, [JPEG_PHOTOSHOP, part].concat())?;
    }
    let width = image.width().try_into()?;
    let height = image.height().try_into()?;
    Ok(encoder.encode(image.as_bytes(), width, height, ColorType::Rgb)?)
}
