//! How much of the contrast that the entropy takes is given back.
//!
//! The entropic map T pulls nearby colours together. The map S of the source on to itself does
//! the same, so x − S(x) is what was lost, and T(x) + x − S(x) has it back. But along an axis on
//! which the reference hardly varies there is no such contrast to restore: added there, it would
//! leave false colour in a picture that should be black and white. shaders/color/contrast.wgsl is
//! the twin of this file.

use nalgebra::{Matrix3, Vector3};

use super::lattice::Lattice;

/// A variance of about (¼ of an 8-bit level)², which no eye sees and f32 sums cannot resolve.
const NEGLIGIBLE: f64 = 1e-6;

/// The most variance that x − S(x) has along any axis. For a Gaussian it peaks at 0.09 ε.
pub(super) fn lost_variance(epsilon: f64) -> f64 {
    0.1 * epsilon
}

/// The matrix that scales x − S(x) down, along each principal axis of the reference, to no more
/// spread than the reference has there. It never amplifies, and is the identity for equal weights.
/// One of the source's coordinates is worth `scale` of the reference's.
pub(super) fn restoration(
    lattice: Lattice,
    source: &[f64],
    reference: &[f64],
    epsilon: f64,
    scale: f64,
) -> Matrix3<f64> {
    let source = covariance(lattice, source);
    let reference = covariance(lattice, reference);
    let axes = reference.symmetric_eigen().eigenvectors;
    axes.column_iter()
        .map(|axis| {
            let lost =
                (scale * scale * axis.dot(&(source * axis))).min(lost_variance(scale * epsilon));
            let room = axis.dot(&(reference * axis)).max(0.0);
            let share = if room + NEGLIGIBLE >= lost {
                1.0
            } else {
                ((room - NEGLIGIBLE).max(0.0) / lost).sqrt()
            };
            share * axis * axis.transpose()
        })
        .sum()
}

/// `weights` total 1.
fn covariance(lattice: Lattice, weights: &[f64]) -> Matrix3<f64> {
    let colors = || {
        let occupied = weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0);
        occupied.map(|(node, &weight)| (Vector3::from(lattice.color(node)), weight))
    };
    let mean: Vector3<f64> = colors().map(|(color, weight)| weight * color).sum();
    colors().map(|(color, weight)| weight * (color - mean) * (color - mean).transpose()).sum()
}
