//! Writing a picture with its colour profile and metadata.

mod jpeg;
mod png;
mod tiff;

use std::io::{Seek, Write};

use ImageFormat::{Jpeg, OpenExr, Png, Tiff, WebP};
use image::{ColorType, DynamicImage, ImageFormat};

use super::metadata::Metadata;
use super::openexr;
use super::picture::{Picture, Sample, with_pixels};
use super::space::{REC_709, Space};
use crate::output::Written;

pub const FORMATS: [ImageFormat; 5] = [Jpeg, Png, Tiff, WebP, OpenExr];

pub fn name(format: ImageFormat) -> &'static str {
    match format {
        Jpeg => "JPEG",
        Png => "PNG",
        Tiff => "TIFF",
        OpenExr => "OpenEXR",
        _ => "WebP",
    }
}

/// Why `format` cannot hold `image`, if it cannot.
pub fn obstacle(format: ImageFormat, image: &DynamicImage) -> Option<String> {
    let longest_side = match format {
        Jpeg => 65_535,
        WebP => 16_383,
        _ => u32::MAX,
    };
    if image.width().max(image.height()) > longest_side {
        return Some(format!("{} holds at most {longest_side} pixels a side", name(format)));
    }
    let loses_alpha =
        format == Jpeg && with_pixels!(image, as_chunks, |pixels| has_transparency(pixels));
    loses_alpha.then(|| "JPEG cannot keep the picture's transparency".into())
}

fn has_transparency<T: Sample, const N: usize>(pixels: &[[T; N]]) -> bool {
    N == 4 && pixels.iter().any(|pixel| pixel[N - 1].into() < T::FULL)
}

/// The nearest to `color` that `format` can store.
pub fn stored_color(format: ImageFormat, color: ColorType) -> ColorType {
    match (format, color) {
        (Jpeg, _) => ColorType::Rgb8,
        (WebP, _) if color.has_alpha() => ColorType::Rgba8,
        (WebP, _) => ColorType::Rgb8,
        (OpenExr, _) if color.has_alpha() => ColorType::Rgba32F,
        (OpenExr, _) => ColorType::Rgb32F,
        (Png, ColorType::Rgb32F) => ColorType::Rgb16,
        (Png, ColorType::Rgba32F) => ColorType::Rgba16,
        _ => color,
    }
}

/// The space in which `format` stores a picture that is in `space`.
pub fn stored_space(format: ImageFormat, space: &Space) -> Space {
    match format {
        OpenExr if space.primaries().is_none() => {
            Space::light(REC_709).expect("these primaries are valid")
        }
        // Integers have too few steps for linear light.
        Jpeg | Png | WebP if space.holds_light() => Space::srgb(),
        _ => space.clone(),
    }
}

/// Removes the kinds of metadata for which `format` has no place, and returns their names.
pub fn shed(format: ImageFormat, metadata: &mut Metadata) -> Vec<&'static str> {
    let [most_exif, most_xmp, most_iptc] = match format {
        Jpeg => [jpeg::MOST_EXIF, jpeg::MOST_XMP, usize::MAX],
        WebP => [usize::MAX, usize::MAX, 0],
        OpenExr => [0; 3],
        _ => [usize::MAX; 3],
    };
    let mut lost = Vec::new();
    for (name, bytes, most) in [
        ("EXIF", &mut metadata.exif, most_exif),
        ("XMP", &mut metadata.xmp, most_xmp),
        ("IPTC", &mut metadata.iptc, most_iptc),
    ] {
        lost.extend(bytes.take_if(|bytes| bytes.len() > most).map(|_| name));
    }
    if format != Jpeg && !std::mem::take(&mut metadata.extended_xmp).is_empty() {
        lost.push("extended XMP");
    }
    lost
}

/// There must be no [`obstacle`], nothing to [`shed`], and `space` must be the [`stored_space`].
/// `quality` matters to JPEG alone.
pub fn write(
    file: impl Write + Seek,
    format: ImageFormat,
    Picture { image, metadata, layers, .. }: Picture,
    space: &Space,
    quality: u8,
) -> Written {
    let image = match stored_color(format, image.color()) {
        ColorType::Rgb8 => image.into_rgb8().into(),
        ColorType::Rgba8 => image.into_rgba8().into(),
        ColorType::Rgb16 => image.into_rgb16().into(),
        ColorType::Rgba16 => image.into_rgba16().into(),
        _ => image,
    };
    match format {
        Jpeg => jpeg::write(file, &image, space.icc(), metadata, quality),
        Png => png::write(file, image, space.icc(), metadata),
        WebP => write_webp(file, &image, space.icc(), metadata),
        OpenExr => openexr::encode(file, image, space.primaries().unwrap_or(REC_709), layers),
        _ => tiff::write(file, &image, space.icc(), metadata),
    }
}

/// Not through `image`, which writes no XMP.
fn write_webp(
    file: impl Write,
    image: &DynamicImage,
    icc: Option<&[u8]>,
    metadata: Metadata,
) -> Written {
    let mut encoder = image_webp::WebPEncoder::new(file);
    // What is empty is left out.
    encoder.set_icc_profile(icc.unwrap_or_default().to_vec());
    encoder.set_exif_metadata(metadata.exif.unwrap_or_default());
    encoder.set_xmp_metadata(metadata.xmp.unwrap_or_default());
    let color = match image.color().has_alpha() {
        true => image_webp::ColorType::Rgba8,
        false => image_webp::ColorType::Rgb8,
    };
    Ok(encoder.encode(image.as_bytes(), image.width(), image.height(), color)?)
}
