//! Picks the quickest pass that is exact enough for each call.

use std::any::Any;
use std::f64::consts::LOG2_E;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use fearless_simd::Level;

use super::averages::averages;
use super::costs::Costs;
use super::fused::{self, Part, Powers};
use super::pass::{Pass, Pruning, Scratch, softmin};
use super::screen;
use crate::backend::cpu::simd::aligned::Aligned;
use crate::backend::cpu::simd::float::Float;
use crate::backend::cpu::simd::strip::{AXES, CHUNK, ROWS};
use crate::backend::host::{Kernel, PARALLEL_WORK, Respond, responses};
use crate::platform::threads;

use crate::geometry::Side;
use crate::linalg::PRODUCT_RUN;
use crate::problem::{NormalizedProblem, ProblemStats};
use crate::protocol::{Arithmetic, Averages, Quantity};

/// The most memory that the threads' buffers may take together, in bytes.
const THREAD_MEMORY: usize = 512 << 20;
/// A sum's last bits depend on how many parts it is cut into. Where several processes must get the
/// same bits, all use this many parts, however many threads they have.
const REPLICATED_PARTS: usize = 8;
/// The [`Pruning::margin`] of powers that are kept, and of those that are used once.
const KEPT_MARGIN: f64 = 24.0;
const MARGIN: f64 = 16.0;

pub(crate) struct Pairwise<T> {
    setup: Setup<T>,
    parts: Vec<Part<T>>,
    /// The target's scores in the latest sweep that computed its powers.
    base: Aligned<T>,
    scratch: Aligned<T>,
    drifts: Vec<f64>,
    keeps_powers: bool,
    /// The ε of the powers that are kept.
    kept_at: Option<f64>,
    /// [`Arithmetic::drift`] of the latest sweep.
    drift: f64,
}

/// A strip of rows, with the powers of its entries over the largest in their row.
pub(crate) struct Powered<'a, T> {
    pub rows: Range<usize>,
    /// As exponents of 2.
    pub largest: [T; ROWS],
    pub sums: [f64; ROWS],
    chunks: &'a [u32],
    powers: &'a [T],
}

impl<T> Powered<'_, T> {
    /// The powers of its `k`th row, a chunk at a time, each with its first column.
    pub fn row(&self, k: usize) -> impl Iterator<Item = (usize, &[T; CHUNK])> {
        let cells = self.powers.as_chunks::<CHUNK>().0.chunks_exact(ROWS);
        self.chunks.iter().zip(cells).map(move |(&chunk, cell)| (chunk as usize * CHUNK, &cell[k]))
    }
}

struct Setup<T> {
    level: Level,
    costs: Arc<Costs<T>>,
    /// 0, 1, 2, … for the longer side.
    chunks: Vec<u32>,
    skippable: f64,
    weights: [Arc<[f64]>; 2],
    /// Each side's [`Pruning::cutoffs`].
    cutoffs: [OnceLock<Vec<T>>; 2],
    stats: ProblemStats,
}

impl<T: Float> Setup<T> {
    /// With a `margin` it may prune and skip; without, it visits every pair.
    fn pass<'a>(
        &'a self,
        side: Side,
        epsilon: f64,
        scores: &'a [T],
        margin: Option<f64>,
    ) -> Pass<'a, T> {
        let weights = &self.weights[side.other()];
        let sharp = self.stats.is_sharp(epsilon);
        let cutoffs = || {
            let exponents = weights.iter().map(|weight| weight.log2().max(T::LOWEST_EXPONENT));
            let mut cutoffs: Vec<T> = exponents.map(T::narrow).collect();
            cutoffs.resize(scores.len(), T::default());
            cutoffs
        };
        let prunes = sharp && self.skippable == 0.0 && scores.len() > 4 * CHUNK;
        Pass {
            level: self.level,
            costs: &self.costs,
            side,
            factor: T::narrow(-LOG2_E * self.costs.unit / epsilon),
            scores,
            chunks: &self.chunks[..scores.len() / CHUNK],
            skippable: if sharp && margin.is_some() { self.skippable } else { 0.0 },
            weights,
            pruning: margin.filter(|_| prunes).map(|margin| Pruning {
                cutoffs: self.cutoffs[side.other()].get_or_init(cutoffs),
                margin,
            }),
        }
    }
}

/// Natural logarithms as padded exponents of 2.
fn exponents<'a, T: Float>(scores: &[f64], room: &'a mut Aligned<T>) -> &'a [T] {
    let exponents = room.take(scores.len().next_multiple_of(CHUNK));
    for (exponent, score) in exponents.iter_mut().zip(scores) {
        *exponent = T::narrow(score * LOG2_E);
    }
    exponents[scores.len()..].fill(T::narrow(f64::NEG_INFINITY));
    exponents
}

impl<T: Float> Pairwise<T> {
    pub fn new(
        problem: &NormalizedProblem,
        costs: Arc<Costs<T>>,
        level: Level,
        skippable: f64,
        keeps_powers: bool,
    ) -> Self {
        let longer = costs.padded(Side::Source).max(costs.padded(Side::Target));
        let rows = 13 + if costs.is_wide() { 2 * costs.band_rows() } else { 0 };
        let affordable = THREAD_MEMORY / (longer * (rows * size_of::<T>() + 8));
        let threads =
            if problem.is_replicated { REPLICATED_PARTS } else { threads::current_num_threads() };
        let parts = match ((problem.work() / PARALLEL_WORK * 2.0) as usize).min(affordable) {
            0 | 1 => 1,
            useful => useful.min(threads),
        };
        Self {
            setup: Setup {
                level,
                costs,
                chunks: (0..(longer / CHUNK) as u32).collect(),
                skippable,
                weights: problem.weights.clone(),
                cutoffs: Default::default(),
                stats: problem.stats,
            },
            parts: (0..parts).map(|_| Part::default()).collect(),
            base: Aligned::default(),
            scratch: Aligned::default(),
            drifts: Vec::new(),
            keeps_powers,
            kept_at: None,
            drift: 0.0,
        }
    }

    fn sweep_rows(
        &mut self,
        epsilon: f64,
        scores: &[f64],
        rows: &mut [f64],
        columns: Option<(&Respond, &mut [f64])>,
        limits: Option<&mut [f64]>,
    ) {
        let width = scores.len().next_multiple_of(CHUNK);
        let margin = Some(if self.keeps_powers { KEPT_MARGIN } else { MARGIN });
        if self.kept_at == Some(epsilon) {
            let pass = self.setup.pass(Side::Source, epsilon, self.base.take(width), margin);
            let scaling = self.scratch.take(width);
            if let Some([low, rise]) = fused::rescale(&pass, scores, &mut self.drifts, scaling) {
                self.drift = low.abs().max(rise.abs()) / LOG2_E;
                let powers = Powers::Reuse { scaling, rise };
                return fused::sweep(&pass, &mut self.parts, powers, rows, columns, limits);
            }
        }
        self.setup.costs.store(self.setup.level);
        self.kept_at = self.keeps_powers.then_some(epsilon);
        self.drift = 0.0;
        let pass =
            self.setup.pass(Side::Source, epsilon, exponents(scores, &mut self.base), margin);
        let powers = if self.keeps_powers { Powers::Keep } else { Powers::Discard };
        fused::sweep(&pass, &mut self.parts, powers, rows, columns, limits);
    }

    /// Shows `visit` each strip of the source's rows, with its powers. With a `margin`, cells far
    /// under the largest entry of their row are left out. Returns the threads' states.
    pub fn visit_strips<S: Default + Send>(
        &mut self,
        epsilon: f64,
        scores: &[f64],
        margin: f64,
        visit: impl Fn(&mut S, Powered<T>) + Sync,
    ) -> Vec<S> {
        self.setup.costs.store(self.setup.level);
        let pass = self.setup.pass(
            Side::Source,
            epsilon,
            exponents(scores, &mut self.scratch),
            Some(margin),
        );
        let mut states: Vec<_> =
            self.parts.iter_mut().map(|part| (&mut part.scratch, S::default())).collect();
        let count = states.len();
        pass.share(&mut states, |index, (scratch, state)| {
            for unit in pass.units(index, count) {
                screen::strips(&pass, unit, scratch, |first, columns, scratch| {
                    let Scratch { rows, strips: [strip, _], chunks } = scratch;
                    let powers = strip.take(columns.entries());
                    chunks.clear();
                    let (largest, sums) =
                        pass.powers(pass.costs_from(first, rows), columns, powers, chunks);
                    visit(
                        state,
                        Powered {
                            rows: first..pass.rows().min(first + ROWS),
                            largest,
                            sums,
                            chunks,
                            powers,
                        },
                    );
                });
            }
        });
        states.into_iter().map(|(_, state)| state).collect()
    }

    /// Computes the entries of `exact` that are NaN, in the log domain.
    fn complete(&mut self, side: Side, epsilon: f64, scores: &[f64], exact: &mut [f64]) {
        let scores = exponents(scores, &mut self.scratch);
        let pass = self.setup.pass(side, epsilon, scores, Some(0.0));
        let count = self.parts.len();
        let known = &*exact;
        let lacking =
            |first: usize, len: usize| known[first..].iter().take(len).any(|value| value.is_nan());
        pass.share(&mut self.parts, |index, Part { scratch, found, .. }| {
            found.clear();
            for unit in pass.units(index, count) {
                let at = found.len();
                found.extend(&known[unit.clone()]);
                found.resize(found.len().next_multiple_of(ROWS), 0.0);
                if !lacking(unit.start, unit.len()) {
                    continue;
                }
                screen::strips(&pass, unit.clone(), scratch, |first, columns, scratch| {
                    if lacking(first, ROWS) {
                        let strip = scratch.strips[0].take(columns.entries());
                        let rows = pass.costs_from(first, &mut scratch.rows);
                        scratch.chunks.clear();
                        let (largest, sums) =
                            pass.powers(rows, columns, strip, &mut scratch.chunks);
                        for k in 0..ROWS {
                            found[at + first - unit.start + k] =
                                softmin(largest[k].widen(), sums[k]);
                        }
                    }
                });
            }
        });
        pass.gather(self.parts.iter().map(|part| &part.found[..]), 1, exact);
    }
}

impl<T: Float> Kernel for Pairwise<T> {
    fn take_memory(&mut self, earlier: Box<dyn Any>) {
        let Ok(earlier) = earlier.downcast::<Self>() else { return };
        for (part, earlier) in self.parts.iter_mut().zip(earlier.parts) {
            part.store = earlier.store;
            part.store.clear();
        }
        if let Some(costs) = Arc::into_inner(earlier.setup.costs) {
            self.setup.costs.take_memory(costs);
        }
    }

    fn arithmetic(&self) -> Arithmetic {
        let expanded = self.setup.costs.is_expanded();
        let axes = if expanded { PRODUCT_RUN } else { AXES };
        Arithmetic {
            skipped: self.setup.skippable,
            drift: self.drift,
            expanded,
            axes,
            ..T::ARITHMETIC
        }
    }

    fn softmin(&mut self, side: Side, epsilon: f64, scores: &[f64], exact: &mut [f64]) {
        if side == Side::Source {
            self.sweep_rows(epsilon, scores, exact, None, None);
        } else {
            exact.fill(f64::NAN);
            self.complete(side, epsilon, scores, exact);
        }
    }

    fn sweep(
        &mut self,
        epsilon: f64,
        scores: &[f64],
        respond: &Respond,
        [rows, columns]: [&mut [f64]; 2],
    ) -> bool {
        self.sweep_rows(epsilon, scores, rows, Some((respond, columns)), None);
        self.complete_columns(epsilon, respond, rows, columns);
        true
    }

    fn sweep_part(
        &mut self,
        epsilon: f64,
        scores: &[f64],
        respond: &Respond,
        [rows, columns]: [&mut [f64]; 2],
        limits: &mut [f64],
    ) -> bool {
        self.sweep_rows(epsilon, scores, rows, Some((respond, columns)), Some(limits));
        for (exact, limit) in columns.iter_mut().zip(limits) {
            if !limit.is_finite() {
                // This column has no weight, so no other shard will give it a sum either.
                *exact = f64::NAN;
                *limit = f64::INFINITY;
            } else if exact.is_nan() {
                *exact = f64::INFINITY;
            }
        }
        self.complete_columns(epsilon, respond, rows, columns);
        true
    }

    fn complete_columns(
        &mut self,
        epsilon: f64,
        respond: &Respond,
        rows: &[f64],
        columns: &mut [f64],
    ) {
        if columns.iter().fold(false, |any, exact| any | exact.is_nan()) {
            self.complete(Side::Target, epsilon, &responses(respond, rows), columns);
        }
    }

    fn averages(
        &mut self,
        side: Side,
        epsilon: f64,
        scores: &[f64],
        quantity: &Quantity,
    ) -> Averages {
        let width = scores.len().next_multiple_of(CHUNK);
        if side == Side::Source && self.kept_at == Some(epsilon) && !quantity.needs_every_pair() {
            let pass = self.setup.pass(side, epsilon, self.base.take(width), Some(KEPT_MARGIN));
            let scaling = self.scratch.take(width);
            if let Some([_, rise]) = fused::rescale(&pass, scores, &mut self.drifts, scaling) {
                return averages(&pass, &mut self.parts, Powers::Reuse { scaling, rise }, quantity);
            }
        }
        let margin = (!quantity.needs_every_pair()).then_some(MARGIN);
        let pass = self.setup.pass(side, epsilon, exponents(scores, &mut self.scratch), margin);
        averages(&pass, &mut self.parts, Powers::Discard, quantity)
    }
}
