//! Separate strengths for lightness and for colour. shaders/color/strengths.wgsl is the twin of
//! this file.

use nalgebra::{Matrix3, Vector3};

use super::Lut;
use super::oklab::{Encoding, light_of};

/// The table that makes only these shares of `full`'s change of lightness and of chroma.
pub(super) fn weaken(full: Lut, [lightness, color]: [f64; 2]) -> Lut {
    if lightness == 1.0 && color == 1.0 {
        return full;
    }
    let encoding = |shaper| Encoding { shaper, is_linear: full.holds_light(), white: 1.0 };
    let [source, reference] = full.shapers.map(encoding);
    let result = encoding(source.shaper.union(reference.shaper));
    let [black, white] = [0.0, 1.0].map(|end| result.light(Vector3::repeat(end)).x);

    let mut lut = full;
    for node in 0..lut.table.lattice.nodes() {
        let from = source.oklab(lut.table.color(node));
        let to = reference.oklab(lut.table.target(node));
        let new_lightness = from.x + lightness * (to.x - from.x);
        // A colour that is darkened would look more vivid if it kept its chroma.
        let dimmed =
            |old: Vector3<f64>| old.yz() * (new_lightness / old.x.max(1e-6)).clamp(0.0, 1.0);
        let chroma = dimmed(from).lerp(&dimmed(to), color);
        let light = light_of(Vector3::new(new_lightness, chroma.x, chroma.y));

        // What does not fit loses saturation, and keeps its lightness.
        let grey = new_lightness.powi(3).min(white).max(black);
        let excess = light.add_scalar(-grey);
        let fitting = |room: f64, needed: f64| if needed > room { room / needed } else { 1.0 };
        let share = fitting(white - grey, excess.max()).min(fitting(grey - black, -excess.min()));
        let target = result.coordinates((share * excess).add_scalar(grey));
        lut.table.set_target(node, target.map(|value| value.clamp(0.0, 1.0)));
    }
    lut.shapers[1] = result.shaper;
    let restoration = Matrix3::from(lut.grain.restoration) * color as f32;
    lut.grain.restoration = (restoration + Matrix3::identity() * (1.0 - color as f32)).into();
    lut
}
