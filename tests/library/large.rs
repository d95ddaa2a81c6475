//! Sizes at which points are sorted and skipped, or that meet a device's real limits.

use sinkhorn_wgpu::{Backend, Cost, Error, Solver, Status, wgpu};

use crate::support::app::App;
use crate::support::case::{Case, potentials, table};
use crate::support::{assert_all_near, assert_near, converge, fast_backends, within};

#[test]
fn skipping_blocks_stays_within_the_error_reported() {
    for (dimension, cost, epsilon) in [
        (3, Cost::SquaredEuclidean, 2e-3),
        (2, Cost::Euclidean, 1e-2),
        (1, Cost::SquaredEuclidean, 1e-3),
    ] {
        let case =
            Case::clouds(1, (4100, 2100), dimension, cost, epsilon).moved(0, |_, _, x| x * x);
        for backend in fast_backends() {
            let solution = converge(backend, 1e-3, &case.problem());
            let (error, transport_cost) = case.measure(potentials(&solution));
            assert!(error <= solution.report().marginal_error, "{error:e}: {solution:?}");
            assert_near(solution.transport_cost() / transport_cost, 1.0, 1e-3, &solution);
            let (map, expected) = (solution.map().unwrap(), case.map(solution.target_potential()));
            assert_all_near(map.as_slice(), &expected, 1e-4, &solution);
        }
    }
}

#[test]
fn many_points_within_one_blur_stay_within_the_error_reported() {
    for (dimension, cost, epsilon, rho) in [
        (1, Cost::SquaredEuclidean, 1e-3, f64::INFINITY),
        (2, Cost::SquaredEuclidean, 0.05, 0.5),
        (1, Cost::Cityblock, 0.02, f64::INFINITY),
    ] {
        let case = Case::clouds(2, (3100, 2900), dimension, cost, epsilon).rho(rho, rho);
        let case = case.moved(1, |_, _, y| y * y + 0.2);
        for tolerance in [1e-3, 1e-8] {
            let solution = converge(Backend::Cpu, tolerance, &case.problem());
            let (error, transport_cost) = case.measure(potentials(&solution));
            assert!(error <= solution.report().marginal_error, "{error:e}: {solution:?}");
            assert_near(solution.transport_cost() / transport_cost, 1.0, tolerance, &solution);
        }
    }
}

/// A pass takes linear time, so the solve does unless the passes grow.
#[test]
fn sixteen_times_the_sharp_points_take_under_twice_the_passes() {
    let [few, many] = [4000, 64_000].map(|len| {
        let case = Case::squared(6, (len, len), 2, 3.0 / len as f64).uniform();
        let case = case.moved(1, |_, _, y| y * (1.0 + y) / 2.0);
        let solution = converge(Backend::Cpu, 1e-3, &case.problem());
        let error = case.sampled_error(potentials(&solution), 150);
        // A sample of so many finds the mean of the points' errors to about a tenth.
        assert!(error <= 1.3 * solution.report().marginal_error, "{error:e}: {solution:?}");
        solution.report().iterations
    });
    assert!(many < 2 * few, "{few} and {many}");
}

#[test]
fn three_points_against_two_hundred_thousand() {
    for shape in [(3, 200_000), (200_000, 3)] {
        let case = Case::squared(2, shape, 2, 0.05).uniform();
        for backend in fast_backends() {
            case.assert_honest(&converge(backend, 1e-4, &case.problem()), 1e-4);
        }
    }
}

#[test]
fn a_matrix_of_8000_squared_solves_under_the_default_limits() {
    let Some(app) = App::with_limits(wgpu::Limits::default()) else { return };
    let line = Case::clouds(3, (8000, 8000), 1, Cost::Cityblock, 0.5);
    let ([x, y], _) = line.points().unwrap();
    let costs = table(8000, 8000, |i, j| (x[(i, 0)] - y[(j, 0)]).abs());
    let problem = line.on(sinkhorn_wgpu::Geometry::cost_matrix(costs).unwrap());
    let solution = Solver::from(app.gpu).solve(&problem).unwrap();
    assert_eq!(solution.status(), Status::Converged);
    line.assert_honest(&solution, 1e-3);
}

#[test]
fn what_cannot_be_split_is_refused_with_its_size() {
    let Some(app) = App::cramped() else { return };
    let solver = Solver::from(app.gpu).settings(within(1e-3));
    let wide = Case::squared(4, (3, 3), 500, 0.1);
    let Err(Error::TooLarge(message)) = solver.solve(&wide.problem()) else { panic!() };
    assert!(message.contains("bytes") && message.contains("40960"), "{message}");
}
