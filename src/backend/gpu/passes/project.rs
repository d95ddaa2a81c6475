//! Queues means over the plan of wide points, for as many channels at once as they have coordinates.

use std::collections::HashSet;
use std::mem::discriminant;

use super::dispatch::{BLOCK_PAIRS, Passes, on};
use super::download::Arrived;
use crate::backend::gpu::device::records::{BLOCK, Dispatch, Flags, Gates, PARTIAL, VEC4, to_nats};
use crate::backend::gpu::device::shaders::{Averaged, Shader};
use crate::backend::gpu::memory::input::Input;
use crate::backend::gpu::queue::commands::Command;
use crate::backend::units::value_unit;
use crate::error::Result;
use crate::geometry::Side;
use crate::linalg::Matrix;
use crate::platform::sort_by;
use crate::protocol::{Averages, Quantity};

/// Up to this many channels, sweeps that carry three at a time are quicker.
const FEW_CHANNELS: usize = 6;

/// The channels whose sums lie in the room for a side's means.
pub(super) struct Projection {
    pub first: usize,
    /// What each one's mean has to be multiplied by.
    pub units: Vec<f64>,
}

impl Passes {
    pub(in crate::backend::gpu) fn projects(
        &self,
        (problem, quantity): (usize, &Quantity),
    ) -> bool {
        let dimension = self.inputs[problem].dimension;
        quantity.channels(dimension).min(dimension) > FEW_CHANNELS
    }

    /// Queues the members' projections, and calls `take` with a member's index as soon as one is
    /// queued. `take` must queue its read at once, because problems on one geometry share the memory
    /// for their means.
    pub(super) fn project(
        &mut self,
        members: &[(usize, &Quantity)],
        side: Side,
        mut take: impl FnMut(&mut Self, usize, Projection) -> Result<()>,
    ) -> Result<()> {
        // Each unfinished member, with its first channel that is still to be averaged.
        let mut left: Vec<(usize, usize)> = (0..members.len()).map(|k| (k, 0)).collect();
        while let Some(&(like, _)) = left.first() {
            let mut rooms = HashSet::new();
            let joins = |(k, _): &mut (usize, usize)| {
                let place = &self.layout.places[members[*k].0];
                discriminant(members[*k].1) == discriminant(members[like].1)
                    && rooms.insert((place.cohort, place.first_coordinates[side]))
            };
            let round: Vec<_> = left.extract_if(.., joins).collect();
            let projections: Vec<_> = round
                .iter()
                .map(|&(k, first)| self.load_values(members[k], side.other(), first))
                .collect();
            let (averaged, stride) = match members[like].1 {
                Quantity::Slope => (Averaged::Slope, 0),
                Quantity::Position => (Averaged::Values, 0),
                _ => (Averaged::Values, 1),
            };
            for selection in self.choose(&Vec::from_iter(round.iter().map(|&(k, _)| members[k].0)))
            {
                let family = self.family(&selection);
                self.on_both_sides(Shader::Pack, &selection, Flags::empty())?;
                let parameters =
                    Dispatch { stride, width: family.dimension, ..on(side, Gates::CHOSEN) };
                self.sweep_pairs(family.project(averaged), BLOCK_PAIRS, &selection, parameters)?;
            }
            for ((k, _), projection) in round.into_iter().zip(projections) {
                let next = projection.first + projection.units.len();
                let (problem, quantity) = members[k];
                left.extend(
                    (next < quantity.channels(self.inputs[problem].dimension)).then_some((k, next)),
                );
                take(self, k, projection)?;
            }
            sort_by(&mut left, Ord::cmp);
        }
        Ok(())
    }

    fn load_values(
        &mut self,
        (problem, quantity): (usize, &Quantity),
        side: Side,
        first: usize,
    ) -> Projection {
        self.describe_for(problem, quantity);
        let input = &self.inputs[problem];
        let Quantity::Values { values, .. } = quantity else {
            let unit =
                if matches!(quantity, Quantity::Position) { input.unit_length() } else { 1.0 };
            return Projection { first, units: vec![unit; input.dimension] };
        };
        let channels = first..values.columns().min(first + input.dimension);
        let units: Vec<f64> =
            channels.map(|k| value_unit((0..values.rows()).map(|j| values[(j, k)]))).collect();
        let values = values.clone();
        let divisors = units.clone();
        self.write_wide((problem, side), true, move |j, put| {
            let row = if j < values.rows() { &values.row(j)[first..] } else { &[] };
            row.iter()
                .zip(&divisors)
                .enumerate()
                .for_each(|(k, (value, unit))| put(k, (value / unit) as f32));
        });
        Projection { first, units }
    }

    pub(super) fn read_projection(&mut self, problem: usize, side: Side) {
        self.read_slot(problem, side, PARTIAL);
        let size = self.layout.cohort_of(problem).family.coordinates();
        for piece in self.layout.pieces(problem, side).collect::<Vec<_>>() {
            let start = self.means_of(problem, side, &piece);
            let bytes = VEC4 * start..VEC4 * (start + size * piece.blocks.len() as u64);
            self.queue.push(Command::Read(self.page_buffer(problem, side, &piece), bytes));
        }
    }
}

impl Projection {
    /// Takes in the result of [`Passes::read_projection`].
    pub fn decode(
        &self,
        input: &Input,
        side: Side,
        quantity: &Quantity,
        arrived: &mut Arrived,
        averages: &mut Averages,
    ) {
        let sums = arrived.points(input.shape[side]);
        let size = input.dimension.next_multiple_of(2) * BLOCK;
        let moments = arrived.take(sums.len().div_ceil(BLOCK) * size / 4).as_flattened();
        if self.first == 0 {
            let exact = sums.iter().map(|sum| {
                -to_nats(sum[0]) - f64::from(if sum[1] > 0.5 { sum[1] } else { 0.0 }).ln()
            });
            *averages = Averages {
                exact: exact.collect(),
                means: Matrix::zeros(sums.len(), quantity.channels(input.dimension)),
            };
        }
        for (i, sum) in sums.iter().enumerate() {
            let own = moments[i / BLOCK * size + i % BLOCK..].iter().step_by(BLOCK);
            for ((mean, &moment), unit) in
                averages.means.row_mut(i)[self.first..].iter_mut().zip(own).zip(&self.units)
            {
                *mean = unit * f64::from(moment / sum[1].max(0.5));
            }
        }
    }
}
