//! Black bars around the picture, which are neither counted nor graded.

use std::ops::Range;

use image::RgbaImage;

use crate::transfer::picture::Sample;

/// A pixel whose luma is above this share of white is no part of a bar. Codecs leave some noise
/// there, and the picture's chroma bleeds into it.
const BLACK: f32 = 10.0 / 255.0;

/// Which pixels of a clip's thumbnails have been lit in any frame so far.
pub struct Lit {
    size: [usize; 2],
    pixels: Vec<bool>,
}

/// The part of a frame between the bars.
#[derive(Clone, PartialEq)]
pub struct Window {
    pub columns: Range<usize>,
    pub rows: Range<usize>,
}

impl Lit {
    pub fn new((width, height): (u32, u32)) -> Self {
        let size = [width as usize, height as usize];
        Self { size, pixels: vec![false; size[0] * size[1]] }
    }

    pub fn add(&mut self, thumbnail: &RgbaImage) {
        for (lit, pixel) in self.pixels.iter_mut().zip(thumbnail.as_chunks::<4>().0) {
            *lit |= is_lit(pixel);
        }
    }

    /// `None` if there are no bars. A bar ends in a straight edge, unlike a night sky or the black
    /// ground behind an object.
    pub fn window(&self) -> Option<Window> {
        let [width, height] = self.size;
        let in_row =
            |row: usize| self.pixels[row * width..][..width].iter().filter(|&&lit| lit).count();
        let in_column =
            |column: usize| self.pixels[column..].iter().step_by(width).filter(|&&lit| lit).count();
        let rows = lit_span(height, width, &in_row)?;
        let columns = lit_span(width, height, &in_column)?;
        let window = Window {
            rows: with_straight_edges(&rows, height, columns.len(), &in_row),
            columns: with_straight_edges(&columns, width, rows.len(), &in_column),
        };
        (window.rows.len() < height || window.columns.len() < width).then_some(window)
    }
}

fn is_lit<T: Sample, const N: usize>(pixel: &[T; N]) -> bool {
    let [red, green, blue]: [f32; 3] = [0, 1, 2].map(|channel| pixel[channel].into());
    0.299 * red + 0.587 * green + 0.114 * blue > BLACK * T::FULL
}

/// From the first to the last of `lines` lines that have more than a stray lit pixel.
fn lit_span(lines: usize, length: usize, lit: &dyn Fn(usize) -> usize) -> Option<Range<usize>> {
    let is_picture = |&line: &usize| 50 * lit(line) > length;
    Some((0..lines).find(is_picture)?..(0..lines).rfind(is_picture)? + 1)
}

/// Widens `span` to the frame on each side whose first two lines are mostly dark.
fn with_straight_edges(
    span: &Range<usize>,
    lines: usize,
    length: usize,
    lit: &dyn Fn(usize) -> usize,
) -> Range<usize> {
    let is_edge = |line: usize| 2 * lit(line) >= length;
    let start = if span.clone().take(2).any(is_edge) { span.start } else { 0 };
    let end = if span.clone().rev().take(2).any(is_edge) { span.end } else { lines };
    start..end
}

/// The bars of full frames. Thumbnails place their edges only to some pixels, so each bar starts as
/// thick as it can be, and gives way to every line that a frame shows to be picture.
pub struct Bars {
    size: [usize; 2],
    /// The least and the most thickness of the left, right, top and bottom bar.
    thicknesses: [Range<usize>; 4],
}

impl Bars {
    /// `window` is that of the thumbnails.
    pub fn new(window: &Window, thumbnail: (u32, u32), size: (u32, u32)) -> Self {
        let sides = |span: &Range<usize>, small: u32, full: u32| {
            let [small, full] = [small as usize, full as usize];
            [span.start, small - span.end].map(|lines| match lines {
                0 => 0..0,
                _ => (lines - 1) * full / small..((lines + 2) * full).div_ceil(small).min(full),
            })
        };
        let [left, right] = sides(&window.columns, thumbnail.0, size.0);
        let [top, bottom] = sides(&window.rows, thumbnail.1, size.1);
        Self { size: [size.0 as usize, size.1 as usize], thicknesses: [left, right, top, bottom] }
    }

    /// Lets `recolor` change a frame, and then puts its bars back.
    pub fn spare<T: Sample, const N: usize, R>(
        &mut self,
        pixels: &mut [[T; N]],
        recolor: impl FnOnce(&mut [[T; N]]) -> R,
    ) -> R {
        self.refine(pixels);
        let parts = self.parts();
        let saved: Vec<_> = parts.iter().map(|part| pixels[part.clone()].to_vec()).collect();
        let result = recolor(pixels);
        for (part, saved) in parts.into_iter().zip(saved) {
            pixels[part].copy_from_slice(&saved);
        }
        result
    }

    fn refine<T: Sample, const N: usize>(&mut self, pixels: &[[T; N]]) {
        let [width, height] = self.size;
        for (side, thickness) in self.thicknesses.iter_mut().enumerate() {
            let is_picture = |&line: &usize| {
                let (first, stride, length) = match side {
                    0 => (line, width, height),
                    1 => (width - 1 - line, width, height),
                    2 => (line * width, 1, width),
                    _ => ((height - 1 - line) * width, 1, width),
                };
                let line = pixels[first..].iter().step_by(stride).take(length);
                4 * line.filter(|pixel| is_lit(pixel)).count() > length
            };
            thickness.end = thickness.clone().find(is_picture).unwrap_or(thickness.end);
        }
    }

    /// The runs of a frame's pixels that lie in bars.
    fn parts(&self) -> Vec<Range<usize>> {
        let [width, height] = self.size;
        let [left, right, top, bottom] = self.thicknesses.each_ref().map(|thickness| thickness.end);
        let mut parts = vec![0..top * width, (height - bottom) * width..height * width];
        for start in (top..height - bottom).map(|row| row * width) {
            parts.extend([start..start + left, start + width - right..start + width]);
        }
        parts
    }
}
