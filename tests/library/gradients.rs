//! The divergence, and gradients against finite differences of the reference.

use proptest::prelude::*;
use sinkhorn_wgpu::{Backend, Cost, Gradients, Status};

use crate::support::case::{COSTS, Case};
use crate::support::{assert_near, backends, exact, fixed, seeded, solver, within};

const STEP: f64 = 1e-6;

fn assert_matches(case: &Case, loss: impl Fn(&Case) -> f64, found: impl Fn(Backend) -> Gradients) {
    let slope = |at: &dyn Fn(f64) -> Case| (loss(&at(STEP)) - loss(&at(-STEP))) / (2.0 * STEP);
    let all: Vec<_> = backends().into_iter().map(|backend| (backend, found(backend))).collect();
    for side in 0..2 {
        let by_point =
            slope(&|step| case.moved(side, |i, k, x| if (i, k) == (2, 1) { x + step } else { x }));
        // Moving weight from one point to another keeps a balanced problem balanced.
        let taken = if case.rho[0].is_finite() { 0.0 } else { 1.0 };
        let by_weight = slope(&|step| {
            let mut case = case.clone();
            case.weights[side][2] += step;
            case.weights[side][3] -= taken * step;
            case
        });
        for (backend, gradients) in &all {
            let points =
                [&gradients.source_points, &gradients.target_points][side].as_ref().unwrap();
            let weights = [&gradients.source_weights, &gradients.target_weights][side];
            assert_near(points[(2, 1)], by_point, 2e-5, (backend, side, case));
            assert_near(weights[2] - taken * weights[3], by_weight, 1e-4, (backend, side, case));
        }
    }
}

fn cases() -> Vec<Case> {
    let balanced = COSTS.map(|cost| Case::clouds(1, (9, 12), 3, cost, 0.1));
    let mut heavier = Case::squared(2, (9, 12), 3, 0.1).rho(0.5, 0.5);
    heavier.weights[0].iter_mut().for_each(|weight| *weight *= 1.7);
    balanced
        .into_iter()
        .chain([heavier, Case::clouds(3, (9, 12), 5, Cost::Euclidean, 0.2)])
        .collect()
}

#[test]
fn gradients_of_the_regularised_cost() {
    for case in cases() {
        assert_matches(
            &case,
            |case| exact(&case.problem()).regularized_cost(),
            |backend| {
                solver(backend, within(2e-5)).solve(&case.problem()).unwrap().gradients().unwrap()
            },
        );
    }
}

#[test]
fn gradients_of_the_divergence() {
    let divergence = |backend, tolerance, case: &Case| {
        let divergence = solver(backend, within(tolerance)).divergence(&case.problem()).unwrap();
        assert_eq!(divergence.status(), Status::Converged);
        divergence
    };
    for case in cases() {
        assert_matches(
            &case,
            |case| divergence(Backend::Reference, 1e-12, case).value(),
            |backend| divergence(backend, 2e-5, &case).gradients().unwrap(),
        );
    }
}

#[test]
fn the_status_of_a_divergence_covers_all_its_solves() {
    // One point against any others is solved at once, but those others against themselves are not.
    let problem = Case::squared(1, (1, 60), 2, 0.05).problem();
    for backend in backends() {
        let solver = solver(backend, fixed(1.0).tolerance(1e-5).max_iterations(2));
        let divergence = solver.divergence(&problem).unwrap();
        assert_eq!(divergence.solution().status(), Status::Converged, "{backend}");
        assert_eq!(divergence.status(), Status::MaxIterations, "{backend}");
    }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn a_divergence_is_zero_from_itself_and_never_negative(
        seed: u64,
        kind in 0..5usize,
        epsilon in 0.01..1.0f64,
        nudge in 0.0..0.1f64,
        rho in prop_oneof![Just(f64::INFINITY), 0.05..2.0f64],
    ) {
        let same = match COSTS.get(kind) {
            Some(&cost) => Case::clouds(seed, (30, 30), 3, cost, epsilon).against_itself_reordered(),
            None => {
                // Cells have one order, so a trace of weight is what makes these three solves.
                let mut case = Case::grid(seed, &[5, 6], Cost::SquaredEuclidean, epsilon);
                case.weights[1] = case.weights[0].clone();
                case.weights[1][0] += 1e-12;
                case
            }
        }
        .rho(rho, rho);
        let mut near = same.clone();
        let moved = nudge * near.weights[1][0];
        near.weights[1][0] -= moved;
        near.weights[1][2] += moved;
        for backend in backends() {
            let value = |case: &Case| solver(backend, within(1e-4)).divergence(&case.problem()).unwrap().value();
            prop_assert!(value(&same).abs() <= 1e-6, "{backend}: {}", value(&same));
            prop_assert!(value(&near) >= -1e-5, "{backend}: {}", value(&near));
        }
    }
}
