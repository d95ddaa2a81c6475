//! Sizes at which points are sorted and skipped, or that meet a device's real limits.

use sinkhorn_wgpu::{Cost, Error, Solver, Status, wgpu};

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
