//! A device that fails gives an error: no panic, no hang and no result.

use std::ops::ControlFlow;

use sinkhorn_wgpu::{
    DeviceArray, Error, Job, JobState, Outputs, Problem, Result, Settings, Solver,
};

use crate::support::app::App;
use crate::support::case::Case;

fn problems() -> [Problem; 1] {
    [Case::squared(1, (300, 300), 2, 0.002).problem()]
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(result: Result<T>, part: &str) {
    let Err(Error::Device(message)) = result else { panic!("{result:?}") };
    assert!(message.contains(part), "{message}");
}

#[test]
fn a_device_that_is_destroyed_before_or_during_a_solve() {
    let Some(app) = App::with_limits(App::lowest_limits()) else { return };
    let solver = Solver::from(app.gpu.clone());
    let solution = solver.solve(&problems()[0]).unwrap();
    let during = solver.solve_batch_with(&problems(), |_| {
        app.gpu.device().destroy();
        ControlFlow::Continue(())
    });
    assert_fails(during, "lost");
    assert_fails(solver.solve_batch(&problems()), "lost");
    assert_fails(pollster::block_on(solver.solve_batch_async(&problems())), "lost");
    assert_fails(solution.map(), "lost");
}

#[test]
fn a_device_that_is_destroyed_under_a_job() {
    let Some(app) = App::with_limits(App::lowest_limits()) else { return };
    let mut jobs = [0, 1, 2, 3].map(|frames| {
        let mut job = Job::new(&app.gpu, &problems(), &Settings::default()).unwrap();
        (0..frames).for_each(|_| app.frame(&mut job, 1 << 20).map(drop).unwrap());
        job
    });
    app.gpu.device().destroy();
    for job in &mut jobs {
        let mut steps = (0..20).map(|_| {
            let mut encoder = app.encoder();
            let state = job.step(&mut encoder, 1 << 20);
            app.gpu.queue().submit([encoder.finish()]);
            state
        });
        assert_fails(steps.find(|step| *step != Ok(JobState::Running)).unwrap(), "lost");
        assert_fails(job.restart(), "lost");
        assert_eq!(job.report(0), None);
    }
}

#[test]
fn work_that_never_ran() {
    let Some(app) = App::shared() else { return };
    let map = app.buffer(&[0.0; 260]);
    let problem = [Case::squared(1, (130, 130), 2, 0.5).problem()];
    let new_job = || {
        let mut job = Job::new(&app.gpu, &problem, &Settings::default()).unwrap();
        job.set_outputs(0, Outputs::default().map(DeviceArray::new(&map))).unwrap();
        job
    };
    // Whichever frame is lost: of sweeps, with a measurement, or of the outputs. The last is empty.
    for lost in 0..app.finish(&mut new_job(), 50_000) - 1 {
        let mut job = new_job();
        let mut frames = (0..1000).map(|frame| match frame == lost {
            true => job.step(&mut app.encoder(), 50_000),
            false => app.frame(&mut job, 50_000),
        });
        let end = frames.find(|frame| *frame != Ok(JobState::Running)).unwrap();
        assert_fails(end, "encoder");
    }
}

/// A software device has all the memory that the system will promise, so this test runs itself
/// again under a limit.
#[test]
#[cfg(target_os = "linux")]
fn no_memory() {
    use sinkhorn_wgpu::{Cost, DeviceProblem};

    if std::env::var_os("SINKHORN_TEST_IS_LIMITED").is_none() {
        let output = std::process::Command::new("sh")
            .args(["-c", "ulimit -v 8000000 && exec \"$0\" --exact faults::no_memory"])
            .arg(std::env::current_exe().unwrap())
            .env("SINKHORN_TEST_IS_LIMITED", "1")
            // The validation layers abort when their own memory runs out.
            .env("WGPU_VALIDATION", "0")
            .output()
            .unwrap();
        let log = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() && log.contains("1 passed"), "{log}");
        return;
    }
    let Some(app) = App::with_limits(App::lowest_limits()) else { return };
    let points = DeviceArray::new(&app.buffer(&vec![0.0; 1 << 20]));
    let shape = (1 << 20, 1 << 20);
    let large = DeviceProblem::points(points.clone(), points, shape, 1, Cost::Euclidean, 1.0);
    let terabyte = Job::from_buffers(&app.gpu, &vec![large; 8000], &Settings::default());
    assert!(
        matches!(&terabyte, Err(Error::OutOfMemory(text)) if text.contains("MiB")),
        "{terabyte:?}"
    );
    assert!(Solver::from(app.gpu).solve(&problems()[0]).unwrap().converged().is_ok());
}
