//! Telling skin by its colour. Its twin is in shaders/color/natural.wgsl.
//!
//! Light and dark skin differ in lightness, but hardly in hue. Wood, sand and fur share that hue,
//! and are taken for skin too.

use nalgebra::Vector3;

/// The hue of skin in Oklab, in radians.
const HUE: f64 = 0.87;
/// From this share of the pixels on, a picture's skin is protected in full.
const PORTRAIT_SHARE: f64 = 0.08;

/// The skin in a picture.
pub(super) struct Skin {
    /// The mean colour, in Oklab.
    pub color: Vector3<f64>,
    /// How much it matters, from 0 to 1.
    pub presence: f64,
}

impl Skin {
    /// From the picture's colours in Oklab, and their weights, which total 1.
    pub fn find(colors: &[Vector3<f64>], weights: &[f64]) -> Option<Self> {
        let mut share = 0.0;
        let mut sum = Vector3::zeros();
        for (color, weight) in colors.iter().zip(weights).filter(|(_, weight)| **weight > 0.0) {
            let weight = weight * likeness(color);
            share += weight;
            sum += weight * color;
        }
        (share > 1e-6)
            .then(|| Self { color: sum / share, presence: (share / PORTRAIT_SHARE).min(1.0) })
    }
}

/// From 0 to 1, with no jumps, so that a video's tables do not jump either.
fn likeness(color: &Vector3<f64>) -> f64 {
    let saturation = color.yz().norm() / color.x.max(1e-3);
    let hue = color.z.atan2(color.y);
    (1.0 - smoothstep(0.3, 0.5, (hue - HUE).abs()))
        * smoothstep(0.03, 0.06, saturation)
        * (1.0 - smoothstep(0.17, 0.22, saturation))
        * smoothstep(0.3, 0.45, color.x)
}

fn smoothstep(from: f64, to: f64, value: f64) -> f64 {
    let share = ((value - from) / (to - from)).clamp(0.0, 1.0);
    share * share * (3.0 - 2.0 * share)
}
