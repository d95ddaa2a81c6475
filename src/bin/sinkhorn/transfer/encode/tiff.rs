//! TIFF. Not through `image`, which does not mark the fourth sample as alpha.

use std::io::{Cursor, Seek, Write};

use image::DynamicImage;
use tiff::encoder::{TiffEncoder, TiffKind, TiffValue, colortype};
use tiff::tags::{ExtraSamples, Tag, Type};

use crate::output::Written;
use crate::transfer::metadata::Metadata;
use crate::transfer::metadata::fields::{self, Field, Fields, IPTC, XMP};

pub fn write(
    file: impl Write + Seek,
    image: &DynamicImage,
    icc: Option<&[u8]>,
    metadata: Metadata,
) -> Written {
    let exif = metadata.exif.and_then(|exif| Fields::read(Cursor::new(exif)).ok());
    let mut fields = exif.unwrap_or_default();
    // By custom IPTC records pass as longs, so they are padded.
    let iptc = metadata.iptc.map(|mut records| {
        records.resize(records.len().next_multiple_of(4), 0);
        records
    });
    for (tag, kind, bytes) in [
        (Tag::IccProfile.to_u16(), Type::UNDEFINED, icc),
        (XMP, Type::BYTE, metadata.xmp.as_deref()),
        (IPTC, Type::LONG, iptc.as_deref()),
    ] {
        fields.main.extend(bytes.map(|bytes| Field::new(tag, kind, bytes)));
    }
    // A plain TIFF's offsets have 32 bits.
    if image.as_bytes().len() > 4_000_000_000 {
        return write_tiff(TiffEncoder::new_big(file)?, image, fields);
    }
    write_tiff(TiffEncoder::new(file)?, image, fields)
}

fn write_tiff(
    encoder: TiffEncoder<impl Write + Seek, impl TiffKind>,
    image: &DynamicImage,
    fields: Fields,
) -> Written {
    use DynamicImage::*;
    use colortype::{RGB8, RGB16, RGB32Float};
    match image {
        ImageRgb8(samples) => write_tiff_as::<RGB8>(encoder, image, samples, fields),
        ImageRgba8(samples) => write_tiff_as::<RGB8>(encoder, image, samples, fields),
        ImageRgb16(samples) => write_tiff_as::<RGB16>(encoder, image, samples, fields),
        ImageRgba16(samples) => write_tiff_as::<RGB16>(encoder, image, samples, fields),
        ImageRgb32F(samples) => write_tiff_as::<RGB32Float>(encoder, image, samples, fields),
        ImageRgba32F(samples) => write_tiff_as::<RGB32Float>(encoder, image, samples, fields),
        _ => unreachable!("grey is made RGB when it is decoded"),
    }
}

fn write_tiff_as<C: colortype::ColorType>(
    mut encoder: TiffEncoder<impl Write + Seek, impl TiffKind>,
    image: &DynamicImage,
    samples: &[C::Inner],
    mut fields: Fields,
) -> Written
where
    [C::Inner]: TiffValue,
{
    fields.write_subdirectories(&mut encoder)?;
    let mut page = encoder.new_image::<C>(image.width(), image.height())?;
    if image.color().has_alpha() {
        page.extra_samples(&[ExtraSamples::UnassociatedAlpha])?;
    }
    fields::write(page.encoder(), &fields.main)?;
    Ok(page.write_data(samples)?)
}
