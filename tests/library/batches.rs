//! Problems that are solved together.

use std::ops::ControlFlow;

use fastrand::Rng;
use sinkhorn_wgpu::{Backend, Cost, Error, Geometry, Problem, Solver, Status};

use crate::support::app::App;
use crate::support::case::{Case, potentials, weights};
use crate::support::{assert_all_near, assert_near, backends, converge, solver, within};

fn ragged() -> Vec<Case> {
    vec![
        Case::squared(1, (80, 10), 3, 0.01),
        Case::matrix(2, (70, 90), 0.02),
        Case::squared(3, (80, 15), 3, 0.1),
        Case::grid(4, &[9, 12], Cost::SquaredEuclidean, 0.01),
        Case::squared(5, (80, 20), 3, 0.003).rho(0.5, 1.0),
        Case::squared(6, (1, 300), 3, 0.05),
        Case::squared(7, (40, 70), 9, 0.1),
        Case::grid(8, &[17, 5], Cost::SquaredEuclidean, 0.03).rho(f64::INFINITY, 0.2),
        Case::matrix(9, (130, 12), 0.1),
        Case::squared(10, (400, 333), 3, 0.02),
        Case::squared(11, (90, 33), 9, 0.05),
    ]
}

fn assert_as_if_alone(solver: &Solver, problems: &[Problem]) {
    for (together, problem) in solver.solve_batch(problems).unwrap().iter().zip(problems) {
        let alone = solver.solve(problem).unwrap();
        assert_eq!((together.status(), alone.status()), (Status::Converged, Status::Converged));
        assert_eq!(together.report().iterations, alone.report().iterations, "{problem:?}");
        assert_near(together.transport_cost(), alone.transport_cost(), 1e-6, problem);
        for (found, expected) in potentials(together).into_iter().zip(potentials(&alone)) {
            assert_all_near(found, expected, 1e-5, problem);
        }
    }
}

#[test]
fn a_ragged_batch_gives_what_each_problem_gives_alone() {
    let problems: Vec<_> = ragged().iter().map(Case::problem).collect();
    for backend in backends() {
        assert_as_if_alone(&solver(backend, within(1e-4)), &problems);
    }
}

#[test]
fn many_weights_share_one_geometry() {
    let rng = &mut Rng::with_seed(1);
    let mut problems = Vec::new();
    for case in [Case::matrix(1, (70, 130), 0.05), Case::squared(2, (70, 130), 12, 0.1)] {
        let geometry = case.geometry();
        problems
            .extend((0..6).map(|_| case.on(geometry.clone()).source_weights(&weights(rng, 70))));
    }
    let cramped = App::cramped().map(|app| Solver::from(app.gpu));
    for solver in backends().into_iter().map(|backend| solver(backend, within(1e-3))).chain(cramped)
    {
        assert_as_if_alone(&solver, &problems);
    }
}

#[test]
fn padding_with_zero_weights_changes_nothing() {
    let full = Case::squared(1, (80, 20), 2, 0.02);
    let ([x, y], cost) = full.points().unwrap();
    for backend in backends() {
        let padded = [10, 15, 20].map(|len| {
            let weights: Vec<_> =
                (0..20).map(|j| if j < len { 1.0 / len as f64 } else { 0.0 }).collect();
            full.problem().target_weights(&weights)
        });
        let solutions = solver(backend, within(1e-5)).solve_batch(&padded).unwrap();
        for (solution, len) in solutions.iter().zip([10, 15, 20]) {
            let kept = sinkhorn_wgpu::Matrix::from_slice(len, 2, &y.as_slice()[..2 * len]).unwrap();
            let cut = Problem::new(Geometry::points(&x, kept, cost).unwrap());
            let alone =
                converge(backend, 1e-5, &cut.source_weights(&full.weights[0]).epsilon(0.02));
            assert_near(solution.transport_cost(), alone.transport_cost(), 1e-5, (backend, len));
        }
    }
}

#[test]
fn a_problem_that_fails_leaves_the_rest_alone() {
    let forbidding = Geometry::cost_matrix(&[[0.0, f64::INFINITY], [f64::INFINITY, 0.0]]).unwrap();
    let hopeless = Problem::new(forbidding).target_weights(&[0.9, 0.1]).epsilon(0.1);
    let easy = Case::matrix(1, (20, 30), 0.1).problem();
    for backend in backends() {
        let solver = solver(backend, within(1e-4).max_iterations(200));
        let solutions =
            solver.solve_batch(&[easy.clone(), hopeless.clone(), easy.clone()]).unwrap();
        assert_ne!(solutions[1].status(), Status::Converged);
        let alone = solver.solve(&easy).unwrap();
        for solution in [&solutions[0], &solutions[2]] {
            assert_eq!(solution.report(), alone.report());
            assert_eq!(potentials(solution), potentials(&alone));
        }
    }
}

#[test]
fn seventy_thousand_tiny_problems() {
    let apart = |k: usize| 1.0 + (k % 1000) as f64 / 500.0;
    let problem = |k| {
        let points = [[0.0], [apart(k)]];
        Problem::new(Geometry::points(&points, &points, Cost::SquaredEuclidean).unwrap())
            .epsilon(2.0)
    };
    let problems: Vec<_> = (0..70_000).map(problem).collect();
    for backend in backends() {
        let solutions = solver(backend, within(1e-4)).solve_batch(&problems).unwrap();
        assert_eq!(solutions.len(), problems.len());
        for (k, solution) in solutions.iter().enumerate() {
            let cost = apart(k).powi(2);
            assert_eq!(solution.status(), Status::Converged);
            assert_near(
                solution.transport_cost(),
                cost / (1.0 + (cost / 2.0).exp()),
                1e-3,
                (backend, k),
            );
        }
    }
}

#[test]
fn a_bad_problem_is_named_and_an_empty_batch_is_none() {
    let good = Case::squared(1, (5, 5), 2, 0.1).problem();
    let solver = solver(Backend::Cpu, within(1e-3));
    let Err(Error::InvalidInput(message)) = solver.solve_batch(&[good.clone(), good.epsilon(0.0)])
    else {
        panic!("a zero ε was accepted");
    };
    assert!(message.starts_with("problem 1: epsilon"), "{message}");
    assert!(solver.solve_batch(&[]).unwrap().is_empty());
}

#[test]
fn a_callback_can_cancel_and_the_result_describes_the_real_problem() {
    let case = Case::squared(1, (150, 170), 2, 3e-4);
    for backend in backends() {
        for calls in [1, 3, 9] {
            let mut left = calls;
            let solver = solver(backend, within(1e-5));
            let solutions = solver.solve_batch_with(&[case.problem()], |_| {
                left -= 1;
                if left > 0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            let solution = &solutions.unwrap()[0];
            assert_eq!(solution.status(), Status::Cancelled);
            // A device that steers itself is a measurement ahead of the host.
            let most = if backend == Backend::Gpu { 9 * (calls + 1) } else { 4 * calls };
            assert!(solution.report().iterations <= most as u32 + 1, "{solution:?}");
            case.assert_honest(solution, 1e-5);
        }
    }
}
