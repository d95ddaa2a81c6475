//! Queues the upload and the sweeps of a sparse matrix.

use std::sync::Arc;

use super::dispatch::{POINTWISE, Passes};

use crate::backend::gpu::device::records::{
    BLOCK, Dispatch, Flags, LARGEST_STORED_COST, VEC4, Vec4,
};
use crate::backend::gpu::device::shaders::Shader;
use crate::backend::gpu::memory::layout::cut;
use crate::backend::gpu::memory::segments::{SPARSE_TILE, TILE_ENTRIES, append_tiles};
use crate::backend::gpu::memory::storage::TRANSFER;
use crate::backend::gpu::queue::area::Area;
use crate::backend::gpu::queue::commands::Command;
use crate::error::Result;
use crate::geometry::Side;

/// The most tiles for a workgroup in one dispatch. It bounds the loops.
const MOST_TILES: u32 = 256;
/// In pairs of a dense sweep.
const TILE_PRICE: u64 = 8 * TILE_ENTRIES;

impl Passes {
    pub(super) fn write_entries(&mut self, problem: usize) {
        let input = &self.inputs[problem];
        let place = &self.layout.places[problem];
        let cohort = &self.layout.cohorts[place.cohort];
        let per_unit = 1.0 / input.unit();
        let Some((geometry, tilings)) =
            input.geometry().zip(cohort.tilings.as_ref()).filter(|_| place.brings_geometry)
        else {
            return;
        };
        let Some(by_columns) = geometry.original.sparse().map(|costs| Arc::new(costs.transposed()))
        else {
            return;
        };
        for (source, target) in (0..tilings.len())
            .flat_map(|source| (0..tilings[0].len()).map(move |target| (source, target)))
        {
            let tiling = &tilings[source][target];
            let buffer = &self.storage.cohorts[place.cohort].costs[source][target];
            let headers: Vec<Vec4> = tiling
                .headers()
                .map(|[start, tiles]| bytemuck::cast([start as u32, tiles as u32, 0, 0]))
                .collect();
            for (k, part) in headers.chunks((TRANSFER / VEC4) as usize).enumerate() {
                let part = part.to_vec();
                self.queue.push(Command::Write {
                    buffer: buffer.clone(),
                    at: k as u64 * TRANSFER / VEC4,
                    fill: Box::new(move |out| out.extend(part)),
                });
            }
            let pages = [&cohort.pages[0][source].blocks, &cohort.pages[1][target].blocks];
            let blocks = Side::BOTH
                .into_iter()
                .flat_map(|side| pages[side].clone().map(move |block| (side, block as usize)));
            for ((side, block), [start, tiles]) in blocks.zip(tiling.headers()) {
                for tiles in cut(0..tiles as u32, MOST_TILES) {
                    let others = pages[side.other()].start as usize * BLOCK
                        ..pages[side.other()].end as usize * BLOCK;
                    let geometry = geometry.clone();
                    let by_columns = by_columns.clone();
                    let at = start + SPARSE_TILE * u64::from(tiles.start);
                    let fill = Box::new(move |out: &mut Vec<Vec4>| {
                        let costs = geometry
                            .original
                            .sparse()
                            .filter(|_| side == Side::Source)
                            .unwrap_or(&by_columns);
                        let stored =
                            |cost: f64| (cost * per_unit).clamp(0.0, LARGEST_STORED_COST) as f32;
                        append_tiles(
                            (&geometry, side, costs),
                            (block, &others),
                            tiles,
                            stored,
                            out,
                        );
                    });
                    self.queue.push(Command::Write { buffer: buffer.clone(), at, fill });
                }
            }
        }
    }

    /// One dispatch between two pages covers all blocks. The few that have more tiles get more of their own.
    pub(super) fn sweep_entries(
        &mut self,
        shader: Shader,
        cohort: usize,
        parameters: Dispatch,
    ) -> Result<()> {
        let side = Side::BOTH[parameters.side as usize];
        let tilings = self.layout.cohorts[cohort].tilings.clone().unwrap_or_default();
        let counts = self.layout.cohorts[cohort].pages.each_ref().map(Vec::len);
        for page in 0..counts[side] {
            let mut flags = Flags::FIRST;
            for other in 0..counts[side.other()] {
                let [source, target] = side.pair(page, other);
                let tiles = &tilings[source][target].tiles[side];
                let total: u64 = tiles.iter().map(|&tiles| u64::from(tiles.min(MOST_TILES))).sum();
                if total == 0 && (flags.is_empty() || other + 1 < counts[side.other()]) {
                    continue;
                }
                let pages = (cohort, [page, other]);
                let parameters =
                    Dispatch { offset: 0, width: MOST_TILES, flags: Flags::empty(), ..parameters };
                let area = Area::flat(
                    0..tiles.len() as u32,
                    POINTWISE + TILE_PRICE * total / tiles.len() as u64,
                );
                self.between(
                    shader,
                    pages,
                    Dispatch { flags: std::mem::take(&mut flags), ..parameters },
                    area,
                )?;
                for (block, &tiles) in (0..).zip(tiles) {
                    for rest in cut(MOST_TILES..tiles, MOST_TILES) {
                        let area = Area::flat(block..block + 1, TILE_PRICE * rest.len() as u64);
                        self.between(
                            shader,
                            pages,
                            Dispatch { offset: rest.start, ..parameters },
                            area,
                        )?;
                    }
                }
            }
        }
        Ok(())
    }
}
