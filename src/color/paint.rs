//! Recolouring pixels: reading them, looking them up, and writing them back.

use fearless_simd::{Level, dispatch, f32x16, prelude::*};

use super::finish::{Finish, dither};
use super::lattice::{Colors, LANES, PIXELS_PER_TASK, padded};
use super::pixel::{Pixel, ROUNDER, load, shares, store};
use super::range::Shaper;
use super::regrain::{BLOCK, Filter, Grain, REACH, Tile};
use super::table::Table;
use crate::platform::threads::{self, prelude::*};

/// The rows beyond each end of a band that the filter reads.
const MARGIN: usize = REACH * BLOCK;
/// A band of fewer rows would spend too much on its margins.
const FEWEST_ROWS: usize = 8 * MARGIN;

/// One application of a table to a picture.
pub(super) struct Painter<'a> {
    pub table: &'a Table,
    /// Of the source, and of the reference.
    pub shapers: [Shaper; 2],
    pub finish: Finish<'a>,
    pub width: usize,
}

impl Painter<'_> {
    /// Each pixel by its own colour alone.
    pub fn paint(&self, pixels: &mut [impl Pixel]) {
        let level = Level::new();
        let rows = PIXELS_PER_TASK.div_ceil(self.width);
        pixels.par_chunks_mut(rows * self.width).enumerate().for_each(|(band, pixels)| {
            for (row, line) in (band * rows..).zip(pixels.chunks_mut(self.width)) {
                dispatch!(level, simd => self.paint_line(simd, row, line));
            }
        });
    }

    pub fn paint_with_grain(&self, pixels: &mut [impl Pixel], grain: Grain) {
        let level = Level::new();
        let width = self.width;
        let height = pixels.len() / width;
        let bands = (2 * threads::current_num_threads() - 1).next_power_of_two();
        let rows = height.div_ceil(bands).max(FEWEST_ROWS).next_multiple_of(BLOCK);
        // Copied first, since the bands that these rows belong to will change them.
        let copy = |top: usize| {
            let lines = (top..top + MARGIN).map(|row| row.saturating_sub(MARGIN).min(height - 1));
            lines.flat_map(|row| &pixels[row * width..][..width]).copied().collect::<Vec<_>>()
        };
        let margins: Vec<_> =
            (0..height).step_by(rows).map(|top| [copy(top), copy(top + rows + MARGIN)]).collect();

        let bands = pixels.par_chunks_mut(rows * width).zip(margins).enumerate();
        bands.for_each(|(index, (band, [above, below]))| {
            let mut filter = Filter::new(grain, width);
            let mut tiles = vec![Tile::default(); width.div_ceil(BLOCK * LANES)];
            let own = band.len() / width;
            // Rows count from the top of the upper margin, and results trail by a margin.
            for first in (0..own + 2 * MARGIN).step_by(BLOCK) {
                for offset in 0..BLOCK {
                    let (lines, row) = match first + offset {
                        row @ ..MARGIN => (&above[..], row),
                        row if row < MARGIN + own => (&band[..], row - MARGIN),
                        row => (&below[..], (row - MARGIN - own).min(MARGIN - 1)),
                    };
                    let line = &lines[row * width..][..width];
                    dispatch!(level, simd => self.read(simd, line, &mut tiles, offset));
                }
                dispatch!(level, simd => filter.pass(simd, &mut tiles));
                let Some(done) = first.checked_sub(2 * MARGIN) else { continue };
                for (offset, line) in band.chunks_mut(width).skip(done).take(BLOCK).enumerate() {
                    let row = index * rows + done + offset;
                    dispatch!(level, simd => self.write(simd, line, row, &tiles));
                }
            }
        });
    }

    #[inline(always)]
    fn paint_line<S: Simd>(&self, simd: S, row: usize, line: &mut [impl Pixel]) {
        let (blocks, rest) = line.as_chunks_mut::<LANES>();
        let mut last = padded(rest);
        for (index, block) in blocks.iter_mut().chain(&mut last).enumerate() {
            let color = self.shapers[0].encode_lanes(simd, load::<1, _, _>(simd, block));
            let shift = self.table.look_up(simd, color);
            self.change::<1, _>(simd, block, [row, index * LANES], color, shift);
        }
        if let Some(last) = last {
            rest.copy_from_slice(&last[..rest.len()]);
        }
    }

    /// Fills one row of the tiles' blocks.
    #[inline(always)]
    fn read<S: Simd>(&self, simd: S, line: &[impl Pixel], tiles: &mut [Tile], row: usize) {
        let (spans, rest) = line.as_chunks::<{ BLOCK * LANES }>();
        let last = padded(rest);
        for (tile, span) in tiles.iter_mut().zip(spans.iter().chain(&last)) {
            for (column, pixels) in tile[row].iter_mut().enumerate() {
                let color = load::<BLOCK, _, _>(simd, &span[column..]);
                let color = self.shapers[0].encode_lanes(simd, color);
                let weight = f32x16::from_fn(simd, |lane| span[BLOCK * lane + column].weight());
                pixels.set(color, self.table.look_up(simd, color), weight);
            }
        }
    }

    #[inline(always)]
    fn write<S: Simd>(&self, simd: S, line: &mut [impl Pixel], row: usize, tiles: &[Tile]) {
        let (spans, rest) = line.as_chunks_mut::<{ BLOCK * LANES }>();
        let mut last = padded(rest);
        for (index, span) in spans.iter_mut().chain(&mut last).enumerate() {
            for (column, pixels) in tiles[index][row % BLOCK].iter().enumerate() {
                let place = [row, index * BLOCK * LANES + column];
                let (color, shift) = pixels.get(simd);
                self.change::<BLOCK, _>(simd, &mut span[column..], place, color, shift);
            }
        }
        if let Some(last) = last {
            rest.copy_from_slice(&last[..rest.len()]);
        }
    }

    /// Moves every `STEP`th pixel from its coordinates, `color`, as far along `shift` as the finish
    /// says. The first lies at `row` and `column`, and the last ones may be padding.
    #[inline(always)]
    fn change<const STEP: usize, S: Simd>(
        &self,
        simd: S,
        pixels: &mut [impl Pixel],
        [row, column]: [usize; 2],
        color: Colors<S>,
        shift: Colors<S>,
    ) {
        let mut share = f32x16::splat(simd, self.finish.strength as f32);
        if let Some(mask) = self.finish.mask {
            share *= shares(simd, mask.get(row * self.width + column..).unwrap_or_default(), STEP);
        }
        let is_unit = self.shapers[0] == Shaper::UNIT;
        let old = if is_unit { color } else { load::<STEP, _, _>(simd, pixels) };
        let mut new = old;
        for (channel, value) in new.iter_mut().enumerate() {
            let moved = self.shapers[1].decode_lanes(simd, color[channel] + shift[channel]);
            *value += share * (moved - *value);
        }
        if self.finish.dither {
            let threshold = dither(simd, row, column, STEP);
            for value in &mut new {
                *value = (*value * 255.0 + threshold + ROUNDER - ROUNDER) * (1.0 / 255.0);
            }
        }
        store::<STEP, _, _>(pixels, old, new);
    }
}
