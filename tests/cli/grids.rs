//! `solve --grid`.

use image::{GrayImage, Rgba, RgbaImage};

use crate::support::{Folder, assert_all_near, assert_near, figure, random};

const ACCURATE: &str = "--epsilon 0.05 --tolerance 1e-9 --normalize";

#[test]
fn a_grid_gives_what_its_cells_give_as_points() {
    let folder = Folder::new();
    let cells: Vec<_> =
        (0..15).flat_map(|cell| [f64::from(cell / 5) / 2.0, f64::from(cell % 5) / 4.0]).collect();
    folder.save("cells.npy", &[15, 2], &cells);
    for (seed, name) in [(1, "a"), (2, "b")] {
        folder.save(&format!("{name}.npy"), &[3, 5], &random(seed, 15));
        folder.save(&format!("flat-{name}.npy"), &[15], &random(seed, 15));
    }
    let grid = folder.solve(&format!("--grid a.npy b.npy {ACCURATE} --out out --map grid.npy"));
    let points = folder.solve(&format!(
        "cells.npy cells.npy --source-weights flat-a.npy --target-weights flat-b.npy {ACCURATE} --map points.npy"
    ));
    assert_near(figure(&grid, "transport_cost"), figure(&points, "transport_cost"), 1e-8);
    assert_all_near(&folder.load("grid.npy").1, &folder.load("points.npy").1, 1e-7);
    assert_eq!(folder.load("out/f.npy").0, [3, 5]);
    assert!(
        figure(&folder.solve(&format!("--grid a.npy b.npy {ACCURATE} --start out")), "iterations")
            <= 2.0
    );
}

#[test]
fn a_pixel_weighs_its_grey_level_times_its_opacity() {
    let folder = Folder::new();
    GrayImage::from_raw(3, 2, vec![255, 0, 0, 0, 0, 0])
        .unwrap()
        .save(folder.path("corner.png"))
        .unwrap();
    let opaque_at = |x, y| Rgba([255, 255, 255, if (x, y) == (1, 1) { 255 } else { 0 }]);
    RgbaImage::from_fn(3, 2, opaque_at).save(folder.path("edge.png")).unwrap();
    let object = folder.solve("--grid corner.png edge.png");
    assert_near(figure(&object, "transport_cost"), 1.25, 1e-4);
    assert_near(figure(&object, "mass"), 1.0, 1e-4);
}

#[test]
fn a_picture_that_is_cut_short_is_refused() {
    let folder = Folder::new();
    let picture = GrayImage::from_fn(64, 64, |x, y| [(x * y) as u8].into());
    picture.save(folder.path("whole.jpg")).unwrap();
    folder.solve("--grid whole.jpg whole.jpg");
    let file = std::fs::read(folder.path("whole.jpg")).unwrap();
    for end in [&b""[..], b"\xff\xd9"] {
        folder.write("half.jpg", [&file[..file.len() / 2], end].concat());
        folder.assert_refused("solve --grid half.jpg whole.jpg --normalize", "is a truncated JPEG");
    }
}

#[test]
fn a_line_may_be_a_row_a_column_or_a_list() {
    let folder = Folder::new();
    folder.write("row.csv", "1,0,0\n");
    folder.write("column.csv", "0\n1\n0\n");
    folder.save("list.npy", &[3], &[0.0, 1.0, 0.0]);
    for target in ["column.csv", "list.npy"] {
        let object = folder.solve(&format!("--grid row.csv {target} --out out"));
        assert_near(figure(&object, "transport_cost"), 0.25, 1e-4);
        assert_eq!(folder.load("out/f.npy").0, [3]);
    }
}

#[test]
fn three_axes_are_a_volume_unless_the_other_side_has_two() {
    let folder = Folder::new();
    folder.save("plane.npy", &[3, 4], &random(1, 12));
    folder.save("volume.npy", &[2, 3, 4], &random(2, 24));
    folder.save("volumes.npy", &[3, 2, 3, 4], &random(3, 72));
    let count =
        |files| folder.run(&format!("solve --grid {files} --normalize --json"), 0).objects().len();
    assert_eq!(count("volume.npy volume.npy"), 1);
    assert_eq!(count("plane.npy volume.npy"), 2);
    assert_eq!(count("volumes.npy volumes.npy"), 3);
    folder.assert_refused("solve --grid plane.npy volumes.npy", "one grid");
    folder.assert_refused(
        "solve --grid plane.npy c.csv",
        "plane.npy has the shape 3 × 4 and c.csv has 2 × 2",
    );
}
