//! How the graded clip is stored: its container, its codec, and the streams that go with it.

use std::path::Path;
use std::process::{Command, Stdio};

use super::clip::Clip;
use super::ffmpeg::{self, Process, Scratch};
use super::frames::{Ivf, Layout};
use crate::console;
use crate::failure::{Failure, Result};

/// Exact rounding, without which each conversion darkens the picture.
pub const FLAGS: &str = "bicubic+accurate_rnd+full_chroma_int+full_chroma_inp";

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

        let mut complaint =
            "it cannot keep the clip's transparency; write a .mov or .mkv".to_owned();
        let mut chosen = None;
        for name in codec.map_or_else(|| candidates(clip, container), |name| vec![name]) {
            encoder.video = video_arguments(clip, name, container, quality);
            match encoder.try_out(folder)? {
                Ok(_) => chosen = Some(name),
                Err(cause) if !clip.has_alpha || codec.is_some() => {
                    complaint = format!("ffmpeg cannot write it with {name}: {cause}")
                }
                Err(_) => {}
            }
            if chosen.is_some() {
                break;
            }
        }
        let name = chosen.ok_or_else(|| Failure::file(out, complaint))?;
        let kept = match name {
            "libx264" | "libsvtav1" => 10,
            "mpeg4" => 8,
            _ => clip.bits,
        };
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
            if clip.others.iter().any(|other| other == kind) {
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
        if clip.others.iter().any(|other| other == "video") {
            note("further video streams and cover pictures are left out".into());
        }
        Ok(encoder)
    }

    /// ffmpeg, waiting for [`Ivf`] on its standard input.
    pub fn start(&self, file: &Scratch) -> Result<Process> {
        let mut command = self.command();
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
            if self.try_out(folder)?.is_ok() {
                return Ok(Some(way));
            }
            self.others.truncate(before);
        }
        Ok(None)
    }

    fn try_out(&self, folder: &Path) -> Result<std::result::Result<String, String>> {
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
        Ok(process.finish())
    }
}

/// The encoders to try: one for the clip's own kind of codec, and then those that fit anywhere.
fn candidates(clip: &Clip, container: &str) -> Vec<&'static str> {
    let own: &[&str] = match clip.property("codec_name").unwrap_or_default() {
        "hevc" => &["libx265"],
        "vp8" | "vp9" => &["libvpx-vp9"],
        "av1" => &["libsvtav1"],
        "prores" | "dnxhd" | "cfhd" | "qtrle" | "png" => &["prores_ks"],
        "ffv1" | "ffvhuff" | "huffyuv" | "utvideo" | "magicyuv" | "rawvideo" | "v210" => &["ffv1"],
        _ => &[],
    };
    let usual: &[&str] = match clip.has_alpha {
        true => &["prores_ks", "libvpx-vp9"],
        false => &["libx264", "libvpx-vp9", "mpeg4"],
    };
    let keeps_alpha = |name: &&str| match *name {
        "libvpx-vp9" => matches!(container, "webm" | "matroska"),
        name => matches!(name, "prores_ks" | "ffv1"),
    };
    own.iter().chain(usual).copied().filter(|name| !clip.has_alpha || keeps_alpha(name)).collect()
}

fn video_arguments(clip: &Clip, codec: &str, container: &str, quality: u8) -> Vec<String> {
    // The default of 95 gives the factor 18, at which x264's losses hardly show, and 100 gives 0.
    let loss = f32::from(100 - quality);
    let factor = (3.6 * loss).min(16.25 + 0.35 * loss).round();
    // B-frames round otherwise than the rest, which makes a still scene flicker by 0.3 levels.
    let mut line = match codec {
        "libx264" => format!("-preset faster -crf {factor} -bf 0"),
        "libx265" => format!("-preset faster -crf {factor} -x265-params log-level=error:bframes=0"),
        "libvpx-vp9" => format!("-b:v 0 -crf {} -row-mt 1 -cpu-used 4", (1.2 * factor).round()),
        "libsvtav1" => format!("-crf {}", (1.2 * factor).round().max(1.0)),
        "mpeg4" => format!("-q:v {}", (factor / 8.0).round().max(1.0)),
        "prores_ks" if clip.has_alpha || clip.bits > 10 => "-profile:v 4444".into(),
        "prores_ks" => "-profile:v hq".into(),
        _ => String::new(),
    };
    if codec == "libx265" && matches!(container, "mp4" | "mov") {
        // Apple's players take no other.
        line += " -tag:v hvc1";
    }
    line += " -fps_mode:v passthrough";
    // AVI has a frame at each tick.
    if container != "avi" {
        line += &format!(" -enc_time_base:v {}/{}", clip.time_base[0], clip.time_base[1]);
    }
    line += &format!(" {}", picture_arguments(clip, codec));

    let mut arguments = vec!["-c:v".to_owned(), codec.to_owned()];
    arguments.extend(line.split_whitespace().map(str::to_owned));
    for key in ["language", "title", "timecode"] {
        if let Some(value) = clip.tag(key) {
            arguments.extend(["-metadata:s:v:0".into(), format!("{key}={value}")]);
        }
    }
    arguments
}

/// The arguments that give the frames their old pixel format, shape, fields and colour tags.
fn picture_arguments(clip: &Clip, codec: &str) -> String {
    let own = clip.property("pix_fmt").unwrap_or_default();
    let keeps_format = clip.is_yuv
        || matches!(codec, "ffv1" | "libx264rgb" | "png" | "qtrle") && own.contains(['b', 'B']);
    let is_even = clip.size.0.is_multiple_of(2) && clip.size.1.is_multiple_of(2);
    let format = match (keeps_format, clip.has_alpha, clip.bits > 8) {
        (_, true, _) if codec == "libvpx-vp9" || own == "yuv420p" => "yuva420p",
        (true, ..) if is_even || codec != "libx264" && codec != "libx265" => own,
        (_, true, _) => "yuva444p10le",
        (.., false) if is_even => "yuv420p",
        (.., false) => "yuv444p",
        (.., true) if is_even => "yuv420p10le",
        (.., true) => "yuv444p10le",
    };
    let is_full =
        clip.is_yuv && (clip.property("color_range") == Some("pc") || own.starts_with("yuvj"));
    let mut filters = format!(
        "scale=out_color_matrix={}:out_range={}:interl={}:flags={FLAGS},format={format}",
        clip.matrix(),
        if is_full || keeps_format && !clip.is_yuv { "pc" } else { "tv" },
        u8::from(clip.is_interlaced())
    );
    if let Some([across, down]) = clip.pixel_aspect() {
        filters += &format!(",setsar={across}/{down}:max=65535");
    }
    let mut options = String::new();
    if clip.is_interlaced() {
        let is_top_first = clip.property("field_order").is_some_and(|order| order.starts_with('t'));
        filters += if is_top_first { ",setfield=tff" } else { ",setfield=bff" };
        options += " -flags:v +ildct+ilme";
    }

    let stored = |key, converted| {
        if clip.is_yuv { clip.property(key) } else { (!keeps_format).then_some(converted) }
    };
    // ffprobe and ffmpeg differ in the names of two curves.
    let curve = clip.property("color_transfer");
    let option = |value| match value {
        "bt470m" => "gamma22",
        "bt470bg" => "gamma28",
        other => other,
    };
    for (key, value, name) in [
        ("color_primaries", clip.property("color_primaries"), None),
        ("color_trc", curve, curve.map(option)),
        ("colorspace", stored("color_space", "bt709"), None),
        ("color_range", stored("color_range", "tv"), None),
    ] {
        // Older versions take the tags from the options, and newer ones from the frames.
        if let Some(value) = value {
            options += &format!(" -{key}:v {}", name.unwrap_or(value));
            filters += &format!(",setparams={}={value}", key.replace("color_range", "range"));
        }
    }
    if let Some(place) = clip.property("chroma_location") {
        options += &format!(" -chroma_sample_location:v {place}");
    }
    format!("-vf {filters}{options}")
}
