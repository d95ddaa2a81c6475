//! Whatever the problem, the outcome is a right answer or an honest status.

use fastrand::Rng;
use proptest::prelude::*;
use sinkhorn_wgpu::{Backend, Cost, Status};

use crate::support::case::{COSTS, Case, Ground, normalised, table};
use crate::support::{backends, converge, seeded, skips_gpu, solve, within};

#[test]
fn every_tolerance_is_met_or_honestly_missed() {
    for case in [
        Case::squared(1, (150, 130), 3, 0.003),
        Case::clouds(2, (150, 130), 8, Cost::Cosine, 0.003),
        Case::matrix(3, (150, 130), 0.005),
        Case::grid(4, &[12, 13], Cost::Cityblock, 0.02),
        Case::squared(5, (150, 130), 3, 0.003).rho(0.1, 1.0),
    ] {
        for tolerance in [1e-1, 1e-3, 1e-4, 1e-5, 3e-6, 1e-6, 1e-7, 1e-9] {
            for backend in backends() {
                let solution = solve(backend, within(tolerance), &case.problem());
                case.assert_honest(&solution, tolerance);
                let may_stall = backend == Backend::Gpu && tolerance < 1e-4;
                let status = solution.status();
                assert!(
                    status == Status::Converged || may_stall && status == Status::Stalled,
                    "{solution:?}"
                );
            }
        }
    }
}

#[test]
fn beyond_f32_the_gpu_stalls_promptly_and_auto_goes_on() {
    let case = Case::squared(1, (200, 200), 2, 0.005);
    let needed = converge(Backend::Auto, 1e-9, &case.problem()).report().iterations;
    if !skips_gpu() {
        let solution = solve(Backend::Gpu, within(1e-9), &case.problem());
        assert_eq!(solution.status(), Status::Stalled);
        assert!(solution.report().iterations <= needed, "{solution:?}");
    }
}

#[test]
fn the_status_describes_the_potentials_at_any_limit_on_iterations() {
    let case = Case::squared(1, (40, 50), 2, 0.02);
    for backend in backends() {
        let needed = converge(backend, 1e-4, &case.problem()).report().iterations;
        for limit in 1..needed + 3 {
            let solution = solve(backend, within(1e-4).max_iterations(limit), &case.problem());
            let report = solution.report();
            assert!(report.iterations <= limit, "{solution:?}");
            assert_eq!(report.status == Status::Converged, report.marginal_error <= 1e-4);
            assert!(limit < needed || report.status == Status::Converged, "{solution:?}");
            case.assert_honest(&solution, 1e-4);
        }
    }
}

/// Any kind of geometry, at any scale and offset, with wild weights and any ε and ρ.
fn wild_case(seed: u64) -> Case {
    let rng = &mut Rng::with_seed(seed);
    let power = |rng: &mut Rng, low: f64, high: f64| 10f64.powf(low + (high - low) * rng.f64());
    let shape = (power(rng, 0.0, 2.0) as usize, power(rng, 0.0, 2.0) as usize);
    let (scale, cost) = (power(rng, -8.0, 8.0), COSTS[rng.usize(..4)]);
    let offset = if rng.bool() { 0.0 } else { power(rng, -1.0, 4.0) };
    let unit = |cost| match cost {
        Cost::SquaredEuclidean => scale * scale,
        Cost::Cosine => 1.0 / (1.0 + offset * offset),
        _ => scale,
    };
    let (mut case, unit) = match rng.u8(..5) {
        0 => {
            let case = Case::matrix(seed, shape, 1.0);
            let Ground::Stored(costs) = &case.ground else { unreachable!() };
            let entry = |i, j| scale * (costs[(i, j)] + offset * (i % 3) as f64);
            (Case { ground: Ground::Stored(table(shape.0, shape.1, entry)), ..case }, scale)
        }
        1 => {
            let cost = COSTS[2 * rng.usize(..2)];
            let mut case = Case::grid(seed, &[rng.usize(1..10), rng.usize(1..10)], cost, 1.0);
            let Ground::Grid { spacing, .. } = &mut case.ground else { unreachable!() };
            spacing.iter_mut().for_each(|spacing| *spacing *= scale);
            (case, unit(cost))
        }
        _ => {
            let (apart, outlier) = (power(rng, -3.0, 1.0), power(rng, -9.0, 4.0));
            let case = Case::clouds(seed, shape, [2, 3, 3, 7][rng.usize(..4)], cost, 1.0)
                .moved(0, |i, _, x| scale * (x + offset + if i == 4 { outlier } else { 0.0 }))
                .moved(1, |_, _, x| scale * (x + offset + apart));
            (case, unit(cost))
        }
    };
    case.epsilon = unit * power(rng, -5.0, 2.0);
    if rng.u8(..3) == 0 {
        case.rho =
            [(); 2].map(|()| [f64::INFINITY, unit * power(rng, -2.0, 3.0)][rng.usize(..3).min(1)]);
    }
    let (spread, total) = ([0.0, 3.0, 30.0][rng.usize(..3)], power(rng, -6.0, 6.0));
    for (side, weights) in case.weights.iter_mut().enumerate() {
        let total = total * if case.rho[side].is_finite() { power(rng, -1.0, 1.0) } else { 1.0 };
        let spread = normalised(weights.iter().map(|weight| weight * power(rng, -spread, 0.0)));
        *weights = spread.iter().map(|weight| weight * total).collect();
    }
    case
}

#[test]
fn rounding_is_allowed_for_at_heavy_points_and_at_light_outliers() {
    for seed in [5, 504, 1032, 1074, 1295, 2308, 2825, 5807] {
        let case = wild_case(seed);
        for (backend, tolerance) in backends().into_iter().flat_map(|b| [(b, 1e-2), (b, 1e-7)]) {
            let solution = solve(backend, within(tolerance).max_iterations(200), &case.problem());
            case.assert_honest(&solution, tolerance);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..seeded(150) })]

    #[test]
    fn no_input_gets_a_lie_a_panic_or_a_nan(seed: u64, digits in 2..8i32) {
        let (case, tolerance) = (wild_case(seed), 0.1f64.powi(digits));
        // Every wild case is a valid problem, so none may be refused.
        for backend in backends() {
            let solution = solve(backend, within(tolerance).max_iterations(300), &case.problem());
            case.assert_honest(&solution, tolerance);
        }
    }
}
