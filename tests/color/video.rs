//! Video in `sinkhorn transfer`. These tests need ffmpeg.

use std::process::{Command, Stdio};

use serde_json::Value;

use crate::measure::{distance, mean, mean_difference, noisy};
use crate::scenes;
use crate::workspace::{Workspace, sunset};

type Frame = Vec<[u8; 3]>;

const SIZE: (usize, usize) = (128, 72);
const EXACT: &str = "-sws_flags accurate_rnd+full_chroma_int";

pub fn run(workspace: &Workspace, program: &str, arguments: &str) -> Vec<u8> {
    let output = Command::new(program)
        .current_dir(workspace.path(""))
        .args(["-v", "error"])
        .args(arguments.split_whitespace())
        .output()
        .expect("the tests of video need ffmpeg; install it, such as by `apt install ffmpeg`");
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

/// `more` has further inputs, and then the options and the name of the output.
fn film(workspace: &Workspace, frames: &[Frame], more: &str) {
    workspace.write("raw", frames.concat().as_flattened());
    let input = format!("-f rawvideo -pix_fmt rgb24 -s {}x{} -r 24 -i raw", SIZE.0, SIZE.1);
    run(workspace, "ffmpeg", &format!("{EXACT} {input} {more}"));
}

fn watch(workspace: &Workspace, name: &str) -> Vec<Frame> {
    let arguments = format!("-i {name} {EXACT} -fps_mode passthrough -f rawvideo -pix_fmt rgb24 -");
    let bytes = run(workspace, "ffmpeg", &arguments);
    bytes.as_chunks().0.chunks(SIZE.0 * SIZE.1).map(<[_]>::to_vec).collect()
}

pub fn probe(workspace: &Workspace, name: &str, entries: &str) -> Value {
    serde_json::from_slice(&run(workspace, "ffprobe", &format!("-of json {entries} {name}")))
        .unwrap()
}

/// A still scene with sensor noise, where `light` changes each value of each frame.
fn shot(scene: &Frame, frames: usize, light: impl Fn(f32, f32) -> f32) -> Vec<Frame> {
    let frame = |index: usize| {
        let lit = |level| light(index as f32, f32::from(level));
        noisy(&scene.iter().map(|pixel| pixel.map(lit)).collect::<Vec<_>>(), 2.0, index as u64)
    };
    (0..frames).map(frame).collect()
}

fn lake() -> Frame {
    scenes::day(SIZE.0, SIZE.1)
}

fn forest() -> Frame {
    scenes::sunset(SIZE.0, SIZE.1).into_iter().rev().map(|[r, g, b]| [g, r, b]).collect()
}

fn still(frames: usize) -> Vec<Frame> {
    shot(&lake(), frames, |_, level| level)
}

/// The largest change of a channel's mean from one frame to the next.
fn flicker(frames: &[Frame]) -> f64 {
    let means: Vec<_> = frames.iter().map(|frame| mean(frame)).collect();
    let steps =
        means.windows(2).flat_map(|pair| [0, 1, 2].map(|c| (pair[0][c] - pair[1][c]).abs()));
    steps.fold(0.0, f64::max)
}

fn from_look(frame: &Frame) -> f64 {
    distance(frame, sunset().as_chunks().0)
}

#[test]
fn each_shot_is_steady_and_a_fade_stays_a_fade() {
    let workspace = Workspace::new();
    let opacity = |frame: f32| ((42.0 - frame) / 16.0).clamp(0.0, 1.0);
    let fading = shot(&forest(), 46, |frame, level| opacity(frame) * level);
    film(&workspace, &[still(30), fading].concat(), "-pix_fmt yuv420p -crf 0 in.mp4");
    for option in ["", "--follow"] {
        assert_eq!(workspace.expect(0, &format!("in.mp4 sunset.png -o out.mp4 {option}")), "");
        let frames = watch(&workspace, "out.mp4");
        assert_eq!(frames.len(), 76);
        for shot in [&frames[..30], &frames[30..56]] {
            assert!(flicker(shot) <= 0.3, "{option}: {}", flicker(shot));
            assert!(from_look(&shot[0]) < 9.0, "{option}: {}", from_look(&shot[0]));
        }
        let whole = mean(&frames[50]);
        for (index, frame) in frames[30..].iter().enumerate() {
            let expected = whole.map(|level| level * f64::from(opacity(index as f32)));
            let found = mean(frame);
            assert!(
                (0..3).all(|c| (found[c] - expected[c]).abs() < 3.0),
                "{index}: {found:?} {expected:?}"
            );
        }
    }
}

#[test]
fn a_dip_to_white_parts_two_shots_and_a_pan_or_a_flash_does_not() {
    let workspace = Workspace::new();
    let veiled = |opacity: f32, level: f32| 255.0 + opacity.min(1.0) * (level - 255.0);
    let mut first = shot(&lake(), 24, |frame, level| veiled((23.5 - frame) / 8.0, level));
    for (index, frame) in first.iter_mut().enumerate() {
        frame.chunks_mut(SIZE.0).for_each(|row| row.rotate_left(5 * index));
    }
    first[6].iter_mut().for_each(|pixel| *pixel = pixel.map(|level| level.saturating_add(70)));
    let second = shot(&forest(), 20, |frame, level| veiled((frame + 0.5) / 8.0, level));
    film(&workspace, &[first, second].concat(), "-c:v ffv1 in.mkv");
    let output = workspace.run(["in.mkv", "sunset.png", "-o", "out.mkv"]);
    assert!(output.stdout.starts_with(b"graded 44 frames in 2 shots"), "{output:?}");
    let frames = watch(&workspace, "out.mkv");
    assert!(mean(&frames[23]).iter().chain(&mean(&frames[24])).all(|&level| level > 235.0));
    assert!(from_look(&frames[0]) < 9.0 && from_look(&frames[43]) < 9.0);
}

#[test]
fn a_blended_frame_does_not_hide_a_cut_and_each_shot_has_a_table() {
    let workspace = Workspace::new();
    let blend =
        lake().iter().zip(forest()).map(|(x, y)| [0, 1, 2].map(|c| x[c].midpoint(y[c]))).collect();
    let second = shot(&forest(), 5, |_, level| level);
    film(&workspace, &[still(5), vec![blend], second].concat(), "-c:v ffv1 in.mkv");
    workspace.expect(0, "in.mkv sunset.png -o out.mkv --lut shots/ --lattice 9");
    let mut tables: Vec<_> = std::fs::read_dir(workspace.path("shots"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    tables.sort();
    assert_eq!(tables.len(), 2);
    assert!(tables[0].to_string_lossy().contains("in-shot-001-frames-0-"), "{tables:?}");
    for (table, frame) in tables.iter().zip([0, 10]) {
        std::fs::copy(table, workspace.path("shot.cube")).unwrap();
        workspace.expect(0, "in.mkv shot.cube -o again.mkv");
        let [first, again] =
            ["out.mkv", "again.mkv"].map(|name| watch(&workspace, name).remove(frame));
        assert!(mean_difference(first.as_flattened(), again.as_flattened()) < 0.1);
    }
}

#[test]
fn one_table_gives_a_colour_one_result_in_all_clips_and_keeps_fades() {
    let workspace = Workspace::new();
    let half = SIZE.0 * SIZE.1 / 2;
    let mixed = [&lake()[..half], &forest()[half..]].concat();
    film(&workspace, &vec![lake(); 4], "-c:v ffv1 a.mkv");
    let fading = shot(&mixed, 14, |frame, level| ((13.0 - frame) / 8.0).min(1.0) * level);
    film(&workspace, &[vec![mixed], fading].concat(), "-c:v ffv1 b.mkv");
    let [apart, together] = ["", "--one-table"].map(|option| {
        workspace.expect(
            0,
            &format!("a.mkv b.mkv sunset.png -o graded --no-regrain --lattice 9 {option}"),
        );
        let [a, b] = ["graded/a.mkv", "graded/b.mkv"].map(|name| watch(&workspace, name));
        let [whole, faded] = [mean(&b[0]), mean(&b[10])];
        assert!((0..3).all(|c| (faded[c] - whole[c] / 2.0).abs() < 3.0), "{whole:?} {faded:?}");
        mean_difference(a[0][..half].as_flattened(), b[0][..half].as_flattened())
    });
    assert!(apart > 3.0 && together == 0.0, "{apart} and {together}");
}

#[test]
fn black_bars_are_neither_counted_nor_changed() {
    let workspace = Workspace::new();
    let output = "-c:v ffv1 -pix_fmt bgr0";
    film(
        &workspace,
        &still(2),
        &format!(
            "{output} bare.mkv -vf format=rgb24,pad=128:301:0:115 {output} wide.mkv -vf format=rgb24,pad=601:72:237:0 {output} tall.mkv"
        ),
    );
    let [bare, wide, tall] =
        [("bare", "0:0"), ("wide", "0:115"), ("tall", "237:0")].map(|(name, corner)| {
            workspace
                .expect(0, &format!("{name}.mkv sunset.png -o out.mkv --no-regrain --lattice 9"));
            let [whole, picture] =
                [String::new(), format!("-vf crop=128:72:{corner}")].map(|filter| {
                    run(
                        &workspace,
                        "ffmpeg",
                        &format!("-i out.mkv {filter} -f rawvideo -pix_fmt rgb24 -"),
                    )
                });
            let total = |bytes: &[u8]| bytes.iter().map(|&level| u64::from(level)).sum::<u64>();
            assert_eq!(total(&whole), total(&picture), "the bars of {name} are not black");
            picture
        });
    for boxed in [wide, tall] {
        assert!(mean_difference(&boxed, &bare) < 2.0, "{}", mean_difference(&boxed, &bare));
    }
}

#[test]
fn drifting_light_is_followed_only_when_asked() {
    let workspace = Workspace::new();
    film(
        &workspace,
        &shot(&lake(), 72, |frame, level| (1.0 - frame / 240.0) * level),
        "-c:v ffv1 in.mkv",
    );
    let [kept, followed] = ["", "--follow"].map(|option| {
        workspace.expect(0, &format!("in.mkv sunset.png -o out.mkv {option}"));
        let frames = watch(&workspace, "out.mkv");
        let means: Vec<_> = frames.iter().map(|frame| mean(frame)).collect();
        let drifts = means.iter().flat_map(|mean| [0, 1, 2].map(|c| (mean[c] - means[0][c]).abs()));
        drifts.fold(0.0, f64::max)
    });
    assert!(kept > 20.0 && followed < kept / 20.0, "{kept} and {followed}");
}

#[test]
fn sound_timing_depth_and_tags_are_kept() {
    let workspace = Workspace::new();
    film(
        &workspace,
        &still(12),
        "-f lavfi -i sine=d=1 -vf setpts=(N+2*gte(N\\,5)+3)/24/TB,setsar=4/3 -fps_mode passthrough \
         -pix_fmt yuv422p10le -color_primaries bt2020 -color_trc arib-std-b67 -colorspace bt2020nc \
         -color_range pc -metadata title=Lake -metadata:s:a language=fra in.mp4",
    );
    assert_eq!(workspace.expect(0, "in.mp4 sunset.png -o out.mp4"), "");
    let entries = "-show_entries format_tags=title:stream_tags=language:stream=codec_name,pix_fmt,start_time,\
                   duration,sample_aspect_ratio,color_range,color_space,color_transfer,color_primaries";
    for entries in [entries, "-select_streams v -show_entries frame=pts_time"] {
        let [before, after] = ["in.mp4", "out.mp4"].map(|name| {
            // Encoders leave messages in the first frame.
            probe(&workspace, name, entries).to_string().replace(",\"side_data_list\":[{}]", "")
        });
        assert_eq!(after, before);
    }
    let sound = |name| run(&workspace, "ffmpeg", &format!("-i {name} -map a -c copy -f md5 -"));
    assert_eq!(sound("out.mp4"), sound("in.mp4"));
}

#[test]
fn no_strength_changes_no_colour_in_any_container() {
    let workspace = Workspace::new();
    let frames = [lake(), lake()];
    for (options, name, out) in [
        ("-pix_fmt yuvj420p -c:v mjpeg -q:v 1", "a.avi", "a.mkv"),
        ("-pix_fmt yuv444p -colorspace bt709", "b.ts", "b.mov"),
        ("-pix_fmt yuva444p10le -c:v prores_ks", "c.mov", "c2.mov"),
        ("-f lavfi -i sine=d=0.1 -c:a pcm_s16le -pix_fmt gray -c:v ffv1", "d.mkv", "d.webm"),
        ("-pix_fmt yuva420p", "f.webm", "f2.webm"),
        (
            "-f lavfi -i sine=d=0.1 -c:a flac -vf setfield=tff -c:v ffv1 -pix_fmt yuv422p",
            "g.mkv",
            "g.ts",
        ),
        ("-pix_fmt bgr0 -c:v ffv1", "e.mkv", "e.mp4"),
    ] {
        film(&workspace, &frames, &format!("{options} {name}"));
        let messages = workspace.expect(
            0,
            &format!("{name} sunset.png -o {out} --strength 0 --quality 100 --lattice 3"),
        );
        assert_eq!(messages.contains("audio is converted"), options.contains("sine"), "{messages}");
        let [before, after] = [name, out].map(|name| mean(&watch(&workspace, name)[1]));
        assert!((0..3).all(|c| (before[c] - after[c]).abs() < 0.7), "{name}: {before:?} {after:?}");
    }
    assert_eq!(probe(&workspace, "b.mov", "-show_format")["format"]["start_time"], "0.000000");
    for name in ["c2.mov", "f2.webm"] {
        workspace.refuse(&format!("{name} sunset.png -o out.mp4"), &["out.mp4", "transparency"]);
    }
}

#[test]
fn a_clip_from_a_phone_comes_out_upright() {
    let workspace = Workspace::new();
    film(&workspace, &still(2), "-pix_fmt yuv420p flat.mp4");
    // The matrix of the track's header, for a quarter turn.
    let mut file = workspace.read("flat.mp4");
    let matrix = file.windows(4).position(|name| name == b"tkhd").unwrap() + 44;
    let entries = [0, 1 << 16, 0, -1 << 16, 0].map(i32::to_be_bytes);
    file[matrix..][..20].copy_from_slice(entries.as_flattened());
    workspace.write("in.mp4", &file);
    workspace.expect(0, "in.mp4 sunset.png -o out.mp4 --strength 0 --lattice 3");
    assert_eq!(probe(&workspace, "out.mp4", "-show_streams")["streams"][0]["width"], SIZE.1);
    let [before, after] = ["in.mp4", "out.mp4"].map(|name| watch(&workspace, name).remove(0));
    assert!(mean_difference(before.as_flattened(), after.as_flattened()) < 3.0);
}

#[test]
fn ffmpeg_gets_the_same_result_from_the_table_and_a_mask_holds() {
    let workspace = Workspace::new();
    film(&workspace, &[still(4), vec![forest(); 4]].concat(), "-c:v ffv1 in.mkv");
    workspace.expect(0, "in.mkv sunset.png -o out.mkv --lut look.cube");
    run(&workspace, "ffmpeg", "-i in.mkv -vf lut3d=look.cube -c:v ffv1 theirs.mkv");
    let [ours, theirs] = ["out.mkv", "theirs.mkv"].map(|name| watch(&workspace, name).concat());
    assert!(mean_difference(ours.as_flattened(), theirs.as_flattened()) < 0.6);

    let half = |_, y| image::Luma([if y < 36 { 255 } else { 0 }]);
    workspace.save("mask.png", image::GrayImage::from_fn(128, 72, half));
    workspace.expect(0, "in.mkv sunset.png -o out.mkv --mask mask.png");
    let [before, after] = ["in.mkv", "out.mkv"].map(|name| watch(&workspace, name).remove(0));
    assert!(after[128 * 36..] == before[128 * 36..]);
    assert!(from_look(&after[..128 * 36].to_vec()) < 12.0);
}

#[test]
#[cfg(unix)]
fn a_name_is_only_a_name() {
    let workspace = Workspace::new();
    film(&workspace, &still(2), "in.mp4");
    for name in ["-x.mp4", "concat:in.mp4|in.mp4", "a b;$(touch c)'%d.mp4"] {
        workspace.write(name, &workspace.read("in.mp4"));
        let output =
            workspace.run([&format!("--out={name}.mp4"), "--lattice=3", "--", name, "sunset.png"]);
        assert!(output.stdout.starts_with(b"graded 2 frames"), "{output:?}");
        assert!(workspace.path(&format!("{name}.mp4")).is_file());
    }
    assert_eq!(workspace.names().len(), 4 + 2 * 3);
}

#[test]
fn what_cannot_be_graded_is_named() {
    let workspace = Workspace::new();
    film(&workspace, &still(24), "-crf 0 -movflags faststart in.mp4 -crf 0 late.mp4 -crf 0 in.mkv");
    run(&workspace, "ffmpeg", "-f lavfi -i sine=d=0.1 sound.mp4");
    for (name, words) in [("in.mp4", "truncated"), ("in.mkv", "truncated"), ("late.mp4", "moov")] {
        let file = workspace.read(name);
        workspace.write("cut", &file[..file.len() / 2]);
        workspace.refuse("cut sunset.png -o out.mp4", &["cut: ", words]);
    }
    workspace.write("list.mp4", b"ffconcat version 1.0\nfile in.mp4\n");
    for (arguments, words) in [
        ("list.mp4 sunset.png -o out.mp4", "is not a JPEG"),
        ("sound.mp4 sunset.png -o out.mp4", "no video stream"),
        ("in.mp4 sunset.png -o out.png", ".mkv"),
        ("in.mp4 sunset.png -o in.mp4", "--overwrite"),
        ("in.mp4 sunset.png -o out.mp4 --codec none", "with none"),
        ("in.mp4 day.png sunset.png -o graded", "grade them apart"),
        ("day.png in.mp4 -o out.png", "must be a photo"),
        ("day.png sunset.png -o out.png --follow", "for video"),
    ] {
        workspace.refuse(arguments, &[words]);
    }

    let mut command = workspace.command(["in.mp4", "sunset.png", "-o", "out.mp4"]);
    let output = command.env("PATH", workspace.path("")).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("video needs ffmpeg"), "{output:?}");
}

#[test]
#[cfg(target_os = "linux")]
fn an_interrupted_run_leaves_no_partial_file() {
    let workspace = Workspace::new();
    film(&workspace, &still(24), "short.mp4");
    run(&workspace, "ffmpeg", "-stream_loop 100 -i short.mp4 -c copy in.mp4");
    workspace.write("out.mp4", b"old");
    let before = workspace.names();
    for signal in ["INT", "KILL"] {
        let mut command = workspace.command(["in.mp4", "sunset.png", "-o", "out.mp4"]);
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        // There are two only while frames are being graded.
        let children = format!("/proc/{0}/task/{0}/children", child.id());
        while std::fs::read_to_string(&children).unwrap().split_whitespace().count() < 2 {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        std::thread::sleep(std::time::Duration::from_millis(200));
        let kill = format!("kill -{signal} {}", child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        let output = child.wait_with_output().unwrap();
        assert!(!output.status.success());
        assert_eq!(
            String::from_utf8_lossy(&output.stderr).contains("interrupted"),
            signal == "INT"
        );
        assert_eq!((workspace.names(), workspace.read("out.mp4")), (before.clone(), b"old".into()));
    }
}
