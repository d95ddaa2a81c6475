//! Queues averages over the plan, three channels at a time, and answers queries with them.

use std::array::from_fn;
use std::mem::discriminant;
use std::sync::Arc;

use super::dispatch::{Passes, on};
use super::download::{Arrived, Decoder};
use super::project::Projection;
use crate::backend::gpu::device::records::{Dispatch, Flags, Gates, MASKED, PARTIAL, to_nats};
use crate::backend::gpu::device::shaders::{Averaged, Shader};
use crate::backend::units::value_unit;
use crate::error::Result;
use crate::geometry::Side;
use crate::linalg::Matrix;
use crate::problem::scale;
use crate::protocol::{Averages, Quantity, Query, Readout, Reply, Vectors};

pub(super) const CHANNELS: usize = 3;

/// What a channel's mean on the device has to be multiplied by.
type Units = [f64; CHANNELS];

/// One read that a query needs.
enum Part {
    Vector(Side, Vectors),
    Exact,
    Partners(Side),
    Means { first: usize, units: Units },
    Projection(Projection),
}

impl Passes {
    pub fn read(&mut self, queries: Vec<(usize, Query)>) -> Result<Decoder> {
        // Each part comes with the index of its query.
        let mut parts = Vec::new();
        for side in Side::BOTH {
            for (place, (problem, query)) in queries.iter().enumerate() {
                let Some(vectors) = query.vectors else { continue };
                self.read_state(*problem, side);
                parts.push((place, Part::Vector(side, vectors)));
            }
        }
        for (place, (problem, query)) in queries.iter().enumerate() {
            if let Some(side) = query.partners
                && self.search_partners(*problem, side)?
            {
                parts.push((place, Part::Partners(side)));
            }
        }
        let averages = queries.iter().enumerate().filter_map(|(place, (problem, query))| {
            query.average.as_ref().map(|(side, quantity)| (place, *side, (*problem, quantity)))
        });
        let mut left: Vec<_> = averages.collect();
        for side in Side::BOTH {
            // Means are always taken in plain f32. So a problem in extended precision gets its exact
            // potentials from a pass of their own.
            let needs_sums = |&&(_, own, (problem, quantity)): &&(_, Side, (usize, &Quantity))| {
                own == side
                    && match quantity {
                        Quantity::Nothing => true,
                        Quantity::Cost | Quantity::Values { every_pair: true, .. } => {
                            self.inputs[problem].arithmetic.extended
                        }
                        _ => false,
                    }
            };
            let (places, problems): (Vec<_>, Vec<_>) = left
                .iter()
                .filter(needs_sums)
                .map(|&(place, _, (problem, _))| (place, problem))
                .unzip();
            self.read_sums(&problems, side)?;
            parts.extend(places.into_iter().map(|place| (place, Part::Exact)));
        }
        left.retain(|(.., (_, quantity))| !matches!(quantity, Quantity::Nothing));
        let wide: Vec<_> = left.extract_if(.., |(.., member)| self.projects(*member)).collect();
        for side in Side::BOTH {
            let (places, members): (Vec<_>, Vec<_>) = wide
                .iter()
                .filter(|(_, own, _)| *own == side)
                .map(|&(place, _, member)| (place, member))
                .unzip();
            self.project(&members, side, |passes, k, projection| {
                passes.read_projection(members[k].0, side);
                parts.push((places[k], Part::Projection(projection)));
                Ok(())
            })?;
        }
        while let Some(&(_, side, (_, like))) = left.first() {
            let is_alike = |(_, own, (_, quantity)): &mut (_, Side, (_, &Quantity))| {
                *own == side && discriminant(*quantity) == discriminant(like)
            };
            let mut group: Vec<_> = left.extract_if(.., is_alike).collect();
            for first in (0..).step_by(CHANNELS) {
                group.retain(|(.., (problem, quantity))| {
                    first < quantity.channels(self.inputs[*problem].dimension).max(1)
                });
                let members: Vec<_> = group.iter().map(|(.., member)| *member).collect();
                if members.is_empty() {
                    break;
                }
                for (&(place, _, (problem, _)), units) in
                    group.iter().zip(self.average(&members, side, first)?)
                {
                    self.read_slot(problem, side, PARTIAL);
                    parts.push((place, Part::Means { first, units }));
                }
            }
        }
        Ok(Box::new(move |passes, arrived| {
            let mut readouts = vec![Readout::default(); queries.len()];
            for (place, part) in parts {
                passes.decode(&queries[place], &part, arrived, &mut readouts[place]);
            }
            queries
                .iter()
                .zip(readouts)
                .map(|((problem, _), readout)| (*problem, Reply::Readout(readout)))
                .collect()
        }))
    }

    fn read_sums(&mut self, problems: &[usize], side: Side) -> Result<()> {
        for &problem in problems.iter() {
            self.describe_for(problem, &Quantity::Nothing);
        }
        for selection in self.choose(problems) {
            self.on_both_sides(Shader::Pack, &selection, Flags::empty())?;
            self.sweep(Averaged::Nothing, &selection, on(side, Gates::CHOSEN))?;
            self.pointwise(
                Shader::Collect,
                &selection,
                Dispatch { flags: Flags::SUMS, ..on(side, Gates::CHOSEN) },
            )?;
        }
        for &problem in problems.iter() {
            self.read_slot(problem, side, PARTIAL);
        }
        Ok(())
    }

    fn decode(
        &self,
        (problem, query): &(usize, Query),
        part: &Part,
        arrived: &mut Arrived,
        readout: &mut Readout,
    ) {
        let input = &self.inputs[*problem];
        match (part, &query.average) {
            (&Part::Vector(side, vectors), _) => {
                let share = f64::from(vectors == Vectors::Scores);
                readout.vectors[side] = arrived
                    .states(input, side)
                    .map(|[log_weight, potential, _]| share * log_weight + potential)
                    .collect();
            }
            (&Part::Partners(side), _) => {
                readout.partners = self.decode_partners(*problem, side, arrived)
            }
            (Part::Exact, Some((side, _))) => {
                let found = arrived.points(input.shape[*side]);
                readout.averages = Averages {
                    exact: found.iter().map(|point| exact(point[0]) + to_nats(point[1])).collect(),
                    means: Matrix::zeros(found.len(), 0),
                };
            }
            (&Part::Means { first, units }, Some((side, quantity))) => {
                let found = arrived.points(input.shape[*side]);
                if readout.averages.exact.is_empty() {
                    readout.averages.exact = found.iter().map(|point| exact(point[0])).collect();
                }
                if first == 0 {
                    readout.averages.means =
                        Matrix::zeros(found.len(), quantity.channels(input.dimension));
                }
                for (i, point) in found.iter().enumerate() {
                    let means: Units = from_fn(|k| f64::from(point[1 + k]) * units[k]);
                    match (quantity, &mut readout.averages.means.row_mut(i)[first..]) {
                        (Quantity::Cost, [cost]) => {
                            *cost = means[0] + means[1];
                            let weight =
                                input.problem().map_or(0.0, |problem| problem.weights[0][i]);
                            let mass =
                                scale(weight, readout.vectors[0][i] - readout.averages.exact[i]);
                            readout.target_moment += mass * (means[1] + means[2]);
                        }
                        (_, row) => {
                            row.iter_mut().zip(means).for_each(|(entry, mean)| *entry = mean)
                        }
                    }
                }
            }
            (Part::Projection(projection), Some((side, quantity))) => {
                projection.decode(input, *side, quantity, arrived, &mut readout.averages)
            }
            (_, None) => {}
        }
    }

    /// Leaves (log sum, the means of three channels from `first` on) in the first partial of
    /// `side`. The problems' quantities must be of one kind. Returns the units of each.
    pub fn average(
        &mut self,
        members: &[(usize, &Quantity)],
        side: Side,
        first: usize,
    ) -> Result<Vec<Units>> {
        let Some(&(_, like)) = members.first() else { return Ok(Vec::new()) };
        let units = members
            .iter()
            .map(|&(problem, quantity)| self.prepare(problem, quantity, side.other(), first))
            .collect();
        let (averaged, stretch) = match like {
            Quantity::Values { .. } | Quantity::Nothing => (Averaged::Values, None),
            Quantity::Cost => (Averaged::Cost, None),
            Quantity::Position => (Averaged::Values, Some(1.0)),

            Quantity::Slope => (Averaged::Slope, Some(0.0)),
        };
        let from_first = |side| Dispatch { axis: first as u32, ..on(side, Gates::CHOSEN) };
        for selection in self.choose(&Vec::from_iter(members.iter().map(|(problem, _)| *problem))) {
            if let Some(stretch) = stretch {
                let parameters = Dispatch { scale: [stretch; 3], ..from_first(side.other()) };
                self.pointwise(Shader::Positions, &selection, parameters)?;
            }
            self.on_both_sides(
                Shader::Pack,
                &selection,
                Flags::CARRY.only_if(averaged == Averaged::Cost),
            )?;
            self.sweep(averaged, &selection, from_first(side))?;
        }
        Ok(units)
    }

    /// Writes what the device does not have of a quantity on `side`, and returns its units.
    fn prepare(&mut self, problem: usize, quantity: &Quantity, side: Side, first: usize) -> Units {
        self.describe_for(problem, quantity);
        let input = &self.inputs[problem];
        let device_state = &self.device_states[problem];
        match (quantity, input.geometry()) {
            (Quantity::Values { values, .. }, _) => {
                self.write_values(problem, side, values.clone(), first)
            }
            (Quantity::Cost, Some(geometry)) => {
                let cost_unit = to_nats(1.0) * device_state.epsilon;
                let offset = |j, channel| if channel == 1 { geometry.offset(side, j) } else { 0.0 };
                let values = Arc::new(Matrix::from_fn(input.shape[side], 2, offset));
                [cost_unit, self.write_values(problem, side, values, 0)[1], cost_unit]
            }
            (Quantity::Position, _) => {
                from_fn(|k| input.axes().get(k).map_or(input.unit_length(), |axis| axis.spacing))
            }
            _ => [1.0; CHANNELS],
        }
    }

    fn write_values(
        &mut self,
        problem: usize,
        side: Side,
        values: Arc<Matrix>,
        first: usize,
    ) -> Units {
        let len = values.rows();
        let value = move |j: usize, k: usize| {
            if j < len { values.row(j).get(first + k).copied().unwrap_or(0.0) } else { 0.0 }
        };
        let units = from_fn(|k| value_unit((0..len).map(|j| value(j, k))));
        self.write_slot((problem, side), PARTIAL, move |j| {
            from_fn(|k| k.checked_sub(1).map_or(0.0, |k| value(j, k) / units[k]) as f32)
        });
        units
    }
}

/// The exact potential that goes with a sum.
fn exact(log_sum: f32) -> f64 {
    if log_sum > MASKED / 2.0 { -to_nats(log_sum) } else { f64::INFINITY }
}
