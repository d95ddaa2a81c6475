//! Queues the passes that read an app's buffers, and those that write results into them.

use std::array::from_fn;

use super::average::CHANNELS;
use super::dispatch::{POINTWISE, Passes, on};
use super::download::Decoder;
use super::project::Projection;
use super::upload::FARTHEST;
use crate::backend::gpu::device::faults::guarded;
use crate::backend::gpu::device::records::{
    self, BLOCK, Dispatch, Flags, Gates, PARTIAL, STATE, to_nats,
};
use crate::backend::gpu::device::shaders::Shader;
use crate::backend::gpu::memory::array::Rows;
use crate::backend::gpu::memory::input::{PointSource, Weights};
use crate::backend::gpu::memory::layout::cut;
use crate::backend::gpu::queue::area::Area;
use crate::error::Result;
use crate::geometry::{Cost, LOW_DIMENSION, Side, SpatialOrder};
use crate::linalg::Matrix;
use crate::problem::ProblemStats;
use crate::protocol::{Arithmetic, InputCheck, Quantity, Reply};

/// Where a problem's results go.
#[derive(Clone, Debug, Default)]
pub(crate) struct Destinations {
    pub potentials: [Option<Rows>; 2],
    pub map: Option<Rows>,
}

impl Destinations {
    pub fn is_empty(&self) -> bool {
        self.potentials.iter().chain([&self.map]).all(Option::is_none)
    }
}

/// A finished problem whose results the app wants.
pub(crate) struct Export<'a> {
    pub problem: usize,
    pub to: &'a Destinations,
    /// For each side, what is added to its potential to give the user's, beside the centering's
    /// offsets. It is c₀ + c₁·log Σa + c₂·log Σb in units of the cost, since only the device may
    /// know the totals of the weights.
    pub shifts: [[f64; 3]; 2],
}

impl Passes {
    /// Takes in all that lies in the app's buffers, and queues the read of its [`InputCheck`].
    pub fn import(&mut self, orders: Vec<(usize, Option<SpatialOrder>)>) -> Result<Decoder> {
        let problems: Vec<_> = orders.iter().map(|(problem, _)| *problem).collect();
        for (problem, order) in orders {
            self.inputs[problem].set_order(order.clone());
            self.write_order(problem, order);
        }
        self.upload(&problems);
        self.take_in(&problems)?;
        Ok(self.read_checks(problems))
    }

    /// The device shuts the gates of a problem whose values are not valid.
    pub(super) fn take_in(&mut self, problems: &[usize]) -> Result<()> {
        self.exchanging(|passes| {
            let selections = passes.choose(problems);
            for &problem in problems {
                Side::BOTH.into_iter().try_for_each(|side| passes.import_side(problem, side))?;
            }
            selections.iter().try_for_each(|selection| {
                passes.on_both_sides(Shader::Check, selection, Flags::empty())?;
                passes.verdict(selection, Gates::CHOSEN, Flags::CHECKING)
            })
        })
    }

    pub(super) fn read_checks(&mut self, problems: Vec<usize>) -> Decoder {
        let is_frame = self.keeps_records;
        self.read_records(&problems);
        Box::new(move |passes, arrived| {
            let records = arrived.records(passes, &problems);
            let reply = |(problem, record)| {
                (problem, Reply::Check(passes.input_check(problem, record, is_frame)))
            };
            problems.into_iter().zip(records).map(reply).collect()
        })
    }

    pub(super) fn exchanging(&mut self, queue: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.is_exchanging = true;
        let outcome = queue(self);
        self.is_exchanging = false;
        outcome
    }

    /// Decodes the check of an app's buffers. In a frame the solve has already run by then, so the
    /// check must not change the problem's arithmetic.
    fn input_check(
        &mut self,
        problem: usize,
        record: records::Problem,
        is_frame: bool,
    ) -> InputCheck {
        self.device_states[problem].record.centre = record.centre;
        let input = &mut self.inputs[problem];
        let [source, target] = record.sums;
        let mut cost_to_centre = f64::from(source.size + target.size) * input.unit();
        if input.dimension > LOW_DIMENSION && !is_frame {
            // Wide points from buffers are not centred, so the expansion rounds by their lengths.
            let lengths = f64::from(source.variance + target.variance) * input.unit();
            let epsilon = input.epsilon;
            let stats = ProblemStats {
                cost_to_centre: lengths,
                ..ProblemStats::of_unseen_points(input.metric, input.dimension, epsilon, input.rho)
            };
            input.arithmetic.expanded =
                self.mode.expands(&ProblemStats { heaviest: 0.0, ..stats }, Arithmetic::SINGLE);
            cost_to_centre = if input.arithmetic.expanded { lengths } else { cost_to_centre };
        }
        // The largest weight is at most √(Σ wᵢ²), and the device has found that sum.
        let heaviest = record.sums.map(|sums| f64::from(sums.mean / sums.mass).sqrt());
        InputCheck {
            has_bad_values: source.error + target.error != 0.0,
            totals: [source.mass.into(), target.mass.into()],
            heaviest: heaviest[0].max(heaviest[1]).min(1.0),
            cost_to_centre,
            scatter: record
                .sums
                .map(|sums| input.metric.length(f64::from(sums.variance) * input.unit())),
        }
    }

    /// Queues the read of the low points and the weights that an import has left. A grid has no points.
    pub fn download(&mut self, problem: usize) -> Decoder {
        let is_cloud = self.layout.cohort_of(problem).family.is_cloud();
        for side in Side::BOTH {
            if is_cloud {
                self.read_slot(problem, side, self.layout.cohort_of(problem).origin_slot(side));
            }
            self.read_slot(problem, side, PARTIAL);
        }
        Box::new(move |passes, arrived| {
            let input = &passes.inputs[problem];
            let dimension = input.dimension;
            let unit = input.unit_length();
            let sides = input.shape.map(|len| {
                let points = arrived.points(if is_cloud { len } else { 0 });
                let incoming = arrived.points(len);
                let cloud = Matrix::from_fn(points.len(), dimension, |i, axis| {
                    f64::from(points[i][1 + axis]) * unit
                });
                (cloud, incoming.iter().map(|point| point[2].into()).collect())
            });
            vec![(problem, Reply::Download(sides))]
        })
    }

    fn import_side(&mut self, problem: usize, side: Side) -> Result<()> {
        let input = self.inputs[problem].clone();
        let parameters = on(side, Gates::CHOSEN);
        if let Weights::Buffer(rows) = &input.weights[side] {
            self.exchange(Shader::Weights, problem, Some(rows), parameters)?;
        } else {
            self.exchange(
                Shader::Weights,
                problem,
                None,
                Dispatch { flags: Flags::UNIFORM, ..parameters },
            )?;
        }
        let PointSource::Buffers { points, cost } = &input.points else { return Ok(()) };
        let parameters = Dispatch {
            flags: Flags::COSINE.only_if(*cost == Cost::Cosine),
            width: input.dimension as u32,
            scale: [input.unit_length() as f32; 3],
            limit: (FARTHEST * input.unit_length()).min(1e30) as f32,
            ..parameters
        };
        self.exchange(Shader::Points, problem, Some(&points[side]), parameters)
    }

    /// Queues a shader between a problem's pages and an app's rows, a binding's worth at a time.
    /// `parameters.offset` is the first float of a row that it is to work on.
    fn exchange(
        &mut self,
        shader: Shader,
        problem: usize,
        rows: Option<&Rows>,
        parameters: Dispatch,
    ) -> Result<()> {
        let side = Side::BOTH[parameters.side as usize];
        let place = self.layout.places[problem].clone();
        let price = POINTWISE * u64::from(parameters.width.div_ceil(4).max(1));
        let is_sorted = self.device_states[problem].order.is_some();
        let flags = parameters.flags | Flags::SORTED.only_if(is_sorted);
        for piece in self.layout.pieces(problem, side).collect::<Vec<_>>() {
            // A sorted page may hold any of the app's rows, so it meets every window of them.
            let reached = if is_sorted { 0..place.blocks[side] } else { piece.blocks.clone() };
            for window in cut(reached, rows.map_or(u32::MAX, |rows| rows.blocks_per_binding)) {
                let mut parameters = self.on_page(
                    place.cohort,
                    piece.page,
                    Dispatch { flags, point_count: u32::MAX, ..parameters },
                );
                let storage = &self.storage.cohorts[place.cohort];
                let page = storage.pages[side][piece.page].as_entire_buffer_binding();
                // Something must be bound where a shader reads nothing.
                let mut theirs = storage.pages[side.other()][0].as_entire_buffer_binding();
                let mut anchor = theirs.clone();
                if let Some(rows) = rows {
                    let (binding, points, word) =
                        rows.binding(window.start as usize * BLOCK..window.end as usize * BLOCK);
                    theirs = binding;
                    parameters.first_point = points.start;
                    parameters.point_count = points.len() as u32;
                    parameters.offset += word;
                    parameters.stride = rows.stride as u32;
                }
                if let (Shader::Points, PointSource::Buffers { points, .. }) =
                    (shader, &self.inputs[problem].points)
                {
                    (anchor, _, parameters.anchor) = points[0].binding(0..1);
                }
                if shader == Shader::Export {
                    let cohort = &self.layout.cohorts[place.cohort];
                    parameters.anchor = cohort.means_offset(&cohort.pages[side][piece.page]);
                }
                let table = storage.table.as_entire_buffer_binding();
                let buffers = match shader {
                    Shader::Export => [table, theirs, page, anchor],
                    _ => [table, page, theirs, anchor],
                };
                let device = self.queue.gpu.device();
                let bindings = guarded(device, || self.storage.bind(device, buffers))?;
                let blocks = if is_sorted { piece.blocks.clone() } else { window };
                let first = piece.at + blocks.start - piece.blocks.start;
                self.launch(
                    shader,
                    bindings,
                    parameters,
                    Area::flat(first..first + blocks.len() as u32, price),
                )?;
            }
        }
        Ok(())
    }

    pub fn export(&mut self, exports: &[Export]) -> Result<()> {
        // All writes come first, so that one step can hold them and what follows.
        for export in exports.iter() {
            self.write_for_export(export);
        }
        self.exchanging(|passes| {
            let has_potentials =
                exports.iter().filter(|export| export.to.potentials.iter().any(Option::is_some));
            passes.choose(&Vec::from_iter(has_potentials.map(|export| export.problem)));
            exports.iter().try_for_each(|export| passes.export_potentials(export))?;
            passes.export_maps(exports)
        })
    }

    /// Writes what only the host knows: the order of the points, and the offsets of the centering.
    fn write_for_export(&mut self, &Export { problem, to, .. }: &Export) {
        let Some(geometry) = self.inputs[problem].geometry().cloned() else { return };
        self.write_order(problem, geometry.order.clone());
        for side in Side::BOTH
            .into_iter()
            .filter(|&side| to.potentials[side].is_some() && geometry.axes().is_empty())
        {
            let (geometry, last) = (geometry.clone(), geometry.len(side) - 1);
            self.write_slot((problem, side), PARTIAL, move |i| {
                [geometry.offset(side, i.min(last)) as f32, 0.0, 0.0, 0.0]
            });
        }
    }

    fn export_potentials(&mut self, &Export { problem, to, shifts }: &Export) -> Result<()> {
        let has_offsets =
            self.inputs[problem].geometry().is_some_and(|geometry| geometry.axes().is_empty());
        for side in Side::BOTH {
            let Some(rows) = &to.potentials[side] else { continue };
            let parameters = Dispatch {
                flags: Flags::OFFSETS.only_if(has_offsets),
                axis: STATE,
                width: 1,
                origin: shifts[side].map(narrow),
                scale: [narrow(to_nats(1.0) * self.device_states[problem].epsilon); 3],
                ..on(side, Gates::CHOSEN)
            };
            self.exchange(Shader::Export, problem, Some(rows), parameters)?;
        }
        Ok(())
    }

    fn export_maps(&mut self, exports: &[Export]) -> Result<()> {
        let maps = exports.iter().filter_map(|&Export { problem, to, .. }| {
            let rows = to.map.as_ref()?;
            let (quantity, origin) = match self.inputs[problem].problem() {
                Some(host) => Quantity::positions(host, Side::Target)?,
                // The device adds the centre that it has chosen.
                None => (Quantity::Position, Vec::new()),
            };
            Some((problem, rows, quantity, origin))
        });
        let (wide, maps): (Vec<_>, Vec<_>) =
            maps.partition(|(problem, _, quantity, _)| self.projects((*problem, quantity)));
        let members: Vec<_> =
            wide.iter().map(|(problem, _, quantity, _)| (*problem, quantity)).collect();
        self.project(&members, Side::Source, |passes, k, Projection { units, .. }| {
            let (problem, rows, _, origin) = &wide[k];
            // Only three channels at a time can each have an origin of their own.
            let width = if origin.is_empty() { rows.width } else { CHANNELS };
            (0..rows.width).step_by(width).try_for_each(|first| {
                let parameters = Dispatch {
                    flags: Flags::MEANS,
                    axis: first as u32,
                    ..channels(first, (rows.width - first).min(width), origin, &units[first..])
                };
                passes.exchange(Shader::Export, *problem, Some(rows), parameters)
            })
        })?;
        let groups: (Vec<_>, Vec<_>) = maps
            .into_iter()
            .partition(|(_, _, quantity, _)| matches!(quantity, Quantity::Position));
        for mut maps in <[_; 2]>::from(groups) {
            for first in (0..).step_by(CHANNELS) {
                maps.retain(|(_, rows, ..)| first < rows.width);
                if maps.is_empty() {
                    break;
                }
                let members: Vec<_> =
                    maps.iter().map(|(problem, _, quantity, _)| (*problem, quantity)).collect();
                for ((problem, rows, _, origin), units) in
                    maps.iter().zip(self.average(&members, Side::Source, first)?)
                {
                    let flags = Flags::OFFSETS.only_if(origin.is_empty());
                    let parameters = Dispatch {
                        flags,
                        axis: PARTIAL,
                        ..channels(first, (rows.width - first).min(CHANNELS), origin, &units)
                    };
                    self.exchange(Shader::Export, *problem, Some(rows), parameters)?;
                }
            }
        }
        Ok(())
    }
}

/// Parameters for the export of `width` coordinates of a map. `units` begin with the first one's.
fn channels(first: usize, width: usize, origin: &[f64], units: &[f64]) -> Dispatch {
    Dispatch {
        offset: first as u32,
        width: width as u32,
        origin: from_fn(|k| origin.get(first + k).map_or(0.0, |&x| narrow(x))),
        scale: from_fn(|k| narrow(units[k.min(units.len() - 1)])),
        ..on(Side::Source, Gates::CHOSEN)
    }
}

fn narrow(value: f64) -> f32 {
    value.clamp(-1e37, 1e37) as f32
}
