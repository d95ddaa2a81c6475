//! Keeping the original's grain.
//!
//! Where a table is steep it magnifies noise and JPEG blocks. So the change of colour goes through
//! a guided filter (He, Sun and Tang 2010): in each window of 3 × 3 blocks it is replaced by the
//! linear function of the original's colour that fits it best. Edges survive that, but faint
//! differences are too small to sway the fit, and pass through as they were. Two things are added:
//!
//! - Where the table flattens the window, or the reference has no colour along some axis, faint
//!   differences are flattened too, and not put back.
//! - Where every block of the window is busy, as in foliage, the table's own result is kept. No
//!   grain shows there, and filtering would only take the colours away from the reference's.
//!
//! The picture streams through, a row of blocks at a time. shaders/color/moments.wgsl, model.wgsl
//! and smooth.wgsl are the twins of the stages here.

use std::collections::VecDeque;

use fearless_simd::{f32x16, prelude::*};

use super::lattice::{Colors, LANES};

/// Pixels along a side of a block.
pub(super) const BLOCK: usize = 4;
/// How many blocks away a pixel can still affect another: through the window, the smoothing of
/// the models, and their interpolation.
pub(super) const REACH: usize = 3;

/// The regularisation, in 8-bit levels squared. Differences of under half this variance count
/// mostly as grain.
const GRAIN: f32 = 1000.0;
/// The variance within blocks, summed over the channels, from which they count as busy.
const BUSY: f32 = 75.0;
/// The variance of a block that is as flat as any.
const FLAT: f32 = 4.0;
/// What a transparent pixel weighs, so that no window is empty.
const LEAST_WEIGHT: f32 = 1e-3;

/// Where the moments of a block lie. But for the last, they are weighed sums over its pixels.
mod moment {
    pub const WEIGHT: usize = 0;
    pub const COLOR: usize = 1;
    pub const SHIFT: usize = 4;
    /// The upper triangle, by rows.
    pub const COLOR_COLOR: usize = 7;
    /// A row for each channel of the colour.
    pub const COLOR_SHIFT: usize = 13;
    pub const SHIFT_SQUARED: usize = 22;
    /// One over the variance within the block, so that a single flat block makes a window flat.
    pub const FLATNESS: usize = 23;
    pub const COUNT: usize = 24;
}

/// Where the parts of a model lie. The filtered shift is offset + slope · colour + kept · shift.
mod part {
    pub const OFFSET: usize = 0;
    /// A row for each channel of the colour.
    pub const SLOPE: usize = 3;
    pub const KEPT: usize = 12;
    pub const COUNT: usize = 13;
}

/// Where each entry of a symmetric matrix lies in its upper triangle.
const TRIANGLE: [[usize; 3]; 3] = [[0, 1, 2], [1, 3, 4], [2, 4, 5]];

/// What the filter must know of a transfer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Grain {
    /// One 8-bit level in the source's coordinates.
    pub level: f32,
    /// The slope that takes one level of the source to one of the reference.
    pub slope: f32,
    /// Takes out the axes along which the reference has no colour. See `contrast::restoration`.
    pub restoration: [[f32; 3]; 3],
}

impl Grain {
    /// For a table that takes no axis of colour out.
    pub fn unchanged(level: f32, slope: f32) -> Self {
        Self { level, slope, restoration: [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]] }
    }
}

/// One pixel from each of [`LANES`] neighbouring blocks.
#[derive(Clone, Copy, Default)]
pub(super) struct Pixels {
    /// In the source's coordinates.
    color: [[f32; LANES]; 3],
    shift: [[f32; LANES]; 3],
    weight: [f32; LANES],
}

impl Pixels {
    #[inline(always)]
    pub fn set<S: Simd>(&mut self, color: Colors<S>, shift: Colors<S>, weight: f32x16<S>) {
        self.color = [color[0].into(), color[1].into(), color[2].into()];
        self.shift = [shift[0].into(), shift[1].into(), shift[2].into()];
        self.weight = weight.into();
    }

    /// The colour and the shift.
    #[inline(always)]
    pub fn get<S: Simd>(&self, simd: S) -> (Colors<S>, Colors<S>) {
        (vectors(simd, &self.color), vectors(simd, &self.shift))
    }
}

#[inline(always)]
fn vectors<S: Simd>(simd: S, [red, green, blue]: &[[f32; LANES]; 3]) -> Colors<S> {
    let load = f32x16::load_array_ref;
    [load(simd, red), load(simd, green), load(simd, blue)]
}

/// [`LANES`] neighbouring blocks, by row and column within the block. With a block in each lane,
/// no sum or interpolation crosses lanes.
pub(super) type Tile = [[Pixels; BLOCK]; BLOCK];

/// Some numbers for each block of a row. Each plane repeats its first and last block at its ends.
struct Planes {
    values: Vec<f32>,
    stride: usize,
}

impl Planes {
    fn new(planes: usize, tiles: usize) -> Self {
        let stride = tiles * LANES + 2;
        Self { values: vec![0.0; planes * stride], stride }
    }

    /// A tile's values in one plane, or with a `side` of 0 or 2, those of the blocks to the left
    /// or the right.
    #[inline(always)]
    fn get<S: Simd>(&self, simd: S, plane: usize, tile: usize, side: usize) -> f32x16<S> {
        f32x16::from_slice(simd, &self.values[plane * self.stride + tile * LANES + side..][..LANES])
    }

    #[inline(always)]
    fn set<S: Simd>(&mut self, plane: usize, tile: usize, values: f32x16<S>) {
        self.values[plane * self.stride + tile * LANES + 1..][..LANES]
            .copy_from_slice(values.as_slice());
    }

    fn repeat_ends(&mut self, blocks: usize) {
        for plane in self.values.chunks_exact_mut(self.stride) {
            (plane[0], plane[blocks + 1]) = (plane[1], plane[blocks]);
        }
    }
}

/// The last three rows that a stage made.
struct Window([Planes; 3]);

impl Window {
    fn new(planes: usize, tiles: usize) -> Self {
        Self([(); 3].map(|()| Planes::new(planes, tiles)))
    }

    /// Drops the oldest row, and returns the room for the next.
    fn advance(&mut self) -> &mut Planes {
        self.0.rotate_left(1);
        &mut self.0[2]
    }

    /// The mean over the 3 × 3 blocks around each of a tile's in the middle row.
    #[inline(always)]
    fn mean<S: Simd>(&self, simd: S, plane: usize, tile: usize) -> f32x16<S> {
        let mut sum = f32x16::splat(simd, 0.0);
        for row in &self.0 {
            for side in 0..3 {
                sum += row.get(simd, plane, tile, side);
            }
        }
        sum * (1.0 / 9.0)
    }
}

/// The filter for one band of a picture.
pub(super) struct Filter {
    grain: Grain,
    blocks: usize,
    /// The rows of blocks that wait for those below them.
    waiting: VecDeque<Vec<Tile>>,
    moments: Window,
    models: Window,
    smoothed: Window,
}

impl Filter {
    pub fn new(grain: Grain, width: usize) -> Self {
        let blocks = width.div_ceil(BLOCK);
        let tiles = blocks.div_ceil(LANES);
        Self {
            grain,
            blocks,
            waiting: (0..REACH).map(|_| vec![Tile::default(); tiles]).collect(),
            moments: Window::new(moment::COUNT, tiles),
            models: Window::new(part::COUNT, tiles),
            smoothed: Window::new(part::COUNT, tiles),
        }
    }

    /// Takes a row of blocks, and leaves in its place the one [`REACH`] above, with its shifts
    /// filtered. That is right if the `REACH` rows above it were passed in too.
    #[inline(always)]
    pub fn pass<S: Simd>(&mut self, simd: S, row: &mut Vec<Tile>) {
        let grain = self.grain;
        let tiles = row.len();
        let next = self.moments.advance();
        for (index, tile) in row.iter().enumerate() {
            for (plane, &sum) in moments(simd, grain, tile).iter().enumerate() {
                next.set(plane, index, sum);
            }
        }
        next.repeat_ends(self.blocks);

        let next = self.models.advance();
        for tile in 0..tiles {
            let mut means = [f32x16::splat(simd, 0.0); moment::COUNT];
            for (plane, mean) in means.iter_mut().enumerate() {
                *mean = self.moments.mean(simd, plane, tile);
            }
            for (plane, &value) in model(simd, grain, means).iter().enumerate() {
                next.set(plane, tile, value);
            }
        }
        next.repeat_ends(self.blocks);

        let next = self.smoothed.advance();
        for plane in 0..part::COUNT {
            for tile in 0..tiles {
                next.set(plane, tile, self.models.mean(simd, plane, tile));
            }
        }
        next.repeat_ends(self.blocks);

        self.waiting.push_back(std::mem::take(row));
        *row = self.waiting.pop_front().unwrap_or_default();
        for (index, tile) in row.iter_mut().enumerate() {
            self.filter(simd, index, tile);
        }
    }

    /// Interpolates the smoothed models between the blocks' centres, and applies them.
    #[inline(always)]
    fn filter<S: Simd>(&self, simd: S, index: usize, tile: &mut Tile) {
        // For each place along a block: the side of its nearer neighbour, and that one's share.
        const NEIGHBOURS: [(usize, f32); BLOCK] = [(0, 0.375), (0, 0.125), (2, 0.125), (2, 0.375)];
        let zero = f32x16::splat(simd, 0.0);
        let rows = &self.smoothed.0;
        for (line, (row, share)) in tile.iter_mut().zip(NEIGHBOURS) {
            let mut models = [[zero; part::COUNT]; 3];
            for (side, model) in models.iter_mut().enumerate() {
                for (plane, value) in model.iter_mut().enumerate() {
                    let own = rows[1].get(simd, plane, index, side);
                    *value = own + (rows[row].get(simd, plane, index, side) - own) * share;
                }
            }
            for (pixels, (side, share)) in line.iter_mut().zip(NEIGHBOURS) {
                let mut model = models[1];
                for (own, &other) in model.iter_mut().zip(&models[side]) {
                    *own += (other - *own) * share;
                }
                let color = guide(simd, pixels);
                for (to, shift) in pixels.shift.iter_mut().enumerate() {
                    let mut sum = f32x16::load_array_ref(simd, shift) * model[part::KEPT];
                    sum += model[part::OFFSET + to];
                    for (from, &color) in color.iter().enumerate() {
                        sum += model[part::SLOPE + 3 * from + to] * color;
                    }
                    *shift = sum.max(-color[to]).min(-color[to] + 1.0).into();
                }
            }
        }
    }
}

/// The colour within the unit cube, as the table sees it.
#[inline(always)]
fn guide<S: Simd>(simd: S, pixels: &Pixels) -> Colors<S> {
    let mut color = vectors(simd, &pixels.color);
    for values in &mut color {
        *values = values.max_precise(0.0).min(1.0);
    }
    color
}

#[inline(always)]
fn moments<S: Simd>(simd: S, grain: Grain, tile: &Tile) -> [f32x16<S>; moment::COUNT] {
    use moment::*;
    let zero = f32x16::splat(simd, 0.0);
    let mut sums = [zero; COUNT];
    for pixels in tile.as_flattened() {
        let weight = f32x16::load_array_ref(simd, &pixels.weight).max(LEAST_WEIGHT);
        let color = guide(simd, pixels);
        sums[WEIGHT] += weight;
        for i in 0..3 {
            let shift = f32x16::load_array_ref(simd, &pixels.shift[i]);
            let weighed_color = weight * color[i];
            let weighed_shift = weight * shift;
            sums[COLOR + i] += weighed_color;
            sums[SHIFT + i] += weighed_shift;
            sums[SHIFT_SQUARED] += weighed_shift * shift;
            for j in 0..3 {
                sums[COLOR_SHIFT + 3 * j + i] += color[j] * weighed_shift;
                if j >= i {
                    sums[COLOR_COLOR + TRIANGLE[i][j]] += weighed_color * color[j];
                }
            }
        }
    }
    let mut variance = zero;
    for i in 0..3 {
        let sum = sums[COLOR + i];
        variance += sums[COLOR_COLOR + TRIANGLE[i][i]] - sum * sum / sums[WEIGHT];
    }
    let levels = variance.max(0.0) / (sums[WEIGHT] * grain.level.powi(2));
    sums[FLATNESS] = f32x16::splat(simd, 1.0) / (levels + FLAT);
    sums
}

/// Fits the model to a window, by least squares that pull the slope towards keeping the grain.
#[inline(always)]
fn model<S: Simd>(
    simd: S,
    grain: Grain,
    mut means: [f32x16<S>; moment::COUNT],
) -> [f32x16<S>; part::COUNT] {
    use moment::*;
    let zero = f32x16::splat(simd, 0.0);
    let one = f32x16::splat(simd, 1.0);
    let scale = one / means[WEIGHT];
    for mean in &mut means[COLOR..FLATNESS] {
        *mean *= scale;
    }

    // Covariances, in levels squared.
    let per_level = grain.level.powi(-2);
    let mut colors = [[zero; 3]; 3];
    let mut shifts = [[zero; 3]; 3];
    let mut before = zero;
    let mut growth = means[SHIFT_SQUARED] * per_level;
    for i in 0..3 {
        for j in 0..3 {
            let color = means[COLOR + i];
            colors[i][j] =
                (means[COLOR_COLOR + TRIANGLE[i][j]] - color * means[COLOR + j]) * per_level;
            shifts[i][j] = (means[COLOR_SHIFT + 3 * i + j] - color * means[SHIFT + j]) * per_level;
        }
        before += colors[i][i];
        growth += shifts[i][i] * 2.0 - means[SHIFT + i] * means[SHIFT + i] * per_level;
    }
    let before = before.max(0.0);
    let after = (before + growth).max(0.0);
    let gain = ((after + grain.slope.powi(2)) / (before + 1.0)).sqrt().min(grain.slope);
    let mut slopes = [[zero; 3]; 3];
    for (i, slopes) in slopes.iter_mut().enumerate() {
        for (slope, restored) in slopes.iter_mut().zip(grain.restoration[i]) {
            *slope = gain * restored;
        }
        slopes[i] -= 1.0;
        colors[i][i] += GRAIN;
    }

    let mut cofactors = [[zero; 3]; 3];
    for i in 0..3 {
        let next = &colors[(i + 1) % 3];
        let last = &colors[(i + 2) % 3];
        for (j, cofactor) in cofactors[i].iter_mut().enumerate() {
            let k = (j + 1) % 3;
            let l = (j + 2) % 3;
            *cofactor = next[k] * last[l] - next[l] * last[k];
        }
    }
    let mut determinant = zero;
    for (&entry, &cofactor) in colors[0].iter().zip(&cofactors[0]) {
        determinant += entry * cofactor;
    }

    // The second fit is pulled towards the first. One alone would leave a glow along strong edges.
    let inverse = one / determinant;
    for _ in 0..2 {
        let earlier = std::mem::replace(&mut slopes, [[zero; 3]; 3]);
        for (slopes, cofactors) in slopes.iter_mut().zip(&cofactors) {
            for (to, slope) in slopes.iter_mut().enumerate() {
                for (k, &cofactor) in cofactors.iter().enumerate() {
                    *slope += cofactor * (shifts[k][to] + earlier[k][to] * GRAIN);
                }
                *slope *= inverse;
            }
        }
    }

    let calm = means[FLATNESS] * BUSY;
    let kept = one / (calm * calm * calm * calm + 1.0);
    let mut model = [kept; part::COUNT];
    for to in 0..3 {
        let mut offset = means[SHIFT + to];
        for (from, slopes) in slopes.iter().enumerate() {
            model[part::SLOPE + 3 * from + to] = (one - kept) * slopes[to];
            offset -= slopes[to] * means[COLOR + from];
        }
        model[part::OFFSET + to] = (one - kept) * offset;
    }
    model
}
