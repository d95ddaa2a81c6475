//! The first pass over a clip, which looks at a small copy of each frame.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;

use image::imageops::{self, FilterType};
use image::{GrayImage, RgbaImage};
use indicatif::ProgressBar;

use super::clip::{Clip, unreadable};
use super::ffmpeg::{self, Complaints, Process, Scratch, scratch_failure};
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
    /// Its temporary files go in `folder`.
    pub fn of(
        clip: &Clip,
        mask: Option<&GrayImage>,
        folder: &Path,
        bar: &ProgressBar,
    ) -> Result<Self> {
        let (width, height) = (clip.size.0.min(THUMBNAIL.0), clip.size.1.min(THUMBNAIL.1));
        let mask = mask.map(|mask| imageops::resize(mask, width, height, FilterType::Nearest));
        let mut thumbnail = RgbaImage::new(width, height);
        let pixels = (width * height) as usize;
        let stride = pixels.div_ceil(KEPT_PIXELS) | 1;
        let mut samples = Samples { file: Scratch::new(folder)?.file, per_frame: pixels / stride };

        // Raw frames have no times, so a second output lists them.
        let list = Scratch::new(folder)?;
        let mut command = clip.decoder((width, height), "rgba", FLAGS);
        command.args(clip.selection()).args(["-c:v", "wrapped_avframe", "-f", "framecrc"]);
        list.attach(&mut command, true)?;
        let mut decoder = Process::start(command)?;
        let mut frames = decoder.stdout();

        let (mut measures, mut before) = (Vec::new(), None);
        while frames.read_exact(&mut thumbnail).is_ok() {
            ffmpeg::check_interrupt()?;
            let glance = Glance::of(&thumbnail);
            let indices = (measures.len() % stride..pixels).step_by(stride).take(samples.per_frame);
            measures.push(glance.measures(before.as_ref()));
            before = Some(glance);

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
        judge(clip, &complaints)?;

        let times = read_times(&list.file).map_err(scratch_failure)?;
        if measures.is_empty() || times.len() != measures.len() {
            let cause = format!("it gave {} frames and {} times", measures.len(), times.len());
            return Err(unreadable(&clip.path, cause));
        }
        Ok(Self { times, measures, samples })
    }

    /// Frames a second, on average.
    pub fn rate(&self, clip: &Clip) -> f32 {
        let ticks = (self.times[self.times.len() - 1] - self.times[0]).max(1);
        let seconds = ticks as f32 * clip.time_base[0] as f32 / clip.time_base[1] as f32;
        ((self.times.len() - 1) as f32 / seconds).clamp(1.0, 1000.0)
    }
}

/// ffmpeg decodes what it can of a damaged file, and reports success.
fn judge(clip: &Clip, complaints: &Complaints) -> Result<()> {
    if ["partial file", "ended prematurely"].iter().any(|words| complaints.0.contains(words)) {
        return Err(Failure::file(&clip.path, "is a truncated video file"));
    }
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
