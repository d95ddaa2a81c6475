//! A window's sums under the squared distance, with an exponential for each input and not each pair.
//!
//! With outputs i₀ + a, inputs j₀ + b and D = i₀ − j₀, the square (D + a − b)² is (a − b)² plus a term
//! in a and a term in b. Those two go into the output and the input, and leave a product with a fixed
//! Gaussian, however far the mass travels. A result is refused if underflow could show in it.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::windows::{Found, GROUP, Lines, write};
use crate::backend::cpu::simd::float::{Float, exp2_to, splat};

pub(super) struct Gaussian<T> {
    /// The exponent of a distance of one cell.
    steepness: f64,
    /// The Gaussian 2^(−steepness·(a − b)²), for each a − b from −`radius` to `radius`.
    factors: Vec<T>,
    radius: usize,
}

impl<T: Float> Gaussian<T> {
    pub fn new(steepness: f64, len: usize) -> Self {
        let radius = len + GROUP;
        let factor = |k: usize| match -steepness * (k as f64 - radius as f64).powi(2) {
            exponent if exponent >= T::LOWEST_EXPONENT => T::narrow(exponent.exp2()),
            _ => T::default(),
        };
        Self { steepness, factors: (0..=2 * radius).map(factor).collect(), radius }
    }

    /// Writes the group of outputs from `first`, and returns whether they can be trusted.
    #[inline(always)]
    pub fn sum<S: Simd, const ROUGH: bool>(
        &self,
        simd: S,
        lines: &Lines<T, ROUGH>,
        first: usize,
        window: Range<usize>,
        found: &mut Found<T>,
    ) -> bool {
        let zero = splat::<S, T>(simd, 0.0);
        let nothing = splat::<S, T>(simd, f64::NEG_INFINITY);
        let middle = window.start.midpoint(window.end);
        let apart = (first + GROUP / 2) as f64 - middle as f64;
        let tilt = splat::<S, T>(simd, 2.0 * self.steepness * apart);
        let start = window.start as f64 - middle as f64;
        let mut peak = nothing;
        let mut b = splat::<S, T>(simd, start);
        for scores in lines.window::<S>(&window) {
            peak = peak.max(tilt.mul_add(b, T::Vector::from_slice(simd, scores)));
            b += T::narrow(1.0);
        }
        let mut totals = [zero; GROUP];
        let mut b = splat::<S, T>(simd, start);
        let factors =
            self.factors[..self.radius + middle - window.start + GROUP / 2].windows(GROUP).rev();
        for (scores, factors) in lines.window::<S>(&window).zip(factors) {
            let power = exp2_to::<S, T, ROUGH>(
                simd,
                tilt.mul_add(b, T::Vector::from_slice(simd, scores)) - peak,
            );
            for k in 0..GROUP {
                totals[k] = power.mul_add(T::Vector::splat(simd, factors[k]), totals[k]);
            }
            b += T::narrow(1.0);
        }
        let trusted =
            window.len() as f64 * T::LOWEST_EXPONENT.exp2() / Lines::<T, ROUGH>::NEGLIGIBLE;
        let mut least = totals[0];
        for (k, &total) in totals.iter().enumerate() {
            least = least.min(total);
            let a = k as f64 - (GROUP / 2) as f64;
            write::<S, T>(
                found,
                0,
                first + k,
                peak - T::narrow(self.steepness * apart * (apart + 2.0 * a)),
            );
            write::<S, T>(found, 1, first + k, total);
        }
        let is_exact = least.simd_ge(splat::<S, T>(simd, trusted)) | peak.simd_eq(nothing);
        is_exact.all_true()
    }
}
