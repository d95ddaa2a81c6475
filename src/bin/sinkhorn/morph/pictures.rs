//! Morphing pictures: what counts as their mass, and how two warped pictures make a frame.

use std::array;
use std::path::Path;

use image::imageops::{self, FilterType};
use image::{Rgba, Rgba32FImage, RgbaImage};
use sinkhorn_wgpu::{Cost, Geometry, Matrix, Problem};

use super::warp::{Deposit, Warp};
use crate::failure::{Failure, Result};
use crate::transfer::read_srgb;

/// The transport is solved on a grid of about this many cells at most, and interpolated.
const MOST_CELLS: f64 = 384.0 * 384.0;
/// Larger pictures are scaled down to this many pixels, a little over 4K.
const MOST_PIXELS: f64 = 1e7;
/// In squared cells. A smaller one would draw the grid into the map.
const EPSILON: f64 = 1.0;
/// The mass of black in a photo, where that of white is one more. It limits how far shadows shrink.
const SHADOW_MASS: f32 = 0.5;
/// A picture has a plain background if three quarters of its border are this near to one colour.
const PLAIN: f32 = 0.03;

/// Red, green and blue, each multiplied by alpha, and alpha.
pub type Color = [f32; 4];

/// A picture whose pixels have masses.
pub struct Layer {
    pub size: [usize; 2],
    pub colors: Vec<Color>,
    pub masses: Vec<f32>,
}

pub struct Pictures {
    layers: [Layer; 2],
    /// If both show shapes on a plain background. Only the shapes have mass then.
    backgrounds: Option<[Color; 2]>,
    /// The grid's cells across and down.
    cells: [usize; 2],
}

impl Pictures {
    /// Both get the size of the first.
    pub fn read(paths: [&Path; 2]) -> Result<Self> {
        let [first, last] = [premultiplied(paths[0])?, premultiplied(paths[1])?];
        let plain = Option::zip(background(&first), background(&last));
        let size = first.dimensions();
        let last = fitted(last, size, plain.map(|(_, (color, _))| color));
        let size = [size.0 as usize, size.1 as usize];
        let layer = |image: Rgba32FImage, background: Option<(Color, f32)>| {
            let colors = image.as_chunks::<4>().0.to_vec();
            let mass = |color: &Color| match background {
                Some((background, noise)) => (difference(color, &background) - noise).max(0.0),
                None => SHADOW_MASS + 0.2126 * color[0] + 0.7152 * color[1] + 0.0722 * color[2],
            };
            Layer { size, masses: colors.iter().map(mass).collect(), colors }
        };
        let layers =
            [layer(first, plain.map(|both| both.0)), layer(last, plain.map(|both| both.1))];
        for (layer, path) in layers.iter().zip(paths) {
            if layer.masses.iter().all(|&mass| mass == 0.0) {
                return Err(Failure::file(path, "is blank, so it has no shape to morph"));
            }
        }
        let scale = (MOST_CELLS / (size[0] * size[1]) as f64).sqrt().min(1.0);
        Ok(Self {
            layers,
            backgrounds: plain.map(|(first, last)| [first.0, last.0]),
            cells: size.map(|pixels| ((pixels as f64 * scale).round() as usize).max(1)),
        })
    }

    pub fn size(&self) -> (u32, u32) {
        let [width, height] = self.layers[0].size;
        (width as u32, height as u32)
    }

    /// From the first picture to the last, and back.
    pub fn problems(&self) -> Result<[Problem; 2]> {
        let [across, down] = self.cells;
        let grid = Geometry::grid(&[down, across], &[1.0; 2], Cost::SquaredEuclidean)?;
        let masses = self.layers.each_ref().map(|layer| self.cell_masses(layer));
        Ok([[0, 1], [1, 0]].map(|[from, to]| {
            Problem::new(grid.clone())
                .source_weights(&masses[from])
                .target_weights(&masses[to])
                .normalize(true)
                .epsilon(EPSILON)
        }))
    }

    /// A pixel that straddles cells is shared among them.
    fn cell_masses(&self, layer: &Layer) -> Vec<f64> {
        let shares = |axis: usize| -> Vec<[(usize, f64); 2]> {
            let width = self.cells[axis] as f64 / layer.size[axis] as f64;
            let share = |pixel: usize| {
                let start = pixel as f64 * width;
                let cell = start as usize;
                let inside = ((cell as f64 + 1.0 - start) / width).min(1.0);
                [(cell, inside), ((cell + 1).min(self.cells[axis] - 1), 1.0 - inside)]
            };
            (0..layer.size[axis]).map(share).collect()
        };
        let columns = shares(0);
        let mut cells = vec![0.0; self.cells[0] * self.cells[1]];
        for (line, rows) in layer.masses.chunks(layer.size[0]).zip(shares(1)) {
            for (&mass, columns) in line.iter().zip(&columns) {
                for (row, height) in rows {
                    for (column, width) in columns {
                        cells[row * self.cells[0] + column] += f64::from(mass) * height * width;
                    }
                }
            }
        }
        cells
    }

    /// From the maps of the two problems.
    pub fn warps(&self, maps: &[Matrix]) -> [Warp; 2] {
        let areas = self
            .layers
            .each_ref()
            .map(|layer| layer.masses.iter().filter(|&&mass| mass > 0.0).count() as f32);
        [0, 1].map(|side| {
            Warp::new(
                &maps[side],
                self.cells,
                self.layers[side].size,
                areas[1 - side] / areas[side],
            )
        })
    }

    /// Each picture is warped part of the way to the other, and the two are blended. Every pixel is
    /// a mean of colours that the pictures have, so nothing rings and no frame is brighter than they.
    pub fn frame(&self, warps: &[Warp; 2], time: f64) -> RgbaImage {
        let time = time as f32;
        let mut canvas = vec![Deposit::default(); self.layers[0].colors.len()];
        if 0.0 < time && time < 1.0 {
            warps[0].draw(&self.layers[0], time, &mut canvas);
            warps[1].draw(&self.layers[1], 1.0 - time, &mut canvas);
        }
        let (width, height) = self.size();
        let mut frame = RgbaImage::new(width, height);
        for (index, (pixel, deposit)) in
            frame.as_chunks_mut::<4>().0.iter_mut().zip(canvas).enumerate()
        {
            let carried = deposit.color.map(|sum| sum / deposit.mass.max(f32::MIN_POSITIVE));
            let color = match self.backgrounds.filter(|_| 0.0 < time && time < 1.0) {
                // The veils that a shape leaves where it tears have little coverage, and vanish.
                Some([first, last]) => mix(
                    mix(first, last, time),
                    carried,
                    (2.0 * deposit.coverage - 0.5).clamp(0.0, 1.0),
                ),
                None if deposit.mass > 0.0 => carried,
                None => mix(self.layers[0].colors[index], self.layers[1].colors[index], time),
            };
            let alpha = color[3].max(1e-6);
            *pixel = [color[0] / alpha, color[1] / alpha, color[2] / alpha, alpha]
                .map(|value| (255.0 * value).round() as u8);
        }
        frame
    }
}

fn premultiplied(path: &Path) -> Result<Rgba32FImage> {
    let mut image = read_srgb(path)?;
    let scale = (MOST_PIXELS / (f64::from(image.width()) * f64::from(image.height()))).sqrt();
    if scale < 1.0 {
        let [width, height] =
            [image.width(), image.height()].map(|side| ((f64::from(side) * scale) as u32).max(1));
        crate::console::note(format_args!(
            "note: {} is scaled down to {width} × {height}",
            path.display()
        ));
        image = image.thumbnail_exact(width, height);
    }
    let mut image = image.into_rgba32f();
    for pixel in image.as_chunks_mut::<4>().0 {
        let [red, green, blue, alpha] =
            pixel.map(|value| if value > 0.0 { value.min(1.0) } else { 0.0 });
        *pixel = [red * alpha, green * alpha, blue * alpha, alpha];
    }
    Ok(image)
}

/// The colour of a plain background, and how far its noise reaches.
fn background(image: &Rgba32FImage) -> Option<(Color, f32)> {
    let (width, height) = image.dimensions();
    let rows = (0..width).flat_map(|x| [(x, 0), (x, height - 1)]);
    let columns = (0..height).flat_map(|y| [(0, y), (width - 1, y)]);
    let border: Vec<Color> = rows.chain(columns).map(|(x, y)| image.get_pixel(x, y).0).collect();
    let quantile = |share: f32, value: &dyn Fn(&Color) -> f32| {
        let mut values: Vec<_> = border.iter().map(value).collect();
        values.sort_unstable_by(f32::total_cmp);
        values[(share * values.len() as f32) as usize]
    };
    let color = array::from_fn(|channel| quantile(0.5, &|color| color[channel]));
    let noise = quantile(0.75, &|other| difference(other, &color));
    (noise < PLAIN).then_some((color, 2.0 * noise + 1.5 / 255.0))
}

/// Scales a picture to `size`, about its centre. One with a `background` is padded with that, and
/// any other is cropped.
fn fitted(image: Rgba32FImage, size: (u32, u32), background: Option<Color>) -> Rgba32FImage {
    if image.dimensions() == size {
        return image;
    }
    let (width, height) = image.dimensions();
    let scales = [f64::from(size.0) / f64::from(width), f64::from(size.1) / f64::from(height)];
    let scaled = |side: u32, scale: f64, most: u32| {
        ((f64::from(side) * scale).round() as u32).clamp(1, most)
    };
    let Some(background) = background else {
        let scale = scales[0].max(scales[1]).recip();
        let kept = [scaled(size.0, scale, width), scaled(size.1, scale, height)];
        let part = imageops::crop_imm(
            &image,
            (width - kept[0]) / 2,
            (height - kept[1]) / 2,
            kept[0],
            kept[1],
        );
        return imageops::resize(&part.to_image(), size.0, size.1, FilterType::Triangle);
    };
    let scale = scales[0].min(scales[1]);
    let inner = imageops::resize(
        &image,
        scaled(width, scale, size.0),
        scaled(height, scale, size.1),
        FilterType::Triangle,
    );
    let mut padded = Rgba32FImage::from_pixel(size.0, size.1, Rgba(background));
    let corner = [(size.0 - inner.width()) / 2, (size.1 - inner.height()) / 2];
    imageops::replace(&mut padded, &inner, corner[0].into(), corner[1].into());
    padded
}

fn difference(one: &Color, other: &Color) -> f32 {
    one.iter().zip(other).map(|(one, other)| (one - other).abs()).fold(0.0, f32::max)
}

fn mix(from: Color, to: Color, share: f32) -> Color {
    array::from_fn(|channel| from[channel] + share * (to[channel] - from[channel]))
}
