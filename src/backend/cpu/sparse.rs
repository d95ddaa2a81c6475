//! The kernel for a sparse matrix, in f64. Looking up columns takes longer than the arithmetic does.
//!
//! It works as the dense one does: it keeps each entry's power, rescales by how far the scores have drifted,
//! and serves both half-steps in one pass.

use std::f64::consts::{LN_2, LOG2_E};
use std::ops::Range;

use fearless_simd::Level;

use super::simd::float::{exponentials, logarithms};
use crate::backend::host::{Kernel, PARALLEL_WORK, Respond};
use crate::geometry::{CenteredGeometry, Side};
use crate::linalg::{CompressedRows, Matrix, SparseMatrix, SparseRows};
use crate::platform::threads::{self, prelude::*};
use crate::problem::NormalizedProblem;
use crate::protocol::{Arithmetic, Averages, Quantity};

/// How far the scores may drift from those of the powers, in nats.
const WIDEST_DRIFT: f64 = 30.0;
/// Rows that are summed together, so that their logarithms fill vectors and their entries stay in the cache.
const BAND: usize = 256;
/// A column's sum is trusted from this share of the rows' weights on. It is far above what underflows.
const LEAST_SUM: f64 = 1e-130;
/// A row whose weight in the column sums is above 2 to this power is left out of them.
const HEAVIEST_ROW: f64 = 400.0;

pub(super) struct SparseKernel {
    setup: Setup,
    parts: Vec<Part>,
    /// The ε and the target's scores that the powers were made with.
    kept: Option<(f64, Vec<f64>)>,
    /// The present scores are those + `rise` + log `scaling`.
    scaling: Vec<f64>,
    rise: f64,
    drift: f64,
    /// Whether each column has an entry in a row with weight.
    is_reached: Vec<bool>,
}

struct Setup {
    geometry: CenteredGeometry,
    level: Level,
}

/// One thread's rows.
#[derive(Default)]
struct Part {
    rows: Range<usize>,
    /// Each entry of the plan over the largest in its row, and the logarithm of that largest for
    /// each row.
    powers: Vec<f64>,
    peaks: Vec<f64>,
    /// The columns that its entries span, and its share of their sums.
    columns: Range<usize>,
    sums: Vec<f64>,
    /// The total weight of its rows in those sums.
    added: f64,
}

impl Setup {
    fn costs(&self) -> &CompressedRows {
        self.geometry.original.sparse().expect("only sparse geometries get this kernel")
    }
}

impl Part {
    fn renew(&mut self, setup: &Setup, epsilon: f64, scores: &[f64]) {
        let costs = setup.costs();
        let centering = &*setup.geometry.centering;
        let per_epsilon = 1.0 / epsilon;
        self.powers.clear();
        self.powers.reserve_exact(costs.starts[self.rows.end] - costs.starts[self.rows.start]);
        self.peaks.clear();
        for first in self.rows.clone().step_by(BAND) {
            let band = self.powers.len();
            for i in first..self.rows.end.min(first + BAND) {
                let start = self.powers.len();
                self.powers.extend(
                    costs
                        .row(i)
                        .map(|(j, cost)| scores[j] - centering.reduce(i, j, cost) * per_epsilon),
                );
                let peak = self.powers[start..]
                    .iter()
                    .fold(f64::NEG_INFINITY, |peak, &x| if x > peak { x } else { peak });
                for x in self.powers[start..].iter_mut() {
                    *x = (*x - peak) * LOG2_E;
                }
                self.peaks.push(peak);
            }
            exponentials(setup.level, &mut self.powers[band..], 0.0);
        }
    }

    /// A row's columns and powers.
    #[inline]
    fn row<'a>(
        powers: &'a [f64],
        costs: &'a CompressedRows,
        first_row: usize,
        i: usize,
    ) -> impl Iterator<Item = (usize, f64)> + use<'a> {
        let columns = &costs.columns[costs.places(i)];
        columns
            .iter()
            .zip(&powers[costs.starts[i] - costs.starts[first_row]..])
            .map(|(&j, &power)| (j as usize, power))
    }

    fn sweep(
        &mut self,
        setup: &Setup,
        (scaling, rise): (&[f64], f64),
        respond: Option<&Respond>,
        exact: &mut [f64],
    ) {
        let costs = setup.costs();
        let first_row = self.rows.start;
        let mut weights = [0.0; BAND];
        let row = |i: usize| Self::row(&self.powers, costs, first_row, i);
        self.sums.clear();
        self.sums.resize(if respond.is_some() { self.columns.len() } else { 0 }, 0.0);
        self.added = 0.0;
        for (first, exact) in self.rows.clone().step_by(BAND).zip(exact.chunks_mut(BAND)) {
            let peaks = &self.peaks[first - first_row..];
            for (i, sum) in (first..).zip(exact.iter_mut()) {
                *sum = row(i).fold(0.0, |sum, (j, power)| sum + power * scaling[j]);
            }
            logarithms(setup.level, exact);
            for (exact, peak) in exact.iter_mut().zip(peaks) {
                *exact = if exact.is_nan() { f64::INFINITY } else { -(peak + rise) - *exact };
            }
            let Some(respond) = respond else { continue };
            let weights = &mut weights[..exact.len()];
            for (k, weight) in weights.iter_mut().enumerate() {
                *weight = (respond(first + k, exact[k]) + peaks[k] + rise) * LOG2_E;
                if *weight > HEAVIEST_ROW {
                    *weight = 0.0;
                    self.added = f64::INFINITY;
                }
            }
            exponentials(setup.level, weights, 0.0);
            for (i, &weight) in (first..).zip(&*weights) {
                self.added += weight + 1.0;
                row(i).for_each(|(j, power)| self.sums[j - self.columns.start] += weight * power);
            }
        }
    }
}

impl SparseKernel {
    pub fn new(problem: &NormalizedProblem, level: Level) -> Self {
        let setup = Setup { geometry: problem.geometry.clone(), level };
        let costs = setup.costs();
        let entries = setup.costs().values.len();
        // Each thread has its own sums for the columns, so more threads pay only while their entries
        // outnumber those sums.
        let useful =
            (problem.work() / PARALLEL_WORK).min(1.0 + entries as f64 / costs.width as f64);
        let count = (useful as usize).clamp(1, threads::current_num_threads());
        let end = |k: usize| {
            if k == count {
                costs.height()
            } else {
                costs.starts.partition_point(|&start| start < entries * k / count)
            }
        };
        let mut is_reached = vec![false; costs.width];
        let part = |k: usize| {
            let rows = end(k)..end(k + 1);
            let mut columns = costs.width..0;
            for i in rows.clone() {
                let own = &costs.columns[costs.places(i)];
                if let Some((&first, &last)) = own.first().zip(own.last()) {
                    columns = columns.start.min(first as usize)..columns.end.max(last as usize + 1);
                }
                if problem.weights[0][i] > 0.0 {
                    for &j in own.iter() {
                        is_reached[j as usize] = true;
                    }
                }
            }
            Part { rows, columns, ..Part::default() }
        };
        let parts = (0..count).map(part).collect();
        Self { setup, parts, kept: None, scaling: Vec::new(), rise: 0.0, drift: 0.0, is_reached }
    }

    /// Finds the scaling that takes the kept powers to these scores, or makes new ones.
    fn follow(&mut self, epsilon: f64, scores: &[f64]) {
        self.scaling.clear();
        if let Some((_, base)) = self.kept.as_ref().filter(|(kept, _)| *kept == epsilon) {
            // A point without weight has a drift of NaN, which comparisons pass over, and whose power is 0.
            self.scaling
                .extend(scores.iter().zip(base).map(|(score, base)| (score - base) * LOG2_E));
            let range = |[low, high]: [f64; 2], &x: &f64| {
                [if x < low { x } else { low }, if x > high { x } else { high }]
            };
            let [low, high] = self.scaling.iter().fold([0.0; 2], range);
            if (high - low) * LN_2 <= WIDEST_DRIFT {
                self.rise = high * LN_2;
                self.drift = (high - low) * LN_2;
                return exponentials(self.setup.level, &mut self.scaling, -high);
            }
        }
        self.kept = Some((epsilon, scores.to_vec()));
        self.rise = 0.0;
        self.drift = 0.0;
        self.scaling = vec![1.0; scores.len()];
        self.parts.par_iter_mut().for_each(|part| part.renew(&self.setup, epsilon, scores));
    }

    fn sweep_rows(
        &mut self,
        epsilon: f64,
        scores: &[f64],
        respond: Option<&Respond>,
        mut exact: &mut [f64],
    ) {
        self.follow(epsilon, scores);
        let shares: Vec<_> =
            self.parts.iter().filter_map(|part| exact.split_off_mut(..part.rows.len())).collect();
        self.parts.par_iter_mut().zip(shares).for_each(|(part, exact)| {
            part.sweep(&self.setup, (&self.scaling, self.rise), respond, exact)
        });
    }

    /// In the log domain, for the columns whose `exact` is NaN.
    fn sweep_columns(
        &self,
        epsilon: f64,
        scores: &[f64],
        quantity: &Quantity,
        Averages { exact, means }: &mut Averages,
    ) {
        let geometry = &self.setup.geometry;
        let mut peaks = vec![f64::NEG_INFINITY; exact.len()];
        let terms = || {
            let rows = scores.iter().enumerate().filter(|(_, score)| score.is_finite());
            rows.flat_map(|(i, score)| {
                geometry
                    .row(i)
                    .filter(|&(j, _)| exact[j].is_nan())
                    .map(move |(j, cost)| ([j, i], cost, score - cost / epsilon))
            })
        };
        for ([j, _], _, term) in terms() {
            peaks[j] = term.max(peaks[j]);
        }
        let mut sums = vec![0.0; exact.len()];
        for ([j, i], cost, term) in terms() {
            let power = (term - peaks[j]).exp();
            sums[j] += power;
            add_values(
                means.row_mut(j),
                power,
                quantity,
                i,
                cost + geometry.offset(Side::Source, i),
            );
        }
        for (j, exact) in exact.iter_mut().enumerate().filter(|(_, exact)| exact.is_nan()) {
            *exact = -peaks[j] - sums[j].ln();
            for mean in means.row_mut(j).iter_mut() {
                *mean /= sums[j].max(1.0);
            }
        }
    }

    fn complete(&self, epsilon: f64, scores: &[f64], exact: &mut [f64]) {
        let mut averages = Averages { exact: exact.to_vec(), means: Matrix::zeros(exact.len(), 0) };
        self.sweep_columns(epsilon, scores, &Quantity::Nothing, &mut averages);
        exact.copy_from_slice(&averages.exact);
    }

    /// As [`Scanner::scan`](super::Scanner::scan), for the entries that reach their columns' cutoffs.
    pub fn scan(
        &mut self,
        epsilon: f64,
        scores: &[f64],
        weights: &[f64],
        cutoffs: &[f64],
    ) -> (SparseMatrix, Vec<f64>) {
        self.kept = None;
        self.follow(epsilon, scores);
        self.kept = None;
        let costs = self.setup.costs();
        let scan = |part: &mut Part| {
            let mut rows = SparseRows::default();
            let powers = std::mem::take(&mut part.powers);
            for i in part.rows.clone().filter(|&i| weights[i] > 0.0) {
                Part::row(&powers, costs, part.rows.start, i)
                    .filter(|&(j, power)| power >= cutoffs[j])
                    .for_each(|(j, power)| rows.push(j, power));
                rows.end_row(i);
            }
            rows
        };

        let matrix = SparseMatrix::new(
            [costs.height(), costs.width],
            self.parts.par_iter_mut().map(scan).collect(),
        );
        let peaks = self.parts.iter().flat_map(|part| &part.peaks);
        (matrix, peaks.map(|&peak| if peak.is_finite() { peak } else { 0.0 }).collect())
    }
}

/// Adds a term's part to the moments of a quantity. `cost` includes the offset of the `other` point.
#[inline]
fn add_values(moments: &mut [f64], power: f64, quantity: &Quantity, other: usize, cost: f64) {
    match quantity {
        Quantity::Values { values, .. } => moments
            .iter_mut()
            .zip(values.row(other))
            .for_each(|(moment, value)| *moment += power * value),
        _ => moments.iter_mut().for_each(|moment| *moment += power * cost),
    }
}

impl Kernel for SparseKernel {
    fn arithmetic(&self) -> Arithmetic {
        Arithmetic { drift: self.drift, ..Arithmetic::DOUBLE }
    }

    fn softmin(&mut self, side: Side, epsilon: f64, scores: &[f64], exact: &mut [f64]) {
        if side == Side::Source {
            return self.sweep_rows(epsilon, scores, None, exact);
        }
        exact.fill(f64::NAN);
        self.complete(epsilon, scores, exact);
    }

    fn sweep(
        &mut self,
        epsilon: f64,
        scores: &[f64],
        respond: &Respond,
        [rows, columns]: [&mut [f64]; 2],
    ) -> bool {
        self.sweep_rows(epsilon, scores, Some(respond), rows);
        columns.fill(0.0);
        for part in self.parts.iter().filter(|part| !part.sums.is_empty()) {
            for (sum, share) in columns[part.columns.clone()].iter_mut().zip(&part.sums) {
                *sum += share;
            }
        }
        let trusted = LEAST_SUM * self.parts.iter().map(|part| part.added).sum::<f64>();
        for sum in columns.iter_mut() {
            *sum = if *sum > trusted { *sum } else { 0.0 };
        }
        logarithms(self.setup.level, columns);
        let base = self.kept.as_ref().map_or(scores, |(_, base)| base);
        let mut lacks = false;
        for ((exact, base), &is_reached) in columns.iter_mut().zip(base).zip(&self.is_reached) {
            *exact = if is_reached { base + self.rise - *exact } else { f64::INFINITY };
            lacks |= exact.is_nan();
        }
        if lacks {
            let scores: Vec<f64> =
                rows.iter().enumerate().map(|(i, &exact)| respond(i, exact)).collect();
            self.complete(epsilon, &scores, columns);
        }
        true
    }

    fn averages(
        &mut self,
        side: Side,
        epsilon: f64,
        scores: &[f64],
        quantity: &Quantity,
    ) -> Averages {
        let len = self.setup.geometry.len(side);
        let channels = quantity.channels(0);
        let mut averages =
            Averages { exact: vec![f64::NAN; len], means: Matrix::zeros(len, channels) };
        if side == Side::Target {
            self.sweep_columns(epsilon, scores, quantity, &mut averages);
            return averages;
        }
        self.sweep_rows(epsilon, scores, None, &mut averages.exact);
        let costs = self.setup.costs();
        let centering = &self.setup.geometry.centering;
        let mut rest = averages.means.as_mut_slice();
        let shares: Vec<_> = self
            .parts
            .iter()
            .filter_map(|part| rest.split_off_mut(..part.rows.len() * channels))
            .collect();
        self.parts.par_iter().zip(shares).for_each(|(part, means)| {
            for (i, means) in part.rows.clone().zip(means.chunks_mut(channels.max(1))) {
                let mut sum = 0.0;
                for ((j, power), (_, cost)) in
                    Part::row(&part.powers, costs, part.rows.start, i).zip(costs.row(i))
                {
                    let power = power * self.scaling[j];
                    sum += power;
                    add_values(
                        means,
                        power,
                        quantity,
                        j,
                        centering.reduce(i, j, cost) + centering.minima[1][j],
                    );
                }
                for mean in means.iter_mut() {
                    *mean /= if sum > 0.0 { sum } else { 1.0 };
                }
            }
        });
        averages
    }
}
