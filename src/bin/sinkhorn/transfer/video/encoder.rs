//! How the graded clip is stored: its container, its codec, and the streams that go with it.

use std::path::Path;
use std::process::{Command, Stdio};

use super::clip::Clip;
use super::codec::{candidates, most_bits, video_arguments};
use super::ffmpeg::{self, Complaints, Process, Scratch};
use super::frames::{Ivf, Layout};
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
            let mut codecs = clip.codecs_of(kind).peekable();
            if codecs.peek().is_some() {
                // A transport stream takes anything, even what no player will find in it.
                let ways =
                    match container == "mpegts" && !codecs.all(|name| BROADCAST.contains(&name)) {
                        true => &["aac"][..usize::from(kind == "audio")],
                        false => ways,
                    };
                match encoder.add_streams(letter, ways, folder)? {
                    Some("copy") => {}
                    Some(way) => {
                        note(format!("the {kind} is converted to {way}, to fit the container"))
                    }
                    None if kind == "audio" => {
                        return Err(Failure::file(
                            out,
                            "cannot hold the clip's sound; write a .mkv",
                        ));
                    }
                    None => note(format!("the container has no place for the clip's {kind}s")),
                }
            }
        }
        if clip.codecs_of("video").next().is_some() {
            note("further video streams and cover pictures are left out".into());
        }
        Ok(encoder)
    }

    /// ffmpeg, waiting for [`Ivf`] on its standard input.
    pub fn start(&self, file: &Scratch) -> Result<Process> {
        let mut command = self.command();
        command.arg("-output_ts_offset").arg((0.0 - self.clip.clock_start).to_string());
        file.attach(&mut command, false)?;
        Process::start(command)
    }

    fn command(&self) -> Command {
        let mut command = ffmpeg::command("ffmpeg");
        command.args(["-f", "ivf", "-c:v", "rawvideo", "-i", "pipe:0"]).stdin(Stdio::piped());
        command.args(ffmpeg::input(&self.clip.path));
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

    /// Adds the streams of one type in the first of these ways that works, and returns that.
    fn add_streams(
        &mut self,
        letter: char,
        ways: &[&'static str],
        folder: &Path,
    ) -> Result<Option<&'static str>> {
        let before = self.others.len();
        for &way in ways {
            self.others.extend([
                "-map".into(),
                format!("1:{letter}"),
                format!("-c:{letter}"),
                way.into(),
            ]);
            if self.obstacle(folder)?.is_none() {
                return Ok(Some(way));
            }
            self.others.truncate(before);
        }
        Ok(None)
    }

    /// Why ffmpeg cannot write this, if it cannot.
    fn obstacle(&self, folder: &Path) -> Result<Option<Complaints>> {
        let mut command = self.command();
        command.args(["-t", "0.1"]);
        let file = Scratch::new(folder)?;
        file.attach(&mut command, false)?;
        let mut process = Process::start(command)?;
        // Some codecs want sides that are even.
        let size = (256 + self.clip.size.0 % 4, 128 + self.clip.size.1 % 4);
        let frame = Layout::of(self.clip).blank(size);
        // If ffmpeg has gone, its status says why.
        let _ = Ivf::new(process.stdin(), self.clip, size).and_then(|mut ivf| ivf.write(0, &frame));
        Ok(process.finish().err())
    }
}
