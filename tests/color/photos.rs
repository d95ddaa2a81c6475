//! Real pictures, from the folder that SINKHORN_TEST_DATA names.

use std::fs;
use std::path::{Path, PathBuf};

use image::{DynamicImage, ImageDecoder, ImageReader};
use moxcms::{ColorProfile, Layout};
use sinkhorn_wgpu::color::Transfer;

use crate::measure::{distance, grain_growth, largest_difference, mean_difference};
use crate::natural::{assert_gentle, assert_still_skin};
use crate::pixels::{cpu, lut_on};
use crate::workspace::Workspace;

fn data(folder: &str) -> PathBuf {
    let root = std::env::var_os("SINKHORN_TEST_DATA").expect("SINKHORN_TEST_DATA is not set");
    std::path::absolute(root).unwrap().join(folder)
}

fn transfer(workspace: &Workspace, image: &Path, reference: &Path) -> DynamicImage {
    let output = workspace.run([image, reference, "-o".as_ref(), "out.png".as_ref()]);
    assert!(output.status.success(), "{image:?} to {reference:?}: {output:?}");
    workspace.open("out.png")
}

/// Values are comparable only within one space, and rocket.jpg is in Adobe RGB.
fn in_srgb(path: &Path) -> Vec<u8> {
    let mut decoder = ImageReader::open(path).unwrap().into_decoder().unwrap();
    let icc = decoder.icc_profile().unwrap();
    let stored = DynamicImage::from_decoder(decoder).unwrap().into_rgb8().into_raw();
    let Some(icc) = icc else { return stored };
    let mut converted = stored.clone();
    ColorProfile::new_from_slice(&icc)
        .unwrap()
        .create_transform_8bit(
            Layout::Rgb,
            &ColorProfile::new_srgb(),
            Layout::Rgb,
            Default::default(),
        )
        .unwrap()
        .transform(&stored, &mut converted)
        .unwrap();
    converted
}

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn photos_come_close_to_their_references_and_keep_their_grain() {
    let workspace = Workspace::new();
    for (image, reference, limit) in [
        ("ocean_day.jpg", "ocean_sunset.jpg", 7.0),
        ("woods.jpg", "autumn.jpg", 5.0),
        ("chelsea.png", "rocket.jpg", 3.0),
        ("rocket.jpg", "coffee.png", 5.0),
    ] {
        let [image, reference] = [image, reference].map(|name| data("photos").join(name));
        let (original, wanted) = (in_srgb(&image), in_srgb(&reference));
        let [(plain, _), (kept, growth)] = ["--no-regrain", "--regrain"].map(|option| {
            let output =
                workspace.run([&image, &reference, Path::new("--out=out.png"), option.as_ref()]);
            assert!(output.status.success(), "{output:?}");
            let (result, width) =
                (in_srgb(&workspace.path("out.png")), workspace.open("out.png").width());
            let result = result.as_chunks().0;
            let growth = grain_growth(original.as_chunks().0, result, width as usize);
            (distance(result, wanted.as_chunks().0), growth)
        });
        println!("{}: {plain:.2} and {kept:.2} levels, grain × {growth:.2}", image.display());
        assert!(plain < limit && kept < plain + 1.5 && growth < 1.3);
    }
}

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn a_natural_grade_keeps_a_face_and_moves_a_landscape() {
    let landscapes = ["ocean_day.jpg", "ocean_sunset.jpg", "woods.jpg", "autumn.jpg"];
    let others = ["chelsea.png", "coffee.png", "rocket.jpg", "camera.png"];
    let pixels = |name: &str| in_srgb(&data("photos").join(name)).as_chunks::<3>().0.to_vec();
    let portrait = pixels("portrait.jpg");
    let part = |columns: std::ops::Range<usize>, rows: std::ops::Range<usize>| -> Vec<_> {
        rows.flat_map(|row| portrait[512 * row..][columns.clone()].to_vec()).collect()
    };
    let face = part(165..365, 110..340);
    let cheeks = part(205..325, 220..260);
    let transfer = Transfer::default().natural(true);
    for name in landscapes.into_iter().chain(others) {
        let reference = pixels(name);
        for picture in [&portrait, &face] {
            let lut = lut_on(&cpu(), transfer, picture, &reference);
            let mut result = cheeks.clone();
            lut.apply(&mut result);
            assert_still_skin(&cheeks, &result, name);
            assert_gentle(&lut, picture, name);
        }
        for own in landscapes.into_iter().filter(|own| *own != name && landscapes.contains(&name)) {
            let mut picture = pixels(own);
            let before = distance(&picture, &reference);
            let lut = lut_on(&cpu(), transfer, &picture, &reference);
            assert_gentle(&lut, &picture, &format!("{own} to {name}"));
            lut.apply(&mut picture);
            let share = distance(&picture, &reference) / before;
            println!("{own} to {name}: {share:.2} of the distance is left");
            assert!(share < 0.5);
        }
    }
}

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn a_photo_transferred_to_itself_is_unchanged() {
    let workspace = Workspace::new();
    for name in ["ocean_day.jpg", "autumn.jpg", "rocket.jpg", "chelsea.png", "camera.png"] {
        let path = data("photos").join(name);
        let result = transfer(&workspace, &path, &path);
        let original = image::open(&path).unwrap().into_rgb8();
        assert_eq!(largest_difference(result.as_bytes(), &original), 0, "{name}");
    }
}

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn all_of_pngsuite_works_as_image_and_as_reference() {
    let workspace = Workspace::new();
    let paths = fs::read_dir(data("pngsuite")).unwrap().map(|entry| entry.unwrap().path());
    let paths: Vec<_> = paths.filter(|path| path.extension() == Some("png".as_ref())).collect();
    assert!(!paths.is_empty());
    for (path, next) in paths.iter().zip(paths.iter().cycle().skip(1)) {
        let original = image::open(path).unwrap();
        fs::copy(path, workspace.path("in.png")).unwrap();
        let copy = workspace.copy("in.png", "out.png");
        assert!(copy.to_rgba16() == original.to_rgba16(), "{path:?}");

        let result = transfer(&workspace, path, next);
        assert_eq!(result.color(), copy.color());
        let alpha = |image: &DynamicImage| {
            image.to_rgba16().pixels().map(|pixel| pixel[3]).collect::<Vec<_>>()
        };
        assert!(alpha(&result) == alpha(&original), "{path:?}");
    }
}

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn all_eight_orientations_come_out_upright() {
    let workspace = Workspace::new();
    let result = |code: u8| {
        let path = data("exif").join(format!("Landscape_{code}.jpg"));
        transfer(&workspace, &path, "sunset.png".as_ref())
    };
    let upright = result(1);
    // Each picture shows its own code, so they differ a little.
    let mirrored = mean_difference(upright.as_bytes(), upright.fliph().as_bytes());
    for code in 2..=8 {
        let result = result(code);
        assert_eq!(result.width(), upright.width());
        let difference = mean_difference(result.as_bytes(), upright.as_bytes());
        assert!(difference < mirrored / 4.0, "{code}: {difference} against {mirrored}");
    }
}
