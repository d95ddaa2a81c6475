//! Files that release 0.1.0 wrote. Users keep such files, so these are never made anew.

use std::fs;

use image::{GrayImage, RgbImage};

use crate::support::{Folder, assert_all_near, assert_near, figure};

#[test]
fn potentials_1_still_start_a_solve_at_its_solution() {
    let folder = Folder::new();
    folder.write("x.csv", "0,0\n1,0\n0,1\n");
    folder.write("y.csv", "1,1\n2,4\n");
    fs::create_dir(folder.path("run")).unwrap();
    folder.write("run/f.npy", include_bytes!("stored/potentials-1/f.npy"));
    folder.write("run/g.npy", include_bytes!("stored/potentials-1/g.npy"));
    let one_step = "x.csv y.csv --epsilon 0.5 --tolerance 1e-9 --omega 1 --max-iterations 1 --backend reference";
    let resumed = folder.solve(&format!("{one_step} --start run"));
    assert_near(figure(&resumed, "transport_cost"), 8.011_715_321_479, 1e-9);
    folder.run(&format!("solve {one_step}"), 3);
}

#[test]
fn checkpoint_1_of_a_grey_picture_still_belongs_to_it() {
    let folder = Folder::new();
    let ramp = GrayImage::from_raw(16, 16, (0..=255).collect()).unwrap();
    ramp.save(folder.path("ramp.png")).unwrap();
    fs::create_dir(folder.path("st")).unwrap();
    folder.write("st/checkpoint", include_bytes!("stored/grey-1.checkpoint"));
    folder.solve("--grid ramp.png ramp.png --epsilon 0.01 --checkpoint st");
}

const TABLE_1: &str = include_str!("stored/table-1.cube");

#[test]
fn a_table_is_still_written_in_the_form_of_table_1() {
    let folder = Folder::new();
    let photo = RgbImage::from_fn(16, 16, |x, y| [17 * x, 17 * y, x * y].map(|v| v as u8).into());
    let look =
        RgbImage::from_fn(16, 16, |x, y| [128 + 8 * x, 8 * y, x * y / 2].map(|v| v as u8).into());
    photo.save(folder.path("photo.png")).unwrap();
    look.save(folder.path("look.png")).unwrap();
    folder
        .run("transfer photo.png look.png -o out.png --lut new.cube --lattice 3 --backend cpu", 0);
    let form = |table: &str| {
        let is_node = |line: &str| line.starts_with(|c: char| c.is_ascii_digit());
        let blank = |line: &str| line.replace(|c: char| c.is_ascii_digit() && is_node(line), "0");
        Vec::from_iter(table.lines().map(blank))
    };
    assert_eq!(form(&folder.text("new.cube")), form(TABLE_1));
}

#[test]
fn table_1_still_gives_the_colours_of_its_nodes() {
    let folder = Folder::new();
    folder.write("table.cube", TABLE_1);
    // Red, green, blue and white are its nodes 3, 7, 19 and 27.
    let corners = [[255, 0, 0], [0, 255, 0], [0, 0, 255], [255; 3]].concat();
    RgbImage::from_raw(4, 1, corners).unwrap().save(folder.path("corners.png")).unwrap();
    folder.run("transfer corners.png table.cube -o out.png", 0);
    let graded = image::open(folder.path("out.png")).unwrap().into_rgb32f();
    let expected = [[1.0, 0.0, 0.0], [0.5, 0.5, 0.0], [0.0, 0.0, 0.5], [1.0, 0.5, 0.5]].concat();
    assert_all_near(&Vec::from_iter(graded.iter().copied().map(f64::from)), &expected, 1.0 / 255.0);
}
