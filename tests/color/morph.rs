//! `sinkhorn morph`.

use std::process::Command;

use image::{GrayImage, Luma};

use crate::video::probe;
use crate::workspace::Workspace;

/// Expects this exit status, and returns the messages.
#[track_caller]
fn morph(workspace: &Workspace, status: i32, arguments: &str) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sinkhorn"));
    command.current_dir(workspace.path("")).args(["morph", "--backend", "cpu"]);
    let output = command.args(arguments.split(' ')).output().unwrap();
    assert_eq!(output.status.code(), Some(status), "{arguments}: {output:?}");
    String::from_utf8(output.stderr).unwrap()
}

/// A rectangle of the level `ink` on a ground of `paper`.
fn rectangle([left, top, width, height]: [u32; 4], [ink, paper]: [u8; 2]) -> GrayImage {
    let is_inside = |x, y| (left..left + width).contains(&x) && (top..top + height).contains(&y);
    GrayImage::from_fn(81, 64, |x, y| Luma([if is_inside(x, y) { ink } else { paper }]))
}

#[test]
fn a_shape_moves_and_stays_sharp_and_equally_bright() {
    let workspace = Workspace::new();
    for levels in [[220, 0], [30, 255]] {
        workspace.save("a.png", rectangle([4, 8, 32, 12], levels));
        workspace.save("b.png", rectangle([60, 16, 16, 44], levels));
        morph(&workspace, 0, "a.png b.png --frames 5 -o frames");
        for index in 0..5 {
            let frame = workspace.open(&format!("frames/frame-00{index}.png")).into_luma8();
            let [left, top, width, height] =
                [4 + 14 * index, 8 + 2 * index, 32 - 4 * index, 12 + 8 * index];
            let margin = u32::from(index % 4 != 0);
            let inner = rectangle(
                [left + margin, top + margin, width - 2 * margin, height - 2 * margin],
                levels,
            );
            let outer = rectangle(
                [left - margin, top - margin, width + 2 * margin, height + 2 * margin],
                levels,
            );
            for (x, y, pixel) in frame.enumerate_pixels() {
                let bounds = [inner[(x, y)][0], outer[(x, y)][0]];
                let allowed = bounds[0].min(bounds[1])..=bounds[0].max(bounds[1]);
                assert!(
                    allowed.contains(&pixel[0]),
                    "{levels:?}, frame {index}: {pixel:?} at {x}, {y}"
                );
            }
        }
    }
    morph(&workspace, 0, "a.png b.png --frames 5 --fps 10 -o film.mp4");
    let stream = &probe(&workspace, "film.mp4", "-show_streams")["streams"][0];
    assert_eq!([&stream["nb_frames"], &stream["r_frame_rate"]], ["5", "10/1"]);
}

#[test]
fn photos_of_two_sizes_make_frames_like_the_first() {
    let workspace = Workspace::new();
    morph(&workspace, 0, "day.png sunset.png --frames 3 -o between.png");
    assert!(workspace.open("between-000.png") == workspace.open("day.png"));
    let [first, middle, last] = [0, 1, 2].map(|index| {
        crate::measure::mean(
            workspace.open(&format!("between-00{index}.png")).as_bytes().as_chunks().0,
        )
    });
    for channel in 0..3 {
        let change = (first[channel] - last[channel]).abs();
        assert!(
            (middle[channel] - first[channel].midpoint(last[channel])).abs() < 5.0 + change / 4.0
        );
    }
}

#[test]
fn points_end_on_the_last_cloud_and_a_mesh_keeps_its_faces() {
    let workspace = Workspace::new();
    let circle = |radius: f64, x: f64| -> String {
        let angles = (0..200).map(|index| f64::from(index) * std::f64::consts::TAU / 200.0);
        angles
            .map(|angle| format!("{},{}\n", x + radius * angle.cos(), radius * angle.sin()))
            .collect()
    };
    workspace.write("a.csv", circle(1.0, 0.0).as_bytes());
    workspace.write("b.csv", circle(300.0, 1000.0).as_bytes());
    morph(&workspace, 0, "a.csv b.csv --frames 3 -o ring.csv");
    for line in String::from_utf8(workspace.read("ring-001.csv")).unwrap().lines() {
        let point: Vec<f64> = line.split(',').map(|value| value.parse().unwrap()).collect();
        assert!(((point[0] - 500.0).hypot(point[1]) / 150.5 - 1.0).abs() < 0.01, "{line}");
    }

    workspace.write("a.obj", b"v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3 4\n");
    workspace.write("b.obj", b"v 0 0 1\nv 2 0 1\nv 0 2 1\nf 1 2 3\n");
    morph(&workspace, 0, "a.obj b.obj --frames 2 -o meshes");
    assert!(
        String::from_utf8_lossy(&workspace.read("meshes/frame-001.ply")).contains("element face 1")
    );
    morph(&workspace, 0, "a.obj b.obj --frames 2 -o view.png");
    let view = workspace.open("view-000.png").into_luma8();
    assert!(view[(200, 500)][0] < 200 && view[(5, 5)][0] == 255);
}

#[test]
fn what_cannot_be_morphed_is_named() {
    let workspace = Workspace::new();
    workspace.write("flat.csv", b"0.5,1.5\n2.5,1\n");
    workspace.write("deep.csv", b"0.5,1.5,1\n2.5,1,2\n");
    workspace.save("blank.png", GrayImage::new(8, 8));
    let before = workspace.names();
    for (arguments, words) in [
        ("day.png flat.csv -o out", "is no picture"),
        ("day.png absent.png -o out", "does not exist"),
        ("flat.csv deep.csv -o out", "3 coordinates"),
        ("blank.png blank.png -o out", "is blank"),
        ("day.png sunset.png -o out.ply", "must be a folder"),
        ("day.png sunset.png -o out --frames 1", "--frames"),
    ] {
        let messages = morph(&workspace, 2, arguments);
        assert!(messages.contains(words), "{arguments}: {messages}");
    }
    assert_eq!(workspace.names(), before);
}
