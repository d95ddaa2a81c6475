//! Images as histograms: a pixel weighs its grey level, from 0 to 1, times its opacity.

use std::io::Write;

use image::{ColorType, ImageFormat};

use super::array::Array;
use super::limits::{Parsed, reserve};
use super::reading::Role;
use crate::output::Written;
use crate::transfer::decode;

/// 8,192 × 8,192.
const MAX_PIXELS: u64 = 1 << 26;
/// Floats take 16 bytes a pixel, so only this many rows are made into them at a time.
const ROWS_PER_STRIP: u32 = 64;

pub fn read(format: ImageFormat, bytes: Vec<u8>, notes: &mut Vec<String>) -> Parsed<Array> {
    let mut values = Vec::new();
    let make_room = |(width, height): (u32, u32)| match u64::from(width) * u64::from(height) {
        pixels @ ..=MAX_PIXELS => reserve(&mut values, pixels as usize),
        _ => Err(format!("has {width} × {height} pixels, and a grid takes from 1 to {MAX_PIXELS}")),
    };
    let (image, is_grey) = decode::stored_pixels(format, bytes, make_room, notes)?;
    // Grey levels are multiplied by a reciprocal, and colours are divided. That differs only in the last
    // bit, but a checkpoint holds a digest of the weights, so it must stay as it was released.
    let white: Option<f32> = match image.color() {
        ColorType::Rgb8 | ColorType::Rgba8 if is_grey => Some(255.0),
        ColorType::Rgb16 | ColorType::Rgba16 if is_grey => Some(65535.0),
        _ => None,
    };
    let level =
        |sample: f32| white.map_or(sample, |white| (sample * white).round() * (1.0 / white));

    let mut coloured = false;
    for top in (0..image.height()).step_by(ROWS_PER_STRIP as usize) {
        let rows = ROWS_PER_STRIP.min(image.height() - top);
        let strip = image.crop_imm(0, top, image.width(), rows).into_rgba32f();
        for (column, row, pixel) in strip.enumerate_pixels() {
            let [red, green, blue, opacity] = pixel.0.map(level).map(f64::from);
            coloured |= red != green || blue != green;
            // Rec. 709 luma, in a form that leaves a grey exactly as it is.
            let value = (green + 0.2126 * (red - green) + 0.0722 * (blue - green)) * opacity;
            if let Some(rule) = Role::Histogram.objection(value) {
                return Err(format!("pixel [{}, {column}] is {value}, but {rule}", top + row));
            }
            values.push(value);
        }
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
