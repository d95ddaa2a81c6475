//! What a solution can do after its solve, and what a solve says while it runs.

use std::ops::ControlFlow;
use std::pin::pin;
use std::task::{Context, Waker};

use pollster::block_on;
use sinkhorn_wgpu::{Backend, Gpu, Gradients, Job, Matrix, Problem, Result, Solver};

use crate::support::app::App;
use crate::support::case::{Case, potentials, table};
use crate::support::{
    assert_all_near, assert_near, converge, fast_backends, skips_gpu, solver, within,
};

#[test]
fn futures_give_what_blocking_calls_do_and_may_be_dropped() {
    if skips_gpu() {
        return;
    }
    let solver = Solver::from(block_on(Gpu::open_async()).unwrap());
    let divergence = solver.divergence(&Case::squared(1, (900, 800), 5, 0.1).problem()).unwrap();
    let (solution, points) = (divergence.solution(), table(3, 5, |i, k| (i + k) as f64 / 7.0));
    let map = solution.map().unwrap();
    {
        // While this one holds the device's copy, another call must not wait for it.
        let mut dropped = pin!(solution.gradients_async());
        assert!(dropped.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        assert_eq!(solution.map().unwrap().rows(), map.rows());
    }
    fn sendable<F: Future + Send>(future: F) -> F::Output {
        block_on(future)
    }
    let by_target = |gradients: Result<Gradients>| gradients.unwrap().target_points.unwrap();
    for (found, expected) in [
        (sendable(solution.map_async()).unwrap(), map),
        (sendable(solution.map_at_async(&points)).unwrap(), solution.map_at(&points).unwrap()),
        (by_target(sendable(solution.gradients_async())), by_target(solution.gradients())),
        (by_target(sendable(divergence.gradients_async())), by_target(divergence.gradients())),
    ] {
        // The order of a sum depends on how the work was cut into submits.
        let largest = expected.as_slice().iter().fold(0.0, |largest, x| x.abs().max(largest));
        assert_all_near(found.as_slice(), expected.as_slice(), 1e-5 * largest, "async");
    }
}

#[test]
fn a_jobs_solutions_outlive_its_next_solve() {
    let Some(app) = App::shared() else { return };
    let [first, second] = [1, 2].map(|seed| [Case::squared(seed, (90, 120), 2, 0.02).problem()]);
    let mut job = Job::new(&app.gpu, &first, &within(1e-4)).unwrap();
    app.finish(&mut job, 1 << 24);
    let solution = block_on(job.solutions_async()).unwrap().remove(0);
    let map = solution.map().unwrap();
    job.update(&second).unwrap();
    app.finish(&mut job, 1 << 24);
    assert!(solution.map().unwrap() == map && job.solutions().unwrap()[0].map().unwrap() != map);
}

#[test]
fn a_product_sees_the_entries_that_the_solve_skipped() {
    let case = Case::squared(1, (4100, 2100), 1, 0.01).uniform();
    let ([x, y], _) = case.points().unwrap();
    let values = table(2100, 1, |j, _| f64::from(y[(j, 0)] > 0.9));
    let row = (0..4100).find(|&i| (0.3..0.35).contains(&x[(i, 0)])).unwrap();
    for backend in fast_backends() {
        let solution = converge(backend, 1e-2, &case.problem());
        let [f, g] = potentials(&solution);
        let entry = |j: usize| ((f[row] + g[j] - (x[(row, 0)] - y[(j, 0)]).powi(2)) / 0.01).exp();
        let expected =
            (0..2100).map(|j| entry(j) * values[(j, 0)]).sum::<f64>() / (4100.0 * 2100.0);
        assert_near(solution.apply(&values).unwrap()[(row, 0)] / expected, 1.0, 1e-3, backend);
    }
}

#[test]
fn coarse_solves_keep_to_the_limit_on_iterations() {
    let mut measurements = 0;
    let problem = [Case::squared(1, (4100, 2100), 2, 1e-4).problem()];
    let solutions =
        solver(Backend::Cpu, within(1e-3).max_iterations(2)).solve_batch_with(&problem, |_| {
            measurements += 1;
            ControlFlow::Continue(())
        });
    // Two each, for the problem and its two coarse copies, and the plain step that closes it.
    assert!(solutions.is_ok() && measurements <= 7, "{measurements}");
}

#[test]
fn progress_counts_the_same_problems_from_start_to_end() {
    // One begins with coarse solves, one needs f64 from the start, and one later.
    let problems = [((4100, 2100), 0.1), ((30, 30), 1e4), ((30, 30), 1e-4)]
        .map(|(shape, epsilon)| Case::squared(1, shape, 2, epsilon).problem());
    let mut seen = Vec::new();
    let solutions = solver(Backend::Cpu, within(1e-5)).solve_batch_with(&problems, |progress| {
        seen.push((progress.total, progress.finished));
        ControlFlow::Continue(())
    });
    assert!(solutions.is_ok() && seen.is_sorted(), "{seen:?}");
    assert_eq!((seen[0], seen[seen.len() - 1]), ((3, 0), (3, 3)));
}

#[test]
fn another_threads_setup_is_not_taken_from_the_solve_time() {
    let (mut app, problem) = (None, [Case::squared(1, (30, 30), 2, 0.1).problem()]);
    let mut paused = std::time::Duration::ZERO;
    let solutions = solver(Backend::Cpu, within(1e-3)).solve_batch_with(&problem, |_| {
        let start = std::time::Instant::now();
        app.get_or_insert_with(|| {
            std::thread::spawn(|| !skips_gpu() && Gpu::open().is_ok()).join()
        });
        paused += start.elapsed();
        ControlFlow::Continue(())
    });
    assert!(solutions.unwrap()[0].solve_time() >= paused);
}

#[test]
fn an_analysis_on_the_gpu_finds_the_rate_at_the_solution() {
    let problem = Case::squared(1, (150, 150), 32, 0.06).uniform().problem();
    let gap = |backend| {
        1.0 - solver(backend, within(1e-3)).analyze(&problem).unwrap().theta_squared.unwrap()
    };
    let expected = gap(Backend::Reference);
    for backend in fast_backends() {
        assert_near(gap(backend) / expected, 1.0, 0.02, backend);
    }
}

#[test]
fn a_map_that_epsilon_has_shrunk_gets_a_note_whose_advice_works() {
    let spread = |points: &Matrix| nalgebra::DMatrix::from(points).row_variance().sum().sqrt();
    let case = Case::squared(1, (400, 300), 2, 1.0).uniform().moved(1, |_, _, x| 3.0 * x + 1e3);
    let ([_, target], _) = case.points().unwrap();
    let note = |problem: &Problem| {
        let solution = converge(Backend::Cpu, 1e-3, problem);
        let map = solution.map().unwrap();
        (solution.map_note(&map), spread(&map) / spread(&target))
    };
    for epsilon in [0.1, 2.0] {
        let (Some(text), kept) = note(&case.problem().epsilon(epsilon)) else { panic!("no note") };
        assert!(text.contains(&format!("to {:.0}% of", 100.0 * kept)), "{text}");
        let advised = text.rsplit(' ').nth(2).unwrap().parse().unwrap();
        let (text, kept) = note(&case.problem().epsilon(advised));
        assert!(text.is_none() && kept > 0.99, "{kept} at {advised}");
    }
    // Three points have to share their mass among many at any ε.
    let (text, kept) = note(&Case::squared(2, (3, 300), 2, 1e-3).uniform().problem());
    assert!(text.is_none() && kept < 0.9, "{text:?}");
}
