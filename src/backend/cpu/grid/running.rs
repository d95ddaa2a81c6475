//! A line's sums under the plain distance, as one running sum from each end.

use fearless_simd::prelude::*;

use super::windows::{Found, Lines};
use crate::backend::cpu::simd::float::{Float, exp2, load, splat, store};

/// Writes each output's largest exponent, and the sum of its powers. `steepness` is the exponent of a
/// distance of one cell.
#[inline(always)]
pub(super) fn sum<S: Simd, T: Float, const ROUGH: bool>(
    simd: S,
    lines: &Lines<T, ROUGH>,
    steepness: f64,
    [largest, totals, _]: &mut Found<T>,
) {
    let zero = splat::<S, T>(simd, 0.0);
    let len = lines.len;
    for is_back in [false, true] {
        // The largest input is kept with its distance, so that rounding does not pile up on the way.
        let mut peak = splat::<S, T>(simd, f64::NEG_INFINITY);
        let mut distance = zero;
        let mut total = zero;
        for step in 0..len {
            let j = if is_back { len - 1 - step } else { step };
            let at = j * T::Vector::<S>::LEN;
            let input = lines.input(simd, j);
            distance += T::narrow(1.0);
            let level = distance.mul_add(splat::<S, T>(simd, -steepness), peak);
            let so_far = total;
            total = add::<S, T>(simd, [level, total], [input, splat::<S, T>(simd, 1.0)]);
            let rises = input.simd_gt(level);
            peak = rises.select(input, peak);
            distance = rises.select(zero, distance);
            let (level, sum) = if is_back {
                let earlier = [load(simd, largest, at), load(simd, totals, at)];
                (level.max(earlier[0]), add::<S, T>(simd, [level, so_far], earlier))
            } else {
                (level.max(input), total)
            };
            store(level, largest, at);
            store(sum, totals, at);
        }
    }
}

/// Adds two sums s·2^e, each given as its s and its e. The result has the larger e.
#[inline(always)]
fn add<S: Simd, T: Float>(simd: S, a: [T::Vector<S>; 2], b: [T::Vector<S>; 2]) -> T::Vector<S> {
    let ratio = exp2::<S, T>(simd, -(a[0] - b[0]).abs());
    b[0].simd_gt(a[0]).select(a[1].mul_add(ratio, b[1]), b[1].mul_add(ratio, a[1]))
}
