//! The commands of a batch, from when they are queued to when their results are back.

use std::collections::VecDeque;
use std::ops::Range;

use wgpu::{Buffer, CommandEncoder};

use super::area::Area;
use super::readback::Readback;
use super::signal::Signal;
use crate::backend::gpu::device::faults::{guarded, poll};
use crate::backend::gpu::device::handle::Gpu;
use crate::backend::gpu::device::records::{Dispatch, Flags, Gates, VEC4, Vec4};
use crate::backend::gpu::memory::storage::{RING_SLOTS, Storage, TRANSFER};
use crate::error::Result;
use crate::protocol::Traffic;

/// The most dispatches in one step. Their parameters then never meet in the ring.
const MOST_DISPATCHES: usize = RING_SLOTS as usize / 2;
/// The most bytes that one step uploads, give or take a piece.
const MOST_UPLOAD: u64 = 2 * TRANSFER;
/// The most writes that one step puts through the mailbox, each with a copy of its own.
const MOST_LETTERS: usize = 16;

/// Appends the contents of a write. They are made only when their turn comes.
pub(crate) type Fill = Box<dyn FnOnce(&mut Vec<Vec4>) + Send + Sync>;

pub(crate) enum Command {
    /// `at` counts vec4.
    Write {
        buffer: Buffer,
        at: u64,
        fill: Fill,
    },
    Launch(Launch),
    Copy {
        from: Buffer,
        to: Buffer,
    },
    /// Adds these bytes to what the next `Fetch` brings to the host.
    Read(Buffer, Range<u64>),
    Fetch,
}

/// A shader, and the area that it has to cover in one dispatch or many.
#[derive(Clone)]
pub(crate) struct Launch {
    pub pipeline: wgpu::ComputePipeline,
    pub bindings: wgpu::BindGroup,
    pub parameters: Dispatch,
    pub area: Area,
    /// It serves an import or an export, which the app may call off.
    pub is_exchange: bool,
}

impl Launch {
    /// One workgroup of the same shader, in which no problem takes part.
    pub fn idle(&self) -> Self {
        let area = Area::flat(self.area.groups.start..self.area.groups.start + 1, 1);
        Self {
            parameters: Dispatch { gate: Gates::empty(), ..self.parameters },
            area,
            is_exchange: false,
            ..self.clone()
        }
    }
}

/// What one step has recorded so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Spent {
    pub pairs: u64,
    pub dispatches: usize,
    /// Whether the budget was what ended it.
    pub is_exhausted: bool,
    /// The writes that went through the mailbox, and their bytes.
    letters: usize,
    mailed: u64,
}

/// The data and the pairs that a batch has cost so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Volume {
    pub uploaded_bytes: u64,
    /// What the work that was recorded has taken from budgets.
    pub priced_pairs: u64,
    /// The pairs of clouds and matrices that were neither skipped nor idle, up to the last read.
    pub visited_pairs: u64,
}

pub(crate) struct Queue {
    pub gpu: Gpu,
    commands: VecDeque<Command>,
    /// A launch that does nothing but add its ticket to the progress count, for a step that has no
    /// other dispatch.
    idle: Launch,
    ring: Buffer,
    ring_stride: usize,
    next_slot: u32,
    most_groups: u32,
    tickets: u32,
    /// Each dispatch has a number, its *ticket*, which all its workgroups add to a count on the
    /// device. This is what that count must come to if all the work so far has run.
    progress: u32,
    readback: Readback,
    /// The fetches that are still queued.
    fetches: usize,
    volume: Volume,
    pub traffic: Traffic,
    mailbox: Buffer,
}

impl Queue {
    pub fn new(gpu: &Gpu, storage: &Storage, idle: Launch) -> Self {
        Self {
            gpu: gpu.clone(),
            commands: VecDeque::new(),
            idle,
            ring: storage.ring.clone(),
            ring_stride: storage.ring_stride as usize,
            next_slot: 0,
            most_groups: gpu.device().limits().max_compute_workgroups_per_dimension,
            tickets: 0,
            progress: 0,
            readback: Readback::new(storage),
            fetches: 0,
            volume: Volume::default(),
            traffic: Traffic::default(),
            mailbox: storage.mailbox.clone(),
        }
    }

    pub fn push(&mut self, command: Command) {
        match (self.commands.back_mut(), command) {
            (Some(Command::Read(last, bytes)), Command::Read(buffer, more))
                if *last == buffer && bytes.end == more.start =>
            {
                bytes.end = more.end
            }
            (_, command) => {
                self.fetches += usize::from(matches!(command, Command::Fetch));
                self.commands.push_back(command);
            }
        }
    }

    /// Puts a launch ahead of everything else.
    pub fn prepend(&mut self, launch: Launch) {
        self.commands.push_front(Command::Launch(launch));
    }

    /// Drops what has not been recorded of imports and exports, and with it the app's buffers.
    pub fn abandon_exchange(&mut self) {
        self.commands
            .retain(|command| !matches!(command, Command::Launch(launch) if launch.is_exchange));
    }

    /// Whether all has been recorded, and every fetch has arrived.
    pub fn is_done(&self) -> bool {
        self.commands.is_empty() && self.in_flight().is_none()
    }

    /// Whether all has been recorded.
    pub fn is_empty(&self) -> bool {
        self.commands.is_empty()
    }

    /// Whether a step would record anything now.
    pub fn can_record(&self) -> bool {
        match self.commands.front() {
            Some(Command::Read(..) | Command::Fetch) => self.in_flight().is_none(),
            front => front.is_some(),
        }
    }

    /// Tells when the fetch that is on its way has arrived.
    pub fn in_flight(&self) -> Option<&Signal> {
        self.readback.in_flight()
    }

    pub fn volume(&self) -> Volume {
        Volume { visited_pairs: self.readback.visited_pairs, ..self.volume }
    }

    /// All that was read since the last time, once every fetch has arrived. It never waits.
    pub fn receive(&mut self) -> Result<Option<Vec<Vec4>>> {
        if self.in_flight().is_some() {
            poll(self.gpu.device(), wgpu::PollType::Poll)?;
            guarded(self.gpu.device(), || self.readback.receive())??;
            self.traffic.round_trips += u32::from(self.in_flight().is_none());
        }
        let is_whole = self.fetches == 0 && self.in_flight().is_none();
        Ok(is_whole.then(|| std::mem::take(&mut self.readback.arrived)))
    }

    /// Records until `spent` reaches the budget, or up to and including a fetch.
    pub fn record(
        &mut self,
        encoder: &mut CommandEncoder,
        budget: u64,
        spent: &mut Spent,
    ) -> Result<()> {
        let device = self.gpu.device().clone();
        guarded(&device, || self.record_unguarded(encoder, budget, spent))
    }

    fn record_unguarded(&mut self, encoder: &mut CommandEncoder, budget: u64, spent: &mut Spent) {
        // A queue's writes happen before the whole encoder does. So a write that has to follow a
        // command in this encoder goes to the mailbox, and is copied from there.
        if spent.dispatches == 0 && self.can_record() {
            self.volume.uploaded_bytes += self.upload();
            // A driver may drop a submit and call it done. Only a missing ticket shows that.
            if !matches!(self.commands.front(), Some(Command::Launch(_))) {
                self.prepend(self.idle.clone());
            }
        }
        loop {
            let launches = self.take_launches(budget, spent);
            self.dispatch(encoder, launches);
            if self.mail(encoder, spent) {
                continue;
            }
            let is_free = self.in_flight().is_none();
            match self.commands.front_mut() {
                Some(Command::Copy { from, to }) => {
                    encoder.copy_buffer_to_buffer(from, 0, to, 0, None)
                }
                Some(Command::Read(buffer, bytes)) if is_free => {
                    self.readback.stage(encoder, buffer, bytes);
                    if !bytes.is_empty() {
                        return self.readback.fetch(encoder, self.progress);
                    }
                }
                Some(Command::Fetch) if is_free => {
                    self.commands.pop_front();
                    self.fetches -= 1;
                    return self.readback.fetch(encoder, self.progress);
                }
                _ => return,
            }
            self.commands.pop_front();
        }
    }

    /// Records the write at the front as a copy from the mailbox, if it is one and there is room.
    fn mail(&mut self, encoder: &mut CommandEncoder, spent: &mut Spent) -> bool {
        let Some(Command::Write { buffer, at, fill }) =
            self.commands.front_mut().filter(|_| spent.letters < MOST_LETTERS)
        else {
            return false;
        };
        let mut values = Vec::new();
        std::mem::replace(fill, Box::new(|_| ()))(&mut values);
        let bytes = VEC4 * values.len() as u64;
        if spent.mailed + bytes > self.mailbox.size() {
            *fill = Box::new(move |out| out.extend(values));
            return false;
        }
        self.gpu.queue().write_buffer(&self.mailbox, spent.mailed, bytemuck::cast_slice(&values));
        encoder.copy_buffer_to_buffer(&self.mailbox, spent.mailed, buffer, *at * VEC4, bytes);
        spent.letters += 1;
        spent.mailed += bytes;
        self.volume.uploaded_bytes += bytes;
        self.commands.pop_front();
        true
    }

    /// Does the writes at the front, and joins those that adjoin. Returns their bytes.
    fn upload(&mut self) -> u64 {
        let queue = self.gpu.queue();
        let mut values = Vec::new();
        let mut start = None;
        let mut bytes = 0;
        let flush = |values: &mut Vec<Vec4>, start: &Option<(wgpu::Buffer, u64)>| {
            if let Some((buffer, at)) = start {
                queue.write_buffer(buffer, at * VEC4, bytemuck::cast_slice(values));
            }
            values.clear();
        };
        while bytes < MOST_UPLOAD && matches!(self.commands.front(), Some(Command::Write { .. })) {
            let Some(Command::Write { buffer, at, fill }) = self.commands.pop_front() else {
                break;
            };
            let end = start.as_ref().map(|(buffer, at)| (buffer, at + values.len() as u64));
            if end != Some((&buffer, at)) {
                flush(&mut values, &start);
                start = Some((buffer, at));
            }
            let before = values.len();
            fill(&mut values);
            bytes += VEC4 * (values.len() - before) as u64;
        }
        flush(&mut values, &start);
        bytes
    }

    fn take_launches(&mut self, budget: u64, spent: &mut Spent) -> Vec<Launch> {
        let mut launches = Vec::new();
        while spent.dispatches < MOST_DISPATCHES
            && let Some(Command::Launch(launch)) = self.commands.front()
        {
            let left = budget.saturating_sub(spent.pairs);
            let [now, rest_of_window, other_rows] = launch.area.cut(left, self.most_groups);
            // A sliver at the end of a step would leave most of the device idle.
            let is_sliver = launch.area.cost() > left && left < budget / 4;
            if spent.dispatches > 0 && (now.cost() > left || is_sliver) {
                spent.is_exhausted = true;
                break;
            }
            spent.pairs = spent.pairs.saturating_add(now.cost());
            spent.dispatches += 1;
            self.volume.priced_pairs = self.volume.priced_pairs.saturating_add(now.cost());
            let part = |area| Launch { area, ..launch.clone() };
            let mut rest = [part(other_rows), part(rest_of_window)];
            rest[1].parameters.flags.remove(Flags::FIRST);
            launches.push(part(now));
            self.commands.pop_front();
            for part in rest.into_iter().filter(|part| part.area.cost() > 0) {
                self.prepend(part);
            }
        }
        launches
    }

    fn dispatch(&mut self, encoder: &mut CommandEncoder, launches: Vec<Launch>) {
        if launches.is_empty() {
            return;
        }
        if self.next_slot + launches.len() as u32 > RING_SLOTS {
            self.next_slot = 0;
        }
        let stride = self.ring_stride;
        let first = self.next_slot as usize;
        let mut slots = vec![0; launches.len() * stride];
        let descriptor =
            wgpu::ComputePassDescriptor { label: Some("sinkhorn"), ..Default::default() };
        let mut pass = encoder.begin_compute_pass(&descriptor);
        for (Launch { pipeline, bindings, parameters, area, .. }, slot) in
            launches.into_iter().zip(slots.chunks_mut(stride))
        {
            // Each dispatch has a different ticket, so the count also shows a dispatch that was
            // given another's parameters.
            self.tickets = self.tickets.wrapping_add(1);
            let ticket = self.tickets.wrapping_mul(2) | 1;
            let first_group = area.groups.start;
            let window = [area.window.start, area.window.end];
            let parameters = Dispatch { ticket, first_group, window, ..parameters };
            slot[..size_of::<Dispatch>()].copy_from_slice(bytemuck::bytes_of(&parameters));

            let groups = area.groups.len() as u32;
            pass.set_pipeline(&pipeline);
            pass.set_bind_group(0, &bindings, &[self.next_slot * stride as u32]);
            pass.dispatch_workgroups(groups, area.splits, 1);
            self.progress = self.progress.wrapping_add(ticket.wrapping_mul(groups * area.splits));
            self.next_slot += 1;
            self.traffic.dispatches += 1;
        }
        self.gpu.queue().write_buffer(&self.ring, (first * stride) as u64, &slots);
    }
}
