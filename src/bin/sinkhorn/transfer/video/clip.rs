//! What a video file holds, as ffprobe tells it.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

use super::ffmpeg::{self, Process};
use crate::failure::{Failure, Result};

/// Whether the file starts as one of the usual containers does. Nothing else goes to ffmpeg, which
/// would take a text file for a list of other files to open.
pub fn is_video(path: &Path) -> bool {
    let mut start = Vec::new();
    // Reading from a pipe would use up the picture in it.
    if !path.is_file()
        || File::open(path).and_then(|file| file.take(400).read_to_end(&mut start)).is_err()
    {
        return false;
    }
    let has = |offset: usize, words: &[&[u8]]| {
        words.iter().any(|word| start.get(offset..).is_some_and(|rest| rest.starts_with(word)))
    };
    let is_still = has(8, &[b"heic", b"heix", b"mif1", b"avif", b"crx "]);
    let is_transport_stream = [[0, 188, 376], [4, 196, 388]]
        .iter()
        .any(|offsets| offsets.iter().all(|&offset| has(offset, &[b"G"])) && start.contains(&0));
    let is_photo = has(0, &[b"\xff\xd8", b"\x89PNG", b"II", b"MM", b"v/1"]) || has(8, &[b"WEBP"]);
    // After QuickTime's family: Matroska, MPEG, Flash, ASF, MXF, Ogg, raw frames, NUT and AVI.
    !is_photo
        && (has(4, &[b"ftyp", b"moov", b"mdat", b"wide", b"free"]) && !is_still
            || has(0, &[b"\x1a\x45\xdf\xa3", b"\0\0\x01\xba", b"FLV\x01", b"\x30\x26\xb2\x75"])
            || has(0, &[b"\x06\x0e\x2b\x34", b"OggS", b"YUV4MPEG2", b"nut/multimedia"])
            || has(8, &[b"AVI "])
            || is_transport_stream)
}

/// A file's first video stream, and what goes with it.
pub struct Clip {
    pub path: PathBuf,
    /// Once it is upright.
    pub size: (u32, u32),
    /// The unit of its frames' times, as a fraction of a second.
    pub time_base: [u32; 2],
    pub bits: u64,
    pub is_yuv: bool,
    pub has_alpha: bool,
    /// In seconds. A broadcast's clock starts anywhere, but the result's should start at 0.
    pub clock_start: f64,
    /// In frames, if the file says.
    pub length: Option<u64>,
    is_turned: bool,
    stream: Value,
    others: Vec<Value>,
}

impl Clip {
    pub fn open(path: &Path) -> Result<Self> {
        let mut command = ffmpeg::command("ffprobe");
        command.args(["-of", "json", "-show_streams", "-show_format", "-show_pixel_formats"]);
        command.args(ffmpeg::input(path)).stdout(Stdio::piped());
        let mut process = Process::start(command)?;
        let mut text = Vec::new();
        let read = process.stdout().read_to_end(&mut text);
        process.finish().map_err(|cause| unreadable(path, cause))?;
        let found =
            read.ok().and_then(|_| serde_json::from_str(&String::from_utf8_lossy(&text)).ok());
        let found: Value = found.ok_or_else(|| unreadable(path, "ffprobe's answer is not JSON"))?;
        Self::new(path, &found)
            .ok_or_else(|| Failure::file(path, "has no video stream that ffmpeg can decode"))
    }

    fn new(path: &Path, found: &Value) -> Option<Self> {
        let mut streams = found["streams"].as_array()?.clone();
        let index = streams.iter().position(|stream| {
            stream["codec_type"] == "video" && stream["disposition"]["attached_pic"] != 1
        })?;
        let stream = streams.remove(index);
        let mut formats = found["pixel_formats"].as_array()?.iter();
        let format = formats.find(|format| format["name"] == stream["pix_fmt"])?;

        let side = |key| u16::try_from(stream[key].as_u64()?).ok().filter(|&side| side > 0);
        let (width, height) = (side("width")?.into(), side("height")?.into());
        let mut turns = stream["side_data_list"].as_array().into_iter().flatten();
        let degrees = turns.find_map(|data| data["rotation"].as_f64()).unwrap_or(0.0);
        let is_turned = (degrees.rem_euclid(180.0) - 90.0).abs() < 1.0;
        let length = || {
            let [frames, seconds] =
                fraction(&stream["avg_frame_rate"]).map(|rate| rate.map(f64::from))?;
            let duration: f64 = found["format"]["duration"].as_str()?.parse().ok()?;
            Some((duration * frames / seconds) as u64)
        };
        let is_broadcast = found["format"]["format_name"].as_str()?.starts_with("mpeg");
        let start = found["format"]["start_time"].as_str().filter(|_| is_broadcast);
        let flags = &format["flags"];
        Some(Self {
            path: path.to_owned(),
            size: if is_turned { (height, width) } else { (width, height) },
            time_base: fraction(&stream["time_base"])?,
            bits: format["components"][0]["bit_depth"].as_u64()?,
            is_yuv: flags["rgb"] == 0 && format["nb_components"].as_u64()? >= 3,
            has_alpha: flags["alpha"] == 1 && flags["palette"] == 0
                || decoder_for_alpha(&stream).is_some(),
            clock_start: start.and_then(|start| start.parse().ok()).unwrap_or(0.0),
            length: length(),
            others: streams,
            is_turned,
            stream,
        })
    }

    /// One of ffprobe's words for the stream, such as its `pix_fmt`, unless it is unknown.
    pub fn property(&self, key: &str) -> Option<&str> {
        self.stream[key]
            .as_str()
            .filter(|value| !["unknown", "unspecified", "reserved"].contains(value))
    }

    /// The codecs of the other streams of one type, such as `audio`.
    pub fn codecs_of(&self, kind: &str) -> impl Iterator<Item = &str> {
        let streams = self.others.iter().filter(move |stream| stream["codec_type"] == kind);
        streams.map(|stream| stream["codec_name"].as_str().unwrap_or_default())
    }

    pub fn tag(&self, key: &str) -> Option<&str> {
        self.stream["tags"][key].as_str()
    }

    /// The width of an upright pixel over its height.
    pub fn pixel_aspect(&self) -> Option<[u32; 2]> {
        let [across, down] = fraction(&self.stream["sample_aspect_ratio"])?;
        Some(if self.is_turned { [down, across] } else { [across, down] })
    }

    pub fn is_interlaced(&self) -> bool {
        self.property("field_order").is_some_and(|order| order != "progressive")
    }

    /// The matrix between its YUV and RGB, as the `scale` filter names it. Where the file states
    /// none, it is the one that players assume.
    pub fn matrix(&self) -> &'static str {
        match self.property("color_space").filter(|_| self.is_yuv) {
            Some("bt2020nc" | "bt2020c") => "bt2020",
            Some("bt470bg" | "smpte170m") => "bt601",
            Some("smpte240m") => "smpte240m",
            Some("fcc") => "fcc",
            None if self.is_yuv
                && self.size.0.max(self.size.1) < 1280
                && self.size.0.min(self.size.1) <= 576 =>
            {
                "bt601"
            }
            _ => "bt709",
        }
    }

    /// ffmpeg, about to write the frames as raw pixels of this size and format.
    pub fn decoder(&self, (width, height): (u32, u32), pixels: &str, flags: &str) -> Command {
        // With exact rounding, the way through planes takes a third of the time.
        let pixels = if pixels == "rgb24" { "gbrp,scale,format=rgb24" } else { pixels };
        let mut command = ffmpeg::command("ffmpeg");
        command.args(decoder_for_alpha(&self.stream).into_iter().flat_map(|name| ["-c:v", name]));
        command.args(ffmpeg::input(&self.path)).args(self.selection()).arg("-vf").arg(format!(
            "scale={width}:{height}:in_color_matrix={}:interl={}:flags={flags},format={pixels}",
            self.matrix(),
            u8::from(self.is_interlaced())
        ));
        command.args(["-f", "rawvideo", "pipe:1"]).stdout(Stdio::piped());
        command
    }

    /// The arguments that send each frame of the stream to an output once, at its own time.
    pub fn selection(&self) -> Vec<String> {
        let [numerator, denominator] = self.time_base;
        let index = &self.stream["index"];
        let line = format!(
            "-map 0:{index} -fps_mode passthrough -enc_time_base {numerator}/{denominator}"
        );
        line.split(' ').map(str::to_owned).collect()
    }
}

pub fn unreadable(path: &Path, cause: impl Display) -> Failure {
    let cause = cause.to_string();
    let advice = if cause.contains("fps_mode") { "; it must be version 5.1 or later" } else { "" };
    Failure::file(path, format_args!("cannot be read by ffmpeg: {cause}{advice}"))
}

/// WebM keeps alpha beside the frames, where ffmpeg's own decoders do not look.
fn decoder_for_alpha(stream: &Value) -> Option<&'static str> {
    let has_alpha = ["alpha_mode", "ALPHA_MODE"].iter().any(|&key| stream["tags"][key] == "1");
    match stream["codec_name"].as_str()? {
        "vp8" if has_alpha => Some("libvpx"),
        "vp9" if has_alpha => Some("libvpx-vp9"),
        _ => None,
    }
}

/// Two positive numbers, written as `1/25` or `4:3`.
fn fraction(value: &Value) -> Option<[u32; 2]> {
    let (above, below) = value.as_str()?.split_once(['/', ':'])?;
    Some([above.parse().ok()?, below.parse().ok()?]).filter(|parts| !parts.contains(&0))
}
