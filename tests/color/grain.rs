//! Recolouring whole pictures: grain, dithering and masks.

use sinkhorn_wgpu::color::{Finish, Lut, Pixel, Transfer};

use crate::measure::{distance, grain_growth, largest_difference, mean, noisy, spread};
use crate::pixels::{cpu, lut_on, sunset};
use crate::scenes;

const WIDTH: usize = 203;

/// With little contrast, so that its table is steep.
fn hazy() -> Vec<[u8; 3]> {
    let scene = scenes::day(WIDTH, 230).into_iter().map(|pixel| pixel.map(|level| level / 2 + 60));
    noisy(&scene.collect::<Vec<_>>(), 2.0, 1)
}

fn table(picture: &[impl Pixel], reference: &[impl Pixel]) -> Lut {
    lut_on(&cpu(), Transfer::default(), picture, reference)
}

pub fn finished<P: Pixel>(lut: &Lut, picture: &[P], width: usize, finish: Finish) -> Vec<P> {
    let mut result = picture.to_vec();
    lut.apply_to_picture(&mut result, width, finish).unwrap();
    result
}

#[test]
fn the_grain_is_kept_and_the_colours_still_match() {
    let (picture, lut) = (hazy(), table(&hazy(), &sunset()));
    let mut plain = picture.clone();
    lut.apply(&mut plain);
    assert!(finished(&lut, &picture, WIDTH, Finish::default().regrain(false)) == plain);

    let kept = finished(&lut, &picture, WIDTH, Finish::default());
    let [before, after] = [&plain, &kept].map(|result| grain_growth(&picture, result, WIDTH));
    assert!(before > 1.6 && (0.8..1.3).contains(&after), "{before} became {after}");
    let [before, after] = [&picture, &kept].map(|pixels| distance(pixels, &sunset()));
    assert!(after < before / 8.0, "{before} became {after}");
}

#[test]
fn an_edge_gets_no_halo() {
    let lut = table(&hazy(), &sunset());
    for (dark, light) in [([80, 100, 90], [170, 175, 185]), ([90, 120, 160], [110, 135, 170])] {
        let step: Vec<[u8; 3]> =
            (0..70 * 8).map(|i| if i % 70 < 33 { dark } else { light }).collect();
        let row = finished(&lut, &step, 70, Finish::default());
        for channel in 0..3 {
            let ends = [row[0][channel], row[69][channel]];
            let between = ends[0].min(ends[1]).saturating_sub(2)..=ends[0].max(ends[1]) + 2;
            assert!(row.iter().all(|pixel| between.contains(&pixel[channel])), "{:?}", &row[..70]);
        }
    }
}

#[test]
fn a_finish_changes_nothing_that_the_table_does_not() {
    let (picture, all) = (hazy(), Finish::default().dither(true));
    assert!(finished(&table(&picture, &picture), &picture, WIDTH, all) == picture);
    assert!(finished(&table(&picture, &sunset()), &picture, WIDTH, all.strength(0.0)) == picture);
}

#[test]
fn coloured_noise_stays_out_of_a_black_and_white_result() {
    let grey: Vec<_> = sunset().iter().map(|pixel| [pixel[0]; 3]).collect();
    let result = finished(&table(&hazy(), &grey), &hazy(), WIDTH, Finish::default().dither(true));
    let coloured = result.iter().filter(|[r, g, b]| r != g || g != b).count();
    assert!(coloured < result.len() / 1000, "{coloured}");
}

#[test]
fn the_result_does_not_depend_on_how_the_picture_is_divided() {
    let (picture, lut) = (hazy(), table(&hazy(), &sunset()));
    let on = |threads, picture: &[[u8; 3]], width| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| finished(&lut, picture, width, Finish::default().dither(true)))
    };
    assert!(on(1, &picture, WIDTH) == on(3, &picture, WIDTH));
    for (width, height) in [(1, 1), (1, 301), (301, 1), (3, 5), (64, 97), (65, 4)] {
        let flat = vec![picture[0]; width * height];
        let result = on(2, &flat, width);
        let mut expected = flat;
        lut.apply(&mut expected);
        assert!(largest_difference(result.as_flattened(), expected.as_flattened()) <= 1);
    }
}

#[test]
fn hidden_and_broken_pixels_do_not_bleed() {
    let lut = table(&hazy(), &sunset());
    let mut picture = vec![[0.4, 0.5, 0.6, 1.0_f32]; 40 * 40];
    let expected = finished(&lut, &picture, 40, Finish::default())[0];
    picture[..400].fill([0.35, 0.45, 0.7, 0.0]);
    picture[399] = [f32::NAN, f32::INFINITY, -1e30, 1.0];
    for pixel in &finished(&lut, &picture, 40, Finish::default())[400..] {
        assert!((0..4).all(|c| (pixel[c] - expected[c]).abs() < 1e-3), "{pixel:?}");
    }
}

#[test]
fn dithering_keeps_what_lies_between_the_levels() {
    let lut = table(&hazy(), &sunset());
    for level in 100..108 {
        let mut exact = [[f32::from(level) / 255.0; 3]];
        lut.apply(&mut exact);
        let result = finished(&lut, &[[level; 3]; 32 * 32], 32, Finish::default().dither(true));
        for (found, exact) in mean(&result).into_iter().zip(exact[0]) {
            assert!((found - 255.0 * f64::from(exact)).abs() < 0.03);
        }
        assert!(spread(&result).iter().all(|&spread| spread <= 0.5));
    }
    let deep = finished(&lut, &[[30_000_u16; 3]; 64], 8, Finish::default().dither(true));
    assert!(deep.as_flattened().iter().all(|sample| sample % 257 == 0));
}

#[test]
fn a_mask_weighs_the_count_and_the_change() {
    let (picture, transfer) = (hazy(), Transfer::default());
    let mask: Vec<u8> = (0..picture.len()).map(|index| [255, 0, 102][index % WIDTH / 70]).collect();
    let mut masked = transfer.histogram(&picture[..0]).unwrap();
    masked.add_masked(&picture, &mask).unwrap();
    let veiled: Vec<_> = picture.iter().zip(&mask).map(|(&[r, g, b], &a)| [r, g, b, a]).collect();
    let fit = transfer.fit(&cpu(), &masked, &transfer.histogram(&sunset()).unwrap()).unwrap();
    let by_alpha = finished(&table(&veiled, &sunset()), &picture, WIDTH, Finish::default());

    for finish in [Finish::default(), Finish::default().regrain(false)] {
        let at = |finish| finished(fit.lut(), &picture, WIDTH, finish);
        let (result, whole, part) = (at(finish.mask(&mask)), at(finish), at(finish.strength(0.4)));
        for (index, pixel) in result.iter().enumerate() {
            let expected = [&whole, &picture, &part][index % WIDTH / 70][index];
            assert!(largest_difference(pixel, &expected) <= u8::from(mask[index] == 102));
        }
    }
    let whole = finished(fit.lut(), &picture, WIDTH, Finish::default());
    assert!(largest_difference(whole.as_flattened(), by_alpha.as_flattened()) <= 1);
}

#[test]
fn a_bad_finish_is_named() {
    let (lut, finish) = (table(&hazy(), &sunset()), Finish::default());
    for (width, finish, expected) in [
        (0, finish, "width of 0"),
        (4, finish, "width of 4"),
        (3, finish.mask(&[0; 5]), "5 values"),
        (3, finish.strength(2.0), "strength"),
    ] {
        let message =
            lut.apply_to_picture(&mut [[9_u8; 3]; 6], width, finish).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    assert!(Transfer::default().histogram(&sunset()).unwrap().add_masked(&sunset(), &[1]).is_err());
}
