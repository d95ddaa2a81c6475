//! Strips of powers, one after the other, each with the chunks of columns that it covers.

use std::ops::Range;

use super::pass::{Pass, Scratch};
use crate::backend::cpu::simd::float::Float;
use crate::backend::cpu::simd::strip::{CELL, Columns, ROWS};

#[derive(Default)]
pub(crate) struct Store<T> {
    /// It grows within its capacity, so it never moves, and pruned cells take no pages.
    powers: Vec<T>,
    /// Where in `powers` a cache line starts.
    start: usize,
    chunks: Vec<u32>,
    strips: Vec<Strip<T>>,
}

pub(crate) struct Strip<T> {
    /// Its first row.
    pub first: usize,
    /// How many strips of its thread come before it.
    pub number: usize,
    /// The exponents that its rows' powers are relative to.
    pub largest: [T; ROWS],
    cells: Range<usize>,
}

impl<T: Float> Store<T> {
    /// Empties it, and makes room for this many powers.
    pub fn reset(&mut self, entries: usize) {
        if self.powers.capacity() < entries + CELL {
            self.powers = Vec::with_capacity(entries + CELL);
            self.start = self.powers.as_ptr().align_offset(64).min(CELL);
        }
        self.clear();
    }

    pub fn clear(&mut self) {
        self.chunks.clear();
        self.strips.clear();
    }

    /// Computes the strip from row `first`. Returns its place and its rows' sums.
    pub fn push(
        &mut self,
        pass: &Pass<T>,
        first: usize,
        number: usize,
        columns: Columns,
        scratch: &mut Scratch<T>,
    ) -> (usize, [f64; ROWS]) {
        let cell = self.chunks.len();
        let at = self.start + cell * CELL;
        self.powers.resize(self.powers.len().max(at + columns.entries()), T::default());
        let strip = &mut self.powers[at..][..columns.entries()];
        let rows = pass.costs_from(first, &mut scratch.rows);
        let (largest, sums) = pass.powers(rows, columns, strip, &mut self.chunks);
        self.strips.push(Strip { first, number, largest, cells: cell..self.chunks.len() });
        (self.strips.len() - 1, sums)
    }

    pub fn strips(&self) -> impl Iterator<Item = (&Strip<T>, &[u32], &[T])> {
        (0..self.strips.len()).map(|place| self.get(place))
    }

    /// A strip, its chunks and its powers.
    #[inline]
    pub fn get(&self, place: usize) -> (&Strip<T>, &[u32], &[T]) {
        let strip = &self.strips[place];
        let powers = &self.powers[self.start + strip.cells.start * CELL..];
        (strip, &self.chunks[strip.cells.clone()], &powers[..strip.cells.len() * CELL])
    }
}
