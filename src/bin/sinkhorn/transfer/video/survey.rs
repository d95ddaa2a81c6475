//! The first pass over a clip, which looks at a small copy of each frame.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;

use image::imageops::{self, FilterType};
use image::{GrayImage, RgbaImage};
use indicatif::ProgressBar;

use super::bars::{Lit, Window};
use super::clip::Clip;
use super::ffmpeg::{self, Complaints, Process, Scratch, scratch_failure, unreadable};
use super::shots::{Glance, Measures};
use crate::console;
use crate::failure::{Failure, Result};

/// The copies pick pixels and do not average them, which would lose the extreme colours.
const THUMBNAIL: (u32, u32) = (256, 144);
const FLAGS: &str = "neighbor+accurate_rnd+full_chroma_int";
/// About this many pixels of each copy are kept, and other ones of the next.
const KEPT_PIXELS: usize = 4096;

pub struct Survey {
    /// Of each frame, in the clip's time base. They rise.
    pub times: Vec<i64>,
    pub measures: Vec<Measures>,
    pub samples: Samples,
    pub lit: Lit,
}

/// Some pixels of each frame. They wait on disk, since a film has too many for memory.
pub struct Samples {
    file: File,
    per_frame: usize,
}

impl Samples {
    /// Their alpha includes the mask.
    pub fn of_frame(&mut self, frame: usize) -> Result<Vec<[u8; 4]>> {
        let mut pixels = vec![[0; 4]; self.per_frame];
        let start = frame as u64 * size_of_val(&pixels[..]) as u64;
        self.file.seek(SeekFrom::Start(start)).map_err(scratch_failure)?;
        self.file.read_exact(pixels.as_flattened_mut()).map_err(scratch_failure)?;
        Ok(pixels)
    }
}

impl Survey {
    pub fn thumbnail_size(clip: &Clip) -> (u32, u32) {
        (clip.size.0.min(THUMBNAIL.0), clip.size.1.min(THUMBNAIL.1))
    }

    /// It measures and samples the thumbnails only within `window`, if one is known from an earlier
    /// survey. Its temporary files go in `folder`.
    pub fn of(
        clip: &Clip,
        mask: Option<&GrayImage>,
        window: Option<&Window>,
        folder: &Path,
        bar: &ProgressBar,
    ) -> Result<Self> {
        let size = Self::thumbnail_size(clip);
        let [left, top, width, height] =
            window.map_or([0, 0, size.0, size.1], |Window { columns, rows }| {
                [columns.start, rows.start, columns.len(), rows.len()].map(|pixels| pixels as u32)
            });
        let mask = mask.map(|mask| imageops::resize(mask, size.0, size.1, FilterType::Nearest));
        let mask = mask.map(|mask| imageops::crop_imm(&mask, left, top, width, height).to_image());
        let mut whole = RgbaImage::new(size.0, size.1);
        let mut lit = Lit::new(size);
        let pixels = (width * height) as usize;
        let stride = pixels.div_ceil(KEPT_PIXELS) | 1;
        let mut samples = Samples { file: Scratch::new(folder)?.file, per_frame: pixels / stride };

        // Raw frames have no times, so a second output lists them.
        let list = Scratch::new(folder)?;
        let mut command = clip.decoder(size, "rgba", FLAGS);
        command.args(clip.selection()).args(["-c:v", "wrapped_avframe", "-f", "framecrc"]);
        list.attach(&mut command, true)?;
        let mut decoder = Process::start(command)?;
        let mut frames = decoder.stdout();

        let mut measures = Vec::new();
        let mut before = [None, None];
        while frames.read_exact(&mut whole).is_ok() {
            ffmpeg::check_interrupt()?;
            lit.add(&whole);
            let thumbnail = imageops::crop_imm(&whole, left, top, width, height).to_image();
            let glance = Glance::of(&thumbnail);
            let indices = (measures.len() % stride..pixels).step_by(stride).take(samples.per_frame);
            measures.push(glance.measures(&before));
            before = [Some(glance), before[0].take()];

            let sample = |index: usize| {
                let [red, green, blue, alpha] = thumbnail.as_chunks().0[index];
                let share = mask.as_ref().map_or(255, |mask| u16::from(mask.as_raw()[index]));
                [red, green, blue, (u16::from(alpha) * share / 255) as u8]
            };
            let bytes: Vec<u8> = indices.flat_map(sample).collect();
            samples.file.write_all(&bytes).map_err(scratch_failure)?;
            bar.inc(1);
        }
        let complaints = decoder.finish().map_err(|cause| unreadable(&clip.path, cause))?;
        bar.finish_and_clear();
        if window.is_none() {
            judge(clip, &complaints)?;
        }

        let times = read_times(&list.file).map_err(scratch_failure)?;
        if measures.is_empty() || times.len() != measures.len() {
            let cause = format!("it gave {} frames and {} times", measures.len(), times.len());
            return Err(unreadable(&clip.path, cause));
        }
        Ok(Self { times, measures, samples, lit })
    }

    /// Frames a second, as a fraction. Where the rate varies, it is that of the median frame.
    pub fn rate(&self, clip: &Clip) -> [u32; 2] {
        let mut steps: Vec<_> = self.times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_unstable();
        let Some(&step) = steps.get(steps.len() / 2) else {
            return clip.stated_rates().next().unwrap_or([25, 1]);
        };
        let [numerator, denominator] = clip.time_base.map(f64::from);
        let found = denominator / (numerator * step as f64);
        // Times are rounded, to a millisecond in Matroska, so a stated rate is the more exact.
        let agrees = |&[frames, seconds]: &[u32; 2]| {
            (f64::from(frames) / f64::from(seconds) / found - 1.0).abs() < 0.1
        };
        let rounded = [(1e3 * found).clamp(1.0, 999e3).round() as u32, 1000];
        clip.stated_rates().find(agrees).unwrap_or(rounded)
    }
}

/// ffmpeg decodes what it can of a damaged file, and reports success.
fn judge(clip: &Clip, complaints: &Complaints) -> Result<()> {
    if ["partial file", "ended prematurely"].iter().any(|words| complaints.0.contains(words)) {
        return Err(Failure::file(&clip.path, "is a truncated video file"));
    }
    // Where clips were joined their times overlap a little, which is no damage.
    let lines = complaints.0.lines().filter(|line| !line.contains("non monotonically increasing"));
    let complaints = Complaints(lines.collect::<Vec<_>>().join("\n"));
    if !complaints.0.is_empty() {
        console::note(format_args!(
            "warning: {}: ffmpeg reports: {complaints}",
            clip.path.display()
        ));
    }
    Ok(())
}

/// After some comments, each line has a stream, a decoding time and the time that is wanted.
fn read_times(mut list: &File) -> io::Result<Vec<i64>> {
    list.rewind()?;
    let mut times: Vec<i64> = Vec::new();
    for line in BufReader::new(list).lines() {
        let line = line?;
        if let Some(Ok(time)) = line.split(',').nth(2).map(|field| field.trim().parse::<i64>()) {
            times.push(times.last().map_or(time, |last| time.max(last + 1)));
        }
    }
    Ok(times)
}
