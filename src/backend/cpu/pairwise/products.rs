//! Means of many channels, as the product of a band of the plan with all of them.

use super::costs::PRODUCT_BAND;
use super::fused::{Part, Powers, Summed};
use super::pass::{Pass, Scratch, softmin};
use crate::backend::cpu::simd::float::Float;
use crate::backend::cpu::simd::strip::{CELL, CHUNK, ROWS};
use crate::geometry::Metric;
use crate::linalg::Matrix;
use crate::protocol::{Averages, Quantity};

/// With fewer channels, each takes its own pass over a strip.
const FEWEST_CHANNELS: usize = 8;
/// The most entries of a thread's band.
const LARGEST_BAND: usize = 1 << 24;

pub(super) struct Projector<'a, T> {
    pass: &'a Pass<'a, T>,
    /// A padded row for each column, with each channel in its unit.
    values: Vec<T>,
    units: Vec<f64>,
    /// The Euclidean slope is Σ (P/cost)·(x − y). To find it, the plan is divided by the costs, and
    /// multiplied with the columns' y and with a channel of ones.
    is_slope: bool,
}

/// The strips that wait for their product.
#[derive(Default)]
struct Band<T> {
    strips: Vec<Summed>,
    powers: Vec<T>,
}

impl<'a, T: Float> Projector<'a, T> {
    /// `None` unless a matrix product can average this quantity, and is the quicker way.
    pub fn new(pass: &'a Pass<'a, T>, quantity: &Quantity) -> Option<Self> {
        let geometry = &pass.costs.geometry;
        let other = pass.side.other();
        let channels = quantity.channels(geometry.dimension());
        let is_slope = matches!(quantity, Quantity::Slope);
        if channels < FEWEST_CHANNELS || (is_slope && pass.costs.metric != Some(Metric::Euclidean))
        {
            return None;
        }
        let each_value = |visit: &mut dyn FnMut(usize, &[f64])| match quantity {
            Quantity::Values { values, .. } => {
                for j in 0..values.rows() {
                    visit(j, values.row(j));
                }
            }
            _ => (0..geometry.len(other)).for_each(|j| {
                visit(j, &Vec::from_iter(geometry.point(other, j).chain(is_slope.then_some(1.0))))
            }),
        };
        let mut units = vec![1e-300; channels + usize::from(is_slope)];
        each_value(&mut |_, row| {
            for (unit, value) in units.iter_mut().zip(row) {
                *unit = if value.abs() > *unit { value.abs() } else { *unit };
            }
        });
        let per_units: Vec<_> = units.iter().map(|unit| unit.recip()).collect();
        let mut values = vec![T::default(); pass.scores.len() * units.len()];
        each_value(&mut |j, row| {
            for ((to, value), per_unit) in
                values[j * units.len()..].iter_mut().zip(row).zip(&per_units)
            {
                *to = T::narrow(value * per_unit);
            }
        });
        Some(Self { pass, values, units, is_slope })
    }

    pub fn averages(&self, parts: &mut [Part<T>], powers: Powers<T>) -> Averages {
        let pass = self.pass;
        let count = parts.len();
        let width = self.pass.scores.len();
        let most = (LARGEST_BAND / width).clamp(ROWS, PRODUCT_BAND) / ROWS;
        pass.share(parts, |index, part| {
            let mut band = Band::default();
            part.each_strip(pass, powers, (index, count), |strip, scratch, found| {
                self.add(strip, scratch, &mut band);
                if band.strips.len() == most {
                    self.multiply(&mut band, found);
                }
            });
            self.multiply(&mut band, &mut part.found);
        });
        let channels = self.units.len() - usize::from(self.is_slope);
        let mut all = Matrix::zeros(pass.rows(), 1 + channels);
        pass.gather(parts.iter().map(|part| &part.found[..]), 1 + channels, all.as_mut_slice());
        let mut means = Vec::with_capacity(all.rows() * channels);
        for i in 0..all.rows() {
            means.extend(&all.row(i)[1..]);
        }
        Averages {
            exact: (0..all.rows()).map(|i| all[(i, 0)]).collect(),
            means: Matrix::from_parts(all.rows(), channels, means),
        }
    }

    fn add(
        &self,
        strip: Summed,
        Scratch { rows, strips, chunks }: &mut Scratch<T>,
        band: &mut Band<T>,
    ) {
        let columns = self.pass.columns(chunks);
        let width = self.pass.scores.len();
        let start = band.powers.len();
        let [powers, costs] = strips.each_mut().map(|strip| strip.take(columns.entries()));
        if self.is_slope {
            columns.fill(
                self.pass.costs_from(strip.first, rows),
                T::narrow(1.0),
                &vec![T::default(); width],
                costs,
            );
            // Where two points are one but for rounding, the slope counts as 0.
            let least = 4.0 * T::ARITHMETIC.roundoff * self.units[0] / self.pass.costs.unit;
            let weight = |power: T, cost: T| {
                if cost.widen() > least { power.widen() / cost.widen() } else { 0.0 }
            };
            for (power, cost) in powers.iter_mut().zip(costs) {
                *power = T::narrow(weight(*power, *cost));
            }
        }
        band.powers.resize(start + ROWS * width, T::default());
        for (&chunk, cell) in chunks.iter().zip(powers.chunks_exact(CELL)) {
            for (row, powers) in cell.chunks_exact(CHUNK).enumerate() {
                band.powers[start + row * width + chunk as usize * CHUNK..][..CHUNK]
                    .copy_from_slice(powers);
            }
        }
        band.strips.push(strip);
    }

    /// Empties the band, and appends each row's exact potential and means.
    fn multiply(&self, band: &mut Band<T>, found: &mut Vec<f64>) {
        let pass = self.pass;
        let channels = self.units.len();
        let mut product = vec![T::default(); band.strips.len() * ROWS * channels];
        T::multiply(&mut product, &band.powers, &self.values, pass.scores.len(), false);
        let rows = band.strips.drain(..).flat_map(|strip| {
            (0..ROWS).map(move |k| (strip.first + k, strip.largest[k], strip.sums[k]))
        });
        for ((i, largest, sum), moments) in rows.zip(product.chunks_exact(channels)) {
            found.push(softmin(largest, sum));
            let share = if sum > 0.0 { 1.0 / sum } else { 0.0 };
            let means =
                moments.iter().zip(&self.units).map(|(moment, unit)| unit * share * moment.widen());
            if self.is_slope {
                let total = share * moments[channels - 1].widen();
                let own = pass.costs.geometry.point(pass.side, i.min(pass.rows() - 1));
                found.extend(own.zip(means).map(|(x, mean)| (x * total - mean) / pass.costs.unit));
            } else {
                found.extend(means);
            }
        }
        band.powers.clear();
    }
}
