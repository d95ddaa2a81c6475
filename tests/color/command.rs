//! The arguments and outputs of `sinkhorn transfer`.

use image::{GrayImage, Luma, Rgba, RgbaImage, imageops};
use sinkhorn_wgpu::color::{Finish, Transfer};

use crate::grain::finished;
use crate::measure::{largest_difference, mean_difference};
use crate::pixels::{cpu, lut_on, recolored};
use crate::workspace::{Workspace, day, sunset};

#[test]
fn the_options_reach_the_library() {
    let default = Transfer::default();
    let workspace = Workspace::new();
    for (options, transfer) in [
        ("", default),
        ("--natural --lightness 0.5 --color 0.8", default.natural(true).lightness(0.5).color(0.8)),
        (
            "--strength 0.7 --epsilon 0.03 --rho 0.2 --lattice 9",
            default.strength(0.7).epsilon(0.03).rho(0.2).lattice(9),
        ),
    ] {
        let messages =
            workspace.expect(0, &format!("day.png sunset.png -o out.png --lut out.cube {options}"));
        assert_eq!(messages, "");
        let expected = recolored(transfer, day().as_chunks::<3>().0, sunset().as_chunks::<3>().0);
        assert!(workspace.open("out.png").as_bytes() == expected.as_flattened());
    }
    let cube = String::from_utf8(workspace.read("out.cube")).unwrap();
    assert!(cube.contains("LUT_3D_SIZE 9\n"));
}

#[test]
fn grain_and_dither_are_on_unless_a_table_is_written() {
    let workspace = Workspace::new();
    let (day, sunset) = (day(), sunset());
    let (pixels, finish) = (day.as_chunks::<3>().0, Finish::default());
    let lut = lut_on(&cpu(), Transfer::default(), pixels, sunset.as_chunks::<3>().0);
    for (options, finish) in [
        ("", finish.dither(true)),
        ("--no-dither", finish),
        ("--regrain --no-regrain", finish.regrain(false)),
        ("--lut out.cube --regrain", finish.dither(true)),
        ("--lut out.cube --dither", finish.regrain(false).dither(true)),
    ] {
        workspace.expect(0, &format!("day.png sunset.png -o out.png {options}"));
        let expected = finished(&lut, pixels, 90, finish);
        assert!(workspace.open("out.png").as_bytes() == expected.as_flattened(), "{options}");
    }
}

#[test]
fn masks_choose_what_is_counted_and_changed() {
    let workspace = Workspace::new();
    let top = |y, rows| if y < rows { 255 } else { 0 };
    workspace.save("upper.png", GrayImage::from_fn(90, 61, |_, y| Luma([top(y, 30)])));
    workspace.save("cutout.png", RgbaImage::from_fn(80, 50, |_, y| Rgba([0, 0, 0, top(y, 20)])));
    let (day, sunset) = (day(), sunset());
    let pixels = day.as_chunks::<3>().0;
    let mut expected = pixels.to_vec();
    lut_on(&cpu(), Transfer::default(), &pixels[..90 * 30], &sunset.as_chunks::<3>().0[..80 * 20])
        .apply(&mut expected);

    let command =
        "day.png sunset.png -o out.png --no-regrain --mask upper.png --reference-mask cutout.png";
    workspace.expect(0, &format!("{command} --everywhere"));
    assert!(workspace.open("out.png").as_bytes() == expected.as_flattened());
    workspace.expect(0, command);
    expected[90 * 30..].copy_from_slice(&pixels[90 * 30..]);
    assert!(workspace.open("out.png").as_bytes() == expected.as_flattened());

    workspace.save("upper.png", GrayImage::from_fn(180, 122, |_, y| Luma([top(y, 60)])));
    workspace.expect(0, command);
    let result = workspace.open("out.png");
    assert!(result.as_bytes()[3 * 90 * 31..] == day.as_raw()[3 * 90 * 31..]);
    assert!(
        mean_difference(&result.as_bytes()[..3 * 90 * 29], expected[..90 * 29].as_flattened())
            < 2.0
    );

    workspace.save("black.png", GrayImage::new(90, 61));
    workspace.refuse("day.png sunset.png -o a.png --mask cutout.png", &["cutout.png", "90 × 61"]);
    workspace.refuse("day.png sunset.png -o a.png --mask black.png", &["black.png", "no pixel"]);
    workspace.refuse("day.png sunset.png -o upper.png --mask upper.png", &["is an input"]);
}

#[test]
fn a_series_shares_one_table() {
    let workspace = Workspace::new();
    workspace.save("sky.png", imageops::crop_imm(&day(), 0, 0, 90, 30).to_image());
    workspace.save("lake.tif", imageops::crop_imm(&day(), 0, 30, 90, 31).to_image());
    workspace.expect(0, "sky.png lake.tif sunset.png -o graded --no-regrain");
    workspace.expect(0, "day.png sunset.png -o graded --no-regrain");

    let parts = ["graded/sky.png", "graded/lake.tif"].map(|name| workspace.open(name).into_bytes());
    assert_eq!(largest_difference(&parts.concat(), workspace.open("graded/day.png").as_bytes()), 0);
}

#[test]
fn each_photo_can_get_a_table_of_its_own() {
    let workspace = Workspace::new();
    workspace.save("sky.png", imageops::crop_imm(&day(), 0, 0, 90, 30).to_image());
    workspace.expect(0, "sky.png day.png sunset.png --each -o graded --lut tables/ --lattice 9");
    for name in ["sky", "day"] {
        workspace
            .expect(0, &format!("{name}.png sunset.png -o alone.png --lut alone.cube --lattice 9"));
        assert!(workspace.read("alone.png") == workspace.read(&format!("graded/{name}.png")));
        assert!(workspace.read("alone.cube") == workspace.read(&format!("tables/{name}.cube")));
    }
    workspace.refuse("sky.png day.png sunset.png --each --lut one.cube", &["one.cube", "folder"]);
    workspace.write("cut.png", &workspace.read("day.png")[..2000]);
    workspace.refuse("cut.png day.png sunset.png --each -o other", &["cut.png", "truncated"]);
}

#[test]
fn a_steep_table_gets_a_note() {
    let workspace = Workspace::new();
    let face = crate::natural::portrait([240.0, 190.0, 160.0])[..3000].concat();
    workspace.save("face.png", image::RgbImage::from_raw(60, 50, face).unwrap());
    assert!(workspace.expect(0, "face.png day.png -o out.png").contains("--natural"));
    assert_eq!(workspace.expect(0, "face.png day.png -o out.png --natural"), "");
}

#[test]
fn a_series_with_a_bad_member_writes_nothing() {
    let workspace = Workspace::new();
    workspace.write("cut.png", &workspace.read("day.png")[..2000]);
    workspace.refuse("day.png cut.png sunset.png -o graded", &["cut.png", "truncated"]);
    workspace.refuse("day.png ./day.png sunset.png -o graded", &["two outputs"]);
    workspace.refuse("day.png sunset.png sunset.png -o out.png", &["out.png", "folder"]);
}

#[test]
fn an_input_is_replaced_only_when_asked() {
    let workspace = Workspace::new();
    let before = ["day.png", "sunset.png"].map(|name| workspace.read(name));
    workspace.refuse("day.png sunset.png -o ./day.png", &["day.png", "--overwrite"]);
    workspace.refuse("day.png sunset.png -o .", &["day.png", "--overwrite"]);
    workspace.refuse("day.png sunset.png -o sunset.png --overwrite", &["is an input"]);
    workspace.refuse("day.png sunset.png -o out.png --lut day.png --overwrite", &["is an input"]);
    assert!(["day.png", "sunset.png"].map(|name| workspace.read(name)) == before);

    workspace.expect(0, "day.png sunset.png -o out.png");
    workspace.expect(0, "day.png sunset.png -o day.png --overwrite");
    assert!(workspace.read("day.png") == workspace.read("out.png"));
}

#[test]
#[cfg(unix)]
fn a_picture_sent_down_a_pipe_is_not_mixed_with_text() {
    let workspace = Workspace::new();
    workspace.expect(0, "day.png sunset.png -o out.png --lattice 5");
    let piped = workspace.run("day.png sunset.png -o /dev/stdout --lattice 5".split(' '));
    assert!(piped.stdout == workspace.read("out.png"));
}

#[test]
fn a_solve_that_is_cut_short_still_writes_its_picture() {
    let workspace = Workspace::new();
    let messages = workspace.expect(3, "day.png sunset.png -o out.png --max-iterations 2");
    assert!(messages.contains("did not converge"), "{messages}");
    assert_eq!(workspace.open("out.png").width(), day().width());
}

#[test]
fn bad_arguments_are_named() {
    let workspace = Workspace::new();
    for (option, value) in [
        ("strength", "1.1"),
        ("strength", "-1"),
        ("lightness", "2"),
        ("color", "nan"),
        ("epsilon", "0"),
        ("epsilon", "1e-7"),
        ("epsilon", "nan"),
        ("rho", "0"),
        ("lattice", "66"),
        ("quality", "0"),
        ("tolerance", "-1"),
    ] {
        workspace.refuse(&format!("day.png sunset.png -o out.png --{option} {value}"), &[option]);
    }
    workspace.refuse("day.png sunset.png -o out.gif", &["out.gif", ".png"]);
    workspace.refuse("day.png sunset.png -o nowhere/out.png", &["nowhere"]);
    workspace.refuse("day.png absent.jpg -o out.png", &["absent.jpg"]);
}

#[test]
fn transparency_is_never_lost_silently() {
    let workspace = Workspace::new();
    let with_alpha = |alpha| RgbaImage::from_pixel(3, 2, Rgba([90, 120, 200, alpha]));
    workspace.save("opaque.png", with_alpha(255));
    workspace.save("veiled.png", with_alpha(100));
    workspace.save("hidden.png", with_alpha(0));
    workspace.refuse("veiled.png sunset.png -o out.jpg", &["out.jpg", "transparency"]);
    workspace.refuse("day.png hidden.png -o out.png", &["hidden.png", "transparent"]);
    workspace.expect(0, "opaque.png sunset.png -o out.jpg");
}
