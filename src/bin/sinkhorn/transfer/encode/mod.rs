//! Writing a picture with its colour profile and EXIF data.

use std::io::{Seek, Write};

use image::codecs::png::PngEncoder;
use image::codecs::webp::WebPEncoder;
use image::{ColorType, DynamicImage, ImageEncoder, ImageFormat};
use tiff::encoder::{TiffEncoder, TiffKind, TiffValue, colortype};
use tiff::tags::{ExtraSamples, Tag};

use super::picture::{Picture, Sample, with_pixels};
use crate::output::Written;

pub const FORMATS: [ImageFormat; 4] =
    [ImageFormat::Jpeg, ImageFormat::Png, ImageFormat::Tiff, ImageFormat::WebP];

/// What fits in one segment of a JPEG file, after its length and its label.
const JPEG_EXIF_BYTES: usize = u16::MAX as usize - 8;

pub fn name(format: ImageFormat) -> &'static str {
    match format {
        ImageFormat::Jpeg => "JPEG",
        ImageFormat::Png => "PNG",
        ImageFormat::Tiff => "TIFF",
        _ => "WebP",
    }
}

/// Why `format` cannot hold `image`, if it cannot.
pub fn obstacle(format: ImageFormat, image: &DynamicImage) -> Option<String> {
    let longest_side = match format {
        ImageFormat::Jpeg => 65_535,
        ImageFormat::WebP => 16_383,
        _ => u32::MAX,
    };
    if image.width().max(image.height()) > longest_side {
        return Some(format!("{} holds at most {longest_side} pixels a side", name(format)));
    }
    let loses_alpha = format == ImageFormat::Jpeg
        && with_pixels!(image, as_chunks, |pixels| has_transparency(pixels));
    loses_alpha.then(|| "JPEG cannot keep the picture's transparency".into())
}

fn has_transparency<T: Sample, const N: usize>(pixels: &[[T; N]]) -> bool {
    N == 4 && pixels.iter().any(|pixel| pixel[N - 1].into() < T::FULL)
}

/// The nearest to `color` that `format` can store.
pub fn stored_color(format: ImageFormat, color: ColorType) -> ColorType {
    match (format, color) {
        (ImageFormat::Jpeg, _) => ColorType::Rgb8,
        (ImageFormat::WebP, _) if color.has_alpha() => ColorType::Rgba8,
        (ImageFormat::WebP, _) => ColorType::Rgb8,
        (ImageFormat::Png, ColorType::Rgb32F) => ColorType::Rgb16,
        (ImageFormat::Png, ColorType::Rgba32F) => ColorType::Rgba16,
        _ => color,
    }
}

/// There must be no [`obstacle`]. `quality` matters to JPEG alone.
pub fn write(
    file: impl Write + Seek,
    format: ImageFormat,
    Picture { image, exif, .. }: Picture,
    icc: Option<&[u8]>,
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
        ImageFormat::Jpeg => write_jpeg(file, &image, icc, exif, quality),
        ImageFormat::Png => write_with(PngEncoder::new(file), &image, icc, exif),
        ImageFormat::WebP => write_with(WebPEncoder::new_lossless(file), &image, icc, exif),
        // A plain TIFF's offsets have 32 bits.
        _ if image.as_bytes().len() > 4_000_000_000 => {
            write_tiff(TiffEncoder::new_big(file)?, &image, icc)
        }
        _ => write_tiff(TiffEncoder::new(file)?, &image, icc),
    }
}

/// Not through `image`, whose encoder has no SIMD.
fn write_jpeg(
    file: impl Write,
    image: &DynamicImage,
    icc: Option<&[u8]>,
    exif: Option<Vec<u8>>,
    quality: u8,
) -> Written {
    let mut encoder = jpeg_encoder::Encoder::new(file, quality);
    // Subsampling would smear the colours that were just made.
    encoder.set_sampling_factor(jpeg_encoder::SamplingFactor::R_4_4_4);
    if let Some(exif) = exif.filter(|exif| exif.len() <= JPEG_EXIF_BYTES) {
        encoder.add_exif_metadata(&exif)?;
    }
    if let Some(icc) = icc {
        encoder.add_icc_profile(icc)?;
    }
    let (width, height) = (image.width().try_into()?, image.height().try_into()?);
    Ok(encoder.encode(image.as_bytes(), width, height, jpeg_encoder::ColorType::Rgb)?)
}

fn write_with(
    mut encoder: impl ImageEncoder,
    image: &DynamicImage,
    icc: Option<&[u8]>,
    exif: Option<Vec<u8>>,
) -> Written {
    if let Some(icc) = icc {
        encoder.set_icc_profile(icc.to_vec())?;
    }
    if let Some(exif) = exif {
        encoder.set_exif_metadata(exif)?;
    }
    Ok(encoder.write_image(
        image.as_bytes(),
        image.width(),
        image.height(),
        image.color().into(),
    )?)
}

/// Not through `image`, which does not mark the fourth sample as alpha.
fn write_tiff(
    encoder: TiffEncoder<impl Write + Seek, impl TiffKind>,
    image: &DynamicImage,
    icc: Option<&[u8]>,
) -> Written {
    use DynamicImage::*;
    use colortype::{RGB8, RGB16, RGB32Float};
    match image {
        ImageRgb8(samples) => write_tiff_as::<RGB8>(encoder, image, samples, icc),
        ImageRgba8(samples) => write_tiff_as::<RGB8>(encoder, image, samples, icc),
        ImageRgb16(samples) => write_tiff_as::<RGB16>(encoder, image, samples, icc),
        ImageRgba16(samples) => write_tiff_as::<RGB16>(encoder, image, samples, icc),
        ImageRgb32F(samples) => write_tiff_as::<RGB32Float>(encoder, image, samples, icc),
        ImageRgba32F(samples) => write_tiff_as::<RGB32Float>(encoder, image, samples, icc),
        _ => unreachable!("grey is made RGB when it is decoded"),
    }
}

fn write_tiff_as<C: colortype::ColorType>(
    mut encoder: TiffEncoder<impl Write + Seek, impl TiffKind>,
    image: &DynamicImage,
    samples: &[C::Inner],
    icc: Option<&[u8]>,
) -> Written
where
    [C::Inner]: TiffValue,
{
    let mut page = encoder.new_image::<C>(image.width(), image.height())?;
    if image.color().has_alpha() {
        page.extra_samples(&[ExtraSamples::UnassociatedAlpha])?;
    }
    if let Some(icc) = icc {
        let entry = page.encoder().write_entry_bytes(tiff::tags::Type::UNDEFINED, icc)?;
        page.encoder().extend_from(&[(Tag::IccProfile, entry)].into_iter().collect());
    }
    Ok(page.write_data(samples)?)
}
