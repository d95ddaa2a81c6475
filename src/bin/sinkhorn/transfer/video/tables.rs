//! Fitting tables to clips: one for all of them, one for each shot, or many that follow the light.

use std::collections::VecDeque;
use std::ops::Range;

use sinkhorn_wgpu::Solver;
use sinkhorn_wgpu::color::{Fit, Histogram, Lut, Transfer};

use super::footage::Footage;
use crate::failure::Result;
use crate::transfer::colors::no_colors;
use crate::transfer::verdict::Verdict;

/// A shot's table is made from at most this many frames.
const MOST_FRAMES: usize = 127;
/// The same for a table of whole clips, which must not miss their short shots.
const MOST_FRAMES_IN_ALL: usize = 1021;

/// What each table is fitted with.
pub struct Fitter<'a> {
    /// Its range is the full one, so that any two tables can be mixed.
    pub transfer: Transfer,
    pub solver: &'a Solver,
    pub reference: Histogram,
    pub verdict: &'a mut Verdict,
}

impl Fitter<'_> {
    /// One table for all frames of all clips. `None` if they have no colours.
    pub fn fit_all(&mut self, clips: &mut [&mut Footage]) -> Result<Option<Lut>> {
        let frames: Vec<_> = clips.iter().map(|clip| clip.clear(0..clip.measures.len())).collect();
        let step = frames.iter().map(Vec::len).sum::<usize>().div_ceil(MOST_FRAMES_IN_ALL).max(1);
        let mut source = no_colors(self.transfer)?;
        for (clip, frames) in clips.iter_mut().zip(frames) {
            let frames: Vec<_> = frames.into_iter().step_by(step).collect();
            for frames in frames.chunks(MOST_FRAMES) {
                clip.count(&mut source, frames, [1.0; 3])?;
            }
        }
        Ok(self.fit(&source, None)?.map(|fit| fit.lut().clone()))
    }

    /// The table for some frames of one shot. It is exact for the frame `at`, if that is given.
    pub fn fit_frames(
        &mut self,
        footage: &mut Footage,
        frames: Range<usize>,
        at: Option<usize>,
        earlier: Option<&Fit>,
    ) -> Result<Option<Fit>> {
        let frames = footage.clear(frames);
        let step = frames.len().div_ceil(MOST_FRAMES).max(1);
        let frames: Vec<_> = frames.into_iter().step_by(step).collect();
        let gains = at.map_or([1.0; 3], |frame| footage.gains(frame, &frames));
        let mut source = no_colors(self.transfer)?;
        footage.count(&mut source, &frames, gains)?;
        self.fit(&source, earlier)
    }

    fn fit(&mut self, source: &Histogram, earlier: Option<&Fit>) -> Result<Option<Fit>> {
        if source.is_empty() {
            return Ok(None);
        }
        let fit = match earlier {
            Some(earlier) => self.transfer.refit(self.solver, source, &self.reference, earlier)?,
            None => self.transfer.fit(self.solver, source, &self.reference)?,
        };
        self.verdict.add(&fit);
        Ok(Some(fit))
    }
}

/// A table that is yet to be made: the frame that it is for, and those that it is made from.
struct Key {
    frame: usize,
    window: Range<usize>,
}

/// Makes each shot's tables as the frames ask for them, and holds two at most.
pub struct Tables<'a> {
    fitter: Fitter<'a>,
    /// The frames from one table to the next, if they follow the light within a shot.
    spacing: Option<usize>,
    next_shot: usize,
    keys: VecDeque<Key>,
    /// The last two tables of this shot, each with its frame.
    earlier: Option<(usize, Lut)>,
    later: Option<(usize, Fit)>,
}

impl<'a> Tables<'a> {
    pub fn new(fitter: Fitter<'a>, spacing: Option<usize>) -> Self {
        Self { fitter, spacing, next_shot: 0, keys: VecDeque::new(), earlier: None, later: None }
    }

    /// The frames must come in their order. `None` leaves a frame as it is.
    pub fn of_frame(&mut self, footage: &mut Footage, frame: usize) -> Result<Option<Lut>> {
        if let Some(shot) =
            footage.edit.shots.get(self.next_shot).filter(|shot| shot.start == frame)
        {
            self.keys = self.keys_of(&footage.clear(shot.clone()));
            self.earlier = None;
            self.later = None;
            self.next_shot += 1;
        }
        while self.later.as_ref().is_none_or(|(key, _)| *key < frame)
            && let Some(key) = self.keys.pop_front()
        {
            let at = self.spacing.map(|_| key.frame);
            let last = self.later.as_ref().map(|(_, fit)| fit);
            if let Some(fit) = self.fitter.fit_frames(footage, key.window, at, last)? {
                let last = self.later.replace((key.frame, fit));
                self.earlier = last.map(|(frame, fit)| (frame, fit.lut().clone()));
            }
        }
        Ok(match (&self.earlier, &self.later) {
            (Some((from, earlier)), Some((to, later))) if frame < *to => {
                Some(earlier.mix(later.lut(), (frame - from) as f64 / (to - from) as f64)?)
            }
            (_, later) => later.as_ref().map(|(_, fit)| fit.lut().clone()),
        })
    }

    /// For a shot with these clear frames.
    fn keys_of(&self, frames: &[usize]) -> VecDeque<Key> {
        let (Some(&first), Some(&last)) = (frames.first(), frames.last()) else {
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
}
