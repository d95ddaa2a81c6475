//! Counting the colours of pictures.

use std::fmt;

use fearless_simd::{Level, dispatch, f32x16, i32x16, prelude::*};

use super::lattice::{Colors, LANES, Lattice, PIXELS_PER_TASK, padded};
use super::pixel::{Pixel, check_mask, load, shares};
use super::range::{Extent, Range, Shaper};
use crate::Result;
use crate::platform::threads::{self, prelude::*};

/// What an opaque pixel adds to the counts. Integer sums do not depend on the order of the pixels
/// or on the number of threads.
const WHOLE_PIXEL: f32 = 65536.0;

/// The colours of one picture or of many, from [`Transfer::histogram`](super::Transfer::histogram).
#[derive(Clone)]
pub struct Histogram {
    lattice: Lattice,
    range: Range,
    extent: Option<Extent>,
    shaper: Shaper,
    counts: Vec<u64>,
}

impl Histogram {
    pub(super) fn new(lattice: Lattice, range: Range) -> Self {
        let counts = vec![0; lattice.nodes()];
        Self { lattice, range, extent: None, shaper: Shaper::UNIT, counts }
    }

    /// Counts more pixels, each weighed by its alpha. The lattice widens to hold them, as the
    /// transfer's [`Range`] says.
    ///
    /// A pixel with a NaN or an infinity does not count.
    pub fn add(&mut self, pixels: &[impl Pixel]) {
        self.add_weighed(pixels, None);
    }

    /// As [`add`](Self::add), but each pixel is also weighed by its byte of `mask`: it counts
    /// wholly at 255, and not at all at 0.
    ///
    /// # Errors
    /// [`Error::InvalidInput`](crate::Error::InvalidInput) if the two differ in length.
    pub fn add_masked(&mut self, pixels: &[impl Pixel], mask: &[u8]) -> Result<()> {
        check_mask(mask, pixels.len())?;
        self.add_weighed(pixels, Some(mask));
        Ok(())
    }

    /// Whether no visible pixel has been counted.
    pub fn is_empty(&self) -> bool {
        self.counts.iter().all(|&count| count == 0)
    }

    pub(super) fn lattice(&self) -> Lattice {
        self.lattice
    }

    pub(super) fn shaper(&self) -> Shaper {
        self.shaper
    }

    /// What counts as one 8-bit level, in the lattice's coordinates.
    pub(super) fn level(&self) -> f32 {
        self.extent.map_or(1.0 / 255.0, |extent| extent.level(self.shaper))
    }

    /// Each node's share of the pixels. The histogram must not be empty.
    pub(super) fn weights(&self) -> Vec<f64> {
        let total = self.counts.iter().sum::<u64>() as f64;
        self.counts.iter().map(|&count| count as f64 / total).collect()
    }

    fn add_weighed(&mut self, pixels: &[impl Pixel], mask: Option<&[u8]>) {
        if self.range != Range::Full {
            let Some(extent) = Extent::of(pixels) else { return };
            self.widen(extent);
        }
        let level = Level::new();
        // One share a thread, since each needs counts of its own.
        let length = pixels.len().div_ceil(threads::current_num_threads()).max(PIXELS_PER_TASK);
        let shares: Vec<Self> = (pixels.par_chunks(length).enumerate())
            .map(|(index, pixels)| {
                let mut share = Self { counts: vec![0; self.counts.len()], ..*self };
                let mask = mask.map(|mask| &mask[index * length..][..pixels.len()]);
                dispatch!(level, simd => share.count(simd, pixels, mask));
                share
            })
            .collect();
        for share in shares {
            for (total, count) in self.counts.iter_mut().zip(share.counts) {
                *total += count;
            }
        }
    }

    /// Each node that was counted on is shared among the new nodes, as a pixel would be.
    fn widen(&mut self, more: Extent) {
        let extent = self.extent.map_or(more, |extent| extent.union(more));
        let old = self.shaper;
        let new = extent.shaper(self.range);
        self.extent = Some(extent);
        self.shaper = new;
        if old == new {
            return;
        }
        let counts = std::mem::replace(&mut self.counts, vec![0; self.lattice.nodes()]);
        for (node, count) in counts.into_iter().enumerate().filter(|(_, count)| *count > 0) {
            let color = new.encode(old.decode(self.lattice.color(node).map(|value| value as f32)));
            for (node, weight) in self.lattice.locate_one(color) {
                self.counts[node] += (f64::from(weight) * count as f64).round() as u64;
            }
        }
    }

    #[inline(always)]
    fn count<S: Simd>(&mut self, simd: S, pixels: &[impl Pixel], mask: Option<&[u8]>) {
        let (blocks, rest) = pixels.as_chunks::<LANES>();
        let last = padded(rest);
        for (index, block) in blocks.iter().chain(&last).enumerate() {
            let start = index * LANES;
            let used = LANES.min(pixels.len() - start);
            let mut mass = f32x16::from_fn(simd, |lane| block[lane].weight()) * WHOLE_PIXEL;
            if let Some(mask) = mask {
                mass *= shares(simd, &mask[start..], 1);
            }
            let colors = self.shaper.encode_lanes(simd, load::<1, _, _>(simd, block));
            self.count_block(simd, colors, mass, used);
        }
    }

    #[inline(always)]
    fn count_block<S: Simd>(&mut self, simd: S, colors: Colors<S>, mass: f32x16<S>, used: usize) {
        let tetrahedra = self.lattice.locate(simd, colors);
        let mut amounts = [i32x16::splat(simd, 0); 4];
        for (amount, weight) in amounts.iter_mut().zip(tetrahedra.weights) {
            *amount = (weight * mass + 0.5).to_int();
        }
        let counts = self.counts.as_mut_slice();
        for lane in 0..used {
            for (nodes, amounts) in tetrahedra.nodes.iter().zip(&amounts) {
                counts[nodes[lane] as usize] += amounts[lane] as u64;
            }
        }
    }
}

impl PartialEq for Histogram {
    fn eq(&self, other: &Self) -> bool {
        self.shaper == other.shaper && self.counts == other.counts
    }
}

/// A shaper holds no NaN.
impl Eq for Histogram {}

impl fmt::Debug for Histogram {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pixels = self.counts.iter().sum::<u64>() as f32 / WHOLE_PIXEL;
        formatter
            .debug_struct("Histogram")
            .field("lattice", &self.lattice.side())
            .field("shaper", &self.shaper)
            .field("pixels", &pixels)
            .finish()
    }
}
