//! Saving tables, and applying saved ones.

use sinkhorn_wgpu::color::{Range, Transfer};

use crate::measure::largest_difference;
use crate::pixels::{cpu, day, lut_on, sunset};
use crate::workspace::Workspace;

fn applied(text: &str, color: [f32; 3]) -> [f32; 3] {
    let mut pixels = [color];
    Transfer::default().read_cube(text).unwrap().apply(&mut pixels);
    pixels[0].map(|value| (1e3 * value).round() / 1e3)
}

/// Red runs fastest, and each entry has its node's channels in reverse.
const SWAP: &str = "0 0 0\n0 0 1\n0 1 0\n0 1 1\n1 0 0\n1 0 1\n1 1 0\n1 1 1\n";

#[test]
fn every_form_of_the_format_is_read() {
    let color = [0.1, 0.2, 0.4];
    for (heading, expected) in [
        ("TITLE \"Colour transfer\"\nLUT_3D_SIZE 2\n", [0.4, 0.2, 0.1]),
        ("\u{feff}# A comment\r\n\r\nLUT_3D_SIZE\t2 # another\r", [0.4, 0.2, 0.1]),
        ("LUT_3D_SIZE 2\nDOMAIN_MIN 0 0 0\nDOMAIN_MAX 0.5 0.5 0.5\n", [0.8, 0.4, 0.2]),
        ("DOMAIN_MAX 1 0.5 2\nLUT_3D_SIZE 2\n", [0.2, 0.4, 0.1]),
        ("LUT_3D_SIZE 2\nLUT_3D_INPUT_RANGE -1 1\n", [0.7, 0.6, 0.55]),
        ("LUT_1D_SIZE 2\nLUT_3D_SIZE 2\n1 1 1\n0 0 0\n", [0.6, 0.8, 0.9]),
    ] {
        assert_eq!(applied(&format!("{heading}{SWAP}"), color), expected, "{heading}");
    }
    assert_eq!(applied("LUT_1D_SIZE 3\n0 0 0\n1 1 .5\n3 3 1", [0.25, 0.75, 0.4]), [0.5, 2.0, 0.4]);
}

#[test]
fn an_array_has_red_running_fastest() {
    let lut = Transfer::default().read_cube(&format!("LUT_3D_SIZE 2\n{SWAP}")).unwrap();
    let texels = lut.to_array(5).unwrap();
    assert_eq!(texels.len(), 125);
    assert_eq!(texels[1 + 5 * 2 + 25 * 4], [1.0, 0.5, 0.25, 1.0]);
    for side in [0, 1, 257, usize::MAX] {
        assert!(lut.to_array(side).is_err());
    }
}

#[test]
fn a_table_of_any_range_comes_back_as_it_was_written() {
    let scaled = |gain: f32, power: f32| -> Vec<_> {
        day()
            .iter()
            .map(|pixel| pixel.map(|level| gain * (f32::from(level) / 255.0).powf(power)))
            .collect()
    };
    for (range, picture) in [
        (Range::Auto, scaled(1.0, 1.0)),
        (Range::Auto, scaled(0.2, 1.0)),
        (Range::Log, scaled(30.0, 3.0)),
    ] {
        let transfer = Transfer::default().lattice(9);
        let [from, to] = [transfer.range(range).histogram(&picture), transfer.histogram(&sunset())];
        let fit = transfer.fit(&cpu(), &from.unwrap(), &to.unwrap()).unwrap();
        let mut text = Vec::new();
        fit.lut().write_cube(&mut text).unwrap();
        let read = transfer.read_cube(str::from_utf8(&text).unwrap()).unwrap();
        let [mut expected, mut found] = [picture.clone(), picture];
        fit.lut().apply(&mut expected);
        read.apply(&mut found);
        for (found, expected) in found.as_flattened().iter().zip(expected.as_flattened()) {
            assert!((found - expected).abs() < 0.5 / 255.0, "{range:?}: {found} for {expected}");
        }
    }
}

#[test]
fn a_saved_table_gives_the_picture_that_came_with_it() {
    let workspace = Workspace::new();
    workspace.expect(0, "day.png sunset.png --natural --lut look.cube");
    assert_eq!(workspace.names(), ["day.png", "look.cube", "sunset.png"]);
    for strengths in ["", "--strength 0.5 --lightness 0"] {
        workspace.expect(
            0,
            &format!("day.png sunset.png --natural -o fitted.png --no-regrain {strengths}"),
        );
        workspace.expect(0, &format!("day.png sunset.png look.cube -o applied {strengths}"));
        let [fitted, applied] = ["fitted.png", "applied/day.png"].map(|name| workspace.open(name));
        assert!(largest_difference(fitted.as_bytes(), applied.as_bytes()) <= 1, "{strengths}");
    }
    workspace.refuse("day.png look.cube -o a.png --natural", &["look.cube", "--natural"]);
    workspace.refuse("day.png sunset.png", &["--out"]);
    workspace.refuse("day.png sunset.png --lut day.png", &["is an input"]);
}

#[test]
fn a_broken_table_is_named() {
    let workspace = Workspace::new();
    let mut text = Vec::new();
    lut_on(&cpu(), Transfer::default().lattice(3), &day(), &sunset())
        .write_cube(&mut text)
        .unwrap();
    for (text, words) in [
        (&text[..text.len() - 27], "27 entries, but it has 26"),
        (b"", "no table"),
        (b"0 0 0", "line 1: expected LUT_3D_SIZE"),
        (b"LUT_3D_SIZE 9999999", "from 2 to 256"),
        (b"LUT_1D_SIZE 2\n0 0 0\n1 nan 1", "line 3"),
        (b"LUT_1D_SIZE 2\nDOMAIN_MAX 1 0 1\n0 0 0\n1 1 1", "domain"),
        (b"LUT_1D_SIZE 2\n-3e38 0 0\n3e38 1 1", "too large"),
    ] {
        workspace.write("bad.cube", text);
        workspace.refuse("day.png bad.cube -o out.png", &["bad.cube", words]);
    }
}
