//! Passes that bring parts of the plan itself to the host, for methods that need its Hessian. They
//! run on the CPU, whichever backend does the sweeps.

use std::f64::consts::{LN_2, LOG2_E};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use fearless_simd::Level;

use super::pairwise::{Costs, Pairwise};
use super::simd::float::Float;
use super::simd::strip::CHUNK;
use super::sparse::SparseKernel;
use crate::backend::host::Kernel;
use crate::geometry::{CenteredGeometry, Side};
use crate::linalg::{SparseMatrix, SparseRows};
use crate::problem::NormalizedProblem;

/// The most entries of a table of the costs between wide points.
const LARGEST_TABLE: usize = 1 << 24;

fn kernel<T: Float>(problem: &NormalizedProblem, skippable: f64) -> Pairwise<T> {
    let mut problem = problem.clone();
    if let Some(grid) = problem.geometry.grid() {
        problem.geometry =
            CenteredGeometry::of_centred([grid.points(), grid.points()], grid.metric);
    }
    let [m, n] = problem.geometry.shape();
    let costs = Arc::new(Costs::new(&problem, false, || m.saturating_mul(n) <= LARGEST_TABLE));
    Pairwise::new(
        &problem,
        costs,
        Level::new(),
        if problem.is_screenable() { skippable } else { 0.0 },
        false,
    )
}

/// The margin at which a pass leaves out the cells that lie `depth` nats under their row's largest.
fn margin<T: Float>(depth: f64) -> f64 {
    depth * LOG2_E - f64::from(T::MANTISSA_BITS + 1)
}

fn scores(weights: &[f64], potential: &[f64]) -> Vec<f64> {
    weights.iter().zip(potential).map(|(weight, potential)| weight.ln() + potential).collect()
}

enum Scanned {
    Pairs(Box<Pairwise<f64>>),
    Entries(Box<SparseKernel>),
}

/// Finds the entries of the plan that matter, in f64.
pub(crate) struct Scanner {
    kernel: Scanned,
    weights: [Arc<[f64]>; 2],
    depth: f64,
}

impl Scanner {
    /// It keeps the entries that are at least exp(−`depth`) times the largest in their row, times
    /// their column's weight. So no row or column loses more than that share of its mass.
    pub fn new(problem: &NormalizedProblem, depth: f64) -> Self {
        let kernel = match problem.geometry.original.sparse() {
            Some(_) => Scanned::Entries(Box::new(SparseKernel::new(problem, Level::new()))),
            None => Scanned::Pairs(Box::new(kernel(problem, (-depth).exp()))),
        };
        Self { kernel, weights: problem.weights.clone(), depth }
    }

    /// The entries of exp(log b + g − C/ε), each over its row's largest, and the logarithms of those
    /// largest. Rows without weight are left empty. Returns `None` if there are over `most`.
    pub fn scan(
        &mut self,
        epsilon: f64,
        g: &[f64],
        most: usize,
    ) -> Option<(SparseMatrix, Vec<f64>)> {
        let [a, b] = &self.weights;
        let least = (-self.depth).exp();
        let count = AtomicUsize::new(0);
        let mut cutoffs: Vec<f64> =
            b.iter().map(|weight| (least * weight).max(f64::MIN_POSITIVE)).collect();
        cutoffs.resize(b.len().next_multiple_of(CHUNK), f64::MAX);
        let kernel = match &mut self.kernel {
            Scanned::Pairs(kernel) => kernel,
            Scanned::Entries(kernel) => {
                return Some(kernel.scan(epsilon, &scores(b, g), a, &cutoffs))
                    .filter(|(matrix, _)| matrix.entries() <= most);
            }
        };
        let found = kernel.visit_strips(
            epsilon,
            &scores(b, g),
            margin::<f64>(self.depth),
            |(rows, peaks): &mut (SparseRows, Vec<_>), strip| {
                for (k, i) in strip.rows.clone().enumerate().filter(|&(_, i)| a[i] > 0.0) {
                    if count.load(Ordering::Relaxed) > most {
                        return;
                    }
                    for (first, powers) in strip.row(k) {
                        rows.extend_above(first, powers, &cutoffs[first..]);
                    }
                    count.fetch_add(rows.end_row(i), Ordering::Relaxed);
                    peaks.push((i, strip.largest[k] * LN_2));
                }
            },
        );
        let (parts, found): (Vec<_>, Vec<_>) = found.into_iter().unzip();
        let mut peaks = vec![0.0; a.len()];
        found.into_iter().flatten().for_each(|(i, peak)| peaks[i] = peak);
        (count.into_inner() <= most).then(|| (SparseMatrix::new([a.len(), b.len()], parts), peaks))
    }

    /// T′(f), over every pair.
    pub fn column_response(&mut self, epsilon: f64, f: &[f64]) -> Vec<f64> {
        let mut exact = vec![0.0; self.weights[1].len()];
        let kernel: &mut dyn Kernel = match &mut self.kernel {
            Scanned::Pairs(kernel) => &mut **kernel,
            Scanned::Entries(kernel) => &mut **kernel,
        };
        kernel.softmin(Side::Target, epsilon, &scores(&self.weights[0], f), &mut exact);
        exact
    }
}

/// The entries of exp(`scores[0]` ⊕ `scores[1]` − C/ε) that are above `least`, in any order, for a problem
/// that is not sparse. `None` if there are over `most`.
pub(crate) fn entries_above(
    problem: &NormalizedProblem,
    [rows, columns]: &[Vec<f64>; 2],
    least: f64,
    most: usize,
) -> Option<Vec<(usize, usize, f64)>> {
    let epsilon = problem.stats.epsilon;
    let mut exact = vec![0.0; rows.len()];
    kernel::<f64>(problem, 0.1).softmin(Side::Source, epsilon, columns, &mut exact);
    // A row may lose the share `least`/(2 × the heaviest row's mass), so no entry above `least` is
    // left out.
    let heaviest =
        rows.iter().zip(&exact).map(|(score, exact)| score - exact).fold(f64::MIN, f64::max);
    let depth = (heaviest + LN_2 - least.ln()).clamp(3.0, 700.0);
    let count = AtomicUsize::new(0);
    let found = kernel::<f64>(problem, (-depth).exp()).visit_strips(
        epsilon,
        columns,
        margin::<f64>(depth),
        |found: &mut Vec<_>, strip| {
            for (k, i) in
                strip.rows.clone().enumerate().take_while(|_| count.load(Ordering::Relaxed) <= most)
            {
                let factor = (rows[i] + strip.largest[k] * LN_2).min(700.0).exp();
                let before = found.len();
                for (first, powers) in strip.row(k) {
                    let entries = (first..).zip(powers).map(|(j, power)| (i, j, factor * power));
                    found.extend(entries.filter(|&(.., entry)| entry > least));
                }
                count.fetch_add(found.len() - before, Ordering::Relaxed);
            }
        },
    );
    (count.into_inner() <= most).then(|| found.concat())
}

/// Finds the share of each row's mass that goes to each cell of neighbouring columns. A few digits
/// of them are enough.
pub(crate) struct CellShares {
    kernel: Pairwise<f32>,
    problem: NormalizedProblem,
    thinnest: f64,
    /// Each column's cell. They rise with the columns.
    labels: Vec<u32>,
}

impl CellShares {
    /// Flows of less than `thinnest`, as a share of their row, may be missed.
    pub fn new(problem: NormalizedProblem, cells: &[Range<usize>], thinnest: f64) -> Self {
        let mut labels = Vec::new();
        for (cell, columns) in (0..).zip(cells) {
            labels.resize(columns.end, cell);
        }
        labels.resize(labels.len().next_multiple_of(CHUNK), cells.len() as u32 - 1);
        Self { kernel: kernel(&problem, thinnest), thinnest, problem, labels }
    }

    /// Each row of the result is multiplied by the root of its weight.
    pub fn at(&mut self, epsilon: f64, g: &[f64]) -> SparseMatrix {
        let [a, b] = &self.problem.weights;
        let labels = self.labels.as_chunks::<CHUNK>().0;
        let parts = self.kernel.visit_strips(
            epsilon,
            &scores(b, g),
            margin::<f32>(-self.thinnest.ln()),
            |rows: &mut SparseRows, strip| {
                for (k, i) in strip.rows.clone().enumerate().filter(|&(k, _)| strip.sums[k] > 0.0) {
                    let factor = a[i].sqrt() / strip.sums[k];
                    let least = (self.thinnest * strip.sums[k]) as f32;
                    // A cell's sum is complete when a later cell's first power comes.
                    let mut open = (0, 0.0);
                    let mut add = |cell: u32, power: f32| {
                        if cell != open.0 {
                            if open.1 > least {
                                rows.push(open.0 as usize, factor * f64::from(open.1));
                            }
                            open = (cell, 0.0);
                        }
                        open.1 += power;
                    };
                    for (first, powers) in strip.row(k) {
                        let labels = &labels[first / CHUNK];
                        let sum = sum_of_chunk(powers);
                        if labels[0] == labels[CHUNK - 1] {
                            add(labels[0], sum);
                        } else if sum > least {
                            for (&cell, &power) in labels.iter().zip(powers) {
                                add(cell, power);
                            }
                        }
                    }
                    add(u32::MAX, 0.0);
                    rows.end_row(i);
                }
            },
        );
        SparseMatrix::new([a.len(), self.labels[b.len() - 1] as usize + 1], parts)
    }
}

/// In an order that compiles to vectors.
fn sum_of_chunk(powers: &[f32; CHUNK]) -> f32 {
    let fours = powers.as_chunks::<4>().0.iter();
    fours.fold([0.0; 4], |sums, four| std::array::from_fn(|k| sums[k] + four[k])).iter().sum()
}
