//! Queues the writes that put the host's data into pages.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use super::dispatch::Passes;
use crate::backend::gpu::device::records::{
    BLOCK, Flags, HEADER, LARGEST_STORED_COST, MASKED, PARTIAL, TILE, VEC4, Vec4, to_bits, to_parts,
};
use crate::backend::gpu::device::shaders::{Form, Shader};
use crate::backend::gpu::memory::input::{Input, Weights};
use crate::backend::gpu::memory::layout::{Piece, cut};
use crate::backend::gpu::memory::storage::TRANSFER;
use crate::backend::gpu::queue::commands::Command;
use crate::error::Result;
use crate::geometry::{CenteredGeometry, Side, SpatialOrder};

/// Stored coordinates stay under this, so that the sums of their squares are finite.
pub(crate) const FARTHEST: f64 = 1e15;
impl Passes {
    /// Goes through one side's page after the other, so that neighbours' writes join.
    fn for_each_side(&mut self, problems: &[usize], mut write: impl FnMut(&mut Self, usize, Side)) {
        for (_, members) in self.layout.by_cohort(problems.iter().copied()) {
            for side in Side::BOTH {
                for &problem in members.iter() {
                    write(self, problem, side);
                }
            }
        }
    }

    /// Writes into the header of each block which problem it belongs to.
    pub fn initialise(&mut self) {
        self.for_each_side(&Vec::from_iter(0..self.inputs.len()), Self::write_headers);
    }

    /// Queues the host's part of these problems, but for geometries that are there already.
    pub fn upload(&mut self, problems: &[usize]) {
        let mut changed = Vec::new();
        for &problem in problems {
            let input = &self.inputs[problem];
            let device_state = &mut self.device_states[problem];
            let wanted = input.geometry().map(|geometry| (geometry.clone(), input.unit()));
            let key = |(geometry, unit): &(CenteredGeometry, f64)| {
                (geometry.identity(), geometry.order.clone(), *unit)
            };
            if wanted.as_ref().map(key) != device_state.geometry.as_ref().map(key) {
                changed.push(problem);
            }
            device_state.has_stale_costs |= wanted.is_none() || changed.last() == Some(&problem);
            device_state.geometry = wanted;
            device_state.epsilon = input.epsilon;
            device_state.has_swept_ahead = false;
            input.describe(input.epsilon, &mut device_state.record);
        }
        self.for_each_side(&changed, Self::write_origins);
        self.for_each_side(&changed, Self::write_coordinates);
        for problem in changed {
            self.write_costs(problem);
            self.write_entries(problem);
        }
        self.for_each_side(problems, Self::write_weights);
    }

    /// Divides the weights that were uploaded or imported by their totals, and stores them. With
    /// each problem comes whether its potentials are kept.
    pub fn adopt(&mut self, problems: &[(usize, ([f64; 2], bool))]) -> Result<()> {
        for &(problem, (totals, keeps_potentials)) in problems {
            let record = &mut self.device_states[problem].record;
            record.log_totals = totals.map(|total| total.log2() as f32);
            record.keeps_potentials = keeps_potentials.into();
        }
        self.pack(problems, Flags::ADOPT)?;
        self.tabulate(&Vec::from_iter(problems.iter().map(|(problem, _)| *problem)))
    }

    pub fn set_potentials(&mut self, problems: &[(usize, Arc<[Vec<f64>; 2]>)]) -> Result<()> {
        for side in Side::BOTH {
            for (problem, potentials) in problems.iter() {
                self.write_potential(*problem, side, potentials[side].clone())
            }
        }
        self.pack(problems, Flags::SET)
    }

    /// Uploads a potential, which the next `pack` with [`Flags::SET`] makes the side's own.
    pub fn write_potential(&mut self, problem: usize, side: Side, values: Vec<f64>) {
        let values = Arc::new(values);
        let is_extended = self.inputs[problem].arithmetic.extended;
        self.write_slot((problem, side), PARTIAL, move |i| {
            let value = values.get(i).copied().unwrap_or(0.0);
            let [whole, rest] = if is_extended { to_parts(value) } else { [0.0, to_bits(value)] };
            [0.0, rest, whole, 0.0]
        });
    }

    fn pack<T>(&mut self, problems: &[(usize, T)], flags: Flags) -> Result<()> {
        let selections = self.choose(&Vec::from_iter(problems.iter().map(|(problem, _)| *problem)));
        selections
            .iter()
            .try_for_each(|selection| self.on_both_sides(Shader::Pack, selection, flags))
    }

    /// Writes consecutive items of `size` vec4 each, starting at vec4 `at`.
    fn write(
        &mut self,
        (buffer, at): (wgpu::Buffer, u64),
        (items, size): (Range<u32>, u64),
        fill: impl Fn(usize, &mut Vec<Vec4>) + Clone + Send + Sync + 'static,
    ) {
        for part in cut(items.clone(), (TRANSFER / VEC4 / size).max(1) as u32) {
            let at = at + u64::from(part.start - items.start) * size;
            let fill = fill.clone();
            let fill = Box::new(move |out: &mut _| part.for_each(|item| fill(item as usize, out)));
            self.queue.push(Command::Write { buffer: buffer.clone(), at, fill });
        }
    }

    pub fn page_buffer(&self, problem: usize, side: Side, piece: &Piece) -> wgpu::Buffer {
        self.storage.cohorts[self.layout.places[problem].cohort].pages[side][piece.page].clone()
    }

    /// Writes one slot of a problem's points, the padding included.
    pub(crate) fn write_slot(
        &mut self,
        (problem, side): (usize, Side),
        slot: u32,
        value: impl Fn(usize) -> Vec4 + Clone + Send + Sync + 'static,
    ) {
        for piece in self.layout.pieces(problem, side).collect::<Vec<_>>() {
            let at = self.layout.cohort_of(problem).pages[side][piece.page].slot(slot, piece.at);
            let place = (self.page_buffer(problem, side, &piece), at);
            let value = value.clone();
            self.write(place, (piece.blocks, BLOCK as u64), move |block, out| {
                out.extend((block * BLOCK..(block + 1) * BLOCK).map(&value));
            });
        }
    }

    /// Where a piece's wide coordinates start.
    fn coordinates_of(&self, problem: usize, side: Side, piece: &Piece) -> u64 {
        let cohort = self.layout.cohort_of(problem);
        let first = self.layout.places[problem].first_coordinates[side];
        cohort.coordinates(side, &cohort.pages[side][piece.page], first)
    }

    /// Where the means of a piece's wide points start.
    pub fn means_of(&self, problem: usize, side: Side, piece: &Piece) -> u64 {
        let cohort = self.layout.cohort_of(problem);
        self.coordinates_of(problem, side, piece)
            + u64::from(cohort.means_offset(&cohort.pages[side][piece.page]))
    }

    fn write_headers(&mut self, problem: usize, side: Side) {
        let row = self.layout.places[problem].row as f32;
        let step = self.layout.cohort_of(problem).family.coordinates();
        for piece in self.layout.pieces(problem, side).collect::<Vec<_>>() {
            let start = self.coordinates_of(problem, side, &piece);
            let first = piece.blocks.start;
            let place = (self.page_buffer(problem, side, &piece), u64::from(piece.at * HEADER));
            self.write(place, (piece.blocks, HEADER.into()), move |block, out| {
                let coordinates =
                    (start + (block as u64 - u64::from(first)) * step) / u64::from(HEADER);
                out.push([row, block as f32, coordinates as f32, 0.0]);
                out.extend([[0.0; 4]; HEADER as usize - 1]);
            });
        }
    }

    fn write_weights(&mut self, problem: usize, side: Side) {
        let input = &self.inputs[problem];
        let (Some(host), Weights::Host) = (input.problem(), &input.weights[side]) else { return };
        let weights = host.weights[side].clone();
        self.write_slot((problem, side), PARTIAL, move |i| {
            let weight = weights.get(i).filter(|weight| **weight > 0.0);
            [weight.map_or(MASKED, |weight| weight.log2() as f32), 0.0, 0.0, 0.0]
        });
    }

    /// Tells the device where a sorted problem's points are in the app's buffers.
    pub fn write_order(&mut self, problem: usize, order: Option<SpatialOrder>) {
        let before = std::mem::replace(&mut self.device_states[problem].order, order.clone());
        let Some(order) = order.filter(|order| before.as_ref() != Some(order)) else { return };
        for side in Side::BOTH {
            let order = order.clone();
            let last = self.inputs[problem].shape[side] - 1;
            let slot = self.layout.cohort_of(problem).origin_slot(side) + 1;
            self.write_slot((problem, side), slot, move |i| {
                let index = order.user_index(side, i.min(last));
                [(index / BLOCK) as f32, (index % BLOCK) as f32, 0.0, 0.0]
            });
        }
    }

    fn write_origins(&mut self, problem: usize, side: Side) {
        let input = &self.inputs[problem];
        let cohort = self.layout.cohort_of(problem);
        let Some(cloud) = Cloud::new(input, side).filter(|_| cohort.family.is_cloud()) else {
            return;
        };
        let is_wide = cohort.family.is_wide();
        let metric = input.metric;
        let slot = cohort.origin_slot(side);
        if cohort.family.is_extended() {
            let cloud = cloud.clone();
            self.write_slot((problem, side), cohort.whole_slot(side) + 2, move |i| {
                let mut lost = cloud.point(i).map(|x| (x - f64::from(x as f32)) as f32);
                from_fn(|k| if k == 0 { 0.0 } else { lost.next().unwrap_or(0.0) })
            });
        }
        self.write_slot((problem, side), slot, move |i| {
            let mut point = cloud.point(i).map(|x| x as f32);
            if is_wide {
                let cost = metric.of(point.map(f64::from)) as f32;
                return [1.0, cost, cost, 1.0];
            }
            from_fn(|k| if k == 0 { 1.0 } else { point.next().unwrap_or(0.0) })
        });
    }

    fn write_coordinates(&mut self, problem: usize, side: Side) {
        let size = self.layout.cohort_of(problem).family.coordinates();
        let is_wanted = size > 0 && self.layout.places[problem].brings_geometry;
        let Some(cloud) = Cloud::new(&self.inputs[problem], side).filter(|_| is_wanted) else {
            return;
        };
        self.write_wide((problem, side), false, move |i, put| {
            cloud.point(i).enumerate().for_each(|(axis, x)| put(axis, x as f32))
        });
    }

    /// Writes a row of floats for each of a side's wide points, as their coordinates or in the room for
    /// their means. `fill(i, put)` calls `put(channel, value)` for point i.
    pub fn write_wide(
        &mut self,
        (problem, side): (usize, Side),
        is_means: bool,
        fill: impl Fn(usize, &mut dyn FnMut(usize, f32)) + Clone + Send + Sync + 'static,
    ) {
        let size = self.layout.cohort_of(problem).family.coordinates();
        for piece in self.layout.pieces(problem, side).collect::<Vec<_>>() {
            let at = if is_means {
                self.means_of(problem, side, &piece)
            } else {
                self.coordinates_of(problem, side, &piece)
            };
            let place = (self.page_buffer(problem, side, &piece), at);
            let fill = fill.clone();
            self.write(place, (piece.blocks, size), move |block, out| {
                let start = out.len();
                out.resize(start + size as usize, [0.0; 4]);
                let floats = out[start..].as_flattened_mut();
                for k in 0..BLOCK {
                    fill(block * BLOCK + k, &mut |channel, value| {
                        floats[channel * BLOCK + k] = value
                    })
                }
            });
        }
    }

    fn write_costs(&mut self, problem: usize) {
        let input = &self.inputs[problem];
        let place = self.layout.places[problem].clone();
        let is_wanted = input.form() == Form::Matrix && place.brings_geometry;
        let Some(geometry) = input.geometry().filter(|_| is_wanted).cloned() else { return };
        let per_unit = 1.0 / input.unit();
        let [sources, targets] =
            Side::BOTH.map(|side| self.layout.pieces(problem, side).collect::<Vec<_>>());
        for (source, target) in sources.iter().flat_map(|s| targets.iter().map(move |t| (s, t))) {
            let buffer = self.storage.cohorts[place.cohort].costs[source.page][target.page].clone();
            let geometry = geometry.clone();
            let width = target.blocks.len();
            let first = [source.blocks.start as usize, target.blocks.start as usize];
            let tiles = (0..(source.blocks.len() * width) as u32, TILE as u64);
            self.write(
                (buffer, u64::from(place.first_tile) * TILE as u64),
                tiles,
                move |k, out| {
                    let corner = [first[0] + k / width, first[1] + k % width].map(|b| b * BLOCK);
                    append_tile(&geometry, per_unit, corner, out);
                },
            );
        }
    }
}

/// One side's points as they are stored.
#[derive(Clone)]
struct Cloud {
    geometry: CenteredGeometry,
    side: Side,
    per_length: f64,
}

impl Cloud {
    fn new(input: &Input, side: Side) -> Option<Self> {
        Some(Self {
            geometry: input.geometry()?.clone(),
            side,
            per_length: 1.0 / input.unit_length(),
        })
    }

    /// The padding of the last block repeats the last point, so that it does not widen the box.
    fn point(&self, i: usize) -> impl Iterator<Item = f64> {
        let point = self.geometry.point(self.side, i.min(self.geometry.len(self.side) - 1));
        point.map(|x| (x * self.per_length).clamp(-FARTHEST, FARTHEST))
    }
}

/// In the order that `shaders/sweep/matrix.wgsl` reads.
fn append_tile(
    geometry: &CenteredGeometry,
    per_unit: f64,
    corner: [usize; 2],
    out: &mut Vec<Vec4>,
) {
    let (m, n) = geometry.original.shape();
    let start = out.len();
    out.resize(start + TILE, [0.0; 4]);
    for i in 0..BLOCK.min(m - corner[0]) {
        for j in 0..BLOCK.min(n - corner[1]) {
            let run = i % 8 / 4 * 8 + j % 8;
            let square = i / 8 * 8 + j / 8;
            out[start + run * BLOCK + square][i % 4] =
                match geometry.cost(corner[0] + i, corner[1] + j) {
                    f64::INFINITY => -1.0,
                    cost => (cost * per_unit).clamp(0.0, LARGEST_STORED_COST) as f32,
                };
        }
    }
}
