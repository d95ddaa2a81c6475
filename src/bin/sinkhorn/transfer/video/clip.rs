//! What a video file holds, as ffprobe tells it.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

use super::ffmpeg;
use crate::console;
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
    /// ffmpeg's names for its container.
    pub container: String,
    /// In frames, if the file says.
    pub length: Option<u64>,
    is_turned: bool,
    changes_size: bool,
    stream: Value,
    others: Vec<Value>,
}

impl Clip {
    pub fn open(path: &Path) -> Result<Self> {
        let found = ffmpeg::probe(path, &["-show_streams", "-show_format", "-show_pixel_formats"])?;
        let mut clip = Self::new(path, &found)
            .ok_or_else(|| Failure::file(path, "has no video stream that ffmpeg can decode"))?;
        clip.take_largest_size()?;
        Ok(clip)
    }

    fn new(path: &Path, found: &Value) -> Option<Self> {
        let mut streams = found["streams"].as_array()?.clone();
        let index = streams.iter().position(|stream| {
            stream["codec_type"] == "video" && stream["disposition"]["attached_pic"] != 1
        })?;
        let stream = streams.remove(index);
        let mut formats = found["pixel_formats"].as_array()?.iter();
        let format = formats.find(|format| format["name"] == stream["pix_fmt"])?;

        let [width, height] = stored_size(&stream)?;
        // An ffprobe that tells of the container's cropping comes with an ffmpeg that applies it.
        let crop = |key| side_data(&stream, key).unwrap_or(0.0) as u32;
        let width =
            width.saturating_sub(crop("crop_left")).saturating_sub(crop("crop_right")).max(1);
        let height =
            height.saturating_sub(crop("crop_top")).saturating_sub(crop("crop_bottom")).max(1);
        let degrees = side_data(&stream, "rotation").unwrap_or(0.0);
        let is_turned = (degrees.rem_euclid(180.0) - 90.0).abs() < 1.0;
        let length = || {
            let [frames, seconds] =
                fraction(&stream["avg_frame_rate"]).map(|rate| rate.map(f64::from))?;
            let duration: f64 = found["format"]["duration"].as_str()?.parse().ok()?;
            Some((duration * frames / seconds) as u64)
        };
        let flags = &format["flags"];
        Some(Self {
            path: path.to_owned(),
            size: if is_turned { (height, width) } else { (width, height) },
            time_base: fraction(&stream["time_base"])?,
            bits: format["components"][0]["bit_depth"].as_u64()?,
            is_yuv: flags["rgb"] == 0 && format["nb_components"].as_u64()? >= 3,
            has_alpha: flags["alpha"] == 1 && flags["palette"] == 0
                || decoder_for_alpha(&stream).is_some(),
            container: found["format"]["format_name"].as_str()?.to_owned(),
            length: length(),
            others: streams,
            is_turned,
            changes_size: false,
            stream,
        })
    }

    /// Some codecs can change the pictures' size at a key frame, as where two clips were joined.
    fn take_largest_size(&mut self) -> Result<()> {
        let codec = self.property("codec_name").unwrap_or_default();
        if !["h264", "hevc", "vp8", "vp9", "av1", "mpeg2video", "mpeg4"].contains(&codec) {
            return Ok(());
        }
        let index = self.stream["index"].to_string();
        let entries = "frame=width,height,sample_aspect_ratio";
        let arguments =
            ["-skip_frame", "nokey", "-select_streams", &index, "-show_entries", entries];
        let found = ffmpeg::probe(&self.path, &arguments)?;
        let frames = found["frames"].as_array().into_iter().flatten();
        let frames: Vec<_> =
            frames.filter_map(|frame| Some((stored_size(frame)?, frame))).collect();
        let largest = frames.iter().max_by_key(|([width, height], _)| width * height);
        let Some(&([width, height], frame)) = largest else { return Ok(()) };
        if frames.iter().any(|(size, _)| *size != [width, height]) {
            self.changes_size = true;
            self.size = if self.is_turned { (height, width) } else { (width, height) };
            self.stream["sample_aspect_ratio"] = frame["sample_aspect_ratio"].clone();
            console::note(format_args!(
                "note: {}: its frames change their size, and all get the largest, {} × {}",
                self.path.display(),
                self.size.0,
                self.size.1
            ));
        }
        Ok(())
    }

    /// One of ffprobe's words for the stream, such as its `pix_fmt`, unless it is unknown.
    pub fn property(&self, key: &str) -> Option<&str> {
        self.stream[key]
            .as_str()
            .filter(|value| !["unknown", "unspecified", "reserved"].contains(value))
    }

    /// The other streams of one type, such as `audio`.
    pub fn streams_of(&self, kind: &str) -> impl Iterator<Item = &Value> {
        self.others.iter().filter(move |stream| stream["codec_type"] == kind)
    }

    /// A tag of the stream, or of the timecode track that goes with it.
    pub fn tag(&self, key: &str) -> Option<&str> {
        let timecodes = self.others.iter().filter(|stream| stream["codec_tag_string"] == "tmcd");
        let timecodes = timecodes.filter(|_| ["timecode", "reel_name"].contains(&key));
        [&self.stream].into_iter().chain(timecodes).find_map(|stream| stream["tags"][key].as_str())
    }

    /// Whether a stream holds a stretch from before the clip's start, as it does after a cut without
    /// new encoding. A codec's own lead-in is shorter.
    pub fn is_cut_short(&self, stream: &Value) -> Result<bool> {
        const LONGEST_LEAD_IN: f64 = 0.1;
        if !self.container.starts_with("mov") {
            return Ok(false);
        }
        let index = stream["index"].to_string();
        let arguments = [
            "-select_streams",
            &index,
            "-read_intervals",
            "%+#1",
            "-show_entries",
            "packet=pts_time",
        ];
        let found = ffmpeg::probe(&self.path, &arguments)?;
        let time =
            found["packets"][0]["pts_time"].as_str().and_then(|time| time.parse::<f64>().ok());
        Ok(time.is_some_and(|time| time < -LONGEST_LEAD_IN))
    }

    /// The frame rates that the file suggests, the likelier first.
    pub fn stated_rates(&self) -> impl Iterator<Item = [u32; 2]> {
        ["r_frame_rate", "avg_frame_rate"].into_iter().filter_map(|key| fraction(&self.stream[key]))
    }

    /// The arguments that open the file, as ffmpeg's input number `input`.
    ///
    /// Frames keep the times that they have in it. But a broadcast's clock starts anywhere, and
    /// starts again where clips were joined. ffmpeg mends that by the streams that it reads, so
    /// picture and sound are always both read, which keeps them in step from one run to another.
    pub fn attach(&self, command: &mut Command, input: usize) {
        command.args(ffmpeg::input(&self.path));
        if !self.container.starts_with("mpeg") {
            command.arg("-copyts");
            return;
        }
        let sounds =
            self.streams_of("audio").filter(|stream| stream["channels"].as_u64() > Some(0));
        for stream in [&self.stream].into_iter().chain(sounds) {
            command.arg("-map").arg(format!("{input}:{}", stream["index"]));
        }
        command.args(["-c", "copy", "-f", "null", "-"]);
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
        self.attach(&mut command, 0);
        let (size, padding) = if self.changes_size {
            // Frames of another shape get black bars. `dar` is a frame's shape as it is shown.
            let [across, down] = self.pixel_aspect().unwrap_or([1, 1]).map(f64::from);
            let shape = across / down * f64::from(self.size.0) / f64::from(self.size.1);
            (
                format!("'round({width}*min(1,dar/{shape}))':'round({height}*min(1,{shape}/dar))'"),
                format!(",pad={width}:{height}:-1:-1"),
            )
        } else {
            (format!("{width}:{height}"), String::new())
        };
        command.args(self.selection()).arg("-vf").arg(format!(
            "scale={size}:in_color_matrix={}:interl={}:flags={flags},format={pixels}{padding}",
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

/// The size of a stream's or a frame's pictures, before they are turned.
fn stored_size(entry: &Value) -> Option<[u32; 2]> {
    let side = |key| u16::try_from(entry[key].as_u64()?).ok().filter(|&side| side > 0);
    Some([side("width")?.into(), side("height")?.into()])
}

/// A number that the container keeps beside the stream, such as its `rotation`.
fn side_data(stream: &Value, key: &str) -> Option<f64> {
    stream["side_data_list"].as_array()?.iter().find_map(|data| data[key].as_f64())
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
