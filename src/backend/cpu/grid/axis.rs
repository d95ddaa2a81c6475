//! A grid's pass along one axis, with neighbouring lines in the lanes of a vector.

use std::f64::consts::{LN_2, LOG2_E};
use std::marker::PhantomData;

use fearless_simd::{Level, dispatch, prelude::*};
use rayon::prelude::*;

use super::blocks::{Blocks, Factors, OUTPUTS};
use crate::backend::cpu::simd::float::{Float, exp2, load, logarithms, splat, store};
use crate::backend::cpu::simd::strip::CHUNK;
use crate::backend::host::PARALLEL_WORK;
use crate::backend::host::separable::{AxisPass, Carried};
use crate::backend::units::value_unit;
use crate::geometry::{Axis, Metric};
use crate::protocol::Arithmetic;

/// Inputs that are passed over together if none of them can matter.
const BLOCK: usize = 16;
/// The cells from which [`Factors`] pay.
const FEWEST_CELLS: usize = 1024;

pub(crate) struct VectorPass<T>(pub Level, pub PhantomData<T>);

/// Functions of the distance along the axis. Output i and input j use entry len − 1 + j − i, with
/// `len` padded to whole groups of outputs.
struct Tables<T> {
    /// cost/ε as an exponent of 2.
    exponents: Vec<T>,
    terms: Vec<T>,
    /// None where a mean is carried, or the cells are too few to repay them.
    factors: Option<Factors<T>>,
}

impl<T: Float> AxisPass for VectorPass<T> {
    const ARITHMETIC: Arithmetic = T::ARITHMETIC;

    fn apply(
        &self,
        axis: Axis,
        metric: Metric,
        epsilon: f64,
        scores: &[f64],
        carried: Option<Carried>,
    ) -> [Vec<f64>; 2] {
        let (lines, padded) = (scores.len() / axis.len, axis.len.next_multiple_of(OUTPUTS));
        let apart =
            || (0..padded - 1 + axis.len).map(|k| ((padded - 1) as f64 - k as f64) * axis.spacing);
        let terms = || {
            carried
                .into_iter()
                .flat_map(|carried| apart().map(move |apart| carried.term.value(metric, apart)))
        };
        let unit = value_unit(
            terms().chain(carried.into_iter().flat_map(|carried| carried.values).copied()),
        );
        let exponents: Vec<f64> =
            apart().map(|apart| metric.of([apart]) / epsilon * LOG2_E).collect();
        let tables = Tables {
            factors: (carried.is_none() && scores.len() >= FEWEST_CELLS)
                .then(|| Factors::new(&exponents)),
            exponents: exponents.into_iter().map(T::narrow).collect(),
            terms: terms().map(|term| T::narrow(term / unit)).collect(),
        };

        let bundle = |(index, (sums, means)): (usize, (&mut [f64], &mut [f64]))| {
            let count = sums.len() / axis.len;
            let gather = |values: &[f64], scale: f64| {
                let mut lanes = vec![T::default(); axis.len * CHUNK];
                for (lanes, values) in
                    lanes.chunks_mut(CHUNK).zip(values[index * CHUNK..].chunks(lines))
                {
                    // Spare lanes repeat a line, so that they keep no block from being passed over.
                    let (used, spare) = lanes.split_at_mut(count);
                    used.iter_mut()
                        .zip(values)
                        .for_each(|(lane, value)| *lane = T::narrow(value * scale));
                    spare.fill(used[0]);
                }
                lanes
            };
            let inputs = gather(scores, LOG2_E);
            let values = carried.map(|carried| gather(carried.values, 1.0 / unit));
            let mut found = [(); 3].map(|()| vec![T::default(); padded * CHUNK]);
            dispatch!(self.0, simd => reduce(simd, &tables, &inputs, values.as_deref(), &mut found));
            let [largest, totals, moments] = &found;
            for (line, (sums, means)) in
                sums.chunks_mut(axis.len).zip(means.chunks_mut(axis.len)).enumerate()
            {
                let places = (line..axis.len * CHUNK).step_by(CHUNK);
                sums.iter_mut().zip(places.clone()).for_each(|(sum, at)| *sum = totals[at].widen());
                if carried.is_some() {
                    for ((mean, &total), at) in means.iter_mut().zip(&*sums).zip(places.clone()) {
                        *mean = if total > 0.0 { unit * moments[at].widen() / total } else { 0.0 };
                    }
                }
                logarithms(self.0, sums);
                for (sum, at) in sums.iter_mut().zip(places) {
                    *sum = if sum.is_nan() {
                        f64::NEG_INFINITY
                    } else {
                        largest[at].widen() * LN_2 + *sum
                    };
                }
            }
        };
        let (mut sums, mut means, size) =
            (vec![0.0; scores.len()], vec![0.0; scores.len()], CHUNK * axis.len);
        if (scores.len() * axis.len) as f64 >= PARALLEL_WORK {
            sums.par_chunks_mut(size).zip(means.par_chunks_mut(size)).enumerate().for_each(bundle);
        } else {
            sums.chunks_mut(size).zip(means.chunks_mut(size)).enumerate().for_each(bundle);
        }
        [sums, means]
    }
}

/// Finds each output's largest exponent, the sum of its powers, and their product with the values.
#[inline(always)]
fn reduce<S: Simd, T: Float>(
    simd: S,
    tables: &Tables<T>,
    inputs: &[T],
    values: Option<&[T]>,
    found: &mut [Vec<T>; 3],
) {
    let (len, padded) = (inputs.len() / CHUNK, found[0].len() / CHUNK);
    let (zero, nothing) = (splat::<S, T>(simd, 0.0), splat::<S, T>(simd, f64::NEG_INFINITY));
    // All inputs that lie this far under the largest change the sum by less than its rounding.
    let negligible = splat::<S, T>(simd, (T::ARITHMETIC.roundoff / len as f64).log2());
    let mut peaks = vec![[nothing; OUTPUTS]; len.div_ceil(BLOCK)];
    for lane in (0..CHUNK).step_by(T::Vector::<S>::LEN) {
        // A closure would not inherit the instruction set.
        let blocks = match &tables.factors {
            Some(factors) => Some((Blocks::<S, T>::new(simd, inputs, lane), factors)),
            None => None,
        };
        for first in (0..padded).step_by(OUTPUTS) {
            // The group's outputs come in falling order in a window of the tables.
            let window = padded - first - OUTPUTS;
            if let Some((blocks, factors)) = &blocks
                && let Some([bounds, totals]) = blocks.sum(simd, factors, window)
            {
                write::<S, T>([bounds, totals, [zero; OUTPUTS]], found, first, lane);
                continue;
            }

            let mut largest = [nothing; OUTPUTS];
            for (block, peak) in peaks.iter_mut().enumerate() {
                let mut here = [nothing; OUTPUTS];
                for j in block * BLOCK..len.min((block + 1) * BLOCK) {
                    let score = load(simd, inputs, j * CHUNK + lane);
                    for (here, &exponent) in
                        here.iter_mut().zip(&tables.exponents[window + j..][..OUTPUTS])
                    {
                        *here = here.max(score - exponent);
                    }
                }
                for (largest, here) in largest.iter_mut().zip(here) {
                    *largest = largest.max(here);
                }
                *peak = here;
            }

            let (mut totals, mut moments) = ([zero; OUTPUTS], [zero; OUTPUTS]);
            for (block, peak) in peaks.iter().enumerate() {
                let mut matters = false;
                for (&peak, &largest) in peak.iter().zip(&largest) {
                    matters |= peak.simd_gt(largest + negligible).any_true();
                }
                if !matters {
                    continue;
                }
                let mut sums = [zero; OUTPUTS];
                for j in block * BLOCK..len.min((block + 1) * BLOCK) {
                    let score = load(simd, inputs, j * CHUNK + lane);
                    let exponents = &tables.exponents[window + j..][..OUTPUTS];
                    for k in 0..OUTPUTS {
                        let power = exp2::<S, T>(simd, score - exponents[k] - largest[k]);
                        sums[k] += power;
                        if let Some(values) = values {
                            let value =
                                load(simd, values, j * CHUNK + lane) + tables.terms[window + j + k];
                            moments[k] = power.mul_add(value, moments[k]);
                        }
                    }
                }
                for (total, sum) in totals.iter_mut().zip(sums) {
                    *total += sum;
                }
            }
            write::<S, T>([largest, totals, moments], found, first, lane);
        }
    }
}

#[inline(always)]
fn write<S: Simd, T: Float>(
    group: [[T::Vector<S>; OUTPUTS]; 3],
    found: &mut [Vec<T>; 3],
    first: usize,
    lane: usize,
) {
    for (array, vectors) in found.iter_mut().zip(group) {
        for (k, vector) in vectors.into_iter().enumerate() {
            store(vector, array, (first + OUTPUTS - 1 - k) * CHUNK + lane);
        }
    }
}
