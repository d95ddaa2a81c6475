//! A sparse matrix as `shaders/sweep/sparse.wgsl` reads it.
//!
//! The entries between a source page and a target page have one buffer, which holds them once by rows and
//! once by columns. Each row is cut into segments, and those of a block of rows fill tiles of their own.

use std::ops::Range;

use crate::backend::gpu::device::records::{BLOCK, Vec4};
use crate::geometry::{CenteredGeometry, Side};
use crate::linalg::CompressedRows;

const SEGMENT: usize = 8;
/// The vec4 of a tile.
pub(crate) const SPARSE_TILE: u64 = 272;
pub(crate) const TILE_ENTRIES: u64 = (BLOCK * SEGMENT) as u64;

/// The tiles of each block, between one source page and one target page.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Tiling {
    pub tiles: [Vec<u32>; 2],
}

impl Tiling {
    /// By source page and then target page, if a page has `spans` blocks.
    pub fn between_pages(costs: &CompressedRows, spans: [u32; 2]) -> Vec<Vec<Self>> {
        let [height, width] = spans.map(|span| span as usize * BLOCK);
        let mut by_columns = vec![0usize; costs.width];
        let pages = costs.width.div_ceil(width);
        let tiles = |segments: usize| segments.div_ceil(BLOCK) as u32;
        let of_rows = |rows: Range<usize>| {
            let mut by_rows = vec![vec![0; rows.len().div_ceil(BLOCK)]; pages];
            by_columns.fill(0);
            for (k, i) in rows.enumerate() {
                let columns = &costs.columns[costs.places(i)];
                for &j in columns.iter() {
                    by_columns[j as usize] += 1;
                }
                for run in columns.chunk_by(|a, b| *a as usize / width == *b as usize / width) {
                    by_rows[run[0] as usize / width][k / BLOCK] += run.len().div_ceil(SEGMENT);
                }
            }
            let of_columns = |counts: &[usize]| {
                counts
                    .chunks(BLOCK)
                    .map(|block| tiles(block.iter().map(|count| count.div_ceil(SEGMENT)).sum()))
                    .collect()
            };
            by_rows
                .into_iter()
                .zip(by_columns.chunks(width))
                .map(|(rows, columns)| Self {
                    tiles: [rows.into_iter().map(tiles).collect(), of_columns(columns)],
                })
                .collect()
        };
        (0..costs.height())
            .step_by(height)
            .map(|first| first..costs.height().min(first + height))
            .map(of_rows)
            .collect()
    }

    /// The vec4 at which the tiles of each block start, for the source and then the target, and its tiles.
    pub fn headers(&self) -> impl Iterator<Item = [u64; 2]> {
        let first = (self.tiles[0].len() + self.tiles[1].len()) as u64;
        self.tiles.iter().flatten().scan(first, |next, &tiles| {
            Some([std::mem::replace(next, *next + SPARSE_TILE * u64::from(tiles)), tiles.into()])
        })
    }

    /// In vec4.
    pub fn size(&self) -> u64 {
        self.headers().last().map_or(1, |[start, tiles]| start + SPARSE_TILE * tiles)
    }
}

/// Appends some of the tiles of one block of `side`, whose entries are the rows of `costs`. `others` are the
/// points in the other side's page, and `stored` turns a reduced cost into what the device holds.
pub(crate) fn append_tiles(
    (geometry, side, costs): (&CenteredGeometry, Side, &CompressedRows),
    (block, others): (usize, &Range<usize>),
    tiles: Range<u32>,
    stored: impl Fn(f64) -> f32,
    out: &mut Vec<Vec4>,
) {
    let start = out.len();
    out.resize(start + tiles.len() * SPARSE_TILE as usize, [0.0; 4]);
    let words: &mut [[u32; 4]] = bytemuck::cast_slice_mut(&mut out[start..]);
    for tile in words.chunks_mut(SPARSE_TILE as usize) {
        tile[2 * BLOCK..4 * BLOCK].fill([(-1f32).to_bits(); 4]);
    }
    let wanted = tiles.start as usize * BLOCK..tiles.end as usize * BLOCK;
    let mut first = 0;
    for (lane, i) in (block * BLOCK..costs.height()).take(BLOCK).enumerate() {
        let places = costs.places_within(i, others);
        let segments = first..first + places.len().div_ceil(SEGMENT);
        for segment in segments.start.max(wanted.start)..segments.end.min(wanted.end) {
            let tile = &mut words[(segment - wanted.start) / BLOCK * SPARSE_TILE as usize..];
            let at = segment % BLOCK;
            for (k, place) in
                places.clone().skip((segment - first) * SEGMENT).take(SEGMENT).enumerate()
            {
                let j = costs.columns[place] as usize;
                let [source, target] = side.pair(i, j);
                tile[k / 4 * BLOCK + at][k % 4] = (j - others.start) as u32;
                tile[(2 + k / 4) * BLOCK + at][k % 4] =
                    stored(geometry.centering.reduce(source, target, costs.values[place]))
                        .to_bits();
            }
            // The row's first segment in this tile, and in the next byte the end of its last.
            let own = &mut tile[4 * BLOCK + lane / 4][lane % 4];
            *own = if *own == 0 { at as u32 } else { *own & 0xff } | (at as u32 + 1) << 8;
        }
        first = segments.end;
    }
}
