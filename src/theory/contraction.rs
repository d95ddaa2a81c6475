//! Convergence from any start, by the contraction of Hilbert's metric.

use super::check_omega;
use crate::error::{Result, require};

/// Hilbert's projective distance: log max (xᵢ yⱼ)/(xⱼ yᵢ). It ignores the scale of each vector.
///
/// # Errors
/// Unless both have the same, positive, number of positive and finite entries.
pub fn hilbert_distance(x: &[f64], y: &[f64]) -> Result<f64> {
    require!(
        x.len() == y.len() && !x.is_empty(),
        "x has {} entries and y has {}; they need the same number, and at least one",
        x.len(),
        y.len()
    );
    for (name, vector) in [("x", x), ("y", y)] {
        for (i, value) in vector.iter().enumerate() {
            require!(
                *value > 0.0 && value.is_finite(),
                "{name}[{i}] is {value:?}; it must be positive and finite"
            );
        }
    }
    let logs = |vector: &[f64]| vector.iter().map(|value| value.ln()).collect::<Vec<_>>();
    Ok(spread(&logs(x), &logs(y)))
}

/// max(x − y) − min(x − y).
pub(crate) fn spread(x: &[f64], y: &[f64]) -> f64 {
    // Independent lanes and bare comparisons, so that this loop is vectorised.
    const LANES: usize = 8;
    let mut low = [f64::INFINITY; LANES];
    let mut high = [f64::NEG_INFINITY; LANES];
    let mut take = |x: &[f64], y: &[f64]| {
        for (((low, high), x), y) in low.iter_mut().zip(&mut high).zip(x).zip(y) {
            let difference = x - y;
            *low = if difference < *low { difference } else { *low };
            *high = if difference > *high { difference } else { *high };
        }
    };
    let (x, x_rest) = x.as_chunks::<LANES>();
    let (y, y_rest) = y.as_chunks::<LANES>();
    for (x, y) in x.iter().zip(y) {
        take(x, y);
    }
    take(x_rest, y_rest);
    high.into_iter().fold(f64::NEG_INFINITY, f64::max)
        - low.into_iter().fold(f64::INFINITY, f64::min)
}

/// Birkhoff's ratio Λ = (√η − 1)/(√η + 1), by which K contracts the [`hilbert_distance`]. It takes
/// log η, as [`Bounds::log_eta`](super::Bounds::log_eta) gives it, because η soon overflows.
///
/// # Errors
/// Unless log η ≥ 0.
pub fn birkhoff_ratio(log_eta: f64) -> Result<f64> {
    require!(log_eta >= 0.0, "log_eta is {log_eta:?}; it cannot be negative");
    Ok((log_eta / 4.0).tanh())
}

/// 2/(1 + Λ). For every positive ω below it, the iteration converges from any start, with no
/// safeguard.
///
/// # Errors
/// Unless 0 ≤ Λ ≤ 1.
pub fn global_omega_max(birkhoff_ratio: f64) -> Result<f64> {
    check_ratio(birkhoff_ratio)?;
    Ok(2.0 / (1.0 + birkhoff_ratio))
}

/// The spectral radius of the matrix T_ω that bounds an iteration's errors in Hilbert's metric.
/// It is under 1 exactly for ω below [`global_omega_max`].
///
/// # Errors
/// Unless 0 ≤ Λ ≤ 1 and 0 < ω < 2.
pub fn global_rate(birkhoff_ratio: f64, omega: f64) -> Result<f64> {
    check_ratio(birkhoff_ratio)?;
    check_omega(omega)?;
    let kept = (1.0 - omega).abs();
    let passed = (omega * birkhoff_ratio).powi(2);
    Ok(kept + passed / 2.0 + (passed * passed / 4.0 + passed * kept).sqrt())
}

fn check_ratio(ratio: f64) -> Result<()> {
    require!((0.0..=1.0).contains(&ratio), "birkhoff_ratio is {ratio:?}; it must lie in [0, 1]");
    Ok(())
}
