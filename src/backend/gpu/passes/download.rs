//! Queues reads, and picks their results out of what arrives.

use std::ops::Range;

use super::dispatch::Passes;
use crate::backend::gpu::device::records::{self, BLOCK, STATE, VEC4, Vec4, to_nats};
use crate::backend::gpu::memory::input::Input;
use crate::backend::gpu::queue::commands::Command;
use crate::geometry::Side;
use crate::protocol::Reply;

/// What has arrived and has not been decoded yet, in the order in which it was read.
pub(crate) struct Arrived<'a>(pub &'a [Vec4]);

/// Makes the replies for some problems from what their reads have brought.
pub(crate) type Decoder =
    Box<dyn FnOnce(&mut Passes, &mut Arrived) -> Vec<(usize, Reply)> + Send + Sync>;

impl<'a> Arrived<'a> {
    pub fn take(&mut self, len: usize) -> &'a [Vec4] {
        let (taken, rest) = self.0.split_at(len);
        self.0 = rest;
        taken
    }

    /// The result of [`Passes::read_slot`] for this many points.
    pub fn points(&mut self, len: usize) -> &'a [Vec4] {
        &self.take(len.next_multiple_of(BLOCK))[..len]
    }

    /// The result of [`Passes::read_state`]: each point's log weight, potential and snapshot.
    pub fn states(
        &mut self,
        input: &Input,
        side: Side,
    ) -> impl Iterator<Item = [f64; 3]> + Clone + use<'a> {
        let states = self.points(input.shape[side]);
        let wholes = if input.arithmetic.extended { self.points(states.len()) } else { &[] };
        states.iter().enumerate().map(move |(i, state)| {
            let whole = wholes.get(i).map_or(0.0, |whole| to_nats(whole[0]));
            [to_nats(state[0]), whole + to_nats(state[1]), whole + to_nats(state[3])]
        })
    }

    /// The result of [`Passes::read_records`].
    pub fn records(&mut self, passes: &Passes, problems: &[usize]) -> Vec<records::Problem> {
        let mut tables = vec![Vec::new(); passes.layout.cohorts.len()];
        for (cohort, rows) in passes.record_spans(problems) {
            let values = self.take(rows.len() * (records::Problem::SIZE / VEC4) as usize);
            tables[cohort].extend(rows.zip(bytemuck::cast_slice::<_, records::Problem>(values)));
        }
        let find = |&problem: &usize| {
            let place = &passes.layout.places[problem];
            let table = &tables[place.cohort];
            *table[table.partition_point(|(row, _)| *row < place.row)].1
        };
        problems.iter().map(find).collect()
    }
}

impl Passes {
    /// Reads one slot of the blocks that hold a side's points.
    pub fn read_slot(&mut self, problem: usize, side: Side, slot: u32) {
        let used = self.inputs[problem].shape[side].div_ceil(BLOCK) as u32;
        for piece in self.layout.pieces(problem, side).collect::<Vec<_>>() {
            let page = &self.layout.cohort_of(problem).pages[side][piece.page];
            let blocks = piece.blocks.end.min(used).saturating_sub(piece.blocks.start);
            let [start, end] =
                [piece.at, piece.at + blocks].map(|block| VEC4 * page.slot(slot, block));
            self.queue.push(Command::Read(self.page_buffer(problem, side, &piece), start..end));
        }
    }

    /// Reads a side's potential, with all else of its state.
    pub fn read_state(&mut self, problem: usize, side: Side) {
        self.read_slot(problem, side, STATE);
        if self.inputs[problem].arithmetic.extended {
            self.read_slot(problem, side, self.layout.cohort_of(problem).whole_slot(side));
        }
    }

    pub fn read_records(&mut self, problems: &[usize]) {
        for (cohort, rows) in self.record_spans(problems) {
            let [start, end] = [rows.start, rows.end].map(records::Problem::offset);
            self.queue.push(Command::Read(self.storage.cohorts[cohort].table.clone(), start..end));
        }
    }

    /// Rows of the tables that include these problems', each with its cohort.
    fn record_spans(&self, problems: &[usize]) -> Vec<(usize, Range<u32>)> {
        let selections = self.select(problems.iter().copied()).into_iter();
        selections
            .flat_map(|all| all.rows.into_iter().map(move |span| (all.cohort, span.range)))
            .collect()
    }
}
