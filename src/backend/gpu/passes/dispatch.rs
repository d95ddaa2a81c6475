//! Queues a shader over some of a cohort's problems. Neighbouring problems share a dispatch unless
//! that would leave too many workgroups idle.

use std::ops::Range;
use std::time::Duration;

use crate::backend::gpu::device::faults::guarded;
use crate::backend::gpu::device::handle::Gpu;
use crate::backend::gpu::device::records::{self, BLOCK, Dispatch, Flags, Gates, VEC4};
use crate::backend::gpu::device::shaders::{Form, Kernel, Shader, Squares};
use crate::backend::gpu::memory::family::Family;
use crate::backend::gpu::memory::input::Input;
use crate::backend::gpu::memory::layout::{Cohort, Layout, Place, cut};
use crate::backend::gpu::memory::storage::{Storage, TRANSFER};
use crate::backend::gpu::queue::area::Area;
use crate::backend::gpu::queue::commands::{Command, Launch, Queue};
use crate::error::Result;
use crate::geometry::{CenteredGeometry, Side, SpatialOrder};
use crate::platform::Instant;
use crate::protocol::{Mode, Quantity};

/// The pairs in a block of rows by a block of columns.
pub(super) const BLOCK_PAIRS: u64 = (BLOCK * BLOCK) as u64;
/// What a pass that visits each point once spends on a block, in pairs.
pub(crate) const POINTWISE: u64 = BLOCK_PAIRS / 2;
/// This many idle blocks cost less than another dispatch does.
const SLACK: u64 = 256;
/// One invocation totals a problem of up to this many blocks a side.
const FEW_BLOCKS: u32 = 8;
/// Some problems of one cohort, as ranges that dispatches can cover.
pub(crate) struct Selection {
    pub cohort: usize,
    /// Each side's blocks.
    blocks: [Vec<Span>; 2],
    /// The rows of the table.
    pub rows: Vec<Span>,
    /// The most blocks that any of the problems has on a side.
    pub most_blocks: u32,
    /// Whether all of them may expand their squares.
    expands: bool,
}

/// Consecutive blocks or rows, and the most that any of them has to visit.
pub(crate) struct Span {
    pub range: Range<u32>,
    pub width: u32,
}

/// Joins spans for as long as at least about half of the work is of use.
fn join(spans: impl Iterator<Item = Span>) -> Vec<Span> {
    let area = |span: &Span| span.range.len() as u64 * u64::from(span.width);
    let mut joined = Vec::<Span>::new();
    let mut useful = 0;
    for span in spans {
        useful += area(&span);
        if let Some(last) = joined.last_mut() {
            let both =
                Span { range: last.range.start..span.range.end, width: last.width.max(span.width) };
            if area(&both) <= 2 * useful + SLACK {
                *last = both;
                continue;
            }
        }
        useful = area(&span);
        joined.push(span);
    }
    joined
}

/// Parameters for one side's rows, in the problems behind a gate.
pub(crate) fn on(side: Side, gate: Gates) -> Dispatch {
    Dispatch { side: side as u32, gate, ..Dispatch::default() }
}

/// What the device holds of one problem, once all that is queued has run.
#[derive(Clone, Default)]
pub(crate) struct DeviceState {
    /// The host's copy of its row in the table.
    pub record: records::Problem,
    /// The ε of its last restart.
    pub epsilon: f64,
    /// Whether the sweep that its next burst begins with has been queued already.
    pub has_swept_ahead: bool,
    /// The host's geometry, and the unit that it was stored in.
    pub geometry: Option<(CenteredGeometry, f64)>,
    /// What its order slot says.
    pub order: Option<SpatialOrder>,
    /// Whether the stored costs between its wide points are those of earlier ones.
    pub has_stale_costs: bool,
    /// On a schedule: the device's count of iterations at the last measurement.
    pub reported: u32,
    /// Whether the device may be iterating on it beyond its last measurement. Its record is then the device's.
    pub is_running_ahead: bool,
}

/// A batch's memory on the device, and the queue of passes over it.
pub(crate) struct Passes {
    pub mode: Mode,
    pub inputs: Vec<Input>,
    pub device_states: Vec<DeviceState>,
    pub layout: Layout,
    pub storage: Storage,
    pub queue: Queue,
    /// Marks what is being queued as [`Launch::is_exchange`].
    pub is_exchanging: bool,
    /// Set while a frame is being queued. A frame writes all its records at its start, so later
    /// writes are skipped.
    pub keeps_records: bool,
    /// An idle launch of each shader that this batch was the first to use. They run before any work
    /// is timed, since some drivers compile a shader at its first dispatch.
    pub rehearsals: Vec<Launch>,
    pub setup_time: Duration,
}

impl Passes {
    pub fn new(gpu: &Gpu, inputs: Vec<Input>, layout: Layout, mode: Mode) -> Result<Self> {
        let storage = Storage::new(gpu, &layout)?;
        let device_state = |(input, place): (&Input, &Place)| {
            let Place { first, blocks, first_tile, .. } = *place;
            let len = input.shape.map(|len| len as u32);
            let record = records::Problem { len, first, blocks, first_tile, ..Default::default() };
            DeviceState { record, ..DeviceState::default() }
        };
        let start = Instant::now();
        let (pipeline, is_new) = gpu.pipelines().get(gpu.device(), Shader::Pack)?;
        let idle = Launch {
            pipeline,
            bindings: storage.cohorts[0].bindings[0][0][0].clone(),
            parameters: Dispatch::default(),
            area: Area::flat(0..1, 1),
            is_exchange: false,
        };
        Ok(Self {
            setup_time: start.elapsed(),
            device_states: inputs.iter().zip(&layout.places).map(device_state).collect(),
            rehearsals: Vec::from_iter(is_new.then(|| idle.clone())),
            queue: Queue::new(gpu, &storage, idle),
            is_exchanging: false,
            keeps_records: false,
            mode,
            inputs,
            layout,
            storage,
        })
    }

    /// Opens the [`Gates::CHOSEN`] of these problems, and of no others that a dispatch will cover.
    pub fn choose(&mut self, problems: &[usize]) -> Vec<Selection> {
        self.write_records(problems.iter().map(|&problem| (problem, Gates::CHOSEN)));
        self.select(problems.iter().copied())
    }

    /// Brings a problem's record up to date for a pass that averages this quantity.
    pub fn describe_for(&mut self, problem: usize, quantity: &Quantity) {
        let device_state = &mut self.device_states[problem];
        device_state.has_swept_ahead = false;
        self.inputs[problem].describe(device_state.epsilon, &mut device_state.record);
        if quantity.needs_every_pair() {
            device_state.record.negligible = -records::LARGEST as f32;
        }
    }

    /// Writes the records of these problems, with their gates. The problems that lie between them in
    /// a table get closed gates, unless they are running ahead. The problems must be in rising
    /// order.
    pub fn write_records(&mut self, gates: impl Iterator<Item = (usize, Gates)>) {
        if self.keeps_records {
            return;
        }
        // For each cohort, the last problem so far, and runs of rows, each with its first.
        let mut tables: Vec<(usize, Vec<(u32, Vec<_>)>)> =
            vec![(0, Vec::new()); self.layout.cohorts.len()];
        for (problem, gates) in gates {
            let place = &self.layout.places[problem];
            let (last, runs) = &mut tables[place.cohort];
            let between = std::mem::replace(last, problem)..problem;
            if runs.is_empty()
                || self.device_states[between]
                    .iter()
                    .any(|device_state| device_state.is_running_ahead)
            {
                runs.push((place.row, Vec::new()));
            }
            let Some((first, rows)) = runs.last_mut() else { continue };
            // Shaders read nothing else of a record whose gates are closed, so zeros will do.
            rows.resize((place.row - *first) as usize, records::Problem::default());
            let mut record = self.device_states[problem].record;
            record.loop_state.gates = gates;
            record.loop_state.done = 0;
            rows.push(record);
        }
        let per_write = (TRANSFER / records::Problem::SIZE) as u32;
        let runs = tables
            .into_iter()
            .zip(&self.storage.cohorts)
            .flat_map(|((_, runs), cohort)| runs.into_iter().map(move |run| (run, cohort)));
        for ((first, rows), cohort) in runs {
            for part in cut(0..rows.len() as u32, per_write) {
                let at = records::Problem::offset(first + part.start) / VEC4;
                let rows = rows[part.start as usize..part.end as usize].to_vec();
                let fill = Box::new(move |out: &mut Vec<_>| {
                    out.extend_from_slice(bytemuck::cast_slice(&rows));
                });
                self.queue.push(Command::Write { buffer: cohort.table.clone(), at, fill });
            }
        }
    }

    /// The problems must be in rising order.
    pub(crate) fn select(&self, problems: impl IntoIterator<Item = usize>) -> Vec<Selection> {
        let selection = |(cohort, members): (usize, Vec<usize>)| {
            let places = || members.iter().map(|&index| (index, &self.layout.places[index]));
            let blocks = Side::BOTH.map(|side| {
                join(places().map(|(index, place)| {
                    let longest = self.inputs[index].axes().iter().map(|axis| axis.len).max();
                    let width =
                        longest.map_or(place.blocks[side.other()], |len| len.div_ceil(8) as u32);
                    Span { range: place.first[side]..place.first[side] + place.blocks[side], width }
                }))
            });
            let rows =
                places().map(|(_, place)| Span { range: place.row..place.row + 1, width: 1 });
            let most_blocks = places().flat_map(|(_, place)| place.blocks).max().unwrap_or(0);
            let expands = members.iter().all(|&index| self.inputs[index].arithmetic.expanded);
            Selection { cohort, blocks, rows: join(rows), most_blocks, expands }
        };
        self.layout.by_cohort(problems).into_iter().map(selection).collect()
    }

    /// The family of a selection, with the squares that wide points in buffers have turned out to allow.
    pub(super) fn family(&self, selection: &Selection) -> Family {
        let mut family = self.layout.cohorts[selection.cohort].family;
        if selection.expands {
            family.form = family.form.with_squares(Squares::Expanded);
        }
        family
    }

    /// Completes `parameters` with the fields that follow from the cohort and from its page of rows.
    pub(crate) fn on_page(&self, cohort: usize, page: usize, parameters: Dispatch) -> Dispatch {
        let Cohort { family, pages, splits, .. } = &self.layout.cohorts[cohort];
        let side = parameters.side as usize;
        let kind = Flags::CLOUD.only_if(family.is_cloud())
            | Flags::WIDE.only_if(family.is_wide())
            | Flags::EXTENDED.only_if(family.is_extended());
        let slots = Side::BOTH.map(|side| self.layout.cohorts[cohort].whole_slot(side));
        Dispatch {
            flags: parameters.flags | kind,
            blocks: [pages[side][page].len(), 0],
            splits: splits[side],
            whole_slots: [slots[side], slots[1 - side]],
            dimension: family.dimension,
            metric: family.metric as u32,
            ..parameters
        }
    }

    pub(crate) fn launch(
        &mut self,
        shader: Shader,
        bindings: wgpu::BindGroup,
        parameters: Dispatch,
        area: Area,
    ) -> Result<()> {
        let gpu = &self.queue.gpu;
        let start = Instant::now();
        let (pipeline, is_new) = gpu.pipelines().get(gpu.device(), shader)?;
        self.setup_time += start.elapsed();
        let launch =
            Launch { pipeline, bindings, parameters, area, is_exchange: self.is_exchanging };
        // A rehearsal must not keep an app's buffer, and only a job has any.
        if is_new && !self.is_exchanging {
            self.rehearsals.push(launch.idle());
        }
        self.queue.push(Command::Launch(launch));
        Ok(())
    }

    /// Queues a shader between two pages of a cohort.
    pub(super) fn between(
        &mut self,
        shader: Shader,
        (cohort, pages): (usize, [usize; 2]),
        parameters: Dispatch,
        area: Area,
    ) -> Result<()> {
        let side = parameters.side as usize;
        let mut parameters = self.on_page(cohort, pages[0], parameters);
        parameters.blocks[1] = self.layout.cohorts[cohort].pages[1 - side][pages[1]].len();
        let storage = &self.storage.cohorts[cohort];
        // A grid's later passes read what the one before has left on their own side.
        let is_own = matches!(shader, Shader::Sweep(Kernel { form: Form::Grid { .. }, .. }, _))
            && parameters.axis > 0;
        parameters.flags |= Flags::OWN.only_if(is_own && pages[0] == pages[1]);
        let bindings = if matches!(shader, Shader::Tabulate(_)) {
            let device = self.queue.gpu.device();
            let buffers = [
                &storage.table,
                &storage.costs[pages[0]][pages[1]],
                &storage.pages[1][pages[1]],
                &storage.pages[0][pages[0]],
            ];
            guarded(device, || {
                self.storage.bind(device, buffers.map(wgpu::Buffer::as_entire_buffer_binding))
            })?
        } else {
            let all = if is_own { &storage.own_bindings } else { &storage.bindings };
            all[side][pages[0]][pages[1]].clone()
        };
        self.launch(shader, bindings, parameters, area)
    }

    /// The parts of a selection that each page of rows holds, counted within that page.
    pub(super) fn spans(&self, selection: &Selection, side: Side) -> Vec<(usize, Span)> {
        let pages = self.layout.cohorts[selection.cohort].pages[side].iter().enumerate();
        let parts = pages.flat_map(|(index, page)| {
            selection.blocks[side].iter().map(move |span| {
                let Range { start, end } = page.blocks;
                let range = span.range.start.max(start) - start..span.range.end.min(end) - start;
                (index, Span { range, width: span.width })
            })
        });
        parts.collect()
    }

    /// Queues a shader that visits each point of one side once.
    pub(crate) fn pointwise(
        &mut self,
        shader: Shader,
        selection: &Selection,
        parameters: Dispatch,
    ) -> Result<()> {
        let side = Side::BOTH[parameters.side as usize];
        let last = self.layout.cohorts[selection.cohort].pages[side.other()].len() - 1;
        for (page, span) in self.spans(selection, side) {
            // The symmetric update reads the page of the same number.
            let pages = (selection.cohort, [page, page.min(last)]);
            self.between(shader, pages, parameters, Area::flat(span.range, POINTWISE))?;
        }
        Ok(())
    }

    /// Queues a pointwise shader for both sides of the chosen problems.
    pub fn on_both_sides(
        &mut self,
        shader: Shader,
        selection: &Selection,
        flags: Flags,
    ) -> Result<()> {
        let parameters = Side::BOTH.map(|side| Dispatch { flags, ..on(side, Gates::CHOSEN) });
        parameters
            .into_iter()
            .try_for_each(|parameters| self.pointwise(shader, selection, parameters))
    }

    /// Queues `verdict.wgsl`, which totals the blocks' sums and stops each problem that has met its
    /// goal.
    pub(crate) fn verdict(
        &mut self,
        selection: &Selection,
        gate: Gates,
        flags: Flags,
    ) -> Result<()> {
        let cohort = selection.cohort;
        let counts = self.layout.cohorts[cohort].pages.each_ref().map(Vec::len);
        let most = counts[0].max(counts[1]);
        let is_small = selection.most_blocks <= FEW_BLOCKS;
        let flags = flags | Flags::SMALL.only_if(is_small);
        for k in 0..most {
            let flags = flags | Flags::FIRST.only_if(k == 0) | Flags::LAST.only_if(k + 1 == most);
            let pages = &self.layout.cohorts[cohort].pages;
            let blocks = pages.each_ref().map(|pages| pages.get(k).map_or(0, |page| page.len()));
            let [source, target] = counts.map(|count| k.min(count - 1));
            for span in &selection.rows {
                let bindings = self.storage.cohorts[cohort].bindings[0][source][target].clone();
                let offset = span.range.start;
                let width = span.range.len() as u32;
                let parameters =
                    Dispatch { gate, flags, blocks, offset, width, ..Dispatch::default() };
                let area = Area::flat(
                    0..width.div_ceil(if is_small { BLOCK as u32 } else { 1 }),
                    POINTWISE,
                );
                self.launch(Shader::Verdict, bindings, parameters, area)?;
            }
        }
        Ok(())
    }
}
