//! Transfers between slices of pixels.

use std::ops::ControlFlow;

use sinkhorn_wgpu::color::{Lut, Pixel, Transfer, recolor};
use sinkhorn_wgpu::{Backend, Error, Settings, Solver, Status};

use crate::measure::{distance, largest_difference, mean_difference};
use crate::scenes;

/// No multiple of the pixels that are handled at once.
pub fn day() -> Vec<[u8; 3]> {
    scenes::day(151, 101)
}

pub fn sunset() -> Vec<[u8; 3]> {
    scenes::sunset(140, 93)
}

pub fn lut_on(solver: &Solver, transfer: Transfer, from: &[impl Pixel], to: &[impl Pixel]) -> Lut {
    let (from, to) = (transfer.histogram(from).unwrap(), transfer.histogram(to).unwrap());
    let fit = transfer.fit(solver, &from, &to).unwrap();
    assert_eq!(fit.status(), Status::Converged);
    fit.lut().clone()
}

pub fn cpu() -> Solver {
    Solver::new(Backend::Cpu).unwrap()
}

pub fn recolored<P: Pixel>(transfer: Transfer, picture: &[P], reference: &[impl Pixel]) -> Vec<P> {
    let mut result = picture.to_vec();
    lut_on(&cpu(), transfer, picture, reference).apply(&mut result);
    result
}

#[test]
fn the_result_has_the_colours_of_the_reference() {
    let mut picture = day();
    assert!(distance(&picture, &sunset()) > 50.0);
    recolor(&mut picture, &sunset()).unwrap();
    let after = distance(&picture, &sunset());
    assert!(after < 7.0, "{after}");
}

#[test]
fn a_shift_of_all_colours_is_recovered() {
    let dim: Vec<_> = day().iter().map(|pixel| pixel.map(|level| level / 2 + 40)).collect();
    let shifted: Vec<_> = dim.iter().map(|&[r, g, b]| [r + 50, g + 13, b - 30]).collect();
    let result = recolored(Transfer::default(), &dim, &shifted);
    assert!(largest_difference(result.as_flattened(), shifted.as_flattened()) <= 1);
}

#[test]
fn a_picture_transferred_to_itself_is_unchanged() {
    let default = Transfer::default();
    for transfer in [default, default.rho(0.1), default.epsilon(0.1).lattice(2)] {
        assert!(recolored(transfer, &day(), &day()) == day(), "{transfer:?}");
    }
}

#[test]
fn strength_blends_with_the_original() {
    let at = |strength| recolored(Transfer::default().strength(strength), &day(), &sunset());
    assert!(at(0.0) == day());
    let ends = day().into_flattened().into_iter().zip(at(1.0).into_flattened());
    let halfway: Vec<u8> = ends.map(|(from, to)| from.midpoint(to)).collect();
    assert!(largest_difference(at(0.5).as_flattened(), &halfway) <= 1);
}

#[test]
fn every_pixel_type_gives_the_same_picture() {
    let transfer = Transfer::default();
    let expected = recolored(transfer, &day(), &sunset()).into_flattened();

    let wide: Vec<_> =
        day().iter().map(|pixel| pixel.map(|level| u16::from(level) * 257)).collect();
    let wide = recolored(transfer, &wide, &sunset()).into_flattened();
    assert!(wide.iter().any(|sample| sample % 257 != 0));
    let wide: Vec<u8> =
        wide.iter().map(|&sample| (f32::from(sample) / 257.0).round() as u8).collect();
    assert!(largest_difference(&wide, &expected) <= 1);

    let float: Vec<_> =
        day().iter().map(|pixel| pixel.map(|level| f32::from(level) / 255.0)).collect();
    let float = recolored(transfer, &float, &sunset()).into_flattened();
    let float: Vec<u8> = float.iter().map(|sample| (sample * 255.0).round() as u8).collect();
    assert!(largest_difference(&float, &expected) <= 1);
}

#[test]
fn a_histogram_does_not_depend_on_order_or_grouping() {
    let transfer = Transfer::default();
    let mut pixels = scenes::day(501, 301);
    let whole = transfer.histogram(&pixels).unwrap();
    fastrand::Rng::with_seed(2).shuffle(&mut pixels);
    let mut parts = transfer.histogram(&pixels[..7]).unwrap();
    assert_ne!(parts, whole);
    parts.add(&pixels[7..]);
    assert_eq!(parts, whole);
}

#[test]
fn alpha_weighs_the_pixel() {
    let transfer = Transfer::default();
    let half = transfer.histogram(&[[1.0, 0.0, 0.0, 0.5_f32]; 2]).unwrap();
    assert_eq!(half, transfer.histogram(&[[255_u8, 0, 0]]).unwrap());
}

#[test]
fn floats_out_of_range_disturb_nothing() {
    let lut = lut_on(&cpu(), Transfer::default(), &day(), &sunset());
    let mut pixels = [[1.0, 0.5, 0.0], [3.0, 0.5, -1.0], [f32::NAN, f32::INFINITY, -f32::INFINITY]];
    lut.apply(&mut pixels);
    let [inside, outside, broken] = pixels;
    assert!((outside[0] - inside[0] - 2.0).abs() < 1e-6);
    assert!((outside[2] - inside[2] + 1.0).abs() < 1e-6);
    assert!(broken[0].is_nan());
    assert!(Transfer::default().histogram(&[broken]).unwrap().is_empty());
}

#[test]
fn a_smooth_gradient_stays_smooth() {
    // A clear sky, which a table with steps or a steep slope would break into bands.
    let sky = |t: f32| [0.2 + 0.5 * t, 0.4 + 0.43 * t, 0.77 + 0.17 * t];
    let mut gradient: Vec<_> = (0..=500).map(|step| sky(step as f32 / 500.0)).collect();
    lut_on(&cpu(), Transfer::default(), &day(), &sunset()).apply(&mut gradient);
    let length = |one: [f32; 3], other: [f32; 3]| {
        (0..3).map(|c| (one[c] - other[c]).powi(2)).sum::<f32>().sqrt()
    };
    let step = length(sky(0.0), sky(1.0)) / 500.0;
    for pair in gradient.windows(2) {
        let gain = length(pair[0], pair[1]) / step;
        assert!((0.25..4.0).contains(&gain), "{gain} at {pair:?}");
    }
}

#[test]
fn rho_lets_colours_keep_their_own_proportions() {
    let blend = |blue: usize| {
        let pixel = |index: usize| {
            let level = (index * 7 % 30) as u8;
            if index < blue { [40 + level, 90, 200] } else { [70 + level, 150, 40] }
        };
        (0..1000).map(pixel).collect::<Vec<_>>()
    };
    let (picture, reference) = (blend(200), blend(800));
    let change = |transfer| {
        let result = recolored(transfer, &picture, &reference);
        mean_difference(result.as_flattened(), picture.as_flattened())
    };
    assert!(change(Transfer::default()) > 40.0);
    assert!(change(Transfer::default().rho(0.1)) < 3.0);
}

#[test]
fn a_cube_file_lists_every_node_with_red_fastest() {
    let lut = lut_on(&cpu(), Transfer::default().lattice(5), &day(), &sunset());
    let mut file = Vec::new();
    lut.write_cube(&mut file).unwrap();
    let file = String::from_utf8(file).unwrap();
    let (_, table) = file.split_once("LUT_3D_SIZE 5\n").unwrap();

    let node = |line: u8| [line % 5, line / 5 % 5, line / 25].map(|step| f32::from(step) / 4.0);
    let mut nodes: Vec<_> = (0..125).map(node).collect();
    lut.apply(&mut nodes);
    let values: Vec<f32> = table.split_whitespace().map(|value| value.parse().unwrap()).collect();
    assert_eq!(values.len(), 3 * 125);
    assert!(values.iter().zip(nodes.as_flattened()).all(|(x, y)| (x - y).abs() < 2e-6));
}

#[test]
fn a_solve_that_is_cut_short_says_so() {
    let transfer = Transfer::default();
    let [from, to] = [day(), sunset()].map(|pixels| transfer.histogram(&pixels).unwrap());
    let solver = Solver::default().settings(Settings::default().max_iterations(2));
    assert_eq!(transfer.fit(&solver, &from, &to).unwrap().status(), Status::MaxIterations);
}

#[test]
fn a_future_gives_the_same_table_and_can_be_stopped() {
    let transfer = Transfer::default();
    let [from, to] = [day(), sunset()].map(|pixels| transfer.histogram(&pixels).unwrap());
    let fit = |flow| pollster::block_on(transfer.fit_async(&cpu(), &from, &to, |_| flow)).unwrap();
    assert_eq!(
        fit(ControlFlow::Continue(())).lut(),
        transfer.fit(&cpu(), &from, &to).unwrap().lut()
    );
    assert_eq!(fit(ControlFlow::Break(())).status(), Status::Cancelled);
}

#[test]
fn a_refit_is_quicker_and_gives_the_same_picture() {
    let transfer = Transfer::default();
    let next: Vec<_> = day().iter().map(|pixel| pixel.map(|level| level - level / 50)).collect();
    let [from, later, to] =
        [&day(), &next, &sunset()].map(|pixels| transfer.histogram(pixels).unwrap());
    let earlier = transfer.fit(&cpu(), &from, &to).unwrap();
    let cold = transfer.fit(&cpu(), &later, &to).unwrap();
    let warm = transfer.refit(&cpu(), &later, &to, &earlier).unwrap();
    let [warm, cold] = [warm, cold].map(|fit| {
        let mut result = next.clone();
        fit.lut().apply(&mut result);
        (fit.solution().report().iterations, result.into_flattened())
    });
    assert!(warm.0 < cold.0, "{} iterations after {}", warm.0, cold.0);
    assert!(largest_difference(&warm.1, &cold.1) <= 1);
}

#[test]
fn tables_can_be_mixed_and_faded() {
    let [lut, identity] =
        [sunset(), day()].map(|to| lut_on(&cpu(), Transfer::default(), &day(), &to));
    let through = |lut: &Lut, mut color: [[f32; 3]; 1]| {
        lut.apply(&mut color);
        color[0]
    };
    let color = [0.3, 0.5, 0.8];
    let graded = through(&lut, [color]);
    let blend =
        |from: [f32; 3], to: [f32; 3]| [0, 1, 2].map(|c| from[c] + 0.25 * (to[c] - from[c]));
    let check = |found: [f32; 3], expected: [f32; 3]| {
        assert!((0..3).all(|c| (found[c] - expected[c]).abs() < 1e-5), "{found:?} {expected:?}");
    };
    check(through(&identity.mix(&lut, 0.25).unwrap(), [color]), blend(color, graded));
    for backdrop in [0.0, 1.0] {
        let grey = [backdrop as f32; 3];
        check(
            through(&lut.faded(0.25, backdrop).unwrap(), [blend(grey, color)]),
            blend(grey, graded),
        );
        check(through(&lut.faded(0.0, backdrop).unwrap(), [color]), color);
    }
    let coarse = lut_on(&cpu(), Transfer::default().lattice(3), &day(), &day());
    assert!(lut.mix(&coarse, 0.5).is_err() && lut.mix(&lut, 1.5).is_err());
    assert!(lut.faded(f64::NAN, 0.0).is_err());
}

#[test]
fn bad_input_is_named() {
    let default = Transfer::default();
    let colors = default.histogram(&day()).unwrap();
    let hidden = default.histogram(&[[9_u8, 9, 9, 0]]).unwrap();
    for (transfer, source, reference, expected) in [
        (default.strength(1.5), &colors, &colors, "strength"),
        (default.strength(f64::NAN), &colors, &colors, "strength"),
        (default.epsilon(0.0), &colors, &colors, "epsilon"),
        (default.rho(-1.0), &colors, &colors, "rho"),
        (default.lattice(1), &colors, &colors, "from 2 to 65"),
        (default.lattice(17), &colors, &colors, "counted on a lattice of 33"),
        (default, &hidden, &colors, "source has no visible pixel"),
        (default, &colors, &hidden, "reference has no visible pixel"),
    ] {
        match transfer.fit(&Solver::default(), source, reference) {
            Err(Error::InvalidInput(message)) => assert!(message.contains(expected), "{message}"),
            other => panic!("{expected}: {other:?}"),
        }
    }
}
