//! The shortcuts of the vector kernels, against the reference, where they are taken and refused.

use fastrand::Rng;

use crate::{Backend, Cost, Geometry, Matrix, Problem, Relaxation, Settings, Solver};

/// Compares the potentials after the same overrelaxed steps, in f32 and in f64.
fn assert_follows_the_reference(problem: Problem, epsilon: f64) {
    let problem = problem.normalize(true).epsilon(epsilon);
    let steps = Settings::default().relaxation(Relaxation::Fixed(1.5)).warmup(false);
    let solve = |backend, tolerance| {
        let settings = steps.clone().min_iterations(12).max_iterations(12).tolerance(tolerance);
        let solution = Solver::new(backend).unwrap().settings(settings).solve(&problem).unwrap();
        [solution.source_potential(), solution.target_potential(), &[solution.transport_cost()]]
            .concat()
    };
    let expected = solve(Backend::Reference, 1e-9);
    for (tolerance, allowed) in [(1e-4, 2e-3), (1e-9, 1e-10)] {
        for (found, expected) in solve(Backend::Cpu, tolerance).iter().zip(&expected) {
            assert!((found - expected).abs() < allowed * epsilon, "{found} is not {expected}");
        }
    }
}

/// Weights over twelve orders of magnitude, a fifth of them 0.
fn uneven(len: usize, rng: &mut Rng) -> Vec<f64> {
    (0..len).map(|_| if rng.f64() < 0.2 { 0.0 } else { 1e-12f64.powf(rng.f64()) }).collect()
}

#[test]
fn pruned_and_banded_clouds_follow_the_reference() {
    let rng = &mut Rng::with_seed(1);
    for (dimension, cost, epsilon) in [
        (1, Cost::SquaredEuclidean, 1e-3),
        (2, Cost::Cityblock, 3e-3),
        (3, Cost::Euclidean, 3e-3),
        (9, Cost::SquaredEuclidean, 1e-2),
    ] {
        let [x, y] = [401, 299].map(|len| {
            Matrix::new(len, dimension, (0..len * dimension).map(|_| rng.f64()).collect()).unwrap()
        });
        let even = Problem::new(Geometry::points(x, y, cost).unwrap());
        let a = uneven(401, rng);
        let b = uneven(299, rng);
        assert_follows_the_reference(even.clone().source_weights(&a).target_weights(&b), epsilon);
        assert_follows_the_reference(even.clone().rho(0.01, 0.1), epsilon);
        assert_follows_the_reference(even, epsilon);
    }
}

#[test]
fn grids_summed_by_blocks_follow_the_reference() {
    let rng = &mut Rng::with_seed(2);
    let cells = 37 * 29;
    for (cost, epsilon) in
        [(Cost::SquaredEuclidean, 0.05), (Cost::SquaredEuclidean, 2e-3), (Cost::Cityblock, 0.01)]
    {
        let grid = Problem::new(Geometry::grid(&[37, 29], &[0.03, 0.02], cost).unwrap());
        let half: Vec<f64> =
            (0..cells).map(|cell| f64::from(cell % 29 < 13 && cell > 200)).collect();
        assert_follows_the_reference(grid.clone().target_weights(&half), epsilon);
        assert_follows_the_reference(grid.target_weights(&uneven(cells, rng)), epsilon);
    }
}
