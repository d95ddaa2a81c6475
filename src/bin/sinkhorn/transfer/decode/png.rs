//! PNG, of every colour type and depth.

use std::io::{self, Read, SeekFrom};

use flate2::read::ZlibDecoder;
use image::metadata::Orientation;
use moxcms::{CicpProfile, ColorProfile, MatrixCoefficients, curve_from_gamma};
use png::{BitDepth, SourceChromaticities};

use super::{Decoded, Header, Input, bytes_per_pixel};
use crate::transfer::metadata::{Metadata, PNG_RAW_PROFILE, PNG_XMP, iptc};
use crate::transfer::picture::image_from;
use crate::transfer::space::{Primaries, REC_709, Space, profile_with};

/// A few compressed bytes can stand for any amount of text.
const MOST_TEXT: u64 = 1 << 26;

pub(super) fn open(mut input: Box<dyn Input>) -> Decoded<Header> {
    let mut metadata = Metadata::default();
    // If the file is damaged, the decoder says how.
    let _ = find_metadata(&mut *input, &mut metadata);
    input.rewind()?;
    let mut decoder = png::Decoder::new(input);
    decoder.set_transformations(png::Transformations::EXPAND);
    decoder.set_ignore_text_chunk(true);
    let mut reader = decoder.read_info()?;
    let info = reader.info();
    let size = info.size();
    let (color, depth) = reader.output_color_type();
    Ok(Header {
        size,
        bytes_per_pixel: bytes_per_pixel(color.samples(), depth as u8),
        icc: info.icc_profile.as_deref().map(<[u8]>::to_vec),
        space: declared_space(info).unwrap_or_else(Space::srgb),
        metadata,
        holds_floats: false,
        is_grey: color.samples() < 3,
        orientation: Orientation::NoTransforms,
        has_more: info.is_animated(),
        pixels: Box::new(move || {
            let bytes = reader.output_buffer_size().ok_or("it is too large")?;
            if depth == BitDepth::Sixteen {
                let mut samples = vec![0_u16; bytes / 2];
                reader.next_frame(bytemuck::cast_slice_mut(&mut samples))?;
                for sample in &mut samples {
                    *sample = u16::from_be(*sample);
                }
                Ok((image_from(size, color.samples(), samples)?, None))
            } else {
                let mut samples = vec![0_u8; bytes];
                reader.next_frame(&mut samples)?;
                Ok((image_from(size, color.samples(), samples)?, None))
            }
        }),
    })
}

/// Some programs, ImageMagick among them, put these chunks after the pixels.
fn find_metadata(input: &mut dyn Input, metadata: &mut Metadata) -> io::Result<()> {
    const SIGNATURE_BYTES: u64 = 8;
    const CHECKSUM_BYTES: i64 = 4;
    input.seek(SeekFrom::Start(SIGNATURE_BYTES))?;
    loop {
        let mut head = [[0; 4]; 2];
        input.read_exact(head.as_flattened_mut())?;
        let length = u32::from_be_bytes(head[0]);
        match &head[1] {
            b"IEND" => return Ok(()),
            kind @ (b"eXIf" | b"tEXt" | b"zTXt" | b"iTXt") => {
                let mut chunk = Vec::new();
                input.take(length.into()).read_to_end(&mut chunk)?;
                input.seek_relative(CHECKSUM_BYTES)?;
                if kind == b"eXIf" {
                    metadata.exif = Some(chunk);
                } else {
                    read_text(kind, &chunk, metadata);
                }
            }
            _ => input.seek_relative(i64::from(length) + CHECKSUM_BYTES)?,
        }
    }
}

/// Keeps the text of a chunk, if it is metadata and can be read.
fn read_text(kind: &[u8; 4], chunk: &[u8], metadata: &mut Metadata) -> Option<()> {
    let (keyword, rest) = chunk.split_at(chunk.iter().position(|&byte| byte == 0)?);
    let (is_compressed, stored) = match kind {
        b"tEXt" => (false, &rest[1..]),
        b"zTXt" => (true, rest.get(2..)?),
        // A language and a translated keyword come first.
        _ => (*rest.get(1)? != 0, rest.get(3..)?.splitn(3, |&byte| byte == 0).nth(2)?),
    };
    let text = || {
        let mut text = Vec::new();
        match is_compressed {
            true => drop(ZlibDecoder::new(stored).take(MOST_TEXT).read_to_end(&mut text).ok()?),
            false => text.extend(stored),
        }
        Some(text)
    };
    if keyword == PNG_XMP.as_bytes() {
        metadata.xmp = text();
    }
    let (slot, bytes) = match keyword.strip_prefix(PNG_RAW_PROFILE.as_bytes())? {
        b"iptc" | b"8bim" => (&mut metadata.iptc, iptc::from_either(raw_profile(&text()?)?)?),
        b"exif" => (&mut metadata.exif, raw_profile(&text()?)?),
        b"xmp" => (&mut metadata.xmp, raw_profile(&text()?)?),
        _ => return None,
    };
    slot.get_or_insert(bytes);
    Some(())
}

/// ImageMagick's form: a line with a name, one with a length, and lines of hexadecimal digits.
fn raw_profile(text: &[u8]) -> Option<Vec<u8>> {
    let lines = text.trim_ascii_start().splitn(3, |&byte| byte == b'\n').nth(2)?;
    let digits: Vec<_> = lines.iter().filter_map(|&byte| char::from(byte).to_digit(16)).collect();
    Some(digits.as_chunks().0.iter().map(|[high, low]| (high << 4 | low) as u8).collect())
}

/// The space that the cICP chunk describes, or gAMA and cHRM, unless that is sRGB.
fn declared_space(info: &png::Info) -> Option<Space> {
    if let Some(codes) = info.coding_independent_code_points {
        const SRGB: (u8, u8) = (1, 13);
        if (codes.color_primaries, codes.transfer_function) == SRGB {
            return None;
        }
        let profile = ColorProfile::new_from_cicp(CicpProfile {
            color_primaries: codes.color_primaries.try_into().ok()?,
            transfer_characteristics: codes.transfer_function.try_into().ok()?,
            matrix_coefficients: MatrixCoefficients::Identity,
            full_range: true,
        });
        return profile.is_matrix_shaper().then(|| Space::from_profile(profile).ok())?;
    }

    // Many programs write a gamma of 2.2 and sRGB's primaries to mean sRGB.
    let gamma = info.gamma().map(|inverse| 1.0 / inverse.into_value());
    let gamma = gamma.filter(|gamma| gamma.is_finite() && (gamma - 2.2).abs() > 0.03);
    let primaries = info.chromaticities().map(primaries).filter(|primaries| !is_srgb(primaries));
    if gamma.is_none() && primaries.is_none() {
        return None;
    }
    let profile = primaries.map_or_else(ColorProfile::new_srgb, profile_with);
    Space::with_curve(profile, curve_from_gamma(gamma.unwrap_or(2.2))).ok()
}

fn is_srgb(primaries: &Primaries) -> bool {
    primaries.iter().zip(REC_709).all(|(found, (x, y))| (found.0 - x).hypot(found.1 - y) < 0.005)
}

fn primaries(SourceChromaticities { white, red, green, blue }: SourceChromaticities) -> Primaries {
    [red, green, blue, white].map(|(x, y)| (x.into_value(), y.into_value()))
}
