//! The colours of a clip's frames, as they were before any fade.

use std::ops::Range;

use sinkhorn_wgpu::color::Histogram;

use super::shots::{Edit, Measures};
use super::survey::Samples;
use crate::failure::Result;

/// A frame that has faded further is too coarse to tell the colours of its shot.
const LEAST_OPACITY: f32 = 0.5;

pub struct Footage {
    pub samples: Samples,
    pub measures: Vec<Measures>,
    pub edit: Edit,
}

impl Footage {
    /// Those of `frames` whose colours can be told.
    pub fn clear(&self, frames: Range<usize>) -> Vec<usize> {
        frames.filter(|&frame| self.edit.fades[frame].opacity >= LEAST_OPACITY).collect()
    }

    /// Adds some pixels of each frame to `colors`, with each channel multiplied by its gain.
    pub fn count(
        &mut self,
        colors: &mut Histogram,
        frames: &[usize],
        gains: [f32; 3],
    ) -> Result<()> {
        let mut pixels = Vec::new();
        for &frame in frames {
            pixels.extend(self.samples.of_frame(frame)?.into_iter().map(|pixel| {
                let [color @ .., alpha] = pixel.map(|level| f32::from(level) / 255.0);
                let [red, green, blue] = self.edit.fades[frame].undo(color);
                [gains[0] * red, gains[1] * green, gains[2] * blue, alpha]
            }));
        }
        colors.add(&pixels);
        Ok(())
    }

    /// How much brighter each channel is at `frame` than over `frames`, by a straight line through
    /// their means. At either end of a shot they all lie to one side, and a table would lag.
    pub fn gains(&self, frame: usize, frames: &[usize]) -> [f32; 3] {
        const MOST: f32 = 1.25;
        let count = frames.len() as f32;
        let time = |other: usize| (other as f64 - frame as f64) as f32;
        let centre = frames.iter().map(|&other| time(other)).sum::<f32>() / count;
        [0, 1, 2].map(|channel| {
            let mut total = 0.0;
            let mut covariance = 0.0;
            let mut variance = 0.0;
            for &other in frames {
                let color = self.edit.fades[other].undo(self.measures[other].color);
                total += color[channel];
                covariance += (time(other) - centre) * color[channel];
                variance += (time(other) - centre).powi(2);
            }
            let gain = 1.0 - centre * covariance / variance * count / total;
            if gain.is_finite() { gain.clamp(MOST.recip(), MOST) } else { 1.0 }
        })
    }
}
