//! Video files as cameras and editors leave them. These tests need ffmpeg.

use serde_json::Value;

use crate::video::{probe, run};
use crate::workspace::Workspace;

/// Returns the messages.
fn grade(workspace: &Workspace, name: &str, out: &str) -> String {
    workspace.expect(0, &format!("{name} sunset.png -o {out} --lattice 3"))
}

fn seconds(value: &Value) -> f64 {
    value.as_str().unwrap().parse().unwrap()
}

#[test]
fn an_hd_clip_keeps_its_rate_level_and_timecode() {
    let workspace = Workspace::new();
    for (options, name) in [
        ("-preset veryfast -profile:v high", "a.mp4"),
        ("-c:v prores_ks -profile:v proxy -metadata:s:v reel_name=A001", "b.mov"),
    ] {
        let source = "-f lavfi -i color=teal:s=1280x720:r=30000/1001 -frames:v 3";
        run(&workspace, "ffmpeg", &format!("{source} -timecode 01:00:00;00 {options} {name}"));
        let out = format!("out-{name}");
        grade(&workspace, name, &out);
        let entries = "-show_entries stream=codec_name,profile,level,r_frame_rate,avg_frame_rate,duration,\
                       nb_frames,color_space:stream_tags=timecode,reel_name";
        assert_eq!(probe(&workspace, &out, entries), probe(&workspace, name, entries));
    }
}

#[test]
fn joined_clips_keep_their_length_and_get_the_largest_size() {
    let workspace = Workspace::new();
    for (size, name) in [("64x36", "a.ts"), ("128x96", "b.ts")] {
        let sources = format!("-f lavfi -i testsrc=s={size}:d=0.4 -f lavfi -i sine=d=0.4");
        run(
            &workspace,
            "ffmpeg",
            &format!("{sources} -c:v libx264 -pix_fmt yuv420p -c:a aac {name}"),
        );
    }
    workspace.write("in.ts", &[workspace.read("a.ts"), workspace.read("b.ts")].concat());
    let messages = grade(&workspace, "in.ts", "out.mp4");
    assert!(messages.contains("128 × 96"), "{messages}");
    let streams = &probe(&workspace, "out.mp4", "-show_streams")["streams"];
    assert_eq!([&streams[0]["width"], &streams[0]["height"]], [128, 96]);
    assert_eq!(streams[0]["nb_frames"], "20");
    for stream in streams.as_array().unwrap() {
        assert!((seconds(&stream["duration"]) - 0.8).abs() < 0.1, "{stream}");
    }
}

#[test]
fn sound_that_was_cut_off_stays_so() {
    let workspace = Workspace::new();
    run(&workspace, "ffmpeg", "-f lavfi -i testsrc=s=64x36:d=2 -f lavfi -i sine=d=2 whole.mp4");
    run(&workspace, "ffmpeg", "-ss 1.6 -i whole.mp4 -c copy in.mp4");
    for out in ["out.mp4", "out.mkv", "out.avi"] {
        grade(&workspace, "in.mp4", out);
        let duration = seconds(&probe(&workspace, out, "-show_format")["format"]["duration"]);
        assert!((duration - 0.4).abs() < 0.1, "{out}: {duration}");
    }
}

#[test]
fn a_sound_track_of_an_unknown_codec_is_left_out() {
    let workspace = Workspace::new();
    let sources = "-f lavfi -i testsrc=s=64x36:d=0.2 -f lavfi -i sine=d=0.2";
    run(
        &workspace,
        "ffmpeg",
        &format!("{sources} -map 0 -map 1 -map 1 -c:a:0 alac -c:a:1 aac in.mov"),
    );
    let mut file = workspace.read("in.mov");
    while let Some(place) = file.windows(4).position(|name| name == b"alac") {
        file[place + 1] = b'p';
    }
    workspace.write("in.mov", &file);
    let messages = grade(&workspace, "in.mov", "out.mkv");
    assert!(messages.contains("(apac) is left out"), "{messages}");
    assert_eq!(probe(&workspace, "out.mkv", "-show_streams")["streams"][1]["codec_name"], "aac");
}
