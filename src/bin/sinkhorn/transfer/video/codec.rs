//! Which video codec to write, and the arguments that make it keep a clip's properties.

use super::clip::Clip;
use super::ffmpeg::EXACT;

/// The encoders to try: one for the clip's own kind of codec, and then those that fit anywhere.
pub fn candidates(clip: &Clip, container: &str) -> Vec<&'static str> {
    let own: &[&str] = match clip.property("codec_name").unwrap_or_default() {
        "hevc" => &["libx265"],
        "vp8" | "vp9" => &["libvpx-vp9"],
        "av1" => &["libsvtav1", "libaom-av1"],
        "prores" | "dnxhd" | "cfhd" | "qtrle" | "png" => &["prores_ks"],
        "ffv1" | "ffvhuff" | "huffyuv" | "utvideo" | "magicyuv" | "rawvideo" | "v210" => &["ffv1"],
        _ => &[],
    };
    let usual: &[&str] = match clip.has_alpha {
        true => &["prores_ks", "libvpx-vp9"],
        false => &["libx264", "libvpx-vp9", "mpeg4"],
    };
    // ffmpeg puts some codecs in containers in which no player expects them.
    let fits = |name: &&str| match (*name, container) {
        ("ffv1", "matroska" | "avi") | ("prores_ks", "matroska" | "mov") => true,
        ("libvpx-vp9", "matroska" | "webm") => true,
        ("ffv1" | "prores_ks", _) | ("libvpx-vp9" | "libsvtav1" | "libaom-av1", "mpegts") => false,
        _ => !clip.has_alpha,
    };
    own.iter().chain(usual).copied().filter(fits).collect()
}

pub fn most_bits(codec: &str) -> u64 {
    match codec {
        "mpeg4" => 8,
        "libx264" | "libsvtav1" | "prores_ks" => 10,
        "libx265" | "libvpx-vp9" | "libaom-av1" => 12,
        _ => 16,
    }
}

pub fn video_arguments(clip: &Clip, codec: &str, container: &str, quality: u8) -> Vec<String> {
    // The default of 95 gives the factor 18, at which x264's losses hardly show, and 100 gives 0.
    let loss = f32::from(100 - quality);
    let factor = (3.6 * loss).min(16.25 + 0.35 * loss).round();
    // B-frames round otherwise than the rest, which makes a still scene flicker by 0.3 levels.
    let mut line = match codec {
        "libx264" => format!("-preset faster -crf {factor} -bf 0"),
        "libx265" => format!("-preset faster -crf {factor} -x265-params log-level=error:bframes=0"),
        "libvpx-vp9" | "libaom-av1" => {
            format!("-b:v 0 -crf {} -row-mt 1 -cpu-used 4", (1.2 * factor).round())
        }
        "libsvtav1" => format!("-crf {}", (1.2 * factor).round().max(1.0)),
        "mpeg4" => format!("-q:v {}", (factor / 8.0).round().max(1.0)),
        "prores_ks" => format!("-profile:v {}", prores_profile(clip)),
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
    for key in ["language", "title", "creation_time", "timecode", "reel_name"] {
        if let Some(value) = clip.tag(key) {
            arguments.extend(["-metadata:s:v:0".into(), format!("{key}={value}")]);
        }
    }
    arguments
}

fn prores_profile(clip: &Clip) -> &'static str {
    let is_prores = clip.property("codec_name") == Some("prores");
    match clip.property("profile").filter(|_| is_prores) {
        Some("XQ") => "4444xq",
        _ if clip.has_alpha || clip.property("pix_fmt").is_some_and(|own| own.contains("444")) => {
            "4444"
        }
        Some("Proxy") => "proxy",
        Some("LT") => "lt",
        Some("Standard") => "standard",
        _ => "hq",
    }
}

/// The filters that take RGB to a pixel format, in the full range or the limited one.
fn conversion(clip: &Clip, format: &str, is_full: bool) -> String {
    let scale = |range: &str, format: &str| {
        format!(
            "scale=out_color_matrix={}:out_range={range}:interl={}:flags={EXACT},format={format}",
            clip.matrix(),
            u8::from(clip.is_interlaced())
        )
    };
    // In the full range, newer versions of `scale` put chroma half a level too low, which turns a clip
    // greener. `colorspace` does not, but it knows few formats and no odd sizes.
    let plain = format.replace("yuvj", "yuv");
    let planes = plain.trim_end_matches("10le");
    let is_even = clip.size.0.is_multiple_of(2) && clip.size.1.is_multiple_of(2);
    if is_full && is_even && ["yuv420p", "yuv422p", "yuv444p"].contains(&planes) {
        // With one space on both sides, it changes only the range and the depth.
        return format!(
            "{},colorspace=iall=bt709:all=bt709:fast=1:irange=tv:range=pc:format={}",
            scale("tv", &format!("{planes}12le")),
            plain.trim_end_matches("le")
        );
    }
    scale(if is_full { "pc" } else { "tv" }, format)
}

/// The arguments that give the frames their old pixel format, shape, fields and colour tags.
fn picture_arguments(clip: &Clip, codec: &str) -> String {
    let own = clip.property("pix_fmt").unwrap_or_default();
    let keeps_format = clip.is_yuv
        || matches!(codec, "ffv1" | "libx264rgb" | "png" | "qtrle")
            && ["rgb", "bgr", "gbr"].iter().any(|order| own.contains(order));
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
    let mut filters = conversion(clip, format, is_full || keeps_format && !clip.is_yuv);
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
        } else if key == "color_range" && is_full {
            filters += ",setparams=range=pc";
        } else if clip.is_yuv {
            // Newer versions would state what the conversion assumed.
            filters += &format!(",setparams={}=unknown", key.replace("color_range", "range"));
        }
    }
    if let Some(place) = clip.property("chroma_location") {
        options += &format!(" -chroma_sample_location:v {place}");
    }
    format!("-vf {filters}{options}")
}
