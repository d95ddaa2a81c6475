//! Both half-steps in one pass over the matrix.
//!
//! A row's powers stay in the cache while its potential is updated, and are then added, rescaled,
//! to sums over the columns. That halves the exponentials. Where the powers of all rows are kept,
//! later passes need none at all until the scores have drifted too far from those that they were
//! made with.

use std::f64::consts::{LN_2, LOG2_E};

use super::pass::{Pass, Scratch};
use super::screen;
use super::store::Store;
use crate::backend::cpu::simd::aligned::Aligned;
use crate::backend::cpu::simd::float::{Float, exponentials, logarithms};
use crate::backend::cpu::simd::strip::{CHUNK, ROWS};
use crate::backend::host::Respond;

/// Rows that are summed in the working precision before the column sums move on to f64.
const RUN: usize = 512;
/// Strips are finished in groups, so that their rows' logarithms fill whole vectors. A group ends at
/// this many strips, or at this many bytes of the first-level cache.
const WAITING_STRIPS: usize = 8;
const WAITING_BYTES: usize = 24 << 10;

/// One thread's share of the rows.
#[derive(Default)]
pub(crate) struct Part<T> {
    pub scratch: Scratch<T>,
    /// The result for each of this thread's rows.
    pub found: Vec<f64>,
    pub store: Store<T>,
    /// Whether the last pass ended at the first strip. The next starts where it ended, with the
    /// strips that are still in the cache.
    went_backward: bool,
    totals: Totals<T>,
}

/// The sums over the columns.
#[derive(Default)]
struct Totals<T> {
    recent: Aligned<T>,
    recent_rows: usize,
    sums: Vec<f64>,
    /// The total weight of the rows that were added to the sums, and of the rows that were left out
    /// because their weight is beyond the range of the type.
    added: f64,
    left_out: f64,
}

/// What a pass does about kept powers.
#[derive(Clone, Copy)]
pub(crate) enum Powers<'a, T> {
    Discard,
    Keep,
    /// The scores are now those of the pass + `rise` + log₂ `scaling`, with no scaling above 1.
    Reuse {
        scaling: &'a [T],
        rise: f64,
    },
}

/// Lets the powers that were made with `pass.scores` serve for the new `scores`, which are natural
/// logarithms. It writes a factor for each column into `scaling`, and returns the least and the most
/// that a score has risen by. It returns `None` if the scores have drifted too far for that.
/// `drifts` is scratch memory.
pub(crate) fn rescale<T: Float>(
    pass: &Pass<T>,
    scores: &[f64],
    drifts: &mut Vec<f64>,
    scaling: &mut [T],
) -> Option<[f64; 2]> {
    drifts.clear();
    drifts
        .extend(scores.iter().zip(pass.scores).map(|(score, base)| score * LOG2_E - base.widen()));
    // A point without weight has a drift of NaN, which comparisons pass over, and whose power is 0.
    drifts.resize(scaling.len(), f64::NAN);
    let mut lows = [f64::MAX; 8];
    let mut highs = [f64::MIN; 8];
    for drifts in drifts.as_chunks::<8>().0 {
        for ((low, high), &drift) in lows.iter_mut().zip(&mut highs).zip(drifts) {
            *low = if drift < *low { drift } else { *low };
            *high = if drift > *high { drift } else { *high };
        }
    }
    let high = highs.into_iter().fold(f64::MIN, f64::max);
    let low = lows.into_iter().fold(f64::MAX, f64::min);
    // Powers that were made from much larger scores have kept the rounding of those.
    if high - low > pass.widest_drift() || high.abs() > T::WIDEST_DRIFT {
        return None;
    }
    exponentials(pass.level, drifts, -high);
    for (scaling, &power) in scaling.iter_mut().zip(&*drifts) {
        *scaling = T::narrow(power);
    }
    Some([low, high])
}

/// Writes the rows' exact half-step. With `respond` it also writes the columns' half-step, which is
/// NaN for a column whose sum is too small to trust. With `limits` no column is made NaN. Each
/// column's limit is then set to the half-step above which its sum is in doubt.
pub(crate) fn sweep<T: Float>(
    pass: &Pass<T>,
    parts: &mut [Part<T>],
    powers: Powers<T>,
    rows: &mut [f64],
    columns: Option<(&Respond, &mut [f64])>,
    mut limits: Option<&mut [f64]>,
) {
    let count = parts.len();
    let respond = columns.as_ref().map(|(respond, _)| *respond);
    pass.share(parts, |index, part| part.sweep(pass, index, count, powers, respond));
    pass.gather(parts.iter().map(|part| &part.found[..]), 1, rows);

    let Some((_, columns)) = columns else { return };
    columns.fill(0.0);
    let mut added = 0.0;
    let mut left_out = 0.0;
    for Part { totals, .. } in &*parts {
        for (sum, share) in columns.iter_mut().zip(&totals.sums) {
            *sum += share;
        }
        added += totals.added;
        left_out += totals.left_out;
    }
    // A column's sum is trusted if the most that underflow can have taken from it is less than its
    // rounding.
    let underflow = (left_out + added * T::LOWEST_EXPONENT.exp2()) / T::ARITHMETIC.roundoff;
    let pruned = pass.pruning.map_or(0.0, |pruning| added * (-pruning.margin).exp2());
    // Screening bounds only the mass that all columns lose together. So a column with a small sum
    // may have lost most of that sum.
    let mass: f64 = if pass.skippable > 0.0 { columns.iter().sum() } else { 0.0 };
    let trusted = underflow.max(8.0 * pass.skippable * mass / columns.len() as f64);
    let least = pass.weights.iter().map(|weight| trusted + pruned * weight);
    match &mut limits {
        Some(limits) => {
            for (limit, least) in limits.iter_mut().zip(least) {
                *limit = least;
            }
        }
        None => {
            for (sum, least) in columns.iter_mut().zip(least) {
                *sum = if *sum > least { *sum } else { 0.0 };
            }
        }
    }
    let rise = if let Powers::Reuse { rise, .. } = powers { rise } else { 0.0 };
    for sums in [columns].into_iter().chain(limits) {
        logarithms(pass.level, sums);
        for (exact, score) in sums.iter_mut().zip(pass.scores) {
            *exact = (score.widen() + rise) * LN_2 - *exact;
        }
    }
}

/// Strips whose rows have been summed, but have not yet been added to the columns.
#[derive(Default)]
struct Waiting {
    len: usize,
    bytes: usize,
    /// Each strip's place in the store.
    places: [usize; WAITING_STRIPS],
    sums: [[f64; ROWS]; WAITING_STRIPS],
}

/// One part during one pass.
struct Sweep<'a, T> {
    pass: &'a Pass<'a, T>,
    rise: f64,
    respond: Option<&'a Respond<'a>>,
    found: &'a mut [[f64; ROWS]],
    totals: &'a mut Totals<T>,
    waiting: Waiting,
}

/// A strip whose powers and their chunks lie in the scratch.
#[derive(Clone, Copy)]
pub(super) struct Summed {
    pub first: usize,
    /// The exponent that each row's powers are relative to, and their sum.
    pub largest: [f64; ROWS],
    pub sums: [f64; ROWS],
}

impl<T: Float> Part<T> {
    /// Calls `visit` with each strip of this thread's rows, and with the thread's results so far.
    pub(super) fn each_strip(
        &mut self,
        pass: &Pass<T>,
        powers: Powers<T>,
        (index, count): (usize, usize),
        mut visit: impl FnMut(Summed, &mut Scratch<T>, &mut Vec<f64>),
    ) {
        let Self { scratch, found, store, .. } = self;
        found.clear();
        if let Powers::Reuse { scaling, rise } = powers {
            for (strip, chunks, powers) in store.strips() {
                let sums = pass.columns(chunks).scale(
                    powers,
                    scaling,
                    scratch.strips[0].take(powers.len()),
                );
                chunks.clone_into(&mut scratch.chunks);
                visit(
                    Summed {
                        first: strip.first,
                        largest: strip.largest.map(|x| x.widen() + rise),
                        sums,
                    },
                    scratch,
                    found,
                );
            }
            return;
        }
        for unit in pass.units(index, count) {
            screen::strips(pass, unit, scratch, |first, columns, scratch| {
                let Scratch { rows, strips: [strip, _], chunks } = scratch;
                chunks.clear();
                let rows = pass.costs_from(first, rows);
                let strip = strip.take(columns.entries());
                let (largest, sums) = pass.powers(rows, columns, strip, chunks);
                visit(Summed { first, largest: largest.map(T::widen), sums }, scratch, found);
            });
        }
    }
    fn sweep(
        &mut self,
        pass: &Pass<T>,
        index: usize,
        count: usize,
        powers: Powers<T>,
        respond: Option<&Respond>,
    ) {
        let Self { scratch, found, store, went_backward, totals } = self;
        let width = pass.chunks.len() * CHUNK;
        let strips: usize = pass.units(index, count).map(|rows| rows.len().div_ceil(ROWS)).sum();
        found.resize(strips * ROWS, 0.0);
        totals.sums.clear();
        totals.sums.resize(if respond.is_some() { width } else { 0 }, 0.0);
        totals.added = 0.0;
        totals.left_out = 0.0;
        let found = found.as_chunks_mut().0;
        let waiting = Waiting::default();
        let mut sweep = Sweep { pass, rise: 0.0, respond, found, totals, waiting };

        if let Powers::Reuse { scaling, rise } = powers {
            sweep.rise = rise;
            *went_backward = !*went_backward;
            for k in 0..strips {
                let place = if *went_backward { strips - 1 - k } else { k };
                let (_, chunks, strip) = store.get(place);
                sweep.add(store, place, pass.columns(chunks).dot(strip, scaling));
                sweep.totals.flush_from(RUN);
            }
        } else {
            let keeps = matches!(powers, Powers::Keep);
            let room = if keeps { strips } else { 1 } * ROWS * width;
            let mut number = 0;
            store.reset(room + WAITING_BYTES / size_of::<T>());
            *went_backward = false;
            for unit in pass.units(index, count) {
                screen::strips(pass, unit, scratch, |first, columns, scratch| {
                    let (place, sums) = store.push(pass, first, number, columns, scratch);
                    number += 1;
                    if sweep.add(store, place, sums) && !keeps {
                        store.clear();
                    }
                });
                sweep.totals.flush_from(RUN);
            }
        }
        sweep.answer(store);
        sweep.totals.flush_from(1);
    }
}

impl<T: Float> Sweep<'_, T> {
    /// Adds a strip and its rows' sums to the waiting ones. Returns whether no strip is waiting any
    /// more.
    #[inline]
    fn add(&mut self, store: &Store<T>, place: usize, sums: [f64; ROWS]) -> bool {
        let waiting = &mut self.waiting;
        waiting.places[waiting.len] = place;
        waiting.sums[waiting.len] = sums;
        waiting.len += 1;
        waiting.bytes += size_of_val(store.get(place).2);
        let full = waiting.len == WAITING_STRIPS || waiting.bytes >= WAITING_BYTES;
        if full {
            self.answer(store);
        }
        full
    }

    /// Finds the half-step of the rows that wait, and adds them to the columns.
    fn answer(&mut self, store: &Store<T>) {
        let pass = self.pass;
        let len = std::mem::take(&mut self.waiting.len);
        self.waiting.bytes = 0;
        let places = &self.waiting.places[..len];
        let rows = pass.rows();
        // Each row's sum becomes its logarithm, then the exponent of its weight, then that weight.
        let values = &mut self.waiting.sums;
        let whole_vectors = len.next_multiple_of(2);
        logarithms(pass.level, values[..whole_vectors].as_flattened_mut());
        for (&place, values) in places.iter().zip(values.iter_mut()) {
            let (strip, ..) = store.get(place);
            for (k, value) in values.iter_mut().enumerate() {
                let largest = strip.largest[k].widen() + self.rise;
                let empty = value.is_nan() || strip.first + k >= rows;
                let exact = if empty { f64::INFINITY } else { -largest * LN_2 - *value };
                self.found[strip.number][k] = exact;
                *value = match self.respond {
                    Some(respond) if !empty => (respond(strip.first + k, exact) * LOG2_E + largest)
                        .clamp(f64::LOWEST_EXPONENT, -f64::LOWEST_EXPONENT),
                    _ => f64::NEG_INFINITY,
                };
            }
        }
        if self.respond.is_none() {
            return;
        }

        exponentials(pass.level, values[..whole_vectors].as_flattened_mut(), 0.0);
        let totals = &mut *self.totals;
        let lightest = T::LIGHTEST_ROW;
        let sums = totals.recent.take(totals.sums.len());
        let mut added = 0.0;
        let mut left_out = 0.0;
        for (&place, weights) in places.iter().zip(values.iter()) {
            let weights = weights.map(|weight| {
                let usable = weight >= lightest && weight * lightest <= 1.0;
                added += if usable { weight } else { 0.0 };
                left_out += if usable { 0.0 } else { weight };
                T::narrow(if usable { weight } else { 0.0 })
            });
            let (_, chunks, strip) = store.get(place);
            pass.columns(chunks).accumulate(strip, weights, sums);
        }
        totals.added += added;
        totals.left_out += left_out;
        totals.recent_rows += len * ROWS;
    }
}

impl<T: Float> Totals<T> {
    /// Moves the recent sums on to f64, if they hold this many rows.
    #[inline]
    fn flush_from(&mut self, rows: usize) {
        if self.recent_rows >= rows {
            self.recent_rows = 0;
            let recent = self.recent.take(self.sums.len());
            for (sum, recent) in self.sums.iter_mut().zip(recent) {
                *sum += std::mem::take(recent).widen();
            }
        }
    }
}
