//! A grid's pass along one axis that visits only the inputs which can matter to each output.
//!
//! The cost is convex in the distance, so the inputs that matter move along with the output and
//! never back. Bisection over the outputs therefore finds all the windows of a line in n·log n steps.

use std::ops::Range;
use std::slice::ChunksExact;

use fearless_simd::prelude::*;

use crate::backend::cpu::simd::float::{Float, exp2_to, load, splat, store};

/// Outputs that share a window.
pub(super) const GROUP: usize = 8;

/// The share of a sum that a rough pass may be off by.
pub(super) const ROUGHNESS: f64 = 1e-7;

/// One vector of lines, and the functions of the distance along them.
pub(super) struct Lines<'a, T, const ROUGH: bool> {
    pub inputs: &'a [T],
    pub len: usize,
    /// cost/ε as an exponent of 2. Output i and input j use entry `centre` + j − i.
    pub exponents: &'a [T],
    pub centre: usize,
}

/// Three arrays with a value for each output: a bound e on its exponents, Σ 2^(exponent − e), and
/// the same sum with each term times its input's value.
pub(super) type Found<'a, T> = [&'a mut [T]; 3];

impl<T: Float, const ROUGH: bool> Lines<'_, T, ROUGH> {
    /// The share of a sum that may be left out.
    pub const NEGLIGIBLE: f64 = if ROUGH { ROUGHNESS / 2.0 } else { T::ARITHMETIC.roundoff };
    #[inline(always)]
    pub fn input<S: Simd>(&self, simd: S, j: usize) -> T::Vector<S> {
        load(simd, self.inputs, j * T::Vector::<S>::LEN)
    }

    #[inline(always)]
    pub fn window<S: Simd>(&self, inputs: &Range<usize>) -> ChunksExact<'_, T> {
        let lanes = T::Vector::<S>::LEN;
        self.inputs[inputs.start * lanes..inputs.end * lanes].chunks_exact(lanes)
    }

    #[inline(always)]
    fn term<S: Simd>(&self, simd: S, i: usize, j: usize) -> T::Vector<S> {
        self.input(simd, j) - self.exponents[self.centre + j - i]
    }

    /// The level under which all inputs together change a sum by a negligible share.
    #[inline(always)]
    fn cutoff<S: Simd>(&self, simd: S, largest: T::Vector<S>, depth: T) -> T::Vector<S> {
        (largest + depth).max(splat::<S, T>(simd, -T::FARTHEST * T::FARTHEST * 1e13))
    }

    fn depth(&self) -> T {
        T::narrow((Self::NEGLIGIBLE / self.len as f64).log2())
    }

    /// For each group of outputs, the inputs that matter to any of them in any line.
    #[inline(always)]
    pub fn windows<S: Simd>(&self, simd: S) -> Vec<Range<usize>> {
        let len = self.len;
        let depth = self.depth();
        let groups = self.len.div_ceil(GROUP);
        let mut edges = vec![0..0; groups + 1];
        let mut open = Vec::with_capacity(16);
        open.push((0..groups + 1, 0..len));
        while let Some((probes, inputs)) = open.pop() {
            let probe = probes.start.midpoint(probes.end);
            let i = (probe * GROUP).min(len - 1);
            let mut largest = [splat::<S, T>(simd, f64::NEG_INFINITY); 2];
            let exponents = &self.exponents[self.centre + inputs.start - i..][..inputs.len()];
            for (scores, &exponent) in self.window::<S>(&inputs).zip(exponents) {
                largest =
                    [largest[1], largest[0].max(T::Vector::from_slice(simd, scores) - exponent)];
            }
            let cutoff = self.cutoff(simd, largest[0].max(largest[1]), depth);
            let mut window = inputs.clone();
            let mut terms = self.window::<S>(&inputs).zip(exponents);
            while window.len() > 1
                && let Some((scores, &exponent)) = terms.next()
                && !(T::Vector::from_slice(simd, scores) - exponent).simd_ge(cutoff).any_true()
            {
                window.start += 1;
            }
            while window.len() > 1
                && let Some((scores, &exponent)) = terms.next_back()
                && !(T::Vector::from_slice(simd, scores) - exponent).simd_ge(cutoff).any_true()
            {
                window.end -= 1;
            }
            if probes.start < probe {
                open.push((probes.start..probe, inputs.start..window.end));
            }
            if probe + 1 < probes.end {
                open.push((probe + 1..probes.end, window.start..inputs.end));
            }
            edges[probe] = window;
        }
        for group in 0..groups {
            edges[group].end = edges[group + 1].end;
        }
        edges
    }

    /// The group of outputs from `first`, with an exponential for each pair that matters. `carried`
    /// holds values like the inputs, and what each distance adds to them.
    #[inline(always)]
    pub fn sum<S: Simd>(
        &self,
        simd: S,
        first: usize,
        window: Range<usize>,
        carried: Option<[&[T]; 2]>,
        found: &mut Found<T>,
    ) {
        let zero = splat::<S, T>(simd, 0.0);
        let depth = self.depth();
        let mut largest = [splat::<S, T>(simd, f64::NEG_INFINITY); GROUP];

        for j in window.clone() {
            for (k, largest) in largest.iter_mut().enumerate() {
                *largest = largest.max(self.term(simd, first + k, j));
            }
        }
        for k in 0..GROUP {
            let cutoff = self.cutoff(simd, largest[k], depth);
            let mut total = zero;
            let mut moment = zero;
            // Long sums go in runs, which keeps their rounding small.
            for start in window.clone().step_by(16) {
                let mut run = zero;
                for j in start..window.end.min(start + 16) {
                    let term = self.term(simd, first + k, j);
                    if !term.simd_ge(cutoff).any_true() {
                        continue;
                    }
                    let power = exp2_to::<S, T, ROUGH>(simd, term - largest[k]);
                    run += power;
                    if let Some([values, terms]) = carried {
                        let value = load(simd, values, j * T::Vector::<S>::LEN)
                            + terms[self.centre + j - first - k];
                        moment = power.mul_add(value, moment);
                    }
                }
                total += run;
            }
            write::<S, T>(found, 0, first + k, largest[k]);
            write::<S, T>(found, 1, first + k, total);
            write::<S, T>(found, 2, first + k, moment);
        }
    }
}

/// Stores a vector for output `i` in one of the arrays of a [`Found`].
#[inline(always)]
pub(super) fn write<S: Simd, T: Float>(
    found: &mut Found<T>,
    part: usize,
    i: usize,
    vector: T::Vector<S>,
) {
    store(vector, found[part], i * T::Vector::<S>::LEN);
}
