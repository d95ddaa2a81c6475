//! How the graded clip is stored: its container, its codec, and the streams that go with it.

use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

use super::clip::Clip;
use super::codec::{candidates, most_bits, video_arguments};
use super::ffmpeg::{self, Complaints, Process, Scratch};
use super::frames::Layout;
use super::nut;
use crate::console;
use crate::failure::{Failure, Result};

/// The codecs of sound and subtitles that a transport stream is made for.
const BROADCAST: [&str; 8] = ["aac", "ac3", "eac3", "mp2", "mp3", "dts", "opus", "dvb_subtitle"];

/// ffmpeg's name for the container that a file's name asks for.
pub fn container(path: &Path) -> Option<&'static str> {
    Some(match path.extension()?.to_ascii_lowercase().to_str()? {
        "mp4" | "m4v" => "mp4",
        "mov" => "mov",
        "mkv" => "matroska",
        "webm" => "webm",
        "avi" => "avi",
        "ts" | "mts" | "m2ts" => "mpegts",
        _ => return None,
    })
}

/// A way to store a clip, which ffmpeg has shown that it can do.
pub struct Encoder<'a> {
    clip: &'a Clip,
    container: &'static str,
    /// The arguments for the video, and for the other streams.
    video: Vec<String>,
    others: Vec<String>,
}

impl<'a> Encoder<'a> {
    /// Tries each choice on one small frame, since what fits depends on the user's ffmpeg.
    pub fn choose(
        clip: &'a Clip,
        out: &Path,
        codec: Option<&str>,
        quality: u8,
        folder: &Path,
    ) -> Result<Self> {
        let container = container(out).or(container(&clip.path)).unwrap_or("matroska");
        let mut encoder = Self { clip, container, video: Vec::new(), others: Vec::new() };
        let note = |text: String| console::note(format_args!("note: {}: {text}", out.display()));

        let name = encoder
            .add_video(codec, quality, folder)?
            .map_err(|cause| Failure::file(out, cause))?;
        let kept = most_bits(name);
        if kept < clip.bits {
            note(format!(
                "{name} keeps {kept} of the clip's {} bits; ffv1 in a .mkv keeps all",
                clip.bits
            ));
        }

        for (kind, letter, ways) in [
            ("audio", 'a', &["copy", "aac", "libopus"][..]),
            ("subtitle", 's', &["copy", "mov_text", "webvtt", "ass"]),
            ("attachment", 't', &["copy"]),
        ] {
            let mut kept = 0;
            let mut notes = Vec::new();
            for stream in clip.streams_of(kind) {
                // A transport stream takes anything, even what no player will find in it.
                let is_for_broadcast = BROADCAST.iter().any(|&name| stream["codec_name"] == name);
                let ways = match container == "mpegts" && !is_for_broadcast {
                    true => &["aac"][..usize::from(kind == "audio")],
                    false => ways,
                };
                // Only QuickTime's family of containers can hide sound that was cut off.
                let is_cut = kind == "audio"
                    && !["mov", "mp4"].contains(&container)
                    && clip.is_cut_short(stream)?;
                let ways = match container {
                    "matroska" if is_cut => &["flac"][..],
                    _ if is_cut => &["aac", "libopus"],
                    _ => ways,
                };
                let way = encoder.add_stream(stream, &format!("{letter}:{kept}"), ways, folder)?;
                kept += usize::from(way.is_some());
                notes.push(match way {
                    Some("copy") => continue,
                    Some(way) if is_cut => format!("the audio is converted to {way}, to leave out what was cut off"),
                    Some(way) => format!("the {kind} is converted to {way}, to fit the container"),
                    None if kind != "audio" => {
                        format!("the container has no place for the clip's {kind}s")
                    }
                    None if can_decode(clip, stream)? => {
                        return Err(Failure::file(out, "cannot hold the clip's sound; write a .mkv"));
                    }
                    None => format!(
                        "a sound track ({}) is left out, since ffmpeg can neither copy nor decode it",
                        stream["codec_tag_string"].as_str().unwrap_or_default()
                    ),
                });
            }
            notes.dedup();
            for text in notes {
                note(text);
            }
        }
        if clip.streams_of("video").next().is_some() {
            note("further video streams and cover pictures are left out".into());
        }
        Ok(encoder)
    }

    /// ffmpeg, waiting for [`nut`] on its standard input. The first frame is due at `first_time`.
    pub fn start(&self, file: &Scratch, first_time: i64) -> Result<Process> {
        let mut command = self.command(first_time);
        file.attach(&mut command, false)?;
        Process::start(command)
    }

    fn command(&self, first_time: i64) -> Command {
        let [numerator, denominator] = self.clip.time_base.map(f64::from);
        let start = format!("{:.0}us", 1e6 * first_time as f64 * numerator / denominator);
        let mut command = ffmpeg::command("ffmpeg");
        command.args(["-itsoffset", &start, "-f", "nut", "-i", "pipe:0"]).stdin(Stdio::piped());
        self.clip.attach(&mut command, 1);
        command.args(["-map", "0:0", "-map_metadata", "1", "-map_chapters", "1"]);
        command.args(&self.video).args(&self.others).args(["-f", self.container]);
        command
    }

    /// Settles on `codec`, or on the first candidate that works. Returns it, or why there is none.
    fn add_video<'n>(
        &mut self,
        codec: Option<&'n str>,
        quality: u8,
        folder: &Path,
    ) -> Result<std::result::Result<&'n str, String>> {
        let mut cause = "cannot keep the clip's transparency; write a .mov or .mkv".to_owned();
        for name in codec.map_or_else(|| candidates(self.clip, self.container), |name| vec![name]) {
            self.video = video_arguments(self.clip, name, self.container, quality);
            let Some(obstacle) = self.obstacle(folder)? else { return Ok(Ok(name)) };
            if codec.is_some() || !self.clip.has_alpha {
                cause = format!("ffmpeg cannot write it with {name}: {obstacle}");
            }
        }
        Ok(Err(cause))
    }

    /// Adds a stream in the first of these ways that works, and returns that. `place` is ffmpeg's
    /// name for it in the result, such as `a:0`.
    fn add_stream(
        &mut self,
        stream: &Value,
        place: &str,
        ways: &[&'static str],
        folder: &Path,
    ) -> Result<Option<&'static str>> {
        let before = self.others.len();
        for &way in ways {
            self.others.extend(["-map".into(), format!("1:{}", stream["index"])]);
            self.others.extend([format!("-c:{place}"), way.into()]);
            if self.obstacle(folder)?.is_none() {
                return Ok(Some(way));
            }
            self.others.truncate(before);
        }
        Ok(None)
    }

    /// Why ffmpeg cannot write this, if it cannot.
    fn obstacle(&self, folder: &Path) -> Result<Option<Complaints>> {
        let mut command = self.command(0);
        command.args(["-t", "0.1"]);
        let file = Scratch::new(folder)?;
        file.attach(&mut command, false)?;
        let mut process = Process::start(command)?;
        // Some codecs want sides that are even.
        let size = (256 + self.clip.size.0 % 4, 128 + self.clip.size.1 % 4);
        let frame = Layout::of(self.clip).blank(size);
        let header = Layout::header(self.clip, size, [25, 1]);
        // If ffmpeg has gone, its status says why.
        let _ =
            nut::Writer::new(process.stdin(), header).and_then(|mut pipe| pipe.write(0, &frame));
        Ok(process.finish().err())
    }
}

fn can_decode(clip: &Clip, stream: &Value) -> Result<bool> {
    let mut command = ffmpeg::command("ffmpeg");
    command.args(ffmpeg::input(&clip.path)).arg("-map").arg(format!("0:{}", stream["index"]));
    command.args(["-t", "0.1", "-f", "null", "-"]);
    Ok(Process::start(command)?.finish().is_ok_and(|complaints| complaints.0.is_empty()))
}
