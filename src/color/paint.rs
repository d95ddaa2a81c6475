//! Recolouring pixels: reading them, looking them up, and writing them back.

use fearless_simd::{Level, dispatch, prelude::*};
use rayon::prelude::*;

use super::finish::{Finish, dither};
use super::lattice::{LANES, PIXELS_PER_TASK, padded};
use super::pixel::{Pixel, planes, rounded};
use super::range::Shaper;
use super::regrain::{BLOCK, Filter, Grain, Pixels, REACH, Tile};
use super::table::Table;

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

/// Where [`LANES`] pixels lie in the picture. The last lanes may lie beyond its right edge.
#[derive(Clone, Copy)]
struct Place {
    row: usize,
    column: usize,
    /// The columns from one lane to the next.
    step: usize,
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
        let (level, width) = (Level::new(), self.width);
        let height = pixels.len() / width;
        let bands = (2 * rayon::current_num_threads() - 1).next_power_of_two();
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
                    dispatch!(level, _simd => self.write(line, row, &tiles));
                }
            }
        });
    }

    #[inline(always)]
    fn paint_line<S: Simd>(&self, simd: S, row: usize, line: &mut [impl Pixel]) {
        let (blocks, rest) = line.as_chunks_mut();
        let mut last = padded(rest);
        for (index, block) in blocks.iter_mut().chain(&mut last).enumerate() {
            let color = planes(block, self.shapers[0]);
            let shift = self.table.look_up(simd, &color);
            self.change(block, &color, &shift, Place { row, column: index * LANES, step: 1 });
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
                let block = every_block(span, column);
                pixels.color = planes(&block, self.shapers[0]);
                pixels.shift = self.table.look_up(simd, &pixels.color);
                for (weight, pixel) in pixels.weight.iter_mut().zip(&block) {
                    *weight = pixel.weight();
                }
            }
        }
    }

    #[inline(always)]
    fn write(&self, line: &mut [impl Pixel], row: usize, tiles: &[Tile]) {
        let (spans, rest) = line.as_chunks_mut::<{ BLOCK * LANES }>();
        let mut last = padded(rest);
        for (index, span) in spans.iter_mut().chain(&mut last).enumerate() {
            for (column, Pixels { color, shift, .. }) in
                tiles[index][row % BLOCK].iter().enumerate()
            {
                let mut block = every_block(span, column);
                let place = Place { row, column: index * BLOCK * LANES + column, step: BLOCK };
                self.change(&mut block, color, shift, place);
                for (lane, pixel) in block.into_iter().enumerate() {
                    span[lane * BLOCK + column] = pixel;
                }
            }
        }
        if let Some(last) = last {
            rest.copy_from_slice(&last[..rest.len()]);
        }
    }

    /// Moves pixels, whose coordinates are `color`, as far along `shift` as the finish says.
    #[inline(always)]
    fn change(
        &self,
        pixels: &mut [impl Pixel; LANES],
        color: &[[f32; LANES]; 3],
        shift: &[[f32; LANES]; 3],
        Place { row, column, step }: Place,
    ) {
        let mut shares = [self.finish.strength as f32; LANES];
        if let Some(mask) = self.finish.mask {
            let line = &mask[row * self.width..][..self.width];
            for (share, &byte) in shares.iter_mut().zip(line.iter().skip(column).step_by(step)) {
                *share *= f32::from(byte) / 255.0;
            }
        }
        let mut thresholds = [0.0; LANES];
        for (lane, threshold) in thresholds.iter_mut().enumerate() {
            *threshold = dither(column + lane * step, row);
        }

        let mut values = planes(pixels, Shaper::UNIT);
        for (channel, values) in values.iter_mut().enumerate() {
            let mut moved = color[channel];
            for (moved, shift) in moved.iter_mut().zip(shift[channel]) {
                *moved += shift;
            }
            let moved = self.shapers[1].decode(moved);
            for lane in 0..LANES {
                values[lane] += shares[lane] * (moved[lane] - values[lane]);
            }
            if self.finish.dither {
                for (value, threshold) in values.iter_mut().zip(thresholds) {
                    *value = rounded(*value * 255.0 + threshold) * (1.0 / 255.0);
                }
            }
        }
        for (lane, pixel) in pixels.iter_mut().enumerate() {
            for (channel, values) in values.iter().enumerate() {
                pixel.set(channel, values[lane]);
            }
        }
    }
}

/// The pixel in this column of each block.
#[inline(always)]
fn every_block<P: Pixel>(span: &[P; BLOCK * LANES], column: usize) -> [P; LANES] {
    let mut pixels = [span[0]; LANES];
    for (pixel, block) in pixels.iter_mut().zip(span.as_chunks::<BLOCK>().0) {
        *pixel = block[column];
    }
    pixels
}
