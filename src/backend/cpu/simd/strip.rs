//! The vector loops. They work on a *strip*: a few rows of the matrix, over a list of chunks of
//! columns. It is laid out by chunk, then row, then column, so it is read in one stream.

use fearless_simd::{Level, dispatch, prelude::*};

use super::float::{Float, exp2, larger, load, splat, store};
use crate::geometry::Metric;

/// Rows that share each load of a column.
pub(crate) const ROWS: usize = 4;
/// The coordinates of wide points are summed in blocks of this many, which rounds far less.
pub(crate) const AXES: usize = 32;
/// Columns in a chunk: the lanes of the widest vector.
pub(crate) const CHUNK: usize = 16;
/// Entries of a strip for each chunk.
pub(crate) const CELL: usize = ROWS * CHUNK;
/// Chunks that are summed in the working precision before the sum moves on to f64.
const RUN: usize = 64;

/// The columns of a strip.
#[derive(Clone, Copy)]
pub(crate) struct Columns<'a> {
    pub level: Level,
    pub chunks: &'a [u32],
}

/// The costs of a strip's rows.
#[derive(Clone, Copy)]
pub(crate) enum Rows<'a, T> {
    /// Their coordinates by axis, and the other cloud.
    Points { metric: Metric, points: &'a [[T; ROWS]], cloud: &'a [T] },
    /// Consecutive rows of a matrix.
    Stored(&'a [T]),
}

#[inline(always)]
fn lanes<S: Simd, T: Float>() -> impl Iterator<Item = usize> {
    (0..CHUNK / T::Vector::<S>::LEN).map(|k| k * T::Vector::<S>::LEN)
}

/// A loop over the rows that is unrolled even in a build for size, so that their vectors stay in registers.
#[inline(always)]
fn each_row(mut visit: impl FnMut(usize)) {
    const { assert!(ROWS == 4) };
    visit(0);
    visit(1);
    visit(2);
    visit(3);
}

#[inline(always)]
fn chunk_of<T>(values: &[T], chunk: usize) -> &[T] {
    &values[chunk * CHUNK..][..CHUNK]
}

impl Columns<'_> {
    pub fn entries(&self) -> usize {
        self.chunks.len() * CELL
    }

    /// Fills the strip with score + factor·cost, and returns each row's maximum.
    pub fn fill<T: Float>(
        self,
        rows: Rows<T>,
        factor: T,
        scores: &[T],
        strip: &mut [T],
    ) -> [T; ROWS] {
        dispatch!(self.level, simd => match rows {
            Rows::Stored(matrix) => {
                let width = matrix.len() / ROWS;
                self.fill_with(simd, factor, scores, strip, #[inline(always)] |chunk, lane| {
                    let at = chunk * CHUNK + lane;
                    let starts = [at, width + at, 2 * width + at, 3 * width + at];
                    [load(simd, matrix, starts[0]), load(simd, matrix, starts[1]), load(simd, matrix, starts[2]), load(simd, matrix, starts[3])]
                })
            }
            // With the dimension known, the rows' coordinates stay in registers.
            Rows::Points { metric: Metric::Squared, points: &[x, y, z], cloud } => {
                self.fill_with(simd, factor, scores, strip, #[inline(always)] |chunk, lane| {
                    distances(simd, Metric::Squared, &[x, y, z], cloud, chunk, lane)
                })
            }
            Rows::Points { metric, points: &[x, y], cloud } => {
                self.fill_with(simd, factor, scores, strip, #[inline(always)] |chunk, lane| {
                    distances(simd, metric, &[x, y], cloud, chunk, lane)
                })
            }
            Rows::Points { metric, points: &[x], cloud } => {
                self.fill_with(simd, factor, scores, strip, #[inline(always)] |chunk, lane| {
                    distances(simd, metric, &[x], cloud, chunk, lane)
                })
            }
            Rows::Points { metric, points, cloud } => {
                self.fill_with(simd, factor, scores, strip, #[inline(always)] |chunk, lane| {
                    distances(simd, metric, points, cloud, chunk, lane)
                })
            }
        })
    }

    #[inline(always)]
    fn fill_with<S: Simd, T: Float>(
        self,
        simd: S,
        factor: T,
        scores: &[T],
        strip: &mut [T],
        costs: impl Fn(usize, usize) -> [T::Vector<S>; ROWS],
    ) -> [T; ROWS] {
        let factor = T::Vector::splat(simd, factor);
        let mut largest = [splat::<S, T>(simd, f64::NEG_INFINITY); ROWS];
        for (&chunk, cell) in self.chunks.iter().zip(strip.chunks_exact_mut(CELL)) {
            for lane in lanes::<S, T>() {
                let score = load(simd, chunk_of(scores, chunk as usize), lane);
                let costs = costs(chunk as usize, lane);
                each_row(
                    #[inline(always)]
                    |row| {
                        let entry = costs[row].mul_add(factor, score);
                        largest[row] = larger::<S, T>(largest[row], entry);
                        store(entry, cell, row * CHUNK + lane);
                    },
                );
            }
        }
        [
            largest[0].reduce_max(),
            largest[1].reduce_max(),
            largest[2].reduce_max(),
            largest[3].reduce_max(),
        ]
    }

    /// Drops the cells whose entries all lie under their row's level plus their column's cutoff, and
    /// closes the gaps. It appends the chunks of the others to `kept`.
    pub fn prune<T: Float>(
        self,
        levels: [T; ROWS],
        cutoffs: &[T],
        strip: &mut [T],
        kept: &mut Vec<u32>,
    ) {
        let before = kept.len();
        kept.resize(before + self.chunks.len(), 0);
        let room = &mut kept[before..];
        let count =
            dispatch!(self.level, simd => prune(simd, self.chunks, levels, cutoffs, strip, room));
        kept.truncate(before + count);
    }

    /// Replaces each entry by 2^(entry − its row's maximum), and returns the rows' sums.
    pub fn exponentiate<T: Float>(self, maxima: [T; ROWS], strip: &mut [T]) -> [f64; ROWS] {
        dispatch!(self.level, simd => self.sum::<_, T>(simd, #[inline(always)] |cell, _, row, lane, sum| {
            let cell = &mut strip[cell * CELL..][..CELL];
            let power = exp2::<_, T>(simd, load(simd, cell, row * CHUNK + lane) - maxima[row]);
            store(power, cell, row * CHUNK + lane);
            sum + power
        }))
    }

    /// Writes a strip with each column scaled, and returns the rows' sums.
    pub fn scale<T: Float>(self, strip: &[T], scaling: &[T], scaled: &mut [T]) -> [f64; ROWS] {
        dispatch!(self.level, simd => self.sum::<_, T>(simd, #[inline(always)] |cell, chunk, row, lane, sum| {
            let power = entry(simd, strip, cell, row, lane) * load(simd, chunk_of(scaling, chunk), lane);
            store(power, &mut scaled[cell * CELL..][..CELL], row * CHUNK + lane);
            sum + power
        }))
    }

    /// Each row's product with a vector over the columns.
    pub fn dot<T: Float>(self, strip: &[T], values: &[T]) -> [f64; ROWS] {
        dispatch!(self.level, simd => self.sum::<_, T>(simd, #[inline(always)] |cell, chunk, row, lane, sum| {
            entry(simd, strip, cell, row, lane).mul_add(load(simd, chunk_of(values, chunk), lane), sum)
        }))
    }

    /// Each row's product with the same row of a strip of costs, some of which may be infinite.
    pub fn dot_costs<T: Float>(self, strip: &[T], costs: &[T]) -> [f64; ROWS] {
        dispatch!(self.level, simd => self.sum::<_, T>(simd, #[inline(always)] |cell, _, row, lane, sum| {
            let cost = entry(simd, costs, cell, row, lane).min(splat::<_, T>(simd, T::FARTHEST * T::FARTHEST));
            entry(simd, strip, cell, row, lane).mul_add(cost, sum)
        }))
    }

    /// Each row's product with the slope of its costs along one axis.
    pub fn dot_slopes<T: Float>(
        self,
        strip: &[T],
        costs: &[T],
        rows: Rows<T>,
        axis: usize,
    ) -> [f64; ROWS] {
        let Rows::Points { metric, points, cloud } = rows else { return [0.0; ROWS] };
        dispatch!(self.level, simd => self.sum::<_, T>(simd, #[inline(always)] |cell, chunk, row, lane, sum| {
            let toward = load(simd, chunk_of(cloud, chunk * points.len() + axis), lane) - points[axis][row];
            let length = match metric {
                Metric::Cityblock => toward.abs(),
                _ => entry(simd, costs, cell, row, lane).max(toward.abs()),
            };
            sum - entry(simd, strip, cell, row, lane) * toward / length.max(splat::<_, T>(simd, 1e-30))
        }))
    }

    /// Each row's product with one coordinate of the other cloud.
    pub fn dot_coordinate<T: Float>(
        self,
        strip: &[T],
        cloud: &[T],
        axis: usize,
        dimension: usize,
    ) -> [f64; ROWS] {
        dispatch!(self.level, simd => self.sum::<_, T>(simd, #[inline(always)] |cell, chunk, row, lane, sum| {
            entry(simd, strip, cell, row, lane).mul_add(load(simd, chunk_of(cloud, chunk * dimension + axis), lane), sum)
        }))
    }

    /// Folds `add(cell, chunk, row, lane, sum)` along each row.
    #[inline(always)]
    fn sum<S: Simd, T: Float>(
        self,
        simd: S,
        mut add: impl FnMut(usize, usize, usize, usize, T::Vector<S>) -> T::Vector<S>,
    ) -> [f64; ROWS] {
        let mut totals = [0.0; ROWS];
        for (run, chunks) in self.chunks.chunks(RUN).enumerate() {
            let mut sums = [splat::<S, T>(simd, 0.0); ROWS];
            for (k, &chunk) in chunks.iter().enumerate() {
                let cell = run * RUN + k;
                let chunk = chunk as usize;
                for lane in lanes::<S, T>() {
                    sums = [
                        add(cell, chunk, 0, lane, sums[0]),
                        add(cell, chunk, 1, lane, sums[1]),
                        add(cell, chunk, 2, lane, sums[2]),
                        add(cell, chunk, 3, lane, sums[3]),
                    ];
                }
            }
            for (total, sum) in totals.iter_mut().zip(sums) {
                *total += sum.reduce_sum().widen();
            }
        }
        totals
    }

    /// Adds the rows, each times its weight, to sums over the columns.
    pub fn accumulate<T: Float>(self, strip: &[T], weights: [T; ROWS], sums: &mut [T]) {
        dispatch!(self.level, simd => accumulate(simd, self.chunks, strip, weights, sums));
    }
}

/// Every cell is copied, kept or not, as a branch on that would often be mispredicted.
#[inline(always)]
fn prune<S: Simd, T: Float>(
    simd: S,
    chunks: &[u32],
    levels: [T; ROWS],
    cutoffs: &[T],
    strip: &mut [T],
    kept: &mut [u32],
) -> usize {
    let mut count = 0;
    for (cell, &chunk) in chunks.iter().enumerate() {
        let mut matters = false;
        for lane in lanes::<S, T>() {
            let cutoff = load(simd, chunk_of(cutoffs, chunk as usize), lane);
            let entries = [
                entry(simd, strip, cell, 0, lane),
                entry(simd, strip, cell, 1, lane),
                entry(simd, strip, cell, 2, lane),
                entry(simd, strip, cell, 3, lane),
            ];
            let to = &mut strip[count * CELL..][..CELL];
            let mut above = (entries[0] - levels[0]).simd_ge(cutoff);
            each_row(
                #[inline(always)]
                |row| {
                    above |= (entries[row] - levels[row]).simd_ge(cutoff);
                    store(entries[row], to, row * CHUNK + lane);
                },
            );
            matters |= above.any_true();
        }
        kept[count] = chunk;
        count += usize::from(matters);
    }
    count
}

#[inline(always)]
fn accumulate<S: Simd, T: Float>(
    simd: S,
    chunks: &[u32],
    strip: &[T],
    weights: [T; ROWS],
    sums: &mut [T],
) {
    for (&chunk, cell) in chunks.iter().zip(strip.chunks_exact(CELL)) {
        let sums = &mut sums[chunk as usize * CHUNK..][..CHUNK];
        for lane in lanes::<S, T>() {
            let mut sum = load(simd, sums, lane);
            each_row(
                #[inline(always)]
                |row| {
                    sum = load(simd, cell, row * CHUNK + lane)
                        .mul_add(T::Vector::splat(simd, weights[row]), sum);
                },
            );
            store(sum, sums, lane);
        }
    }
}

#[inline(always)]
fn entry<S: Simd, T: Float>(
    simd: S,
    strip: &[T],
    cell: usize,
    row: usize,
    lane: usize,
) -> T::Vector<S> {
    load(simd, &strip[cell * CELL..][..CELL], row * CHUNK + lane)
}

#[inline(always)]
fn distances<S: Simd, T: Float>(
    simd: S,
    metric: Metric,
    points: &[[T; ROWS]],
    cloud: &[T],
    chunk: usize,
    lane: usize,
) -> [T::Vector<S>; ROWS] {
    let mut sums = [splat::<S, T>(simd, 0.0); ROWS];
    let axes = cloud[chunk * points.len() * CHUNK..][..points.len() * CHUNK]
        .chunks_exact(CHUNK)
        .zip(points);
    if metric == Metric::Cityblock {
        for (ys, xs) in axes {
            let y = load(simd, ys, lane);
            each_row(
                #[inline(always)]
                |row| sums[row] += (y - xs[row]).abs(),
            );
        }
        return sums;
    }
    for (ys, xs) in axes {
        let y = load(simd, ys, lane);
        each_row(
            #[inline(always)]
            |row| {
                let apart = y - xs[row];
                sums[row] = apart.mul_add(apart, sums[row]);
            },
        );
    }
    if metric == Metric::Euclidean {
        each_row(
            #[inline(always)]
            |row| sums[row] = sums[row].sqrt(),
        );
    }
    sums
}

/// Writes the costs of some strips of points, given by strip and then axis, as rows of a matrix.
/// Each chunk of the cloud serves them all while it is in the cache, which for wide points is worth
/// more than saving the trip through memory.
pub(crate) fn tabulate<T: Float>(
    level: Level,
    metric: Metric,
    points: &[[T; ROWS]],
    dimension: usize,
    cloud: &[T],
    matrix: &mut [T],
) {
    dispatch!(level, simd => tabulate_with(simd, metric, points, dimension, cloud, matrix));
}

#[inline(always)]
fn tabulate_with<S: Simd, T: Float>(
    simd: S,
    metric: Metric,
    points: &[[T; ROWS]],
    dimension: usize,
    cloud: &[T],
    matrix: &mut [T],
) {
    let width = cloud.len() / dimension;
    let summed = if metric == Metric::Euclidean { Metric::Squared } else { metric };
    for (chunk, axes) in cloud.chunks_exact(dimension * CHUNK).enumerate() {
        for (points, rows) in points.chunks_exact(dimension).zip(matrix.chunks_mut(ROWS * width)) {
            for lane in lanes::<S, T>() {
                let mut costs = [splat::<S, T>(simd, 0.0); ROWS];
                for (points, axes) in points.chunks(AXES).zip(axes.chunks(AXES * CHUNK)) {
                    let terms = distances(simd, summed, points, axes, 0, lane);
                    for (cost, term) in costs.iter_mut().zip(terms) {
                        *cost += term;
                    }
                }
                for (row, cost) in costs.into_iter().enumerate() {
                    let cost = if metric == summed { cost } else { cost.sqrt() };
                    store(cost, rows, row * width + chunk * CHUNK + lane);
                }
            }
        }
    }
}

/// How far the shares of a box of rows can exceed those of its centre, as an exponent:
/// `base` + Σ slope·|y − anchor| over the axes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Envelope<T> {
    pub base: T,
    pub slopes: [T; 3],
    pub anchor: [T; 3],
}

impl Columns<'_> {
    /// For each chunk and row, Σ 2^(entry + envelope), with every term cut at 2.
    pub fn bound<T: Float>(
        self,
        strip: &[T],
        envelopes: &[Envelope<T>; ROWS],
        cloud: &[T],
        dimension: usize,
    ) -> Vec<[T; ROWS]> {
        let mut bounds = vec![[T::default(); ROWS]; self.chunks.len()];
        dispatch!(self.level, simd => bound(simd, self.chunks, strip, envelopes, cloud, dimension, &mut bounds));
        bounds
    }
}

#[inline(always)]
fn bound<S: Simd, T: Float>(
    simd: S,
    chunks: &[u32],
    strip: &[T],
    envelopes: &[Envelope<T>; ROWS],
    cloud: &[T],
    dimension: usize,
    bounds: &mut [[T; ROWS]],
) {
    for ((&chunk, cell), bounds) in chunks.iter().zip(strip.chunks_exact(CELL)).zip(bounds) {
        let ys = &cloud[chunk as usize * dimension * CHUNK..][..dimension * CHUNK];
        for (row, (envelope, bound)) in envelopes.iter().zip(bounds).enumerate() {
            let mut sum = splat::<S, T>(simd, 0.0);
            for lane in lanes::<S, T>() {
                let mut exponent = load(simd, cell, row * CHUNK + lane) + envelope.base;
                for ((ys, &anchor), &slope) in
                    ys.chunks_exact(CHUNK).zip(&envelope.anchor).zip(&envelope.slopes)
                {
                    exponent = (load(simd, ys, lane) - anchor)
                        .abs()
                        .mul_add(T::Vector::splat(simd, slope), exponent);
                }
                sum += exp2::<S, T>(simd, exponent.min(splat::<S, T>(simd, 1.0)));
            }
            *bound = sum.reduce_sum();
        }
    }
}
