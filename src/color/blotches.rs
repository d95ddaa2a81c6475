//! Whether a table is steep enough to leave patches of colour.

use nalgebra::Vector3;

use super::Lut;
use super::oklab::Encoding;
use super::skin::Skin;

/// The steepness from which patches show in a picture without skin, and in a portrait.
const LIMITS: [f64; 2] = [2.5, 1.5];

/// `weights` are the source's, and total 1.
pub(super) fn are_likely(lut: &Lut, weights: &[f64], share: f64) -> bool {
    let encoding = Encoding { shaper: lut.shapers[0], is_linear: lut.holds_light(), white: 1.0 };
    let colors: Vec<_> =
        (0..weights.len()).map(|node| encoding.oklab(lut.table.color(node))).collect();
    let presence = Skin::find(&colors, weights).map_or(0.0, |skin| skin.presence);
    steepness(lut, weights, share) > LIMITS[0] + presence * (LIMITS[1] - LIMITS[0])
}

/// How many times the table magnifies small differences into differences of chroma, as a root mean
/// square over the pixels. Only this `share` of its change is made.
fn steepness(lut: &Lut, weights: &[f64], share: f64) -> f64 {
    let side = lut.table.lattice.side();
    let chroma = |node| {
        let color: Vector3<f64> = lut.table.color(node).lerp(&lut.table.target(node), share);
        color.add_scalar(-color.mean())
    };
    let mut sum = 0.0;
    for (node, weight) in weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
        for stride in [1, side, side * side] {
            let step = node / stride % side;
            let [below, above] = [step > 0, step + 1 < side].map(usize::from);
            let difference = chroma(node + above * stride) - chroma(node - below * stride);
            sum +=
                weight * (difference * (side - 1) as f64 / (below + above) as f64).norm_squared();
        }
    }
    // Chroma has two dimensions, so this is 1 for a table that changes nothing.
    (sum / 2.0).sqrt()
}
