//! Bringing the reference into the colour space of a clip.

use image::DynamicImage;

use super::clip::Clip;
use crate::failure::Result;
use crate::transfer::decode::Opened;
use crate::transfer::space::{Primaries, REC_709, Space, change_floats};

const REC_2020: Primaries = [(0.708, 0.292), (0.17, 0.797), (0.131, 0.046), (0.3127, 0.329)];
const DISPLAY_P3: Primaries = [(0.68, 0.32), (0.265, 0.69), (0.15, 0.06), (0.3127, 0.329)];

/// The reference, as values that look the same in `clip`. Ordinary video is taken for sRGB, as
/// computers show it. In HDR the reference's white lands where BT.2408 puts that of graphics.
pub fn decode(reference: Opened, clip: &Clip) -> Result<DynamicImage> {
    let primaries = match clip.property("color_primaries") {
        Some("bt2020") => REC_2020,
        Some("smpte431" | "smpte432") => DISPLAY_P3,
        _ => REC_709,
    };
    let curve = match clip.property("color_transfer") {
        Some("smpte2084") => perceptual_quantizer,
        Some("arib-std-b67") => hybrid_log_gamma,
        _ if primaries == REC_709 => return Ok(reference.decode(&Space::srgb())?.image),
        _ => srgb,
    };
    let space = Space::light(primaries).expect("these primaries are valid");
    let mut image = reference.decode(&space)?.image;
    change_floats(&mut image, |color| color.map(|light| curve(light.max(0.0)).min(1.0)));
    Ok(image)
}

fn srgb(light: f32) -> f32 {
    if light < 0.003_130_8 { 12.92 * light } else { 1.055 * light.powf(1.0 / 2.4) - 0.055 }
}

/// White is 203 cd/m², of 10,000.
fn perceptual_quantizer(light: f32) -> f32 {
    let power = (0.0203 * light).powf(2610.0 / 16384.0);
    ((3424.0 + 77216.0 * power) / (4096.0 + 76544.0 * power)).powf(2523.0 / 32.0)
}

/// White is 203 cd/m² on a display of 1,000, whose gamma is 1.2.
fn hybrid_log_gamma(light: f32) -> f32 {
    match (0.203 * light).powf(1.0 / 1.2) {
        scene if scene <= 1.0 / 12.0 => (3.0 * scene).sqrt(),
        scene => 0.178_832_77 * (12.0 * scene - 0.284_668_92).ln() + 0.559_910_7,
    }
}
