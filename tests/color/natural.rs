//! The natural grade, and separate strengths for lightness and colour.

use sinkhorn_wgpu::color::{Lut, Range, Transfer};

use crate::measure::{distance, largest_difference, noisy, oklab};
use crate::pixels::{cpu, day, lut_on, recolored, sunset};

fn natural() -> Transfer {
    Transfer::default().natural(true)
}

/// Skin of this colour from shadow to light, and then as many pixels of a plain wall.
pub fn portrait(skin: [f32; 3]) -> Vec<[u8; 3]> {
    let face = (0..3000).map(|index| skin.map(|level| level * (0.7 + index as f32 / 1e4)));
    let wall = (0..3000).map(|index| [40.0, 45.0, 60.0].map(|level| level + index as f32 / 30.0));
    noisy(&face.chain(wall).collect::<Vec<_>>(), 2.0, 1)
}

/// The mean hue in degrees, the mean saturation, and how far the chroma spreads.
fn complexion(pixels: &[[u8; 3]]) -> [f64; 3] {
    let colors: Vec<_> = pixels.iter().map(oklab).collect();
    let mean = |value: &dyn Fn(&[f64; 3]) -> f64| {
        colors.iter().map(value).sum::<f64>() / colors.len() as f64
    };
    let [lightness, a, b] = [0, 1, 2].map(|axis| mean(&|color| color[axis]));
    let variance = mean(&|color| (color[1] - a).powi(2) + (color[2] - b).powi(2));
    [b.atan2(a).to_degrees(), a.hypot(b) / lightness, variance.sqrt()]
}

#[track_caller]
pub fn assert_still_skin(before: &[[u8; 3]], after: &[[u8; 3]], case: &str) {
    let [before, after] = [before, after].map(complexion);
    let case = format!("{case}: from {before:.3?} to {after:.3?}");
    assert!((after[0] - before[0]).abs() < 12.0, "the hue turns: {case}");
    assert!((0.6..1.4).contains(&(after[1] / before[1])), "the saturation changes: {case}");
    assert!(after[2] < 1.5 * before[2], "patches appear: {case}");
}

/// Black stays black, greys rise smoothly, and hardly any more pixels clip.
#[track_caller]
pub fn assert_gentle(lut: &Lut, picture: &[[u8; 3]], case: &str) {
    let mut greys: Vec<_> = (0..=255).map(|level| [level as f32 / 255.0; 3]).collect();
    lut.apply(&mut greys);
    assert!(greys[0].iter().all(|value| 255.0 * value < 3.0), "{case}: black is {:?}", greys[0]);
    for pair in greys.windows(2) {
        let steps = [0, 1, 2].map(|channel| 255.0 * (pair[1][channel] - pair[0][channel]));
        assert!(steps.iter().sum::<f32>() > 0.0, "{case}: greys fall at {pair:?}");
        assert!(steps.iter().all(|step| step.abs() < 3.5), "{case}: greys jump at {pair:?}");
    }
    let mut result = picture.to_vec();
    lut.apply(&mut result);
    let pairs = picture.as_flattened().iter().zip(result.as_flattened());
    let clipped =
        pairs.filter(|(old, new)| (16..240).contains(*old) && [0, 255].contains(*new)).count();
    assert!(100 * clipped < picture.len(), "{case}: {clipped} values clip");
}

#[test]
fn skin_stays_skin_under_any_tint() {
    for skin in [[240.0, 190.0, 160.0], [200.0, 145.0, 105.0], [125.0, 82.0, 58.0]] {
        let picture = portrait(skin);
        for tint in [[0.2, 0.5, 1.0], [0.3, 1.0, 0.3], [1.0, 0.15, 0.1], [1.0, 0.3, 1.0], [1.0; 3]]
        {
            let tinted = |pixel: &[u8; 3]| tint.map(|gain: f32| (gain * f32::from(pixel[0])) as u8);
            let reference: Vec<_> = sunset().iter().map(tinted).collect();
            let transfer = natural().range(Range::Full).lattice(17);
            let lut = lut_on(&cpu(), transfer, &picture, &reference);
            let mut result = picture.clone();
            lut.apply(&mut result);
            let case = format!("{skin:?} under {tint:?}");
            assert_still_skin(&picture[..3000], &result[..3000], &case);
            assert_gentle(&lut, &picture, &case);
        }
    }
}

#[test]
fn a_landscape_gets_most_of_the_way_and_its_own_colours_change_nothing() {
    let result = recolored(natural(), &day(), &sunset());
    let [before, after] = [day(), result].map(|picture| distance(&picture, &sunset()));
    assert!(after < before / 2.0, "from {before} to {after}");
    assert!(recolored(natural(), &day(), &day()) == day());
}

#[test]
fn the_grade_does_not_depend_on_the_scale_of_the_values() {
    let expected = recolored(natural(), &day(), &sunset());
    let twelve_bits: Vec<_> =
        day().iter().map(|pixel| pixel.map(|level| 16 * u16::from(level))).collect();
    let result = recolored(natural(), &twelve_bits, &sunset());
    let result: Vec<_> = result
        .as_flattened()
        .iter()
        .map(|value| (f32::from(*value) / 257.0).round() as u8)
        .collect();
    assert!(largest_difference(&result, expected.as_flattened()) <= 3);

    let light = |gain: f32| -> Vec<_> {
        day()
            .iter()
            .map(|pixel| pixel.map(|level| gain * (f32::from(level) / 255.0).powf(2.2)))
            .collect()
    };
    let result = recolored(natural().range(Range::Log), &light(1.0), &light(8.0));
    for (found, wanted) in result.as_flattened().iter().zip(light(8.0).as_flattened()) {
        assert!((found - wanted).abs() < 0.01 * wanted + 1e-3, "{found} for {wanted}");
    }
}

#[test]
fn only_a_steep_table_may_blotch() {
    let picture = portrait([240.0, 190.0, 160.0]);
    let may_blotch = |transfer: Transfer, reference: &[[u8; 3]]| {
        let [from, to] =
            [&picture[..3000], reference].map(|pixels| transfer.histogram(pixels).unwrap());
        transfer.fit(&cpu(), &from, &to).unwrap().may_blotch()
    };
    let motley = [day(), sunset()].concat();
    assert!(may_blotch(Transfer::default(), &motley));
    assert!(!may_blotch(natural(), &motley));
    assert!(!may_blotch(Transfer::default().strength(0.05), &motley));
    assert!(!may_blotch(Transfer::default(), &picture[..3000]));
}

#[test]
fn lightness_and_colour_have_strengths_of_their_own() {
    let dim: Vec<_> = day().iter().map(|pixel| pixel.map(|level| level / 3)).collect();
    for picture in [day(), dim] {
        let graded = |lightness, color| {
            recolored(Transfer::default().lightness(lightness).color(color), &picture, &sunset())
        };
        let mean_gap = |one: &[[u8; 3]], other: &[[u8; 3]], measure: fn([f64; 3]) -> f64| {
            let gaps =
                one.iter().zip(other).map(|(x, y)| (measure(oklab(x)) - measure(oklab(y))).abs());
            gaps.sum::<f64>() / one.len() as f64
        };
        let lightness = |[lightness, ..]: [f64; 3]| lightness;
        let hue = |[_, a, b]: [f64; 3]| a / a.hypot(b).max(0.02);
        let full = graded(1.0, 1.0);
        let [toned, tinted] = [graded(1.0, 0.0), graded(0.0, 1.0)];
        assert!(
            mean_gap(&picture, &full, lightness) > 0.03 && mean_gap(&picture, &full, hue) > 0.5
        );
        assert!(mean_gap(&toned, &full, lightness) < 0.01 && mean_gap(&toned, &picture, hue) < 0.1);
        assert!(
            mean_gap(&tinted, &picture, lightness) < 0.01 && mean_gap(&tinted, &full, hue) < 0.1
        );
        assert!(largest_difference(graded(0.0, 0.0).as_flattened(), picture.as_flattened()) <= 1);
    }
}
