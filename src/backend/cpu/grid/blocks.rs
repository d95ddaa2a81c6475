//! A grid's pass along one axis, with an exponential for each block of inputs, not for each input.
//!
//! Within a block, powers are taken relative to its largest score and its least cost, so the sum
//! over it is a plain product. That holds while a block spans few orders of magnitude. Each result
//! is checked against what underflow can have taken from it, and refused if that could show.

use fearless_simd::prelude::*;

use super::windows::{Found, GROUP, write};
use crate::backend::cpu::simd::float::{Float, exp2, load, splat, store};

/// Outputs that share each load, and whose sums do not wait for each other.
const OUTPUTS: usize = GROUP / 2;
const BLOCK: usize = 8;

/// The kernel, for each place in the grid's table of exponents that a block can start at.
pub(crate) struct Factors<T>(Vec<Window<T>>);

#[derive(Clone, Copy)]
struct Window<T> {
    least: T,
    /// 2^(least − exponent).
    factors: [T; BLOCK],
}

impl<T: Float> Factors<T> {
    pub fn new(exponents: &[f64]) -> Self {
        let window = |first: usize| {
            let exponent = |k: usize| exponents.get(first + k).copied().unwrap_or(f64::INFINITY);
            let least = (0..BLOCK).map(exponent).fold(f64::INFINITY, f64::min);
            let factor = |k| match least - exponent(k) {
                below if below >= T::LOWEST_FACTOR => T::narrow(below.exp2()),
                _ => T::default(),
            };
            Window { least: T::narrow(least), factors: std::array::from_fn(factor) }
        };
        Self((0..exponents.len() + BLOCK).map(window).collect())
    }
}

/// The scores of one vector of lines.
pub(crate) struct Blocks<S: Simd, T: Float> {
    peaks: Vec<T::Vector<S>>,
    /// 2^(score − peak), padded with zeros.
    powers: Vec<T>,
    /// A total of at least this has lost less to flushed powers than it loses to rounding.
    trusted: f64,
}

/// 2ˣ, or 0 where the product of two such powers could be subnormal.
#[inline(always)]
fn factor<S: Simd, T: Float>(simd: S, x: T::Vector<S>) -> T::Vector<S> {
    let usable = x.simd_ge(splat::<S, T>(simd, T::LOWEST_FACTOR));
    usable.select(exp2::<S, T>(simd, x), splat::<S, T>(simd, 0.0))
}

impl<S: Simd, T: Float> Blocks<S, T> {
    #[inline(always)]
    pub fn new(simd: S, inputs: &[T]) -> Self {
        let lanes = T::Vector::<S>::LEN;
        let len = inputs.len() / lanes;
        let mut peaks = Vec::with_capacity(len.div_ceil(BLOCK));
        let mut powers = vec![T::default(); len.next_multiple_of(BLOCK) * lanes];
        for (scores, powers) in inputs.chunks(BLOCK * lanes).zip(powers.chunks_mut(BLOCK * lanes)) {
            let mut peak = splat::<S, T>(simd, f64::NEG_INFINITY);
            for scores in scores.chunks_exact(lanes) {
                peak = peak.max(load(simd, scores, 0));
            }
            for (j, scores) in scores.chunks_exact(lanes).enumerate() {
                let power = factor::<S, T>(simd, load(simd, scores, 0) - peak);
                store::<S, T>(power, powers, j * lanes);
            }
            peaks.push(peak);
        }
        let trusted = 2.0 * len as f64 * T::LOWEST_FACTOR.exp2() / T::ARITHMETIC.roundoff;
        Self { peaks, powers, trusted }
    }

    /// Writes the group of outputs from `first`, and returns whether they can be trusted. `centre` is
    /// the place of distance 0 among the exponents, in which outputs come in falling order.
    #[inline(always)]
    pub fn group(
        &self,
        simd: S,
        factors: &Factors<T>,
        first: usize,
        centre: usize,
        found: &mut Found<T>,
    ) -> bool {
        for last in [first + OUTPUTS - 1, first + GROUP - 1] {
            let Some([bounds, totals]) = self.sum(simd, factors, centre - last) else {
                return false;
            };
            for k in 0..OUTPUTS {
                write::<S, T>(found, 0, last - k, bounds[k]);
                write::<S, T>(found, 1, last - k, totals[k]);
            }
        }
        true
    }

    /// For the outputs whose exponents start at `window`: a bound on each one's largest exponent,
    /// and the sum of its powers under that.
    #[inline(always)]
    fn sum(
        &self,
        simd: S,
        factors: &Factors<T>,
        window: usize,
    ) -> Option<[[T::Vector<S>; OUTPUTS]; 2]> {
        let zero = splat::<S, T>(simd, 0.0);
        let nothing = splat::<S, T>(simd, f64::NEG_INFINITY);
        let lanes = T::Vector::<S>::LEN;
        let windows = factors.0[window..].as_chunks::<BLOCK>().0;
        let mut bounds = [nothing; OUTPUTS];
        for (&peak, windows) in self.peaks.iter().zip(windows) {
            for k in 0..OUTPUTS {
                bounds[k] = bounds[k].max(peak - windows[k].least);
            }
        }

        let lowest = splat::<S, T>(simd, T::LOWEST_FACTOR);
        let smallest = splat::<S, T>(simd, T::LOWEST_FACTOR.exp2());
        let mut totals = [zero; OUTPUTS];
        let blocks = self.peaks.iter().zip(windows).zip(self.powers.chunks_exact(BLOCK * lanes));
        for ((&peak, windows), powers) in blocks {
            let mut levels = [zero; OUTPUTS];
            let mut matters = zero.simd_gt(zero);
            for k in 0..OUTPUTS {
                levels[k] = peak - windows[k].least - bounds[k];
                matters |= levels[k].simd_ge(lowest);
            }
            if !matters.any_true() {
                continue;
            }
            for k in 0..OUTPUTS {
                let mut sum = zero;
                for (j, &factor) in windows[k].factors.iter().enumerate() {
                    sum =
                        load(simd, powers, j * lanes).mul_add(T::Vector::splat(simd, factor), sum);
                }
                let sum = sum.simd_ge(smallest).select(sum, zero);
                totals[k] = factor::<S, T>(simd, levels[k]).mul_add(sum, totals[k]);
            }
        }

        let mut exact = true;
        for k in 0..OUTPUTS {
            let ample = totals[k].simd_ge(splat::<S, T>(simd, self.trusted));
            exact &= (ample | bounds[k].simd_eq(nothing)).all_true();
        }
        exact.then_some([bounds, totals])
    }
}
