//! Where everything lies on the device, within its limits.
//!
//! Problems that use the same shaders form a *cohort*, and share its dispatches. A cohort has a table,
//! and for each side a *page* that holds the points of all its problems, block after block. A
//! problem too large for that has a cohort to itself, with several pages a side, and a buffer of
//! stored costs for each pair of pages. So has a sparse problem of any size.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::family::Family;
use super::input::Input;
use super::segments::Tiling;
use crate::backend::gpu::device::handle::Gpu;
use crate::backend::gpu::device::records::{
    BLOCK, HEADER, PARTIAL, Problem, TILE, VEC4, largest_binding,
};
use crate::backend::gpu::device::shaders::Form;
use crate::error::{Error, Result};
use crate::geometry::Side;
use crate::linalg::CompressedRows;

/// Columns are split until a sweep has about this many workgroups, enough to fill a large GPU.
const WANTED_WORKGROUPS: u32 = 2048;
/// A software device has few threads to fill, and spends long on each workgroup's merge.
const WANTED_IN_SOFTWARE: u32 = 32;
const MOST_SPLITS: u32 = 64;
/// A workgroup with fewer blocks of columns than this spends too long on starting and merging.
pub(crate) const FEWEST_BLOCKS_PER_SPLIT: u32 = 4;
/// These two bound the loops of one invocation.
const MOST_DIMENSIONS: usize = 16_384;
const LONGEST_AXIS: usize = 32_768;
/// Indices are 32 bits, and block numbers are stored in floats.
const MOST_POINTS: usize = 1 << 29;
const LARGEST_KAPPA: f64 = 1e20;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Page {
    /// The cohort's blocks that it holds.
    pub blocks: Range<u32>,
    /// How many blocks of wide coordinates follow them. Problems may share these.
    pub coordinate_blocks: u32,
}

impl Page {
    pub fn len(&self) -> u32 {
        self.blocks.len() as u32
    }

    /// The vec4 at which a slot of one of its blocks starts.
    pub fn slot(&self, slot: u32, block: u32) -> u64 {
        u64::from(self.len() * (HEADER + BLOCK as u32 * slot) + block * BLOCK as u32)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Cohort {
    pub family: Family,
    pub problems: u32,
    pub pages: [Vec<Page>; 2],
    pub splits: [u32; 2],
    /// The tiles of stored costs, if the pages are not several.
    tiles: u64,
    /// An earlier cohort whose buffers of stored costs this one uses too.
    pub borrows: Option<usize>,
    /// For a sparse matrix, by source page and then target page.
    pub tilings: Option<Arc<Vec<Vec<Tiling>>>>,
}

impl Cohort {
    fn new(family: Family) -> Self {
        let pages = [vec![Page::default()], vec![Page::default()]];
        Self { family, problems: 0, pages, splits: [1; 2], tiles: 0, borrows: None, tilings: None }
    }

    /// The slot of a cloud's stored coordinates. That of its order follows.
    pub fn origin_slot(&self, side: Side) -> u32 {
        PARTIAL + self.splits[side]
    }

    /// The slot of the whole parts in extended precision, and of a grid's outlines. A cohort that
    /// has neither gets any valid slot.
    pub fn whole_slot(&self, side: Side) -> u32 {
        let [before, from] = self.family.slots(self.splits[side]);
        if from > 0 { before } else { 0 }
    }

    /// The vec4 at which one of a page's blocks of wide coordinates starts.
    pub fn coordinates(&self, side: Side, page: &Page, block: u32) -> u64 {
        u64::from(page.len()) * self.family.block(self.splits[side])
            + u64::from(block) * self.family.coordinates()
    }

    pub fn page_bytes(&self, side: Side, page: &Page) -> u64 {
        VEC4 * self.coordinates(side, page, 2 * page.coordinate_blocks)
    }

    /// The vec4 from a block's wide coordinates to their means.
    pub fn means_offset(&self, page: &Page) -> u32 {
        page.coordinate_blocks * self.family.coordinates() as u32
    }

    /// The bytes of stored costs between a source page and a target page.
    pub fn cost_bytes(&self, source: &Page, target: &Page) -> u64 {
        if let Some(tilings) = &self.tilings {
            let index =
                |side: usize, page: &Page| (page.blocks.start / self.pages[side][0].len()) as usize;
            return VEC4 * tilings[index(0, source)][index(1, target)].size();
        }
        let is_paged = self.pages.iter().any(|pages| pages.len() > 1);
        let between = u64::from(source.len()) * u64::from(target.len());
        VEC4 * TILE as u64 * if is_paged { between } else { self.tiles }
    }

    /// Places a problem in this cohort, if there is room. `twin` is the place of a problem here that
    /// has the same geometry, whose points or costs the new one then shares.
    fn add(&mut self, blocks: [u32; 2], twin: Option<&Place>, limit: u64) -> Option<Place> {
        let [source, target] = Side::BOTH.map(|side| {
            let page = &self.pages[side][0];
            let new = if twin.is_none() && self.family.is_wide() { blocks[side] } else { 0 };
            Page {
                blocks: 0..page.len() + blocks[side],
                coordinate_blocks: page.coordinate_blocks + new,
            }
        });
        let has_tiles = twin.is_none() && self.family.has_costs;
        let tiles = self.tiles + u64::from(has_tiles) * u64::from(blocks[0]) * u64::from(blocks[1]);
        let bytes = [
            self.page_bytes(Side::Source, &source),
            self.page_bytes(Side::Target, &target),
            tiles.saturating_mul(VEC4 * TILE as u64),
            Problem::offset(self.problems + 1),
        ];
        if bytes.iter().any(|&bytes| bytes > limit) {
            return None;
        }
        let own = Side::BOTH.map(|side| self.pages[side][0].coordinate_blocks);
        let place = Place {
            cohort: 0,
            row: self.problems,
            first: Side::BOTH.map(|side| self.pages[side][0].len()),
            blocks,
            first_coordinates: twin.map_or(own, |twin| twin.first_coordinates),
            first_tile: twin.map_or(self.tiles as u32, |twin| twin.first_tile),
            brings_geometry: twin.is_none(),
        };
        [self.pages[0][0], self.pages[1][0]] = [source, target];
        self.problems += 1;
        self.tiles = tiles;
        Some(place)
    }

    /// A cohort for one problem that needs several pages.
    fn paged(family: Family, blocks: [u32; 2], limit: u64) -> Result<Self> {
        let per_block = VEC4 * (family.block(1) + 2 * family.coordinates());
        let tiles = limit / (VEC4 * TILE as u64);
        // A workgroup of a grid's pass stands for eight blocks.
        let step = if family.is_grid() { 8 } else { 1 };
        let needed = (per_block * step).max(u64::from(family.has_costs) * VEC4 * TILE as u64);
        if needed > limit {
            return Err(Error::TooLarge(format!(
                "a block of {} points needs {needed} bytes in one binding, but the device allows {limit}",
                BLOCK as u64 * step
            )));
        }
        let mut spans = blocks.map(|blocks| blocks.min((limit / per_block / step * step) as u32));
        if family.has_costs {
            spans[1] = spans[1].min(tiles as u32);
            spans[0] = spans[0].min(tiles as u32 / spans[1]);
        }
        let pages = Side::BOTH.map(|side| {
            let page = |blocks: Range<u32>| Page {
                coordinate_blocks: if family.is_wide() { blocks.len() as u32 } else { 0 },
                blocks,
            };
            cut(0..blocks[side], spans[side]).map(page).collect()
        });
        Ok(Self { problems: 1, pages, ..Self::new(family) })
    }

    /// A cohort for a sparse problem. Its pages are halved until the entries between any two fit a binding.
    fn sparse(
        family: Family,
        costs: &CompressedRows,
        blocks: [u32; 2],
        limit: u64,
    ) -> Result<Self> {
        let mut spans =
            blocks.map(|blocks| blocks.min((limit / (VEC4 * family.block(1))).max(1) as u32));
        loop {
            let tilings = Tiling::between_pages(costs, spans);
            if tilings.iter().flatten().all(|tiling| VEC4 * tiling.size() <= limit) {
                let page = |blocks| Page { blocks, coordinate_blocks: 0 };
                let pages =
                    Side::BOTH.map(|side| cut(0..blocks[side], spans[side]).map(page).collect());
                return Ok(Self {
                    problems: 1,
                    pages,
                    tilings: Some(Arc::new(tilings)),
                    ..Self::new(family)
                });
            }
            if spans == [1, 1] {
                return Err(Error::TooLarge(format!(
                    "a block of a sparse matrix does not fit a binding of {limit} bytes"
                )));
            }
            let longer = usize::from(spans[1] > spans[0]);
            spans[longer] = spans[longer].div_ceil(2);
        }
    }

    /// `widest` is the most blocks that any of its problems has on each side.
    fn choose_splits(&mut self, widest: [u32; 2], workgroups: u32, limits: &wgpu::Limits) {
        let most = MOST_SPLITS.min(limits.max_compute_workgroups_per_dimension);
        for side in
            Side::BOTH.into_iter().filter(|_| !self.family.is_grid() && self.tilings.is_none())
        {
            let page = &self.pages[side][0];
            let spare = (largest_binding(limits) - self.page_bytes(side, page)) / VEC4;
            let affordable = 1 + spare / (u64::from(page.len()) * BLOCK as u64);
            let useful = widest[side.other()] / FEWEST_BLOCKS_PER_SPLIT;
            let wanted = workgroups / page.len();
            self.splits[side] = wanted.min(useful).min(affordable as u32).min(most).max(1);
        }
    }
}

/// Consecutive parts of a range, each of `span` but for the last.
pub(crate) fn cut(range: Range<u32>, span: u32) -> impl Iterator<Item = Range<u32>> {
    let end = range.end;
    range.step_by(span as usize).map(move |start| start..end.min(start.saturating_add(span)))
}

/// Where one problem is.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Place {
    pub cohort: usize,
    /// In the cohort's table.
    pub row: u32,
    /// Its blocks among the cohort's.
    pub first: [u32; 2],
    pub blocks: [u32; 2],
    pub first_coordinates: [u32; 2],
    pub first_tile: u32,
    /// False if an earlier problem has put the same wide points or stored costs there.
    pub brings_geometry: bool,
}

/// The part of a problem's side that one page holds.
#[derive(Clone, Debug)]
pub(crate) struct Piece {
    pub page: usize,
    /// Its first block in the page.
    pub at: u32,
    /// Its blocks within the problem.
    pub blocks: Range<u32>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Layout {
    pub cohorts: Vec<Cohort>,
    pub places: Vec<Place>,
    /// The workgroups that fill the device.
    pub workgroups: u32,
}

impl Layout {
    pub fn new(inputs: &[Input], gpu: &Gpu) -> Result<Self> {
        let limits = gpu.device().limits();
        let workgroups = if gpu.is_software() { WANTED_IN_SOFTWARE } else { WANTED_WORKGROUPS };
        let mut builder = Builder { limit: largest_binding(&limits), ..Builder::default() };
        let problems = inputs.chunk_by(|_, next| next.level > 0);
        let count = problems.clone().count();
        for (index, inputs) in problems.enumerate() {
            inputs
                .iter()
                .try_for_each(|input| builder.place(input, Family::of(input, gpu)))
                .map_err(|error| error.in_batch(index, count))?;
        }
        let mut layout = Layout { workgroups, ..builder.layout };
        let mut widest = vec![[0; 2]; layout.cohorts.len()];
        for place in &layout.places {
            widest[place.cohort] = [0, 1].map(|k| widest[place.cohort][k].max(place.blocks[k]));
        }
        for (cohort, widest) in layout.cohorts.iter_mut().zip(widest) {
            cohort.choose_splits(widest, workgroups, &limits);
        }
        Ok(layout)
    }

    pub fn cohort_of(&self, problem: usize) -> &Cohort {
        &self.cohorts[self.places[problem].cohort]
    }

    pub fn pieces(&self, problem: usize, side: Side) -> impl Iterator<Item = Piece> + use<'_> {
        let first = self.places[problem].first[side];
        let blocks = self.places[problem].blocks[side];
        self.cohort_of(problem).pages[side].iter().enumerate().map(move |(index, page)| {
            let start = first.max(page.blocks.start);
            let end = page.blocks.end.min(first + blocks);
            Piece { page: index, at: start - page.blocks.start, blocks: start - first..end - first }
        })
    }

    /// Sorts problems by cohort. Returns each cohort that has any of them, with those problems.
    pub fn by_cohort(&self, problems: impl IntoIterator<Item = usize>) -> Vec<(usize, Vec<usize>)> {
        let mut members = vec![Vec::new(); self.cohorts.len()];
        for problem in problems {
            members[self.places[problem].cohort].push(problem);
        }
        members.into_iter().enumerate().filter(|(_, members)| !members.is_empty()).collect()
    }
}

#[derive(Default)]
struct Builder {
    layout: Layout,
    limit: u64,
    /// The cohort that each family is filling.
    open: HashMap<Family, usize>,
    /// The latest problem to bring each geometry, at each unit.
    geometries: HashMap<(Family, usize, u64), usize>,
}

impl Builder {
    fn place(&mut self, input: &Input, family: Family) -> Result<()> {
        check(input)?;
        let blocks = Side::BOTH.map(|side| input.blocks(side) as u32);
        let Layout { cohorts, places, .. } = &mut self.layout;
        let is_bulky = family.is_wide() || family.has_costs;
        let key = (input.geometry().filter(|_| is_bulky))
            .map(|geometry| (family, geometry.identity(), input.unit().to_bits()));
        let twin = key.and_then(|key| self.geometries.get(&key)).map(|&twin| &places[twin]);

        let joined = self.open.get(&family).and_then(|&cohort| {
            let twin = twin.filter(|twin| twin.cohort == cohort);
            Some(Place { cohort, ..cohorts[cohort].add(blocks, twin, self.limit)? })
        });
        let place = if let Some(place) = joined {
            place
        } else if let Some(costs) = input.geometry().and_then(|geometry| geometry.original.sparse())
        {
            let borrows = twin.map(|twin| twin.cohort);
            let own = borrows.map_or_else(
                || Cohort::sparse(family, costs, blocks, self.limit),
                |lender| Ok(cohorts[lender].clone()),
            )?;
            cohorts.push(Cohort { borrows, ..own });
            Place {
                cohort: cohorts.len() - 1,
                blocks,
                brings_geometry: borrows.is_none(),
                ..Place::default()
            }
        } else {
            let cohort = cohorts.len();
            let mut fresh = Cohort::new(family);
            if let Some(place) = fresh.add(blocks, None, self.limit) {
                cohorts.push(fresh);
                self.open.insert(family, cohort);
                Place { cohort, ..place }
            } else {
                let borrows = twin.filter(|_| family.form == Form::Matrix).map(|twin| twin.cohort);
                cohorts.push(Cohort { borrows, ..Cohort::paged(family, blocks, self.limit)? });
                Place { cohort, blocks, brings_geometry: borrows.is_none(), ..Place::default() }
            }
        };
        if let Some(key) = key.filter(|_| place.brings_geometry) {
            self.geometries.insert(key, places.len());
        }
        places.push(place);
        Ok(())
    }
}

fn check(input: &Input) -> Result<()> {
    let longest_axis = input.axes().iter().map(|axis| axis.len).max().unwrap_or(0);
    for (what, count, most) in [
        ("points on one side", input.shape[0].max(input.shape[1]), MOST_POINTS),
        ("dimensions", input.dimension, MOST_DIMENSIONS),
        ("cells along one axis", longest_axis, LONGEST_AXIS),
    ] {
        if count > most {
            return Err(Error::TooLarge(format!(
                "there are {count} {what}, but the GPU backend takes at most {most}"
            )));
        }
    }
    let kappa = input.epsilon / input.rho[0].min(input.rho[1]);
    if kappa > LARGEST_KAPPA {
        return Err(Error::TooLarge(format!(
            "epsilon is {kappa:.1e} times rho, but the GPU backend takes at most {LARGEST_KAPPA:e}"
        )));
    }
    Ok(())
}
