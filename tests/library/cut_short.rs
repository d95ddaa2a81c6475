//! A solve that is stopped early still returns a plan.

use std::ops::ControlFlow;

use sinkhorn_wgpu::{
    Backend, Cost, Geometry, Job, JobState, Problem, Progress, Settings, Solution, Status,
};

use crate::support::app::App;
use crate::support::case::{Case, Ground, distance, marginals, potentials, table};
use crate::support::{assert_near, backends, exactly, fixed, solve, solver, within};

/// What f32 leaves of an exact marginal at these problems' ε.
const ROUNDING: f64 = 1e-4;

fn cases() -> [Case; 4] {
    let mut heavy = Case::clouds(2, (50, 40), 20, Cost::SquaredEuclidean, 0.03);
    heavy.weights.iter_mut().flatten().for_each(|weight| *weight *= 7.0);
    [
        Case::squared(1, (140, 130), 2, 2e-3),
        heavy,
        Case::matrix(3, (40, 50), 0.004),
        Case::grid(4, &[9, 10], Cost::SquaredEuclidean, 2e-3),
    ]
}

#[track_caller]
fn assert_is_a_plan(case: &Case, solution: &Solution) {
    let total: f64 = case.weights[0].iter().sum();
    let [_, columns] = marginals(&solution.plan().unwrap());
    assert_near(distance(&columns, &case.weights[1]) / total, 0.0, ROUNDING, solution);
    assert_near(solution.mass() / total, 1.0, ROUNDING, solution);
    let (error, cost) = case.measure(potentials(solution));
    assert_near(solution.report().marginal_error, error, 2.0 * ROUNDING, solution);
    assert_near(solution.transport_cost() / cost, 1.0, ROUNDING, solution);
    let dual = case.dual(potentials(solution));
    assert_near(solution.regularized_cost(), dual, ROUNDING * dual.abs(), solution);
}

#[test]
fn the_limit_on_iterations_leaves_the_targets_marginal_exact() {
    for case in cases() {
        for backend in backends() {
            for limit in [1, 2, 3, 5, 8, 13] {
                for settings in [within(1e-9), fixed(1.7), exactly(limit, within(1e-9))] {
                    let solution = solve(backend, settings.max_iterations(limit), &case.problem());
                    assert_eq!(solution.status(), Status::MaxIterations);
                    assert_eq!(solution.report().iterations, limit);
                    assert_is_a_plan(&case, &solution);
                }
            }
        }
    }
}

#[test]
fn so_does_a_cancellation() {
    for case in cases() {
        for backend in backends() {
            let mut cancelled = 0;
            let runs = [1, 2, 4, 7].map(|calls| [(calls, within(1e-9)), (calls, fixed(1.7))]);
            // At a tolerance that f32 can reach, a device steers itself.
            for (calls, settings) in runs.concat().into_iter().chain([(1, within(1e-4))]) {
                let mut seen = 0;
                let stop = |_: &Progress| {
                    seen += 1;
                    if seen < calls { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
                };
                let solutions =
                    solver(backend, settings).solve_batch_with(&[case.problem()], stop).unwrap();
                // It may have reached its tolerance, or the floor of f32, before it is asked to stop.
                if !matches!(solutions[0].status(), Status::Converged | Status::Stalled) {
                    assert_eq!(solutions[0].status(), Status::Cancelled);
                    assert_is_a_plan(&case, &solutions[0]);
                    cancelled += 1;
                }
            }
            assert!(cancelled >= 6, "{backend}: {cancelled}");
        }
    }
}

#[test]
fn so_does_a_job() {
    let Some(app) = App::shared() else { return };
    for case in cases() {
        let settings = Settings::default().max_iterations(5);
        let mut job = Job::new(&app.gpu, &[case.problem()], &settings).unwrap();
        app.finish(&mut job, u64::MAX);
        assert_eq!(job.report(0).unwrap().status, Status::MaxIterations);
        assert_is_a_plan(&case, &job.solutions().unwrap()[0]);

        let mut job = Job::new(&app.gpu, &[case.problem()], &within(1e-5)).unwrap();
        while job.history(0).len() < 3 {
            assert_eq!(app.frame(&mut job, 200_000).unwrap(), JobState::Running);
        }
        job.cancel();
        app.finish(&mut job, u64::MAX);
        assert_eq!(job.report(0).unwrap().status, Status::Cancelled);
        assert_is_a_plan(&case, &job.solutions().unwrap()[0]);
    }
}

#[test]
fn a_soft_target_gets_the_marginal_that_its_potential_calls_for() {
    let case = Case::squared(5, (40, 50), 2, 2e-3).rho(0.3, 0.5);
    for backend in backends() {
        let solution = solve(backend, within(1e-9).max_iterations(5), &case.problem());
        let points = case.weights[1].iter().zip(solution.target_potential());
        let wanted = Vec::from_iter(points.map(|(weight, g)| weight * (-g / 0.5).exp()));
        let [_, columns] = marginals(&solution.plan().unwrap());
        assert_near(distance(&columns, &wanted), 0.0, ROUNDING, &solution);
    }
}

#[test]
fn a_symmetric_kernel_is_no_exception() {
    let costs = table(30, 30, |i, j| i.abs_diff(j) as f64 + ((i * j) % 7) as f64);
    let kernel = Geometry::kernel(table(30, 30, |i, j| (-costs[(i, j)]).exp())).unwrap();
    let case = Case::new(Ground::Stored(costs), [(); 2].map(|()| vec![1.0 / 30.0; 30]), 1.0);
    let problems = [Problem::new(kernel)];
    for backend in backends() {
        let limited = solve(backend, within(1e-9).max_iterations(2), &problems[0]);
        assert_eq!((limited.status(), limited.report().iterations), (Status::MaxIterations, 2));
        assert_is_a_plan(&case, &limited);
        let solver = solver(backend, within(1e-9));
        let cancelled = solver.solve_batch_with(&problems, |_| ControlFlow::Break(())).unwrap();
        assert_eq!(cancelled[0].status(), Status::Cancelled);
        assert_is_a_plan(&case, &cancelled[0]);
    }
}

#[test]
fn a_step_that_moves_nothing_leaves_its_start_as_it_is() {
    let problem = Case::squared(6, (20, 30), 2, 0.01).problem();
    let loose = solve(Backend::Cpu, within(1e-2), &problem);
    let [f, g] = potentials(&loose).map(<[f64]>::to_vec);
    let settings = fixed(1e-100).tolerance(1e-9).max_iterations(1);
    let measured = solve(Backend::Cpu, settings, &problem.start(&f, &g));
    assert_near(distance(&potentials(&measured).concat(), &[f, g].concat()), 0.0, 1e-12, "moved");
}
