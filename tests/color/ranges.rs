//! Pictures that do not fill 0 to 1, or go beyond it.

use sinkhorn_wgpu::color::{Finish, Range, Transfer};

use crate::grain::finished;
use crate::measure::{distance, largest_difference, mean, mean_difference, noisy, spread};
use crate::pixels::{cpu, day, lut_on, recolored, sunset};

fn scaled(pixels: &[[u8; 3]], black: f32, white: f32) -> Vec<[f32; 3]> {
    let scale = |level| black + (white - black) * f32::from(level) / 255.0;
    pixels.iter().map(|pixel| pixel.map(scale)).collect()
}

fn levels(pixels: &[[f32; 3]], black: f32, white: f32) -> Vec<[u8; 3]> {
    let level = |value: f32| (255.0 * (value - black) / (white - black)).round() as u8;
    pixels.iter().map(|pixel| pixel.map(level)).collect()
}

/// Linear light, with clouds far brighter than white.
pub fn hdr(pixels: &[[u8; 3]], exposure: f32) -> Vec<[f32; 3]> {
    let light = |level| exposure * 0.01 * (f32::from(level) / 22.0).exp2();
    pixels.iter().map(|pixel| pixel.map(light)).collect()
}

#[track_caller]
pub fn assert_within(share: f32, result: &[f32], expected: &[f32]) {
    assert_eq!(result.len(), expected.len());
    let errors = result.iter().zip(expected).map(|(found, wanted)| (found / wanted - 1.0).abs());
    let worst = errors.max_by(f32::total_cmp).unwrap();
    assert!(worst <= share, "off by {worst}");
}

#[test]
fn twelve_bits_in_sixteen_give_the_result_of_the_full_range() {
    let mut picture: Vec<_> =
        day().iter().map(|pixel| pixel.map(|level| u16::from(level) * 16)).collect();
    picture[77] = [u16::MAX; 3];
    let [twelve, full] = [
        lut_on(&cpu(), Transfer::default(), &picture, &sunset()),
        lut_on(&cpu(), Transfer::default(), &day(), &sunset()),
    ];
    for finish in [Finish::default(), Finish::default().regrain(false)] {
        let result = finished(&twelve, &picture, 151, finish);
        let result: Vec<_> = result
            .as_flattened()
            .iter()
            .map(|&sample| (f32::from(sample) / 257.0).round() as u8)
            .collect();
        assert!(
            mean_difference(&result, finished(&full, &day(), 151, finish).as_flattened()) < 0.5
        );
    }
}

#[test]
fn either_picture_may_have_any_range() {
    let full = distance(&recolored(Transfer::default(), &day(), &sunset()), &sunset());
    for (black, white) in [(0.0, 255.0), (0.0, 1e-3), (-1.0, 1.0), (0.5, 0.55), (1000.0, 1100.0)] {
        let result = recolored(Transfer::default(), &scaled(&day(), black, white), &sunset());
        let found = distance(&levels(&result, 0.0, 1.0), &sunset());
        assert!(found < full + 2.5, "from {black} to {white}: {found} against {full}");

        let reference = scaled(&sunset(), black, white);
        let result = recolored(Transfer::default(), &scaled(&day(), 0.0, 1.0), &reference);
        let found = distance(&levels(&result, black, white), &sunset());
        assert!(found < full + 2.5, "on to {black} to {white}: {found} against {full}");
    }
}

#[test]
fn a_dim_picture_gets_a_finer_lattice_unless_the_range_is_full() {
    let dim: Vec<_> = day().iter().map(|pixel| pixel.map(|level| level / 4)).collect();
    let [fitted, full] = [Range::Auto, Range::Full].map(|range| {
        distance(&recolored(Transfer::default().range(range), &dim, &sunset()), &sunset())
    });
    assert!(fitted < 0.75 * full, "{fitted} against {full}");
}

#[test]
fn hdr_follows_a_change_of_exposure() {
    for (range, from, to) in
        [(Range::Auto, 1.0, 2.0), (Range::Auto, 3.0, 0.7), (Range::Log, 0.02, 0.04)]
    {
        let (picture, brighter) = (hdr(&day(), from), hdr(&day(), to));
        let lut = lut_on(&cpu(), Transfer::default().range(range), &picture, &brighter);
        let result = finished(&lut, &picture, 151, Finish::default());
        assert_within(0.01, result.as_flattened(), brighter.as_flattened());
    }
}

#[test]
fn a_lamp_in_the_reference_does_not_change_the_contrast() {
    let (picture, expected) = (hdr(&day(), 1.0), hdr(&day(), 2.0));
    let mut reference = expected.clone();
    reference[9] = [60_000.0; 3];
    let lut = lut_on(&cpu(), Transfer::default(), &picture, &reference);
    let result = finished(&lut, &picture, 151, Finish::default());
    let pairs = result.as_flattened().iter().zip(expected.as_flattened());
    let error = pairs.map(|(found, wanted)| (found / wanted - 1.0).abs()).sum::<f32>()
        / (3 * picture.len()) as f32;
    assert!(error < 0.03, "{error}");
}

#[test]
fn hdr_matches_in_its_shadows_as_in_its_highlights() {
    let mut picture = hdr(&day(), 1.0);
    picture[5] = [60_000.0; 3];
    let result = recolored(Transfer::default(), &picture, &hdr(&sunset(), 4.0));
    let stops: Vec<_> = result
        .iter()
        .map(|pixel| pixel.map(|light| (22.0 * (light / 0.04).log2()) as u8))
        .collect();
    let found = distance(&stops, &sunset());
    assert!(found < 12.0, "{found}");
}

#[test]
fn a_histogram_widens_for_brighter_pictures() {
    let transfer = Transfer::default();
    let (dark, light) = (scaled(&day(), 0.0, 0.2), scaled(&day(), 0.0, 1.0));
    let reference = transfer.histogram(&sunset()).unwrap();
    let [one, other] = [[&dark, &light], [&light, &dark]].map(|[first, second]| {
        let mut series = transfer.histogram(first).unwrap();
        series.add(second);
        let mut result = day();
        transfer.fit(&cpu(), &series, &reference).unwrap().lut().apply(&mut result);
        result
    });
    assert!(largest_difference(one.as_flattened(), other.as_flattened()) <= 1);
}

#[test]
fn a_nearly_blank_frame_does_not_turn_into_noise() {
    for level in [255_u8, 250, 128, 4] {
        let frame = noisy(&[[level; 3]; 6000], 2.0, 4);
        let grey: Vec<_> = frame.iter().map(|pixel| [pixel[0]; 3]).collect();
        for frame in [frame, grey] {
            let floats = recolored(Transfer::default(), &scaled(&frame, 0.0, 1.0), &sunset());
            for result in
                [recolored(Transfer::default(), &frame, &sunset()), levels(&floats, 0.0, 1.0)]
            {
                for channel in 0..3 {
                    let gain = spread(&result)[channel] / spread(&frame)[channel];
                    assert!(gain <= 3.0, "{gain} at {level}");
                    assert!((mean(&result)[channel] - mean(&sunset())[channel]).abs() < 1.0);
                }
            }
        }
    }
}

#[test]
fn extreme_values_give_finite_results() {
    let (huge, tiny) = (f32::MAX, f32::MIN_POSITIVE / 8.0);
    for values in
        [[0.0; 3], [huge, -huge, 0.0], [tiny, 0.0, tiny], [-3.0, -2.0, -1.0], [1e-30, 1.0, 1e30]]
    {
        let picture = values.map(|value| [value; 3]);
        for range in [Range::Auto, Range::Log] {
            let transfer = Transfer::default().range(range).lattice(5);
            let ordinary = scaled(&day()[..3], 0.0, 1.0);
            for (from, to) in [(&picture[..], &ordinary[..]), (&ordinary, &picture)] {
                let result =
                    finished(&lut_on(&cpu(), transfer, from, to), from, 3, Finish::default());
                assert!(result.as_flattened().iter().all(|value| value.is_finite()), "{values:?}");
            }
        }
    }
}

#[test]
fn a_cube_file_states_its_domain_or_its_shaper() {
    let cube = |picture: &[[f32; 3]]| {
        let mut file = Vec::new();
        lut_on(&cpu(), Transfer::default().lattice(5), picture, picture)
            .write_cube(&mut file)
            .unwrap();
        String::from_utf8(file).unwrap()
    };
    assert!(!cube(&scaled(&day(), 0.0, 1.0)).contains("DOMAIN"));
    let dim = cube(&scaled(&day(), 0.0, 0.0625));
    assert!(dim.contains("DOMAIN_MIN 0 0 0\nDOMAIN_MAX 0.0625 0.0625 0.0625\n"));
    assert!(cube(&hdr(&day(), 1.0)).starts_with("LUT_1D_SIZE "));
}
