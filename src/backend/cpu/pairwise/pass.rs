//! One side's rows against the other side's scores, shared out between threads.

use std::ops::Range;

use fearless_simd::Level;

use super::costs::Costs;
use crate::backend::cpu::simd::aligned::Aligned;
use crate::backend::cpu::simd::float::Float;
use crate::backend::cpu::simd::strip::{Columns, ROWS, Rows};
use crate::geometry::{Metric, Side};
use crate::platform::threads::prelude::*;

/// The rows of the smallest box that is screened.
pub(super) const LEAF: usize = 32;

/// The rows of the largest box that is screened, for a thread that has this many rows.
fn largest_box(rows: usize) -> usize {
    let sizes = std::iter::successors(Some(LEAF * ROWS), |size| Some(size * ROWS));
    sizes.take_while(|&size| size <= rows / 4).last().unwrap_or(LEAF * ROWS)
}

/// What the strips of one pass have in common. Exponents are of 2.
pub(crate) struct Pass<'a, T> {
    pub level: Level,
    pub costs: &'a Costs<T>,
    pub side: Side,
    /// A stored cost times this negative factor is its exponent, −C/ε·log₂e.
    pub factor: T,
    /// The other side's scores, padded with −∞.
    pub scores: &'a [T],
    /// Every chunk of columns.
    pub chunks: &'a [u32],
    /// The share of each row that screening may drop; 0 for none.
    pub skippable: f64,
    /// The other side's weights, which total 1.
    pub weights: &'a [f64],
    pub pruning: Option<Pruning<'a, T>>,
}

/// Leaves out the cells whose every entry is under roundoff · 2^−`margin` · its column's weight ·
/// its row's largest entry. A row then lacks less than its rounding, even once the scores have
/// drifted apart by `margin`.
#[derive(Clone, Copy)]
pub(crate) struct Pruning<'a, T> {
    /// The exponents of the weights, padded, and all finite.
    pub cutoffs: &'a [T],
    pub margin: f64,
}

/// A thread's room to work in.
#[derive(Default)]
pub(crate) struct Scratch<T> {
    pub rows: RowScratch<T>,
    pub strips: [Aligned<T>; 2],
    pub chunks: Vec<u32>,
}

/// Room for the costs of a strip.
#[derive(Default)]
pub(crate) struct RowScratch<T> {
    points: Vec<[T; ROWS]>,
    band: Aligned<T>,
    /// The side and the first row of that band.
    holds: Option<(Side, usize)>,
}

impl<T: Float> Pass<'_, T> {
    pub fn rows(&self) -> usize {
        self.costs.geometry.len(self.side)
    }

    pub fn columns<'a>(&self, chunks: &'a [u32]) -> Columns<'a> {
        Columns { level: self.level, chunks }
    }

    /// How far, as an exponent, the scores may drift apart before the powers of this pass must be
    /// made anew.
    pub fn widest_drift(&self) -> f64 {
        self.pruning.map_or(T::WIDEST_DRIFT, |pruning| pruning.margin)
    }

    /// The costs of the strip that starts at `row`, in the form that is quickest to read.
    pub fn costs_from<'a>(&'a self, row: usize, scratch: &'a mut RowScratch<T>) -> Rows<'a, T> {
        let side = self.side;
        let width = self.costs.padded(self.side.other());
        if let Some(matrix) = self.costs.stored(side) {
            return Rows::Stored(&matrix[row * width..][..ROWS * width]);
        }
        if !self.costs.is_wide() {
            return self.points_from(row, scratch);
        }
        let rows = self.costs.band_rows();
        let first = row / rows * rows;
        let band = scratch.band.take(rows * width);
        if scratch.holds.replace((side, first)) != Some((side, first)) {
            self.costs.band(self.level, side, first, &mut scratch.points, band);
        }
        Rows::Stored(&band[(row - first) * width..][..ROWS * width])
    }

    /// The costs of a cloud's strip as coordinates, even if they are also stored.
    pub fn points_from<'a>(&'a self, row: usize, scratch: &'a mut RowScratch<T>) -> Rows<'a, T> {
        let metric = self.costs.metric.unwrap_or(Metric::Squared);
        let points = &mut scratch.points;
        points.clear();
        points.extend(self.costs.strip(self.side, row));
        Rows::Points { metric, points, cloud: self.costs.array(self.side.other()) }
    }

    /// Writes a strip's powers, and appends the chunks that they cover to `kept`. Returns each row's
    /// largest exponent, which its powers are relative to, and their sum.
    pub fn powers(
        &self,
        rows: Rows<T>,
        columns: Columns,
        strip: &mut [T],
        kept: &mut Vec<u32>,
    ) -> ([T; ROWS], [f64; ROWS]) {
        let largest = columns.fill(rows, self.factor, self.scores, strip);
        let before = kept.len();
        if let Some(Pruning { cutoffs, margin }) = self.pruning {
            let depth = margin + f64::from(T::MANTISSA_BITS + 1);
            columns.prune(largest.map(|row| T::narrow(row.widen() - depth)), cutoffs, strip, kept);
        } else {
            kept.extend(columns.chunks);
        }
        (largest, self.columns(&kept[before..]).exponentiate(largest, strip))
    }

    /// The ranges of rows that fall to one of `parts` threads. They interleave, as screened rows
    /// differ in their work. The split is fixed, so results do not depend on timing.
    pub fn units(&self, part: usize, parts: usize) -> impl Iterator<Item = Range<usize>> + use<T> {
        let rows = self.rows();
        let unit =
            if self.skippable > 0.0 { largest_box(rows / parts) } else { self.costs.band_rows() };
        (part * unit..rows).step_by(parts * unit).map(move |first| first..rows.min(first + unit))
    }

    /// Runs `work(part, state)` for each state, on a thread each.
    pub fn share<P: Send>(&self, states: &mut [P], work: impl Fn(usize, &mut P) + Sync) {
        self.costs.prepare(self.side);
        if let [state] = states {
            return work(0, state);
        }
        states.par_iter_mut().enumerate().for_each(|(part, state)| work(part, state));
    }

    /// Copies what each part found, `width` values for each row of its units, into row order.
    pub fn gather<'a>(
        &self,
        found: impl ExactSizeIterator<Item = &'a [f64]>,
        width: usize,
        into: &mut [f64],
    ) {
        let parts = found.len();
        for (part, mut found) in found.enumerate() {
            for rows in self.units(part, parts) {
                into[rows.start * width..rows.end * width]
                    .copy_from_slice(&found[..rows.len() * width]);
                found = &found[rows.len().next_multiple_of(ROWS) * width..];
            }
        }
    }
}

/// The exact half-step of a row, from its largest exponent and the sum of its powers under that.
pub(crate) fn softmin(largest: f64, sum: f64) -> f64 {
    if sum > 0.0 { -largest * std::f64::consts::LN_2 - sum.ln() } else { f64::INFINITY }
}
