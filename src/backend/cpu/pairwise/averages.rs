//! For each row, the mean of a quantity over the mass that it sends.

use super::fused::{Part, Powers, Summed};
use super::pass::{Pass, Scratch, softmin};
use super::products::Projector;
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
    if let Some(projector) = Projector::new(pass, quantity) {
        return projector.averages(parts, powers);
    }
    let averager = Averager::new(pass, quantity);
    let count = parts.len();
    pass.share(parts, |index, part| {
        part.each_strip(pass, powers, (index, count), |strip, scratch, found| {
            averager.add(strip, scratch, found)
        });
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
        let geometry = &pass.costs.geometry;
        let other = pass.side.other();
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
        let zeros = vec![T::default(); pass.scores.len()];
        let width = 1 + quantity.channels(geometry.dimension());
        Self { pass, quantity, channels, zeros, width }
    }

    /// Appends what a strip yields.
    fn add(
        &self,
        Summed { first, largest, sums }: Summed,
        scratch: &mut Scratch<T>,
        found: &mut Vec<f64>,
    ) {
        let Self { pass, width, .. } = self;
        let Scratch { rows, strips, chunks } = scratch;
        let columns = pass.columns(chunks);
        let at = found.len();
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
                for axis in 0..width - 1 {
                    add(axis, 1.0, columns.dot_slopes(strip, costs, rows, axis));
                }
            }
            _ => {}
        }
    }
}
