//! Finding the cuts and the fades of a clip.

use std::ops::Range;

use image::RgbaImage;

/// A frame is compared with the one before by the mean colours of this many cells.
const CELLS: (usize, usize) = (16, 9);
/// The least change of layout and of palette that can be a cut, as a share of white.
const LEAST_CUT: [f32; 2] = [0.03, 0.015];
/// A cut changes this many times as much as any frame near it. Motion, fades and flashes do not.
const CUT_RATIO: f32 = 2.5;
const NEAR_FRAMES: usize = 3;
/// A fade comes at least this near to its backdrop, as a share of the shot's distance from it.
const FADED: f32 = 0.2;
/// A shot whose mean is this near to black or white is a leader or a title, and is left alone.
const BLANK: f32 = 0.025;

/// The cells of one frame, channel by channel, from 0 to 1.
pub struct Glance([Vec<f32>; 3]);

/// What is remembered of each frame.
#[derive(Clone, Copy)]
pub struct Measures {
    pub color: [f32; 3],
    contrast: f32,
    /// Since the frame before: of each cell, and of the sorted cells, which motion hardly changes.
    changes: [f32; 2],
    /// The same, since the frame before that.
    double_changes: [f32; 2],
}

impl Glance {
    pub fn of(frame: &RgbaImage) -> Self {
        let width = frame.width() as usize;
        let height = frame.height() as usize;
        let across = CELLS.0.min(width);
        let down = CELLS.1.min(height);
        let columns: Vec<_> = (0..width).map(|column| column * across / width).collect();
        let mut sums = vec![[0_u32; 4]; across * down];
        for (row, line) in frame.as_chunks::<4>().0.chunks(width).enumerate() {
            let cells = &mut sums[row * down / height * across..];
            for (&column, &[red, green, blue, _]) in columns.iter().zip(line) {
                for (sum, value) in cells[column].iter_mut().zip([red, green, blue, 255]) {
                    *sum += u32::from(value);
                }
            }
        }
        Self(
            [0, 1, 2].map(|channel| {
                sums.iter().map(|sum| sum[channel] as f32 / sum[3] as f32).collect()
            }),
        )
    }

    /// `before` holds the last two frames, the later one first.
    pub fn measures(&self, before: &[Option<Self>; 2]) -> Measures {
        let means = self.0.each_ref().map(|cells| mean(cells.iter().copied()));
        let spreads = self
            .0
            .iter()
            .zip(means)
            .flat_map(|(cells, mean)| cells.iter().map(move |cell| (cell - mean).abs()));
        let sorted = self.sorted();
        let [changes, double_changes] = before.each_ref().map(|before| match before {
            Some(before) => [self.distance(before), sorted.distance(&before.sorted())],
            None => [0.0; 2],
        });
        Measures { color: means, contrast: mean(spreads), changes, double_changes }
    }

    fn sorted(&self) -> Self {
        let mut channels = self.0.clone();
        for cells in &mut channels {
            cells.sort_unstable_by(f32::total_cmp);
        }
        Self(channels)
    }

    fn distance(&self, other: &Self) -> f32 {
        let pairs = self.0.iter().flatten().zip(other.0.iter().flatten());
        mean(pairs.map(|(one, other)| (one - other).abs()))
    }
}

fn mean(values: impl Iterator<Item = f32>) -> f32 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

/// A frame shows its shot with this opacity, over a grey backdrop.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fade {
    pub opacity: f32,
    pub backdrop: f32,
}

impl Fade {
    pub const NONE: Self = Self { opacity: 1.0, backdrop: 0.0 };

    /// What a colour was before the fade.
    pub fn undo(self, color: [f32; 3]) -> [f32; 3] {
        color.map(|value| self.backdrop + (value - self.backdrop) / self.opacity)
    }
}

/// How a clip was put together.
pub struct Edit {
    pub shots: Vec<Range<usize>>,
    /// One for each frame.
    pub fades: Vec<Fade>,
}

impl Edit {
    /// One shot, with no fade.
    pub fn uncut(frames: usize) -> Self {
        Self { shots: std::iter::once(0..frames).collect(), fades: vec![Fade::NONE; frames] }
    }

    /// `rate` is in frames a second.
    pub fn find(measures: &[Measures], rate: f32) -> Self {
        let frames = measures.len();
        let mut cuts: Vec<_> = (1..frames).filter(|&frame| is_cut(measures, frame)).collect();
        for frame in (1..frames - 1).filter(|&frame| is_blend(measures, frame)) {
            if !cuts.contains(&frame) && !cuts.contains(&(frame + 1)) {
                // The frame goes with the shot that it shows more of.
                let is_old = measures[frame].changes[0] < measures[frame + 1].changes[0];
                cuts.push(frame + usize::from(is_old));
            }
        }
        cuts.sort_unstable();
        let mut bounds: Vec<_> = [0].into_iter().chain(cuts).chain([frames]).collect();
        let mut fades = vec![Fade::NONE; frames];
        for shot in between(&bounds) {
            for backdrop in [0.0, 1.0] {
                let fader = Fader::new(&measures[shot.clone()], backdrop, rate);
                let turns = fader.mark(&mut fades[shot.clone()]);
                bounds.extend(turns.into_iter().map(|turn| shot.start + turn));
            }
        }
        bounds.sort_unstable();
        bounds.dedup();
        Self { shots: between(&bounds), fades }
    }
}

fn between(bounds: &[usize]) -> Vec<Range<usize>> {
    bounds.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

fn is_cut(measures: &[Measures], frame: usize) -> bool {
    let near = frame.saturating_sub(NEAR_FRAMES)..measures.len().min(frame + NEAR_FRAMES + 1);
    (0..2).any(|kind| {
        let change = measures[frame].changes[kind];
        let mut others = near.clone().filter(|&other| other != frame);
        change > LEAST_CUT[kind]
            && others.all(|other| change > CUT_RATIO * measures[other].changes[kind])
    })
}

/// Whether a frame mixes the shots on both sides of a cut, as a change of frame rate makes it. A
/// flash also changes two frames in a row, but ends where it began.
fn is_blend(measures: &[Measures], frame: usize) -> bool {
    let near = frame.saturating_sub(NEAR_FRAMES)..measures.len().min(frame + NEAR_FRAMES + 2);
    (0..2).any(|kind| {
        let across = measures[frame + 1].double_changes[kind];
        let steps = [frame, frame + 1].map(|frame| measures[frame].changes[kind]);
        let mut others = near.clone().filter(|&other| other != frame && other != frame + 1);
        across > LEAST_CUT[kind].max(steps[0]).max(steps[1])
            && others.all(|other| across > 2.0 * CUT_RATIO * measures[other].changes[kind])
    })
}

/// Looks for the fades to one backdrop, between two cuts.
struct Fader<'a> {
    measures: &'a [Measures],
    backdrop: f32,
    rate: f32,
    /// How far each frame's mean is from the backdrop.
    levels: Vec<f32>,
    /// The highest level that lasts for more than a flash.
    peak: f32,
}

impl<'a> Fader<'a> {
    fn new(measures: &'a [Measures], backdrop: f32, rate: f32) -> Self {
        let levels: Vec<_> =
            measures.iter().map(|frame| (mean(frame.color.into_iter()) - backdrop).abs()).collect();
        let lasting = levels.windows(NEAR_FRAMES.min(levels.len()));
        let peak =
            lasting.map(|levels| levels.iter().copied().fold(1.0, f32::min)).fold(0.0, f32::max);
        Self { measures, backdrop, rate, levels, peak }
    }

    /// Fills in the frames that fade, and returns those at which a fade out turns into a fade in.
    fn mark(&self, fades: &mut [Fade]) -> Vec<usize> {
        let levels = &self.levels;
        let backdrop = self.backdrop;
        if self.peak < BLANK {
            fades.fill(Fade { opacity: 0.0, backdrop });
            return Vec::new();
        }
        let contrast = self.measures.iter().map(|frame| frame.contrast).fold(0.0, f32::max);
        let is_faint = |frame: usize| levels[frame] < FADED * self.peak;
        let frames: Vec<_> = (0..levels.len()).collect();
        let mut turns = Vec::new();
        for run in frames.chunk_by(|&one, &next| is_faint(one) == is_faint(next)) {
            let first = run[0];
            let last = run[run.len() - 1];
            let lowest = run
                .iter()
                .copied()
                .min_by(|&a, &b| levels[a].total_cmp(&levels[b]))
                .unwrap_or(first);
            // A dark scene that fades to white also has frames that are nearer to black.
            if !is_faint(first) || self.measures[lowest].contrast > 1.5 * FADED * contrast + 0.004 {
                continue;
            }
            let before = self.top(frames[..first].iter().rev().copied().collect());
            let after = self.top(frames[last + 1..].to_vec());
            let mut ramp = |frames: Range<usize>, top: usize| {
                for frame in frames {
                    fades[frame] =
                        Fade { opacity: (levels[frame] / levels[top]).min(1.0), backdrop };
                }
            };
            match (before, after) {
                (Some(before), Some(after)) => {
                    ramp(before + 1..lowest, before);
                    ramp(lowest..after, after);
                    turns.push(lowest);
                }
                (Some(before), None) => ramp(before + 1..last + 1, before),
                (None, Some(after)) => ramp(first..after, after),
                (None, None) => {}
            }
        }
        turns
    }

    /// Where the ramp ends that `frames` climb. It goes on while it keeps a third of its pace, and
    /// light that only drifts is too slow for it.
    fn top(&self, frames: Vec<usize>) -> Option<usize> {
        const SLOWEST_A_SECOND: f32 = 0.03;
        let level = |step: usize| frames.get(step).map(|&frame| self.levels[frame]);
        // A codec may hold a slow fade for some frames.
        let patience = (0.15 * self.rate).max(2.0) as usize;
        let mut step = 0;
        loop {
            let start = level(0)?;
            let here = level(step)?;
            let pace = ((here - start) / step.max(1) as f32 / 3.0)
                .max(SLOWEST_A_SECOND * self.peak / self.rate);
            let rises = |&ahead: &usize| {
                level(step + ahead).is_some_and(|level| level - here > pace * ahead as f32)
            };
            match (1..=patience).find(rises) {
                Some(ahead) => step += ahead,
                None => return Some(frames[step]),
            }
        }
    }
}
