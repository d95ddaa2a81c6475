//! The table for each frame of a clip.

use std::collections::VecDeque;
use std::ops::Range;

use sinkhorn_wgpu::color::{Fit, Histogram, Lut, Transfer};
use sinkhorn_wgpu::{Solver, Status};

use super::shots::{Edit, Fade, Measures};
use super::survey::Samples;
use crate::failure::Result;

/// A table is made from at most this many frames.
const MOST_FRAMES: usize = 127;
/// A frame that has faded further is too coarse to tell the colours of its shot.
const LEAST_OPACITY: f32 = 0.5;

/// A table that is yet to be made: the frame that it is for, and those that it is made from.
struct Key {
    frame: usize,
    window: Range<usize>,
}

/// What each table is fitted with.
pub struct Fitter {
    /// Its range is the full one, so that any two tables can be mixed.
    pub transfer: Transfer,
    pub solver: Solver,
    pub reference: Histogram,
    pub samples: Samples,
    pub measures: Vec<Measures>,
}

/// Makes the tables as the frames ask for them, and holds two at most.
pub struct Tables {
    fitter: Fitter,
    edit: Edit,
    /// The frames from one table to the next, if they follow the light within a shot.
    spacing: Option<usize>,
    next_shot: usize,
    keys: VecDeque<Key>,
    /// The last two tables of this shot, each with its frame.
    earlier: Option<(usize, Lut)>,
    later: Option<(usize, Fit)>,
    /// The first way in which a solve failed to converge, if one did.
    pub status: Status,
}

impl Tables {
    pub fn new(fitter: Fitter, edit: Edit, spacing: Option<usize>) -> Self {
        let (keys, status) = (VecDeque::new(), Status::Converged);
        Self { fitter, edit, spacing, next_shot: 0, keys, earlier: None, later: None, status }
    }

    /// The frames must come in their order. `None` leaves a frame as it is.
    pub fn of_frame(&mut self, frame: usize) -> Result<Option<Lut>> {
        if let Some(shot) = self.edit.shots.get(self.next_shot).filter(|shot| shot.start == frame) {
            self.keys = self.keys_of(shot.clone());
            (self.earlier, self.later) = (None, None);
            self.next_shot += 1;
        }
        while self.later.as_ref().is_none_or(|(key, _)| *key < frame)
            && let Some(key) = self.keys.pop_front()
        {
            self.fit(key)?;
        }
        let lut = match (&self.earlier, &self.later) {
            (Some((from, earlier)), Some((to, later))) if frame < *to => {
                earlier.mix(later.lut(), (frame - from) as f64 / (to - from) as f64)?
            }
            (_, Some((_, later))) => later.lut().clone(),
            (_, None) => return Ok(None),
        };
        Ok(Some(match self.edit.fades[frame] {
            Fade { opacity: 1.0, .. } => lut,
            Fade { opacity, backdrop } => lut.faded(opacity.into(), backdrop.into())?,
        }))
    }

    /// The table that was made last.
    pub fn last(&self) -> Option<&Lut> {
        self.later.as_ref().map(|(_, fit)| fit.lut())
    }

    fn keys_of(&self, shot: Range<usize>) -> VecDeque<Key> {
        let clear =
            || shot.clone().filter(|&frame| self.edit.fades[frame].opacity >= LEAST_OPACITY);
        let (Some(first), Some(last)) = (clear().next(), clear().next_back()) else {
            return VecDeque::new();
        };
        let Some(spacing) = self.spacing.filter(|&spacing| last - first >= spacing) else {
            return [Key { frame: first.midpoint(last), window: first..last + 1 }].into();
        };
        let steps = (last - first) / spacing;
        let key = |step| {
            let frame = first + (last - first) * step / steps;
            Key {
                frame,
                window: frame.saturating_sub(spacing).max(first)..last.min(frame + spacing) + 1,
            }
        };
        (0..=steps).map(key).collect()
    }

    /// How much brighter each channel is at `frame` than over `frames`, by a straight line through
    /// their means. At either end of a shot they all lie to one side, and the table would lag.
    fn gains(&self, frame: usize, frames: &[usize]) -> [f32; 3] {
        const MOST: f32 = 1.25;
        let count = frames.len() as f32;
        let time = |other: usize| (other as f64 - frame as f64) as f32;
        let centre = frames.iter().map(|&other| time(other)).sum::<f32>() / count;
        [0, 1, 2].map(|channel| {
            let (mut total, mut covariance, mut variance) = (0.0, 0.0, 0.0);
            for &other in frames {
                let color = self.edit.fades[other].undo(self.fitter.measures[other].color);
                total += color[channel];
                covariance += (time(other) - centre) * color[channel];
                variance += (time(other) - centre).powi(2);
            }
            let gain = 1.0 - centre * covariance / variance * count / total;
            if gain.is_finite() { gain.clamp(MOST.recip(), MOST) } else { 1.0 }
        })
    }

    fn fit(&mut self, Key { frame, window }: Key) -> Result<()> {
        let frames = window.clone().step_by(window.len().div_ceil(MOST_FRAMES));
        let frames: Vec<_> =
            frames.filter(|&frame| self.edit.fades[frame].opacity >= LEAST_OPACITY).collect();
        let gains = if self.spacing.is_some() { self.gains(frame, &frames) } else { [1.0; 3] };
        let Fitter { transfer, solver, reference, samples, .. } = &mut self.fitter;
        let mut pixels = Vec::new();
        for frame in frames {
            pixels.extend(samples.of_frame(frame)?.into_iter().map(|pixel| {
                let [color @ .., alpha] = pixel.map(|level| f32::from(level) / 255.0);
                let [red, green, blue] = self.edit.fades[frame].undo(color);
                [gains[0] * red, gains[1] * green, gains[2] * blue, alpha]
            }));
        }
        let source = transfer.histogram(&pixels)?;
        if source.is_empty() {
            return Ok(());
        }
        let fit = match &self.later {
            Some((_, earlier)) => transfer.refit(solver, &source, reference, earlier)?,
            None => transfer.fit(solver, &source, reference)?,
        };
        if self.status == Status::Converged {
            self.status = fit.status();
        }
        self.earlier =
            self.later.replace((frame, fit)).map(|(frame, fit)| (frame, fit.lut().clone()));
        Ok(())
    }
}
