//! Images as histograms: a pixel weighs its grey level, from 0 to 1, times its opacity.

use std::io::{Cursor, Write};

use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader};

use super::array::Array;
use super::limits::{Parsed, reserve, unreadable};
use super::reading::Role;
use crate::output::Written;

/// 8,192 × 8,192.
const MAX_PIXELS: u64 = 1 << 26;

/// Only the formats that we decode: the signatures of some others, such as `P1`, also start tables.
pub fn is_image(head: &[u8]) -> bool {
    use ImageFormat::{Jpeg, Png, Tiff, WebP};
    matches!(image::guess_format(head), Ok(Png | Jpeg | Tiff | WebP))
}

pub fn read(bytes: &[u8], notes: &mut Vec<String>) -> Parsed<Array> {
    let broken = |error: ImageError| format!("cannot be decoded: {error}");
    let reader = ImageReader::new(Cursor::new(bytes)).with_guessed_format().map_err(unreadable)?;
    let mut decoder = reader.into_decoder().map_err(broken)?;
    let (width, height) = decoder.dimensions();
    if !(1..=MAX_PIXELS).contains(&(u64::from(width) * u64::from(height))) {
        return Err(format!(
            "has {width} × {height} pixels, and a grid takes from 1 to {MAX_PIXELS}"
        ));
    }
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    let mut image = DynamicImage::from_decoder(decoder).map_err(broken)?;
    image.apply_orientation(orientation);
    let image = image.into_rgba32f();

    let mut values = Vec::new();
    reserve(&mut values, image.pixels().len())?;
    let mut coloured = false;
    for (column, row, pixel) in image.enumerate_pixels() {
        let [red, green, blue, opacity] = pixel.0.map(f64::from);
        coloured |= red != green || blue != green;
        // Rec. 709 luma, in a form that leaves a grey exactly as it is.
        let value = (green + 0.2126 * (red - green) + 0.0722 * (blue - green)) * opacity;
        if let Some(rule) = Role::Histogram.objection(value) {
            return Err(format!("pixel [{row}, {column}] is {value}, but {rule}"));
        }
        values.push(value);
    }
    if coloured {
        notes.push("is in colour, so its luma is taken as the grey level".into());
    }
    Ok(Array::new(vec![image.height() as usize, image.width() as usize], values))
}

/// Writes histograms side by side as a PNG of 16 bits, each with its heaviest cell in white.
pub fn write_tiles(file: impl Write, tiles: &[&[f64]], [height, width]: [usize; 2]) -> Written {
    let whites: Vec<f64> =
        tiles.iter().map(|tile| tile.iter().copied().fold(f64::MIN_POSITIVE, f64::max)).collect();
    let mut bytes = Vec::new();
    for row in 0..height {
        for (tile, white) in tiles.iter().zip(&whites) {
            let levels = tile[row * width..][..width]
                .iter()
                .map(|mass| (mass / white * 65535.0).round() as u16);
            bytes.extend(levels.flat_map(u16::to_be_bytes));
        }
    }
    let mut encoder =
        png::Encoder::new(file, (width * tiles.len()).try_into()?, height.try_into()?);
    encoder.set_depth(png::BitDepth::Sixteen);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&bytes)?;
    Ok(writer.finish()?)
}
