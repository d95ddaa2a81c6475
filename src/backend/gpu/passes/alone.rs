//! Queues the orders that have a [`Course`](crate::protocol::Course), by which the device steers
//! itself. They are for problems so small that a round trip to the host takes longer than an iteration.

use super::dispatch::{BLOCK_PAIRS, POINTWISE, Passes, Selection, Span, on};
use crate::backend::gpu::device::records::{self, Dispatch, VEC4, Vec4, flag, gate};
use crate::backend::gpu::device::shaders::{Form, Shader};
use crate::backend::gpu::queue::area::Area;
use crate::backend::gpu::queue::commands::Command;
use crate::error::Result;
use crate::geometry::Side;
use crate::protocol::{Autonomy, Checkpoint, Journey, LEG, Order, STAGE_RATIO};

/// The most blocks on a side for which a workgroup takes all columns.
const MOST_BLOCKS: u32 = 32;

/// The most coordinates of points whose costs are computed there. It bounds the loops.
const MOST_AXES: u32 = 32;
/// A larger batch keeps a device busy for much longer than a round trip, without coasting.
const MOST_COASTING: usize = 64;

impl Passes {
    pub fn autonomy(&self, problem: usize) -> Option<Autonomy> {
        let (shard, place) = (self.layout.shard_of(problem), &self.layout.places[problem]);
        let (family, blocks) = (shard.family, place.blocks[0].max(place.blocks[1]));
        let is_plain = !matches!(
            family.form,
            Form::Grid { .. } | Form::Sparse | Form::Low { screened: true, .. }
        );
        let is_small = blocks <= MOST_BLOCKS && (family.has_costs || family.dimension <= MOST_AXES);
        let is_entire = family.fits_a_workgroup;
        (is_plain && is_small && shard.pages.iter().all(|pages| pages.len() == 1)).then_some(
            Autonomy {
                is_entire,
                coasts: !is_entire && self.inputs.len() <= MOST_COASTING,
                most_iterations: u32::MAX,
            },
        )
    }

    /// The shader that takes a problem's orders when it goes alone.
    pub fn shader_alone(&self, problem: usize) -> Option<Shader> {
        let (family, blocks) =
            (self.layout.shard_of(problem).family, self.layout.places[problem].blocks);
        let entire = Shader::Entire(family.averaging(), blocks[0].max(blocks[1]));
        Some(if self.autonomy(problem)?.is_entire {
            entire
        } else {
            Shader::Alone(family.summing())
        })
    }

    /// Copies an order's course into the record, whose limit on iterations was `before`. Returns its gates.
    pub(super) fn note_course(&mut self, problem: usize, order: &Order, before: u32) -> u32 {
        let (resident, Some(course)) = (&mut self.residents[problem], order.course) else {
            return 0;
        };
        let record = &mut resident.record;
        record.iterations += course.coasting + if order.continues() { before } else { 0 };
        (record.stages, record.course.stages_left, record.course.has_previous) =
            (course.stages, course.stages, course.has_previous.into());
        (record.stage_goal, record.finish) =
            (course.stage_goal as f32, course.finish.min(1e6) as f32);
        if !order.continues() {
            // The host does not count the restart that an order begins with.
            resident.reported = 1;
        }
        resident.is_coasting = course.coasting > 0;
        // What is chosen later must not touch a problem that is still under way.
        gate::ALONE | gate::RESTARTING | if resident.is_coasting { 0 } else { gate::CHOSEN }
    }

    /// Writes the host's part of a record, and leaves the device to its course.
    pub(super) fn amend_record(&mut self, problem: usize) {
        let (place, record) = (&self.layout.places[problem], self.residents[problem].record);
        let fill = Box::new(move |out: &mut Vec<Vec4>| {
            out.extend(&bytemuck::cast_slice(&[record])[..records::Problem::HOSTS_PART])
        });
        let (buffer, at) = (
            self.storage.shards[place.shard].table.clone(),
            records::Problem::offset(place.row) / VEC4,
        );
        self.queue.push(Command::Write { buffer, at, fill });
    }

    pub(super) fn go_alone(&mut self, orders: &[(usize, Order)]) -> Result<()> {
        let is_entire = |(problem, _): &(usize, Order)| {
            self.autonomy(*problem).is_some_and(|autonomy| autonomy.is_entire)
        };
        let (entire, in_legs): (Vec<_>, Vec<_>) = orders.iter().copied().partition(is_entire);
        let most = entire.iter().map(|(_, order)| order.iterations).max().unwrap_or(0);
        for selection in self.select(entire.iter().map(|(problem, _)| *problem)) {
            self.entire(&selection, most)?;
        }
        self.legs(
            in_legs.iter().map(|(problem, order)| (*problem, order.iterations)).collect(),
            false,
        )
    }

    pub(super) fn coast(&mut self, orders: &[(usize, Order)]) -> Result<()> {
        self.legs(
            orders
                .iter()
                .filter_map(|(problem, order)| Some((*problem, order.course?.coasting)))
                .collect(),
            true,
        )
    }

    fn entire(&mut self, selection: &Selection, iterations: u32) -> Result<()> {
        for side in Side::BOTH {
            self.pointwise(
                Shader::Pack,
                selection,
                Dispatch { flags: flag::RESTART, ..on(side, gate::ALONE) },
            )?;
        }
        let (shard, blocks) = (selection.shard, selection.most_blocks);
        let shader = Shader::Entire(self.layout.shards[shard].family.averaging(), blocks);
        let price = 2 * BLOCK_PAIRS * u64::from(iterations * blocks * blocks) * self.weight(shard);
        for span in &selection.rows {
            let mut parameters = self.on_page(
                shard,
                0,
                Dispatch { offset: span.range.start, ..on(Side::Source, gate::ALONE) },
            );
            parameters.blocks[1] = self.layout.shards[shard].pages[1][0].len();
            let area = Area::flat(0..span.range.len() as u32, price);
            self.launch(shader, self.storage.shards[shard].both_sides.clone(), parameters, area)?;
        }
        Ok(())
    }

    /// Each problem comes with its iterations.
    fn legs(&mut self, mut left: Vec<(usize, u32)>, takes_snapshot: bool) -> Result<()> {
        for done in (0..).step_by(LEG as usize) {
            left.retain(|(_, iterations)| *iterations > done);
            if left.is_empty() {
                break;
            }
            for selection in self.select(left.iter().map(|(problem, _)| *problem)) {
                for axis in 0..LEG {
                    let flags = if takes_snapshot && done + axis == 0 { flag::FIRST } else { 0 };
                    for side in [Side::Target, Side::Source] {
                        self.half_step(
                            &selection,
                            Dispatch { axis, flags, ..on(side, gate::ALONE) },
                        )?;
                    }
                }
                self.verdict(&selection, gate::ALONE, 0)?;
            }
        }
        Ok(())
    }

    fn half_step(&mut self, selection: &Selection, parameters: Dispatch) -> Result<()> {
        let (shard, side) = (selection.shard, Side::BOTH[parameters.side as usize]);
        let shader = Shader::Alone(self.layout.shards[shard].family.summing());
        for (_, Span { range, width }) in self.spans(selection, side) {
            let price = BLOCK_PAIRS * u64::from(width) * self.weight(shard) + POINTWISE;
            self.between(shader, (shard, [0, 0]), parameters, Area::flat(range, price))?;
        }
        Ok(())
    }

    /// The price of a pair.
    fn weight(&self, shard: usize) -> u64 {
        let family = self.layout.shards[shard].family;
        if family.has_costs {
            1
        } else {
            u64::from(family.dimension.div_ceil(8)) + u64::from(family.is_extended())
        }
    }

    /// Completes the checkpoint of an order that had a course, from the record that has come back.
    pub(super) fn add_journey(
        &mut self,
        problem: usize,
        order: &Order,
        record: &records::Problem,
        checkpoint: &mut Checkpoint,
    ) {
        let (resident, course) = (&mut self.residents[problem], record.course);
        // The sums are still those of the stage before a restart that is due.
        let stages = (record.stages - course.stages_left)
            .saturating_sub((course.gates & gate::RESTARTING != 0).into());
        resident.epsilon = order.restart.map_or(resident.epsilon, |restart| restart.epsilon)
            / STAGE_RATIO.powi(stages as i32);
        checkpoint.iterations =
            course.done.saturating_sub(std::mem::replace(&mut resident.reported, course.done));
        resident.is_coasting = course.gates & gate::ALONE != 0 && course.done < record.iterations;
        checkpoint.journey = Some(Journey {
            stages,
            has_taken_plain_steps: course.plain_left + course.wait_left > 0,
            is_overtaken: resident.is_coasting,
        });
    }
}
