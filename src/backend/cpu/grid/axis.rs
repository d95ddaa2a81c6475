//! A grid's pass along one axis, with neighbouring lines in the lanes of a vector.

use std::f64::consts::LOG2_E;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use fearless_simd::{Level, dispatch, prelude::*};

use super::blocks::{Blocks, Factors};
use super::gaussian::Gaussian;
use super::running;
use super::windows::{Found, GROUP, Lines, ROUGHNESS};
use crate::backend::cpu::simd::aligned::Aligned;
use crate::backend::cpu::simd::float::{Float, log_sums};
use crate::backend::cpu::simd::strip::CHUNK;
use crate::backend::host::PARALLEL_WORK;
use crate::backend::host::separable::{AxisPass, Carried};
use crate::backend::units::value_unit;
use crate::geometry::{Axis, Metric};
use crate::platform::threads::prelude::*;
use crate::protocol::Arithmetic;

/// [`Factors`] pay only for a grid of at least this many cells.
const FEWEST_CELLS: usize = 1024;

/// A `ROUGH` pass has the range of its type, but sums only to [`ROUGHNESS`].
pub(crate) struct VectorPass<T, const ROUGH: bool> {
    level: Level,
    /// Scratch memory that no thread is using.
    rooms: Mutex<Vec<Scratch<T>>>,
}

impl<T, const ROUGH: bool> VectorPass<T, ROUGH> {
    pub fn new(level: Level) -> Self {
        Self { level, rooms: Mutex::default() }
    }
}

/// Functions of the distance along the axis. Output i and input j use entry len − 1 + j − i, with
/// `len` padded to whole groups of outputs.
struct Tables<T> {
    /// cost/ε as an exponent of 2.
    exponents: Vec<T>,
    terms: Vec<T>,
    shortcut: Shortcut<T>,
}

/// A way to the sums with fewer exponentials than pairs. The last two need the range of f64.
enum Shortcut<T> {
    /// For a pass that carries a mean, or a grid with too few cells to repay a shortcut.
    None,
    Blocks(Factors<T>),
    Gaussian(Gaussian<T>),
    Running {
        steepness: f64,
    },
}

impl<T: Float, const ROUGH: bool> AxisPass for VectorPass<T, ROUGH> {
    // In f64 the shortcuts take sums far from their largest exponents, and add up whole lines.
    const ARITHMETIC: Arithmetic = Arithmetic {
        drift: if size_of::<T>() == 8 { 256.0 } else { 0.0 },
        skipped: if ROUGH { 3.0 * ROUGHNESS } else { 0.0 },
        ..T::ARITHMETIC
    };

    fn apply(
        &self,
        axis: Axis,
        metric: Metric,
        epsilon: f64,
        scores: &[f64],
        carried: Option<Carried>,
        [sums, means]: [&mut [f64]; 2],
    ) {
        let padded = axis.len.next_multiple_of(GROUP);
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
        let steepness = metric.of([axis.spacing]) / epsilon * LOG2_E;
        let tables = Tables {
            shortcut: match metric {
                _ if carried.is_some() || scores.len() < FEWEST_CELLS => Shortcut::None,
                _ if size_of::<T>() < 8 => Shortcut::Blocks(Factors::new(&exponents)),
                Metric::Squared => Shortcut::Gaussian(Gaussian::new(steepness, axis.len)),
                _ => Shortcut::Running { steepness },
            },
            exponents: exponents.into_iter().map(T::narrow).collect(),
            terms: terms().map(|term| T::narrow(term / unit)).collect(),
        };

        let pass = Pass::<T, ROUGH> {
            tables,
            scores,
            values: carried.map(|carried| carried.values),
            unit,
            len: axis.len,
        };
        let bundle = |(index, (sums, means)): (usize, (&mut [f64], &mut [f64]))| {
            let rooms = || self.rooms.lock().unwrap_or_else(PoisonError::into_inner);
            let mut scratch = rooms().pop().unwrap_or_default();
            dispatch!(self.level, simd => pass.bundle(simd, &mut scratch, index * CHUNK, [sums, means]));
            rooms().push(scratch);
        };
        let size = CHUNK * axis.len;
        if (scores.len() * axis.len) as f64 >= PARALLEL_WORK {
            sums.par_chunks_mut(size).zip(means.par_chunks_mut(size)).enumerate().for_each(bundle);
        } else {
            sums.chunks_mut(size).zip(means.chunks_mut(size)).enumerate().for_each(bundle);
        }
    }
}

struct Pass<'a, T, const ROUGH: bool> {
    tables: Tables<T>,
    scores: &'a [f64],
    values: Option<&'a [f64]>,
    /// The unit that the carried values are divided by.
    unit: f64,
    /// The cells in a line.
    len: usize,
}

/// A thread's room to work in. Each array holds whole vectors of lines, one vector after the other.
#[derive(Default)]
struct Scratch<T> {
    inputs: Aligned<T>,
    values: Aligned<T>,
    found: [Aligned<T>; 3],
    /// The sums that were found and their largest exponents, in f64.
    wide: [Vec<f64>; 2],
}

impl<T: Float, const ROUGH: bool> Pass<'_, T, ROUGH> {
    /// Takes the lines from `first` on, as many as `sums` has room for.
    #[inline(always)]
    fn bundle<S: Simd>(
        &self,
        simd: S,
        scratch: &mut Scratch<T>,
        first: usize,
        [sums, means]: [&mut [f64]; 2],
    ) {
        let len = self.len;
        let lanes = T::Vector::<S>::LEN;
        let count = sums.len() / self.len;
        let inputs = scratch.inputs.take(len * CHUNK);
        let values = scratch.values.take(len * CHUNK);
        self.gather::<S>(self.scores, first..first + count, LOG2_E, inputs);
        if let Some(carried) = self.values {
            self.gather::<S>(carried, first..first + count, 1.0 / self.unit, values);
        }
        let padded = len.next_multiple_of(GROUP);
        let mut found = scratch.found.each_mut().map(|found| found.take(padded * lanes));
        let inputs = inputs.chunks(len * lanes).zip(values.chunks(len * lanes));
        for ((inputs, values), (sums, means)) in
            inputs.zip(sums.chunks_mut(len * lanes).zip(means.chunks_mut(len * lanes)))
        {
            let lines =
                Lines { inputs, len, exponents: &self.tables.exponents, centre: padded - 1 };
            self.reduce(
                simd,
                &lines,
                self.values.map(|_| [values, &self.tables.terms[..]]),
                &mut found,
            );
            let [logs, largest] = &mut scratch.wide;
            for (wide, found) in [(&mut *logs, &found[1]), (&mut *largest, &found[0])] {
                wide.resize(found.len(), 0.0);
                for (wide, found) in wide.iter_mut().zip(found.iter()) {
                    *wide = found.widen();
                }
            }
            log_sums::<S, ROUGH>(simd, logs, largest);
            for (lane, (sums, means)) in sums.chunks_mut(len).zip(means.chunks_mut(len)).enumerate()
            {
                for (sum, logs) in sums.iter_mut().zip(logs.chunks_exact(lanes)) {
                    *sum = logs[lane];
                }
                if self.values.is_some() {
                    let found = found[1].chunks_exact(lanes).zip(found[2].chunks_exact(lanes));
                    for (mean, (totals, moments)) in means.iter_mut().zip(found) {
                        let total = totals[lane].widen();
                        *mean = if total > 0.0 {
                            self.unit * moments[lane].widen() / total
                        } else {
                            0.0
                        };
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn gather<S: Simd>(&self, from: &[f64], lines: Range<usize>, scale: f64, to: &mut [T]) {
        let lanes = T::Vector::<S>::LEN;
        for (j, row) in from.chunks_exact(from.len() / self.len).enumerate() {
            // Spare lanes repeat a line, so that they widen no window.
            let mut padded = [row[lines.end - 1]; CHUNK];
            let row = row[lines.start..]
                .first_chunk()
                .filter(|_| lines.len() == CHUNK)
                .unwrap_or_else(|| {
                    padded[..lines.len()].copy_from_slice(&row[lines.clone()]);
                    &padded
                });
            for (vector, row) in row.chunks_exact(lanes).enumerate() {
                for (to, value) in
                    to[(vector * self.len + j) * lanes..][..lanes].iter_mut().zip(row)
                {
                    *to = T::narrow(value * scale);
                }
            }
        }
    }

    /// Finds each output's largest exponent, the sum of its powers, and their product with the values.
    #[inline(always)]
    fn reduce<S: Simd>(
        &self,
        simd: S,
        lines: &Lines<T, ROUGH>,
        carried: Option<[&[T]; 2]>,
        found: &mut Found<T>,
    ) {
        // A closure would not inherit the instruction set.
        let blocks = match &self.tables.shortcut {
            &Shortcut::Running { steepness } => return running::sum(simd, lines, steepness, found),
            Shortcut::Blocks(factors) => Some((Blocks::<S, T>::new(simd, lines.inputs), factors)),
            _ => None,
        };
        let mut windows = Vec::new();
        for first in (0..=lines.centre).step_by(GROUP) {
            if let Some((blocks, factors)) = &blocks
                && blocks.group(simd, factors, first, lines.centre, found)
            {
                continue;
            }
            if windows.is_empty() {
                windows = lines.windows(simd);
            }
            let window = &windows[first / GROUP];
            if let Shortcut::Gaussian(gaussian) = &self.tables.shortcut
                && gaussian.sum(simd, lines, first, window.clone(), found)
            {
                continue;
            }
            lines.sum(simd, first, window.clone(), carried, found);
        }
    }
}
