//! f32 and f64 behind one trait, with a vector exponential for each.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use fearless_simd::{Level, dispatch, prelude::*};

use crate::linalg::multiply;
use crate::protocol::Arithmetic;

pub(crate) trait Float: SimdFloatElement + Send + Sync + 'static {
    /// The widest vector of these that the CPU has.
    type Vector<S: Simd>: SimdFloat<S, Element = Self>;

    const ARITHMETIC: Arithmetic;
    const MANTISSA_BITS: u32;
    /// 2ˣ for |x| ≤ ½, highest power first.
    const EXP2: &[Self];
    /// [`exp2`] is 0 below this. With the next two it keeps every product clear of subnormal
    /// numbers, which some CPUs take a hundred times longer over.
    const LOWEST_EXPONENT: f64;
    /// The weight under which a row is left out of the column sums.
    const LIGHTEST_ROW: f64;
    /// How far, as an exponent of 2, scores may spread from those in a stored kernel.
    const WIDEST_DRIFT: f64;
    /// An exponent whose power is far under the rounding, and whose square is still normal.
    const LOWEST_FACTOR: f64;
    /// Coordinates are cut here, so that their squares stay finite.
    const FARTHEST: f64;

    fn narrow(value: f64) -> Self;
    fn widen(self) -> f64;
    /// Writes A·B, or with `transposes` A·Bᵀ, on this thread. All are stored by rows, and A has `inner` columns.
    fn multiply(product: &mut [Self], a: &[Self], b: &[Self], inner: usize, transposes: bool);
}

impl Float for f32 {
    type Vector<S: Simd> = S::f32s;

    const ARITHMETIC: Arithmetic = Arithmetic::SINGLE;
    const MANTISSA_BITS: u32 = 23;
    // Minimax, with a relative error under 1e-7.
    #[expect(clippy::approx_constant, reason = "the fit is near ln 2, and not it")]
    const EXP2: &[f32] =
        &[1.326_472_7e-3, 9.671_513e-3, 5.550_733_7e-2, 0.240_222_42, 0.693_147, 1.0];
    const LOWEST_EXPONENT: f64 = -80.0;
    const LIGHTEST_ROW: f64 = 6e-14;
    const WIDEST_DRIFT: f64 = 30.0;
    const LOWEST_FACTOR: f64 = -62.0;
    const FARTHEST: f64 = 1e12;

    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value as f32
    }

    #[inline(always)]
    fn widen(self) -> f64 {
        self.into()
    }

    fn multiply(product: &mut [Self], a: &[Self], b: &[Self], inner: usize, transposes: bool) {
        multiply(product, a, b, inner, transposes);
    }
}

impl Float for f64 {
    type Vector<S: Simd> = S::f64s;

    const ARITHMETIC: Arithmetic = Arithmetic::DOUBLE;
    const MANTISSA_BITS: u32 = 52;
    // Taylor's series, (log 2)ᵏ/k!.
    const EXP2: &[f64] = &{
        let mut series = [1.0; 14];
        let mut k = 1;
        while k < 14 {
            series[13 - k] = series[14 - k] * LN_2 / k as f64;
            k += 1;
        }
        series
    };
    const LOWEST_EXPONENT: f64 = -500.0;
    const LIGHTEST_ROW: f64 = 1e-120;
    const WIDEST_DRIFT: f64 = 200.0;
    const LOWEST_FACTOR: f64 = -160.0;
    const FARTHEST: f64 = 1e140;

    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn widen(self) -> f64 {
        self
    }

    fn multiply(product: &mut [Self], a: &[Self], b: &[Self], inner: usize, transposes: bool) {
        multiply(product, a, b, inner, transposes);
    }
}

#[inline(always)]
pub(crate) fn splat<S: Simd, T: Float>(simd: S, value: f64) -> T::Vector<S> {
    T::Vector::splat(simd, T::narrow(value))
}

#[inline(always)]
pub(crate) fn load<S: Simd, T: Float>(simd: S, values: &[T], at: usize) -> T::Vector<S> {
    T::Vector::from_slice(simd, &values[at..at + T::Vector::<S>::LEN])
}

#[inline(always)]
pub(crate) fn store<S: Simd, T: Float>(vector: T::Vector<S>, values: &mut [T], at: usize) {
    vector.store_slice(&mut values[at..at + T::Vector::<S>::LEN]);
}

/// The larger of two that are not NaN. WebAssembly's `max` takes about eight instructions on x86.
#[inline(always)]
pub(crate) fn larger<S: Simd, T: Float>(a: T::Vector<S>, b: T::Vector<S>) -> T::Vector<S> {
    if cfg!(target_arch = "wasm32") { a.simd_lt(b).select(b, a) } else { a.max(b) }
}

/// 2ˣ for x that is not large. It is 0 under [`Float::LOWEST_EXPONENT`], and for NaN, which is
/// what −∞ less a maximum of −∞ gives.
#[inline(always)]
pub(crate) fn exp2<S: Simd, T: Float>(simd: S, x: T::Vector<S>) -> T::Vector<S> {
    exp2_to::<S, T, false>(simd, x)
}

/// The same, but if `ROUGH` only to about the precision of f32.
#[inline(always)]
pub(crate) fn exp2_to<S: Simd, T: Float, const ROUGH: bool>(
    simd: S,
    x: T::Vector<S>,
) -> T::Vector<S> {
    let series = &T::EXP2[if ROUGH { T::EXP2.len().saturating_sub(8) } else { 0 }..];
    // Adding this rounds x to a whole number, and leaves it in the lowest bits.
    let rounder = splat::<S, T>(simd, 1.5 * (1u64 << T::MANTISSA_BITS) as f64);
    let whole = x + rounder;
    let fraction = x - (whole - rounder);
    let mut power = T::Vector::splat(simd, series[0]);
    for &coefficient in &series[1..] {
        power = power.mul_add(fraction, T::Vector::splat(simd, coefficient));
    }
    let scaled = T::Vector::from_bits(power.to_bits() + (whole.to_bits() << T::MANTISSA_BITS));
    x.simd_ge(splat::<S, T>(simd, T::LOWEST_EXPONENT)).select(scaled, splat::<S, T>(simd, 0.0))
}

/// Replaces each x by [`exp2`] of x + `shift`.
pub(crate) fn exponentials(level: Level, values: &mut [f64], shift: f64) {
    dispatch!(level, simd => map(simd, values, #[inline(always)] |x| exp2::<_, f64>(simd, x + shift)));
}

/// Replaces each x, which must be at most 700, by eˣ. That is 0 under 10⁻³⁰¹.
pub(crate) fn exponentiate(values: &mut [f64]) {
    dispatch!(Level::new(), simd => map(simd, values, #[inline(always)] |x| {
        let root = exp2::<_, f64>(simd, x * (LOG2_E / 2.0));
        root * root
    }));
}

/// Replaces each normal, positive value by its natural logarithm, and 0 by NaN.
pub(crate) fn logarithms(level: Level, values: &mut [f64]) {
    dispatch!(level, simd => map(simd, values, #[inline(always)] |x| logarithm::<_, false>(simd, x)));
}

/// Replaces each of these `sums` by `largest`·log 2 plus its logarithm, and 0 by −∞.
#[inline(always)]
pub(crate) fn log_sums<S: Simd, const ROUGH: bool>(simd: S, sums: &mut [f64], largest: &[f64]) {
    let lanes = Doubles::<S>::LEN;
    for (sums, largest) in sums.chunks_exact_mut(lanes).zip(largest.chunks_exact(lanes)) {
        let [sum, largest] = [load::<S, f64>(simd, sums, 0), load::<S, f64>(simd, largest, 0)];
        let log = largest.mul_add(splat::<S, f64>(simd, LN_2), logarithm::<S, ROUGH>(simd, sum));
        let nothing = splat::<S, f64>(simd, f64::NEG_INFINITY);
        store::<S, f64>(sum.simd_gt(splat::<S, f64>(simd, 0.0)).select(log, nothing), sums, 0);
    }
}

type Doubles<S> = <f64 as Float>::Vector<S>;

#[inline(always)]
fn map<S: Simd>(simd: S, values: &mut [f64], function: impl Fn(Doubles<S>) -> Doubles<S>) {
    let mut vectors = values.chunks_exact_mut(Doubles::<S>::LEN);
    for vector in &mut vectors {
        store::<S, f64>(function(load(simd, vector, 0)), vector, 0);
    }
    let rest = vectors.into_remainder();
    if !rest.is_empty() {
        let result = function(Doubles::<S>::from_fn(simd, |k| rest.get(k).copied().unwrap_or(1.0)));
        rest.copy_from_slice(&result.as_slice()[..rest.len()]);
    }
}

#[inline(always)]
fn logarithm<S: Simd, const ROUGH: bool>(simd: S, x: Doubles<S>) -> Doubles<S> {
    let one = splat::<S, f64>(simd, 1.0);
    let bits = x.to_bits();
    // x = 2ᵉ·m with m in [√½, √2). The biased e is read as the lowest bits of a large float.
    let biased = (bits + (one.to_bits() - splat::<S, f64>(simd, FRAC_1_SQRT_2).to_bits())) >> 52;
    let m = Doubles::<S>::from_bits(bits + one.to_bits() - (biased << 52));
    let large = (1u64 << 52) as f64;
    let e = Doubles::<S>::from_bits(biased + splat::<S, f64>(simd, large).to_bits())
        - splat::<S, f64>(simd, large + 1023.0);
    // log m = 2·(s + s³/3 + s⁵/5 + …).
    let s = (m - one) / (m + one);
    let odds =
        &[19.0, 17.0, 15.0, 13.0, 11.0, 9.0, 7.0, 5.0, 3.0, 1.0][if ROUGH { 5 } else { 0 }..];
    let mut series = splat::<S, f64>(simd, 2.0 / odds[0]);
    for odd in &odds[1..] {
        series = series.mul_add(s * s, splat::<S, f64>(simd, 2.0 / odd));
    }
    x.simd_gt(splat::<S, f64>(simd, 0.0))
        .select(e.mul_add(splat::<S, f64>(simd, LN_2), s * series), splat::<S, f64>(simd, f64::NAN))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn power<T: Float>(x: f64) -> f64 {
        dispatch!(Level::new(), simd => exp2::<_, T>(simd, splat::<_, T>(simd, x))[0].widen())
    }

    #[test]
    fn exp2_is_accurate_to_a_few_roundings() {
        for x in (-20_000..=256).map(|k| f64::from(k) / 256.0) {
            assert!((power::<f32>(x) / x.exp2() - 1.0).abs() < 2.5e-7, "f32 at {x}");
            assert!((power::<f64>(x) / x.exp2() - 1.0).abs() < 5e-16, "f64 at {x}");
        }
    }

    #[test]
    fn logarithms_are_accurate_to_a_few_roundings() {
        let values: Vec<f64> =
            (-9000..=9000).map(|k| (f64::from(k).powi(3) / 1.1e9).exp()).collect();
        let mut found = [&values[..], &[0.0]].concat();
        logarithms(Level::new(), &mut found);
        for (x, found) in values.iter().zip(&found) {
            assert!((found - x.ln()).abs() <= 6e-16 * x.ln().abs(), "at {x}");
        }
        assert!(found[values.len()].is_nan());
    }

    #[test]
    fn exp2_of_masked_scores_is_zero() {
        for x in [-1e4, -1e30, f64::NEG_INFINITY, f64::NAN] {
            assert_eq!([power::<f32>(x), power::<f64>(x)], [0.0; 2]);
        }
    }
}
