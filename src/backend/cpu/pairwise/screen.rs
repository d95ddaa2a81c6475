//! Finds the columns that a box of sorted rows sends next to no mass to.
//!
//! The shares p(j∣x) of every point x in a box are bounded by those of its centre c, times an
//! envelope that docs/kernels.md derives. A box drops its lightest chunks for as long as their
//! bounds fit its allowance, and hands the rest on to its four quarters.

use std::ops::Range;

use super::costs::place;
use super::pass::{LEAF, Pass, Scratch};
use crate::backend::cpu::simd::float::Float;
use crate::backend::cpu::simd::strip::{Columns, Envelope, ROWS, Rows};
use crate::geometry::Metric;

type Leaf<'a, T> = dyn FnMut(Range<usize>, &[u32], &mut Scratch<T>) + 'a;

/// Calls `strip(first row, columns, scratch)` for each strip of some rows, with the columns that
/// matter to it.
pub(super) fn strips<T: Float>(
    pass: &Pass<T>,
    rows: Range<usize>,
    scratch: &mut Scratch<T>,
    mut strip: impl FnMut(usize, Columns, &mut Scratch<T>),
) {
    let mut leaf = |rows: Range<usize>, chunks: &[u32], scratch: &mut Scratch<T>| {
        for row in rows.step_by(ROWS) {
            strip(row, pass.columns(chunks), scratch);
        }
    };
    if pass.skippable == 0.0 {
        return leaf(rows, pass.chunks, scratch);
    }
    let mut size = LEAF;
    while size * ROWS < rows.len() {
        size *= ROWS;
    }
    visit(pass, rows, size, pass.chunks, scratch, &mut leaf);
}

/// `size` is the rows of each quarter.
fn visit<T: Float>(
    pass: &Pass<T>,
    rows: Range<usize>,
    size: usize,
    chunks: &[u32],
    scratch: &mut Scratch<T>,
    leaf: &mut Leaf<T>,
) {
    let quarters = std::array::from_fn(|k| {
        rows.end.min(rows.start + k * size)..rows.end.min(rows.start + (k + 1) * size)
    });
    let bounds = bounds(pass, &quarters, chunks, scratch);
    // The allowances of all levels add up to less than the whole: 3/4 + 3/16 + ….
    let allowance = 0.75 * pass.skippable * (LEAF as f64 / size as f64);
    let mut kept = vec![0; chunks.len()];
    for (k, rows) in quarters.into_iter().enumerate().filter(|(_, rows)| !rows.is_empty()) {
        let cut = threshold(bounds.iter().map(|bound| bound[k].widen()), allowance);
        // Every chunk is written, kept or not, as a branch on that would often be mispredicted.
        let mut len = 0;
        for (&chunk, bound) in chunks.iter().zip(&bounds) {
            kept[len] = chunk;
            len += usize::from(bound[k].widen() >= cut);
        }
        if size == LEAF {
            leaf(rows, &kept[..len], scratch);
        } else {
            visit(pass, rows, size / ROWS, &kept[..len], scratch, leaf);
        }
    }
}

/// The largest power of two such that the values under it add up to at most `allowance`.
fn threshold(values: impl Iterator<Item = f64>, allowance: f64) -> f64 {
    const OCTAVES: usize = 32;
    let mut totals = [0.0; OCTAVES];
    let lowest = allowance * (-(OCTAVES as f64)).exp2();
    let octave = |value: f64| {
        ((value.to_bits() >> 52) as usize).saturating_sub((lowest.to_bits() >> 52) as usize)
    };
    // Most have underflowed.
    for value in values.filter(|&value| value > 0.0) {
        if let Some(total) = totals.get_mut(octave(value)) {
            *total += value;
        }
    }
    let mut dropped = 0.0;
    let fitting = totals.iter().take_while(|&&total| {
        dropped += total;
        dropped <= allowance
    });
    match fitting.count() as u64 {
        0 => 0.0,
        octaves => f64::from_bits(((lowest.to_bits() >> 52) + octaves) << 52),
    }
}

/// For each chunk and box, a bound on the share of any of the box's rows that goes to the chunk.
fn bounds<T: Float>(
    pass: &Pass<T>,
    boxes: &[Range<usize>; ROWS],
    chunks: &[u32],
    scratch: &mut Scratch<T>,
) -> Vec<[T; ROWS]> {
    let costs = pass.costs;
    let columns = pass.columns(chunks);
    let dimension = costs.geometry.dimension();
    let cloud = costs.array(pass.side.other());
    let own = costs.array(pass.side);
    let metric = costs.metric.unwrap_or(Metric::Squared);

    let mut centres = [[T::default(); ROWS]; 3];
    let mut halves = [[0.0; 3]; ROWS];
    for (k, rows) in boxes.iter().enumerate().filter(|(_, rows)| !rows.is_empty()) {
        for axis in 0..dimension {
            let values = rows.clone().map(|i| own[place(i, axis, dimension)].widen());
            let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), x| {
                (if x < low { x } else { low }, if x > high { x } else { high })
            });
            centres[axis][k] = T::narrow((low + high) / 2.0);
            halves[k][axis] = (high - centres[axis][k].widen()).max(centres[axis][k].widen() - low);
        }
    }

    let [exponents, powers] = scratch.strips.each_mut().map(|strip| strip.take(columns.entries()));
    let rows = Rows::Points { metric, points: &centres[..dimension], cloud };
    let maxima = columns.fill(rows, pass.factor, pass.scores, exponents);
    powers.copy_from_slice(exponents);
    let sums = columns.exponentiate(maxima, powers);

    let sharpness = -pass.factor.widen();
    let mut envelopes: [Envelope<T>; ROWS] = std::array::from_fn(|k| {
        let anywhere =
            if metric == Metric::Squared { 0.0 } else { 2.0 * sharpness * metric.of(halves[k]) };
        Envelope {
            base: T::narrow(anywhere - maxima[k].widen() - sums[k].log2()),
            ..Envelope::default()
        }
    });
    if metric == Metric::Squared {
        for axis in 0..dimension {
            let moments = columns.dot_coordinate(powers, cloud, axis, dimension);
            for (k, (envelope, half)) in envelopes.iter_mut().zip(&halves).enumerate() {
                envelope.anchor[axis] = T::narrow(moments[k] / sums[k]);
                envelope.slopes[axis] = T::narrow(2.0 * sharpness * half[axis]);
            }
        }
    }
    columns.bound(exponents, &envelopes, cloud, dimension)
}

#[cfg(test)]
mod tests {
    use super::threshold;

    #[test]
    fn what_falls_under_the_threshold_fits_the_allowance() {
        let values: Vec<f64> = (0..2000).map(|k| (-f64::from(k) / 20.0).exp()).collect();
        let cut = threshold(values.iter().copied(), 1e-4);
        let dropped: f64 = values.iter().filter(|&&value| value < cut).sum();
        assert!(dropped <= 1e-4 && dropped > 0.4e-4, "{dropped}");
    }
}
