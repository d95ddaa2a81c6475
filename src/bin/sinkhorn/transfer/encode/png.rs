//! PNG. Not through `image`, which writes no text chunks.

use std::io::Write;

use image::DynamicImage;
use png::{BitDepth, ColorType, Compression, Encoder, Info};

use crate::output::Written;
use crate::transfer::metadata::{Metadata, PNG_RAW_PROFILE, PNG_XMP, iptc};
use crate::transfer::picture::depth;

pub fn write(
    file: impl Write,
    image: DynamicImage,
    icc: Option<&[u8]>,
    metadata: Metadata,
) -> Written {
    let is_deep = depth(image.color()) == 16;
    let mut info = Info::with_size(image.width(), image.height());
    info.color_type = if image.color().has_alpha() { ColorType::Rgba } else { ColorType::Rgb };
    info.bit_depth = if is_deep { BitDepth::Sixteen } else { BitDepth::Eight };
    info.icc_profile = icc.map(Into::into);
    info.exif_metadata = metadata.exif.map(Into::into);

    let mut encoder = Encoder::with_info(file, info)?;
    encoder.set_compression(Compression::Fast);
    if let Some(xmp) = metadata.xmp {
        encoder.add_itxt_chunk(PNG_XMP.into(), String::from_utf8_lossy(&xmp).into_owned())?;
    }
    if let Some(records) = metadata.iptc {
        let text = raw_profile(&iptc::to_resources(&records));
        encoder.add_ztxt_chunk(format!("{PNG_RAW_PROFILE}iptc"), text)?;
    }

    let mut bytes = image.into_bytes();
    if is_deep {
        for sample in bytes.as_chunks_mut().0 {
            *sample = u16::from_ne_bytes(*sample).to_be_bytes();
        }
    }
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&bytes)?;
    Ok(writer.finish()?)
}

/// PNG has no chunk for IPTC, but ImageMagick and ExifTool agree on this text.
fn raw_profile(bytes: &[u8]) -> String {
    let mut text = format!("\nIPTC profile\n{:8}\n", bytes.len());
    for line in bytes.chunks(36) {
        text.extend(line.iter().map(|byte| format!("{byte:02x}")));
        text.push('\n');
    }
    text
}
