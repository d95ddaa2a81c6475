//! The limit on how far a table stretches a nearly blank picture.
//!
//! Transport spreads whatever differences a picture has over all the reference's colours, even if
//! they are only noise. So a table that is too steep is shrunk towards its mean colour. The more
//! the picture's colours vary, the less of that can be noise, and the steeper the table may be:
//! from a spread of about 12 levels on, no ordinary reference reaches the limit.
//! shaders/color/slope.wgsl is the twin of this file.

use nalgebra::Vector3;

use super::lattice::Lattice;

/// The slope that any picture may get.
const GENTLE: f64 = 2.0;
/// The spread, in 8-bit levels, that is taken for noise. A picture with n times this spread may
/// get a slope of n.
const NOISE: f64 = 2.0;

/// Shrinks `targets`, the colours that the nodes go to, if their mean slope is over the limit.
///
/// `weights` total 1. `levels` are one 8-bit level in the source's and the reference's coordinates.
pub(super) fn limit(
    lattice: Lattice,
    weights: &[f64],
    [source_level, reference_level]: [f64; 2],
    targets: &mut [Vector3<f64>],
) {
    let (_, before) = mean_and_variance(weights, &|node| lattice.color(node).into());
    let (mean, after) = mean_and_variance(weights, &|node| targets[node]);
    // Sharing a pixel among nodes adds up to this much variance.
    let sharing = (0.5 / (lattice.side() - 1) as f64).powi(2);
    let spread = (before - sharing).max(0.0).sqrt() / source_level;
    let allowed = GENTLE.max(spread / NOISE) * before.sqrt() / source_level;
    let found = after.sqrt() / reference_level;
    if found > allowed + 1e-3 {
        for target in targets {
            *target = mean + allowed / found * (*target - mean);
        }
    }
}

/// The variance is the mean of the three channels'.
fn mean_and_variance(
    weights: &[f64],
    color: &dyn Fn(usize) -> Vector3<f64>,
) -> (Vector3<f64>, f64) {
    let nodes = || weights.iter().enumerate().map(|(node, &weight)| (color(node), weight));
    let mean: Vector3<f64> = nodes().map(|(color, weight)| weight * color).sum();
    (mean, nodes().map(|(color, weight)| weight * (color - mean).norm_squared() / 3.0).sum())
}
