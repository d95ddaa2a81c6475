//! Queues the bursts that have a [`Schedule`](crate::protocol::Schedule), by which the device steers
//! itself. They are for problems so small that a round trip to the host takes longer than an iteration.

use super::dispatch::{BLOCK_PAIRS, POINTWISE, Passes, Selection, Span, on};
use crate::backend::gpu::device::records::{self, Dispatch, Flags, Gates, VEC4, Vec4};
use crate::backend::gpu::device::shaders::{Form, Shader};
use crate::backend::gpu::queue::area::Area;
use crate::backend::gpu::queue::commands::Command;
use crate::error::Result;
use crate::geometry::Side;
use crate::protocol::{
    Autonomy, Burst, DeviceProgress, Measurement, STAGE_RATIO, STEERING_INTERVAL,
};

/// The most blocks on a side for which a workgroup takes all columns.
const MOST_BLOCKS: u32 = 32;

/// The most coordinates of points whose costs a scheduled shader computes itself. It bounds the
/// loops.
const MOST_AXES: u32 = 32;
/// The most problems in a batch that runs ahead. A larger batch keeps the device busy for much
/// longer than a round trip anyway.
const MOST_RUNNING_AHEAD: usize = 64;

impl Passes {
    pub fn autonomy(&self, problem: usize) -> Option<Autonomy> {
        let cohort = self.layout.cohort_of(problem);
        let place = &self.layout.places[problem];
        let family = cohort.family;
        let blocks = place.blocks[0].max(place.blocks[1]);
        let is_plain = !matches!(
            family.form,
            Form::Grid { .. } | Form::Sparse | Form::Low { screened: true, .. }
        );
        let is_small = blocks <= MOST_BLOCKS && (family.has_costs || family.dimension <= MOST_AXES);
        let is_entire = family.fits_a_workgroup;
        (is_plain && is_small && cohort.pages.iter().all(|pages| pages.len() == 1)).then_some(
            Autonomy {
                is_entire,
                can_run_ahead: !is_entire && self.inputs.len() <= MOST_RUNNING_AHEAD,
                most_iterations: u32::MAX,
            },
        )
    }

    /// The shader that takes a problem's scheduled bursts.
    pub fn schedule_shader(&self, problem: usize) -> Option<Shader> {
        let family = self.layout.cohort_of(problem).family;
        let blocks = self.layout.places[problem].blocks;
        let entire = Shader::Entire(family.averaging(), blocks[0].max(blocks[1]));
        Some(if self.autonomy(problem)?.is_entire {
            entire
        } else {
            Shader::Fused(family.summing())
        })
    }

    /// Copies a burst's schedule into the record, whose limit on iterations was `before`. Returns its gates.
    pub(super) fn note_schedule(&mut self, problem: usize, burst: &Burst, before: u32) -> Gates {
        let (device_state, Some(schedule)) = (&mut self.device_states[problem], burst.schedule)
        else {
            return Gates::empty();
        };
        let record = &mut device_state.record;
        record.iterations += schedule.iterations_ahead + if burst.continues() { before } else { 0 };
        record.stages = schedule.stages;
        record.loop_state.stages_left = schedule.stages;
        record.loop_state.has_previous = schedule.has_previous.into();
        record.stage_goal = schedule.stage_goal as f32;
        record.finish = schedule.finish.min(1e6) as f32;
        if !burst.continues() {
            // The host does not count the restart that a burst begins with.
            device_state.reported = 1;
        }
        device_state.is_running_ahead = schedule.iterations_ahead > 0;
        // Later passes over CHOSEN problems must not touch a problem that is still iterating.
        Gates::SCHEDULED | Gates::RESTARTING | Gates::CHOSEN.only_if(!device_state.is_running_ahead)
    }

    /// Writes the host's part of a record, and leaves the device to its schedule.
    pub(super) fn amend_record(&mut self, problem: usize) {
        let place = &self.layout.places[problem];
        let record = self.device_states[problem].record;
        let fill = Box::new(move |out: &mut Vec<Vec4>| {
            out.extend(&bytemuck::cast_slice(&[record])[..records::Problem::HOSTS_PART])
        });
        let buffer = self.storage.cohorts[place.cohort].table.clone();
        let at = records::Problem::offset(place.row) / VEC4;
        self.queue.push(Command::Write { buffer, at, fill });
    }

    pub(super) fn follow_schedules(&mut self, bursts: &[(usize, Burst)]) -> Result<()> {
        let is_entire = |(problem, _): &(usize, Burst)| {
            self.autonomy(*problem).is_some_and(|autonomy| autonomy.is_entire)
        };
        let (entire, fused): (Vec<_>, Vec<_>) = bursts.iter().copied().partition(is_entire);
        let most = entire.iter().map(|(_, burst)| burst.iterations).max().unwrap_or(0);
        for selection in self.select(entire.iter().map(|(problem, _)| *problem)) {
            self.entire(&selection, most)?;
        }
        self.fused_iterations(
            fused.iter().map(|(problem, burst)| (*problem, burst.iterations)).collect(),
            false,
        )
    }

    pub(super) fn iterate_ahead(&mut self, bursts: &[(usize, Burst)]) -> Result<()> {
        self.fused_iterations(
            bursts
                .iter()
                .filter_map(|(problem, burst)| Some((*problem, burst.schedule?.iterations_ahead)))
                .collect(),
            true,
        )
    }

    fn entire(&mut self, selection: &Selection, iterations: u32) -> Result<()> {
        for side in Side::BOTH {
            self.pointwise(
                Shader::Pack,
                selection,
                Dispatch { flags: Flags::RESTART, ..on(side, Gates::SCHEDULED) },
            )?;
        }
        let cohort = selection.cohort;
        let blocks = selection.most_blocks;
        let shader = Shader::Entire(self.layout.cohorts[cohort].family.averaging(), blocks);
        let price = 2 * BLOCK_PAIRS * u64::from(iterations * blocks * blocks) * self.weight(cohort);
        for span in &selection.rows {
            let mut parameters = self.on_page(
                cohort,
                0,
                Dispatch { offset: span.range.start, ..on(Side::Source, Gates::SCHEDULED) },
            );
            parameters.blocks[1] = self.layout.cohorts[cohort].pages[1][0].len();
            let area = Area::flat(0..span.range.len() as u32, price);
            self.launch(shader, self.storage.cohorts[cohort].both_sides.clone(), parameters, area)?;
        }
        Ok(())
    }

    /// Queues `fused.wgsl` for each problem's number of iterations, with a verdict after each
    /// interval.
    fn fused_iterations(
        &mut self,
        mut left: Vec<(usize, u32)>,
        takes_snapshot: bool,
    ) -> Result<()> {
        for done in (0..).step_by(STEERING_INTERVAL as usize) {
            left.retain(|(_, iterations)| *iterations > done);
            if left.is_empty() {
                break;
            }
            for selection in self.select(left.iter().map(|(problem, _)| *problem)) {
                for axis in 0..STEERING_INTERVAL {
                    let flags = Flags::FIRST.only_if(takes_snapshot && done + axis == 0);
                    for side in [Side::Target, Side::Source] {
                        self.half_step(
                            &selection,
                            Dispatch { axis, flags, ..on(side, Gates::SCHEDULED) },
                        )?;
                    }
                }
                self.verdict(&selection, Gates::SCHEDULED, Flags::empty())?;
            }
        }
        Ok(())
    }

    fn half_step(&mut self, selection: &Selection, parameters: Dispatch) -> Result<()> {
        let cohort = selection.cohort;
        let side = Side::BOTH[parameters.side as usize];
        let shader = Shader::Fused(self.layout.cohorts[cohort].family.summing());
        for (_, Span { range, width }) in self.spans(selection, side) {
            let price = BLOCK_PAIRS * u64::from(width) * self.weight(cohort) + POINTWISE;
            self.between(shader, (cohort, [0, 0]), parameters, Area::flat(range, price))?;
        }
        Ok(())
    }

    /// The price of a pair.
    fn weight(&self, cohort: usize) -> u64 {
        let family = self.layout.cohorts[cohort].family;
        if family.has_costs {
            1
        } else {
            u64::from(family.dimension.div_ceil(8)) + u64::from(family.is_extended())
        }
    }

    /// Completes the measurement of a burst that had a schedule, from the record that has come back.
    pub(super) fn add_device_progress(
        &mut self,
        problem: usize,
        burst: &Burst,
        record: &records::Problem,
        measurement: &mut Measurement,
    ) {
        let device_state = &mut self.device_states[problem];
        let loop_state = record.loop_state;
        // The sums are still those of the stage before a restart that is due.
        let stages = (record.stages - loop_state.stages_left)
            .saturating_sub(loop_state.gates.contains(Gates::RESTARTING).into());
        device_state.epsilon =
            burst.restart.map_or(device_state.epsilon, |restart| restart.epsilon)
                / STAGE_RATIO.powi(stages as i32);
        measurement.iterations = loop_state
            .done
            .saturating_sub(std::mem::replace(&mut device_state.reported, loop_state.done));
        device_state.is_running_ahead =
            loop_state.gates.contains(Gates::SCHEDULED) && loop_state.done < record.iterations;
        measurement.device_progress = Some(DeviceProgress {
            stages,
            has_taken_plain_steps: loop_state.plain_left + loop_state.wait_left > 0,
            is_running_ahead: device_state.is_running_ahead,
        });
    }
}
