//! The lattice of colours, and where a pixel lies in it.

use fearless_simd::{Level, dispatch, f32x16, i32x16, prelude::*};

use crate::{Cost, Error, Geometry, Result};

/// Pixels that are located at once.
pub(super) const LANES: usize = 16;

/// Pixels that one thread takes at a time; a multiple of [`LANES`].
pub(super) const PIXELS_PER_TASK: usize = 1 << 16;

/// The red, the green and the blue of [`LANES`] pixels.
pub(super) type Colors<S> = [f32x16<S>; 3];

/// Along a side.
pub(super) const MOST_NODES: usize = 65;

/// Evenly spaced nodes over the unit RGB cube. Blue runs fastest, as in the solver's grids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Lattice {
    side: usize,
}

/// For each of [`LANES`] colours, four nodes whose weighted mean it is.
pub(super) struct Tetrahedra<S: Simd> {
    pub nodes: [i32x16<S>; 4],
    pub weights: [f32x16<S>; 4],
}

impl Lattice {
    pub fn new(side: usize) -> Result<Self> {
        if !(2..=MOST_NODES).contains(&side) {
            return Err(Error::InvalidInput(format!(
                "the lattice must have from 2 to {MOST_NODES} nodes a side, not {side}"
            )));
        }
        Ok(Self { side })
    }

    /// A table that is only applied may be finer than one that is fitted: up to 256 nodes a side.
    pub fn of_file(side: usize) -> Self {
        Self { side }
    }

    pub fn side(self) -> usize {
        self.side
    }

    pub fn nodes(self) -> usize {
        self.side.pow(3)
    }

    pub fn color(self, node: usize) -> [f64; 3] {
        let side = self.side;
        [node / (side * side), node / side % side, node % side]
            .map(|step| step as f64 / (side - 1) as f64)
    }

    pub fn geometry(self) -> Result<Geometry> {
        let spacing = 1.0 / (self.side - 1) as f64;
        Geometry::grid(&[self.side; 3], &[spacing; 3], Cost::SquaredEuclidean)
    }

    /// The twin of `locate` in shaders/color/common.wgsl.
    ///
    /// Each cell is cut into six tetrahedra around its grey diagonal, so a grey touches only grey
    /// nodes. The corners of one lie on a walk along that diagonal, by the axes in the order of
    /// the colour's offsets within the cell.
    #[inline(always)]
    pub fn locate<S: Simd>(self, simd: S, colors: Colors<S>) -> Tetrahedra<S> {
        let splat = |value: f32| f32x16::splat(simd, value);
        let side = self.side as f32;
        let (red_cell, red) = self.split(colors[0]);
        let (green_cell, green) = self.split(colors[1]);
        let (blue_cell, blue) = self.split(colors[2]);

        let high = red.max(green).max(blue);
        let middle = red.min(green).max(red.max(green).min(blue));
        let low = red.min(green).min(blue);

        let red_step = splat(side * side);
        let green_step = splat(side);
        let blue_step = splat(1.0);
        let first_step = green.simd_eq(high).select(green_step, blue_step);
        let first_step = red.simd_eq(high).select(red_step, first_step);
        let last_step = green.simd_eq(low).select(green_step, red_step);
        let last_step = blue.simd_eq(low).select(blue_step, last_step);

        // Exact in f32, as there are at most 2²⁴ nodes.
        let darkest = red_cell * red_step + green_cell * green_step + blue_cell;
        let lightest = darkest + red_step + green_step + blue_step;
        Tetrahedra {
            nodes: [
                darkest.to_int(),
                (darkest + first_step).to_int(),
                (lightest - last_step).to_int(),
                lightest.to_int(),
            ],
            weights: [splat(1.0) - high, high - middle, middle - low, low],
        }
    }

    /// The four nodes of one colour, with their weights.
    pub fn locate_one(self, color: [f32; 3]) -> [(usize, f32); 4] {
        dispatch!(Level::new(), simd => {
            let Tetrahedra { nodes, weights } = self.locate(simd, color.map(|value| f32x16::splat(simd, value)));
            [0, 1, 2, 3].map(|corner| (nodes[corner][0] as usize, weights[corner][0]))
        })
    }

    /// Along one axis: the cell of each pixel, and its offset within that cell.
    #[inline(always)]
    fn split<S: Simd>(self, value: f32x16<S>) -> (f32x16<S>, f32x16<S>) {
        let cells = (self.side - 1) as f32;
        // The precise maximum turns NaN into 0, which keeps every node in range.
        let position = value.max_precise(0.0).min(1.0) * cells;
        let cell = position.floor().min(cells - 1.0);
        (cell, position - cell)
    }
}

/// Fills up the last few pixels of a row to a whole block, if there are any, by repeating the last.
pub(super) fn padded<P: Copy, const N: usize>(rest: &[P]) -> Option<[P; N]> {
    let mut block = [*rest.last()?; N];
    block[..rest.len()].copy_from_slice(rest);
    Some(block)
}
