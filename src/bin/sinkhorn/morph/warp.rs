//! Moving a picture's pixels along a transport's map.

use sinkhorn_wgpu::Matrix;

use super::pictures::{Color, Layer};

/// A pixel that grows to more than this many times the usual area lies in a tear, and thins out.
const MOST_GROWTH: f32 = 2.5;
/// One that grows this many times more is too thin to be seen.
const INVISIBLE_GROWTH: f32 = 40.0;

/// What has landed on one pixel of a frame.
#[derive(Clone, Copy, Default)]
pub struct Deposit {
    /// The sum of the colours, each multiplied by its mass.
    pub color: Color,
    pub mass: f32,
    /// The share of the pixel's area.
    pub coverage: f32,
}

pub struct Warp {
    /// How far each corner of each pixel moves, across and down.
    shifts: Vec<[f32; 2]>,
    /// The area that has mass in the other picture, over that in this one.
    growth: f32,
}

impl Warp {
    /// `map` has a row and a column for each of a grid's `cells`, which cover `size` pixels.
    pub fn new(map: &Matrix, cells: [usize; 2], size: [usize; 2], growth: f32) -> Self {
        let widths = [0, 1].map(|axis| size[axis] as f64 / cells[axis] as f64);
        let neighbours = |axis: usize, corner: usize| {
            let position =
                (corner as f64 / widths[axis] - 0.5).clamp(0.0, (cells[axis] - 1) as f64);
            let cell = position as usize;
            [(cell, 1.0 - position.fract()), ((cell + 1).min(cells[axis] - 1), position.fract())]
        };
        let mut shifts = Vec::new();
        for y in 0..=size[1] {
            for x in 0..=size[0] {
                let mut shift = [0.0; 2];
                for (row, height) in neighbours(1, y) {
                    for (column, width) in neighbours(0, x) {
                        let target = map.row(row * cells[0] + column);
                        shift[0] += height * width * (target[1] - column as f64) * widths[0];
                        shift[1] += height * width * (target[0] - row as f64) * widths[1];
                    }
                }
                shifts.push(shift.map(|pixels| pixels as f32));
            }
        }
        Self { shifts, growth }
    }

    /// Moves a layer the share `way` along, and adds it to `canvas` with the weight 1 − `way`.
    ///
    /// Each pixel is spread evenly over the box around its moved corners, so that no gap opens where
    /// the picture stretches.
    pub fn draw(&self, layer: &Layer, way: f32, canvas: &mut [Deposit]) {
        let [width, height] = layer.size;
        let usual_area = (1.0 - way + way * self.growth.sqrt()).powi(2);
        for (index, (&mass, color)) in layer.masses.iter().zip(&layer.colors).enumerate() {
            if mass == 0.0 {
                continue;
            }
            let [a, b, c, d] = [[0, 0], [1, 0], [1, 1], [0, 1]].map(|[right, down]| {
                let [x, y] = [index % width + right, index / width + down];
                let shift = self.shifts[y * (width + 1) + x];
                [x as f32 + way * shift[0], y as f32 + way * shift[1]]
            });
            let area = ((c[0] - a[0]) * (d[1] - b[1]) - (c[1] - a[1]) * (d[0] - b[0])).abs() / 2.0;
            let [across, down] = [0, 1].map(|axis| {
                let values = [a[axis], b[axis], c[axis], d[axis]];
                [
                    values.into_iter().fold(f32::MAX, f32::min),
                    values.into_iter().fold(f32::MIN, f32::max) + 1e-3,
                ]
            });
            let box_area = (across[1] - across[0]) * (down[1] - down[0]);
            if box_area > INVISIBLE_GROWTH * MOST_GROWTH * usual_area {
                continue;
            }
            let weight = (1.0 - way) / box_area;
            let coverage = weight * area.min(MOST_GROWTH * usual_area);
            for (row, height) in overlaps(down, height) {
                for (column, overlap) in overlaps(across, width) {
                    let deposit = &mut canvas[row * width + column];
                    let share = height * overlap * coverage;
                    deposit.coverage += share;
                    deposit.mass += share * mass;
                    for (sum, value) in deposit.color.iter_mut().zip(color) {
                        *sum += share * mass * value;
                    }
                }
            }
        }
    }
}

/// The pixels that an interval touches, of `count` in a line, and how much of each it covers.
fn overlaps([start, end]: [f32; 2], count: usize) -> impl Iterator<Item = (usize, f32)> {
    let pixels = start as usize..(end.ceil() as usize).min(count);
    pixels.map(move |pixel| (pixel, end.min(pixel as f32 + 1.0) - start.max(pixel as f32)))
}
