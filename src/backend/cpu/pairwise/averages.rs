//! For each row, the mean of a quantity over the mass that it sends.

use super::fused::{Part, Powers};
use super::pass::{Pass, Scratch, softmin};
use super::screen;
use crate::backend::cpu::simd::float::Float;
use crate::backend::cpu::simd::strip::{CHUNK, ROWS};
use crate::backend::units::value_unit;
use crate::linalg::Matrix;
use crate::protocol::{Averages, Quantity};

/// One value for each column, in a unit that keeps it within the range of the working precision.
struct Channel<T> {
    values: Vec<T>,
    unit: f64,
}

impl<T: Float> Channel<T> {
    fn new(len: usize, value: impl Fn(usize) -> f64) -> Self {
        let values: Vec<f64> = (0..len).map(value).collect();
        let unit = value_unit(values.iter().copied());
        let mut values: Vec<T> = values.iter().map(|value| T::narrow(value / unit)).collect();
        values.resize(len.next_multiple_of(CHUNK), T::default());
        Self { values, unit }
    }
}

/// What the strips of one pass share.
struct Averager<'a, T> {
    pass: &'a Pass<'a, T>,
    quantity: &'a Quantity,
    channels: Vec<Channel<T>>,
    zeros: Vec<T>,
    /// Each row yields its exact potential, then its means.
    width: usize,
}

pub(super) fn averages<T: Float>(
    pass: &Pass<T>,
    parts: &mut [Part<T>],
    powers: Powers<T>,
    quantity: &Quantity,
) -> Averages {
    let (averager, count) = (Averager::new(pass, quantity), parts.len());
    pass.share(parts, |index, Part { scratch, found, store, .. }| {
        found.clear();
        if let Powers::Reuse { scaling, rise } = powers {
            for (strip, chunks, powers) in store.strips() {
                let sums = pass.columns(chunks).scale(
                    powers,
                    scaling,
                    scratch.strips[0].take(powers.len()),
                );
                chunks.clone_into(&mut scratch.chunks);
                averager.add(
                    strip.first,
                    strip.largest.map(|x| x.widen() + rise),
                    sums,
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
                let (rows, strip) = (pass.costs_from(first, rows), strip.take(columns.entries()));
                let (largest, sums) = pass.powers(rows, columns, strip, chunks);
                averager.add(first, largest.map(T::widen), sums, scratch, found);
            });
        }
    });
    let mut all = Matrix::zeros(pass.rows(), averager.width);
    pass.gather(parts.iter().map(|part| &part.found[..]), averager.width, all.as_mut_slice());
    Averages {
        exact: (0..all.rows()).map(|i| all[(i, 0)]).collect(),
        means: Matrix::from_fn(all.rows(), averager.width - 1, |i, k| all[(i, 1 + k)]),
    }
}

impl<'a, T: Float> Averager<'a, T> {
    fn new(pass: &'a Pass<'a, T>, quantity: &'a Quantity) -> Self {
        let (geometry, other) = (&pass.costs.geometry, pass.side.other());
        let len = geometry.len(other);
        let of = |values: &Matrix| {
            (0..values.columns()).map(|k| Channel::new(len, |j| values[(j, k)])).collect()
        };
        let channels = match quantity {
            Quantity::Values { values, .. } => of(values),
            Quantity::Position => of(&geometry.cloud(other)),
            Quantity::Cost => vec![Channel::new(len, |j| geometry.offset(other, j))],
            Quantity::Nothing | Quantity::Slope => Vec::new(),
        };
        let (zeros, width) =
            (vec![T::default(); pass.scores.len()], 1 + quantity.channels(geometry.dimension()));
        Self { pass, quantity, channels, zeros, width }
    }

    /// Appends what the strip from row `first` yields. `scratch` holds its powers and their chunks.
    fn add(
        &self,
        first: usize,
        largest: [f64; ROWS],
        sums: [f64; ROWS],
        scratch: &mut Scratch<T>,
        found: &mut Vec<f64>,
    ) {
        let (Self { pass, width, .. }, Scratch { rows, strips, chunks }) = (self, scratch);
        let (columns, at) = (pass.columns(chunks), found.len());
        let [strip, costs] = strips.each_mut().map(|strip| strip.take(columns.entries()));
        found.resize(at + ROWS * width, 0.0);
        for k in 0..ROWS {
            found[at + k * width] = softmin(largest[k], sums[k]);
        }
        let mut add = |channel: usize, unit: f64, totals: [f64; ROWS]| {
            for k in (0..ROWS).filter(|&k| sums[k] > 0.0) {
                found[at + k * width + 1 + channel] += unit * totals[k] / sums[k];
            }
        };
        for (k, channel) in self.channels.iter().enumerate() {
            add(k, channel.unit, columns.dot(strip, &channel.values));
        }
        match self.quantity {
            Quantity::Cost => {
                columns.fill(pass.costs_from(first, rows), T::narrow(1.0), &self.zeros, costs);
                add(0, pass.costs.unit, columns.dot_costs(strip, costs));
            }
            Quantity::Slope => {
                let rows = pass.points_from(first, rows);
                columns.fill(rows, T::narrow(1.0), &self.zeros, costs);
                (0..width - 1)
                    .for_each(|axis| add(axis, 1.0, columns.dot_slopes(strip, costs, rows, axis)));
            }
            _ => {}
        }
    }
}
