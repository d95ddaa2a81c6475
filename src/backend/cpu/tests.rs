//! The shortcuts of the vector kernels, against the reference, where they are taken and refused.

use fastrand::Rng;
use fearless_simd::Level;

use super::lattice::LatticeKernel;
use super::line::LineKernel;
use crate::backend::host::Kernel;
use crate::backend::reference;
use crate::geometry::Side;
use crate::problem::NormalizedProblem;
use crate::protocol::{Mode, Quantity};
use crate::testing::cloud;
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

fn mode(tolerance: f64) -> Mode {
    Mode { tolerance, symmetric: false, prefers_extended: false }
}

/// Holds a kernel's half-steps to the error that it claims, and its means to `allowed`. The scores are rough,
/// and steep enough to send mass to the far end of the other cloud.
fn assert_sums_as_the_reference(
    kernel: &mut dyn Kernel,
    problem: &NormalizedProblem,
    quantities: &[Quantity],
    allowed: f64,
) {
    let rng = &mut Rng::with_seed(3);
    let mut expected = reference::engine(mode(1e-9)).kernel(problem);
    for (side, stage) in [(Side::Source, 1.0), (Side::Target, 1.0), (Side::Source, 16.0)] {
        let epsilon = stage * problem.stats.epsilon;
        let points = problem.geometry.cloud(side.other());
        let weights = uneven(points.rows(), rng);
        let scores =
            Vec::from_iter((0..points.rows()).map(|j| weights[j].ln() + points[(j, 0)] / epsilon));
        let values = Quantity::bounded(cloud(points.rows(), 9, 4));
        let arithmetic = kernel.arithmetic();
        for quantity in quantities.iter().chain([&values]) {
            let found = kernel.averages(side, epsilon, &scores, quantity);
            let expected = expected.averages(side, epsilon, &scores, quantity);
            let mut alone = vec![0.0; found.exact.len()];
            kernel.softmin(side, epsilon, &scores, &mut alone);
            let size = 30.0 + 2.0 * crate::linalg::largest_size(&expected.exact);
            let claimed = arithmetic.skipped + arithmetic.floor(&problem.stats, epsilon, size);
            for (found, expected) in
                found.exact.iter().chain(&alone).zip(expected.exact.iter().cycle())
            {
                assert!(
                    (found - expected).abs() <= claimed,
                    "{found} is not {expected} ± {claimed:e}"
                );
            }
            for (found, expected) in found.means.as_slice().iter().zip(expected.means.as_slice()) {
                assert!(
                    (found - expected).abs() <= allowed,
                    "{found} is not {expected}: {quantity:?}"
                );
            }
        }
    }
}

#[test]
fn a_lattice_sums_within_the_error_that_it_claims() {
    for (dimension, epsilon) in [(1, 2e-3), (2, 0.02), (3, 0.3)] {
        let mut y = cloud(53, dimension, 2);
        y.subtract_from_rows(&[0.7, -0.2, 0.1][..dimension]);
        let geometry = Geometry::points(cloud(71, dimension, 1), y, Cost::SquaredEuclidean);
        let balanced = Problem::new(geometry.unwrap()).epsilon(epsilon);
        for problem in [balanced.clone(), balanced.rho(1.0, 1.0)] {
            let problem = problem.normalized().unwrap();
            let quantities = [Quantity::Position, Quantity::Cost];
            let single = &mut LatticeKernel::<f32>::new(&problem, Level::new(), mode(1e-3));
            assert_sums_as_the_reference(single, &problem, &quantities, 1e-3);
            let double = &mut LatticeKernel::<f64>::new(&problem, Level::new(), mode(1e-9));
            assert_sums_as_the_reference(double, &problem, &quantities, 1e-9);
        }
    }
}

#[test]
fn running_sums_on_a_line_are_exact_with_ties() {
    let rng = &mut Rng::with_seed(5);
    for (cost, epsilon) in [(Cost::Cityblock, 1e-3), (Cost::Euclidean, 0.3)] {
        let [x, y] =
            [71, 53].map(|len| Matrix::from_fn(len, 1, |_, _| f64::from(rng.u8(..32)) / 32.0));
        let problem = Problem::new(Geometry::points(x, y, cost).unwrap()).epsilon(epsilon);
        let problem = problem.normalized().unwrap();
        let quantities = [Quantity::Position, Quantity::Cost, Quantity::Slope];
        assert_sums_as_the_reference(&mut LineKernel::new(&problem), &problem, &quantities, 1e-11);
    }
}
