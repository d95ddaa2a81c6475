//! What an app can step beside plain sweeps: other methods, stronger steps, and the test of the cost.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Wake, Waker};

use pollster::block_on;
use sinkhorn_wgpu::{
    Backend, BarycenterProblem, Cost, Error, Geometry, Job, JobState, MethodJob, Problem, Result,
    Settings, Status,
};

use crate::support::app::App;
use crate::support::case::{Case, table};
use crate::support::{assert_all_near, assert_near, solve, solver, within};

const PLENTY: u64 = 1 << 26;

/// Steps it to its end, and returns the frames that it took.
fn finish<T>(app: &App, job: &mut MethodJob<T>, budget: u64) -> Result<usize> {
    for frames in 1..1_000_000 {
        let mut encoder = app.encoder();
        let state = job.step(&mut encoder, budget)?;
        app.gpu.queue().submit([encoder.finish()]);
        app.wait();
        if state == JobState::Finished {
            return Ok(frames);
        }
    }
    panic!("it never finished");
}

#[test]
fn a_divergence_and_its_gradients_are_stepped_within_the_budget_and_without_a_submit() {
    let Some(app) = App::shared() else { return };
    let problem = Case::squared(1, (300, 260), 2, 0.02).problem();
    let expected = solver(Backend::Cpu, within(1e-7)).divergence(&problem).unwrap();
    let slopes = expected.gradients().unwrap().source_points.unwrap();
    let frames = [PLENTY, 100_000].map(|budget| {
        let problem = problem.clone();
        let mut job = MethodJob::new(&app.gpu, &within(1e-4), |solver| async move {
            let divergence = solver.divergence_async(&problem).await?;
            Ok((divergence.gradients_async().await?, divergence))
        });
        assert!(job.result().is_none());
        let frames = finish(&app, &mut job, budget).unwrap();
        let (gradients, divergence) = job.result().unwrap();
        assert_near(divergence.value(), expected.value(), 1e-5, budget);
        let found = gradients.source_points.as_ref().unwrap();
        assert_all_near(found.as_slice(), slopes.as_slice(), 1e-5, budget);
        let solution = divergence.solution();
        assert_eq!(solution.traffic().unwrap().submits, 0);
        // Outside a step, its results wait for the device as any others do.
        assert_eq!(solution.map().unwrap().rows(), 300);
        (frames as u64, 2 * 300 * 260 * u64::from(solution.report().iterations) / budget)
    });
    assert!(frames[1].0 > frames[1].1.max(frames[0].0), "{frames:?}");
}

#[test]
fn barycentres_of_both_kinds_are_those_of_a_solver() {
    let Some(app) = App::shared() else { return };
    let grid = Case::grid(1, &[12, 10], Cost::SquaredEuclidean, 0.02);
    let clouds = Case::squared(2, (60, 50), 2, 0.02).points().unwrap().0;
    let inputs = table(2, 120, |k, cell| grid.weights[k][cell]);
    for problem in [
        BarycenterProblem::histograms(grid.geometry(), inputs).epsilon(0.02),
        BarycenterProblem::clouds(clouds, 20).epsilon(0.02),
    ] {
        let expected = solver(Backend::Gpu, within(1e-3)).barycenter(&problem).unwrap();
        let mut job = MethodJob::new(&app.gpu, &within(1e-3), |solver| async move {
            solver.barycenter_async(&problem).await?.converged()
        });
        finish(&app, &mut job, PLENTY).unwrap();
        let measures = [job.result().unwrap(), &expected].map(|it| it.measure());
        assert_all_near(&measures[0].masses, &measures[1].masses, 1e-4, "masses");
        if let [Some(found), Some(expected)] = measures.map(|it| it.points.as_ref()) {
            assert_all_near(found.as_slice(), expected.as_slice(), 2e-2, "points");
        }
    }
}

#[test]
fn a_step_wakes_the_futures_that_wait_for_it() {
    struct Woken(AtomicBool);
    impl Wake for Woken {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let Some(app) = App::shared() else { return };
    let problem = Case::squared(1, (50, 40), 2, 0.02).problem();
    let mut job = MethodJob::new(&app.gpu, &within(1e-3), |solver| async move {
        // As a combinator that polls only the futures which have been woken.
        let mut solve = pin!(solver.solve_async(&problem));
        let woken = Arc::new(Woken(AtomicBool::new(true)));
        let waker = Waker::from(woken.clone());
        poll_fn(|_| match woken.0.swap(false, Ordering::Relaxed) {
            true => solve.as_mut().poll(&mut Context::from_waker(&waker)),
            false => panic!("a step has not woken it"),
        })
        .await
    });
    assert!(finish(&app, &mut job, PLENTY).unwrap() > 1);
}

#[test]
fn the_error_of_a_method_stays() {
    let Some(app) = App::shared() else { return };
    let problem = Case::matrix(1, (5, 5), 0.1).problem();
    let mut job = MethodJob::new(&app.gpu, &Settings::default(), |solver| async move {
        solver.divergence_async(&problem).await
    });
    for _ in 0..2 {
        assert!(matches!(finish(&app, &mut job, PLENTY), Err(Error::InvalidInput(_))));
    }
}

fn finished_job(app: &App, problem: Problem, settings: &Settings) -> Job {
    let mut job = Job::new(&app.gpu, &[problem], settings).unwrap();
    let mut first_report = None;
    while app.frame(&mut job, PLENTY).unwrap() == JobState::Running {
        first_report = first_report.or(job.report(0).cloned());
    }
    assert!(first_report.is_none_or(|first| Some(&first) == job.report(0)), "a report is final");
    job
}

#[test]
fn a_job_finishes_with_newtons_method() {
    let Some(app) = App::shared() else { return };
    // Random costs at so small an ε are nearly a matching, on which sweeps take thousands of iterations.
    let case = Case::matrix(1, (60, 60), 1e-3).uniform();
    let mut job = finished_job(&app, case.problem(), &within(1e-4).max_iterations(600));
    let solution = job.solutions().unwrap().remove(0).converged().unwrap();
    case.assert_honest(&solution, 1e-4);
    assert!(solution.report().newton_steps > 0);
}

#[test]
fn under_the_default_tolerance_a_job_tests_its_cost() {
    let Some(app) = App::shared() else { return };
    // Nearly all the cost is that of the little mass which has to cross to the far cluster.
    let side = |crossing: f64| [0.25 + crossing, 0.25, 0.25, 0.25 - crossing];
    let points = [[0.0], [0.1], [10.0], [10.1]];
    let geometry = Geometry::points(&points, &points, Cost::SquaredEuclidean).unwrap();
    let problem = Problem::new(geometry).source_weights(&side(3e-4)).epsilon(0.5);
    let expected = solve(Backend::Reference, within(1e-12), &problem).transport_cost();
    let error = |settings| {
        let solution =
            finished_job(&app, problem.clone(), &settings).solutions().unwrap().remove(0);
        (solution.converged().unwrap().transport_cost() - expected).abs()
    };
    assert!(error(within(1e-3)) > 2e-3 * 0.5);
    assert!(error(Settings::default()) <= 2e-3 * 0.5);
}

#[test]
fn after_a_refresh_there_are_solutions_and_nothing_to_cancel() {
    let Some(app) = App::shared() else { return };
    let case = Case::squared(1, (200, 180), 2, 5e-3);
    let mut job = finished_job(&app, case.problem(), &within(1e-4));
    let moved = case.moved(0, |i, _, x| x + 0.01 * (i % 3) as f64);
    job.update(&[moved.problem()]).unwrap();
    let mut encoder = app.encoder();
    assert_eq!(job.refresh(&mut encoder, PLENTY).unwrap(), JobState::Finished);
    app.gpu.queue().submit([encoder.finish()]);
    let solution = block_on(job.solutions_async()).unwrap().remove(0).converged().unwrap();
    moved.assert_honest(&solution, 1e-4);

    job.cancel();
    app.finish(&mut job, PLENTY);
    assert_eq!(job.report(0).unwrap().status, Status::Converged);
}
