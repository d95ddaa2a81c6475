//! Jobs in an app's frame loop, on the app's own data.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use sinkhorn_wgpu::wgpu::{self, Buffer};
use sinkhorn_wgpu::{
    Backend, Cost, DeviceArray, DeviceProblem, Error, Job, JobState, Outputs, Settings, Status,
};

use crate::support::app::App;
use crate::support::case::{COSTS, Case, Ground, SLACK};
use crate::support::{assert_all_near, assert_near, converge, solver, within};

const PLENTY: u64 = 1 << 24;

// Engines such as bevy keep only what is `Send` and `Sync`.
const _: fn(&Job) -> &(dyn Send + Sync) = |job| job;

/// A case's data in buffers, with room for its results.
struct Scene {
    case: Case,
    points: [Buffer; 2],
    weights: [Buffer; 2],
    potentials: [Buffer; 2],
    map: Buffer,
}

impl Scene {
    fn new(app: &App, case: Case) -> Self {
        let points = case.points().map_or([vec![0.0], vec![0.0]], |(c, _)| c.map(|c| c.into_vec()));
        Self {
            map: app.buffer(&vec![0.0; points[0].len()]),
            points: points.map(|points| app.buffer(&points)),
            weights: case.weights.each_ref().map(|weights| app.buffer(weights)),
            potentials: case
                .weights
                .each_ref()
                .map(|weights| app.buffer(&vec![0.0; weights.len()])),
            case,
        }
    }

    fn problem(&self) -> DeviceProblem {
        let Case { ground, epsilon, rho, .. } = &self.case;
        let [x, y] = self.points.each_ref().map(DeviceArray::new);
        let problem = match ground {
            Ground::Points([source, target], cost) => DeviceProblem::points(
                x,
                y,
                (source.rows(), target.rows()),
                source.columns(),
                *cost,
                *epsilon,
            ),
            _ => DeviceProblem::new(self.case.geometry(), *epsilon),
        };
        let [a, b] = self.weights.each_ref().map(DeviceArray::new);
        problem.source_weights(a).target_weights(b).rho(rho[0], rho[1])
    }

    fn outputs(&self) -> Outputs {
        let [f, g] = self.potentials.each_ref().map(DeviceArray::new);
        let outputs = Outputs::default().source_potential(f).target_potential(g);
        match self.case.ground {
            Ground::Stored(_) => outputs,
            _ => outputs.map(DeviceArray::new(&self.map)),
        }
    }

    fn job(&self, app: &App) -> Job {
        let mut job = Job::from_buffers(&app.gpu, &[self.problem()], &within(1e-4)).unwrap();
        job.set_outputs(0, self.outputs()).unwrap();
        job
    }

    /// The buffers hold the solution of the case.
    #[track_caller]
    fn assert_solved(&self, app: &App, job: &Job, problem: usize) {
        let what = (self.case.geometry(), self.case.rho);
        assert_eq!(job.report(problem).unwrap().status, Status::Converged, "{what:?}");
        let [f, g] = self.potentials.each_ref().map(|buffer| app.read(buffer));
        assert_near(self.case.measure([&f, &g]).0, 0.0, SLACK * 1e-4, &what);
        if self.case.points().is_some() {
            let map = converge(Backend::Cpu, 1e-7, &self.case.problem()).map().unwrap();
            assert_all_near(&app.read(&self.map), map.as_slice(), 1e-3, &what);
        }
    }
}

fn every_kind() -> Vec<Case> {
    let mut heavier = Case::squared(4, (70, 130), 2, 0.02).rho(0.3, 0.5);
    heavier.weights[1].iter_mut().for_each(|weight| *weight *= 5.0);
    let others = [
        heavier,
        Case::squared(1, (70, 130), 1, 0.01).moved(1, |_, _, x| f64::from(x as f32 + 0.5)),
        Case::squared(2, (70, 130), 5, 0.05),
        Case::clouds(3, (70, 130), 7, Cost::Cosine, 0.02),
        Case::matrix(5, (70, 130), 0.05),
        Case::grid(6, &[9, 7, 5], Cost::SquaredEuclidean, 0.02),
    ];
    COSTS.map(|cost| Case::clouds(7, (130, 70), 3, cost, 0.03)).into_iter().chain(others).collect()
}

#[test]
fn results_reach_the_apps_buffers_from_the_device_and_from_the_host() {
    let Some(app) = App::shared() else { return };
    for from_buffers in [true, false] {
        let scenes: Vec<_> = every_kind().into_iter().map(|case| Scene::new(&app, case)).collect();
        let on_device: Vec<_> = scenes.iter().map(Scene::problem).collect();
        let on_host: Vec<_> = scenes.iter().map(|scene| scene.case.problem()).collect();
        let mut job = match from_buffers {
            true => Job::from_buffers(&app.gpu, &on_device, &within(1e-4)).unwrap(),
            false => Job::new(&app.gpu, &on_host, &within(1e-4)).unwrap(),
        };
        for (index, scene) in scenes.iter().enumerate() {
            job.set_outputs(index, scene.outputs()).unwrap();
        }
        app.finish(&mut job, PLENTY);
        for (index, scene) in scenes.iter().enumerate() {
            scene.assert_solved(&app, &job, index);
        }
        if from_buffers {
            assert!(matches!(job.solutions(), Err(Error::InvalidInput(_))));
            continue;
        }
        for (solution, problem) in job.solutions().unwrap().iter().zip(&on_host) {
            let expected = converge(Backend::Cpu, 1e-7, problem).transport_cost();
            assert_near(solution.transport_cost(), expected, 1e-3 * expected, solution);
        }
        job.restart().unwrap();
        assert!(job.solutions().is_err());
        app.finish(&mut job, PLENTY);
        scenes[0].assert_solved(&app, &job, 0);
    }
}

#[test]
fn buffers_beyond_one_binding_are_split() {
    let Some(app) = App::cramped() else { return };
    for case in [Case::squared(1, (3700, 70), 3, 0.05), Case::squared(2, (70, 900), 12, 0.2)] {
        let scene = Scene::new(&app, case);
        let mut job = scene.job(&app);
        app.finish(&mut job, PLENTY);
        scene.assert_solved(&app, &job, 0);
    }
}

#[test]
fn rows_may_be_fields_of_the_apps_structs_and_the_map_may_move_them() {
    let Some(app) = App::shared() else { return };
    let case = Case::squared(1, (90, 90), 2, 0.02).uniform();
    let ([x, y], cost) = case.points().unwrap();
    let particles = |x: &sinkhorn_wgpu::Matrix| -> Vec<f64> {
        (0..90).flat_map(|i| [7.0, x[(i, 0)], x[(i, 1)], y[(i, 0)], y[(i, 1)]]).collect()
    };
    let buffer = app.buffer(&particles(&x));
    let field = |offset| DeviceArray::new(&buffer).offset(offset).stride(5);
    let problem = DeviceProblem::points(field(1), field(3), (90, 90), 2, cost, 0.02);
    let mut job = Job::from_buffers(&app.gpu, &[problem], &within(1e-4)).unwrap();
    job.set_outputs(0, Outputs::default().map(field(1))).unwrap();
    app.finish(&mut job, PLENTY);
    let map = converge(Backend::Cpu, 1e-7, &case.problem()).map().unwrap();
    assert_all_near(&app.read(&buffer), &particles(&map), 1e-3, "particles");
}

#[test]
fn a_budget_under_one_half_step_gives_the_same_solve_in_more_frames() {
    let Some(app) = App::shared() else { return };
    let scene = Scene::new(&app, Case::squared(1, (300, 600), 3, 0.05));
    let [(ample, few), (tight, many)] = [1_000_000, 20_000].map(|budget| {
        let mut job = scene.job(&app);
        let frames = app.finish(&mut job, budget);
        scene.assert_solved(&app, &job, 0);
        (job.report(0).unwrap().iterations, frames)
    });
    assert_eq!(ample, tight);
    assert!(many > few && many as u64 >= u64::from(tight) * 2 * 300 * 600 / 20_000, "{many}");

    let tiny = Scene::new(&app, Case::grid(2, &[5, 6], Cost::Cityblock, 0.2));
    let mut job = tiny.job(&app);
    app.finish(&mut job, 0);
    tiny.assert_solved(&app, &job, 0);
}

#[test]
fn stepping_neither_submits_nor_waits() {
    let Some(app) = App::with_limits(App::lowest_limits()) else { return };
    let scene = Scene::new(&app, Case::squared(1, (100, 100), 2, 0.02));
    let mut job = scene.job(&app);
    let submissions = || format!("{:?}", app.gpu.queue().submit([]));
    let number =
        |text: String| text.replace(|c: char| !c.is_ascii_digit(), "").parse::<u64>().unwrap();
    let mut state = JobState::Running;
    while state == JobState::Running {
        let (before, mut encoder) = (number(submissions()), app.encoder());
        state = job.step(&mut encoder, PLENTY).unwrap();
        assert_eq!(number(submissions()), before + 1, "something else was submitted");
        if state == JobState::Running {
            // A step that waited for the measurement in this encoder would never return.
            let seen = job.history(0).len();
            let mut later = app.encoder();
            assert_eq!(job.step(&mut later, PLENTY).unwrap(), JobState::Running);
            assert_eq!(job.history(0).len(), seen);
            app.gpu.queue().submit([encoder.finish(), later.finish()]);
        } else {
            app.gpu.queue().submit([encoder.finish()]);
        }
        app.wait();
    }
    scene.assert_solved(&app, &job, 0);
}

#[test]
fn solving_again_is_quicker_and_allocates_nothing() {
    let Some(app) = App::with_limits(App::lowest_limits()) else { return };
    let mut scene = Scene::new(&app, Case::squared(1, (200, 150), 2, 0.003));
    let mut job = scene.job(&app);
    app.finish(&mut job, 1 << 18);
    let cold = job.report(0).unwrap().iterations;
    let memory = || {
        let counters = app.gpu.device().get_internal_counters().hal;
        (counters.buffers.read(), counters.buffer_memory.read())
    };
    for round in 1..5 {
        scene.case = scene.case.moved(0, |i, _, x| f64::from(x as f32 + 1e-3 * (i % 3) as f32));
        app.write(&scene.points[0], scene.case.points().unwrap().0[0].as_slice());
        app.frame(&mut job, 0).map(drop).unwrap();
        let before = memory();
        assert!(before.0 > 0);
        match round {
            1 => job.restart(),
            2 => job.update_buffers(&[scene.problem()]),
            _ => job.update(&[scene.case.problem()]),
        }
        .unwrap();
        assert_eq!((memory(), job.report(0)), (before, None));
        while app.frame(&mut job, 1 << 18).unwrap() == JobState::Running {
            assert_eq!(memory(), before);
        }
        scene.assert_solved(&app, &job, 0);
        // A change from buffers to the host starts cold.
        assert!(
            round == 3 || job.report(0).unwrap().iterations < cold,
            "{cold}: {:?}",
            job.report(0)
        );
    }
    job.restart().unwrap();
    app.finish(&mut job, 1 << 18);
    assert!(job.report(0).unwrap().iterations <= 2, "{:?}", job.report(0));
}

#[test]
fn a_job_can_be_changed_or_dropped_at_any_frame() {
    let Some(app) = App::shared() else { return };
    let first = Scene::new(&app, Case::squared(1, (100, 130), 2, 0.01));
    for frames in 0..12 {
        let shape = if frames % 2 == 0 { (100, 130) } else { (90, 200) };
        let second = Scene::new(&app, Case::squared(2 + frames, shape, 2, 0.02));
        let (mut job, mut dropped) = (first.job(&app), first.job(&app));
        let mut encoder = app.encoder();
        for _ in 0..frames {
            app.frame(&mut job, 60_000).map(drop).unwrap();
            app.frame(&mut dropped, 60_000).map(drop).unwrap();
        }
        dropped.step(&mut encoder, PLENTY).map(drop).unwrap();
        drop(dropped);
        app.gpu.queue().submit([encoder.finish()]);

        job.update_buffers(&[second.problem()]).unwrap();
        if shape != (100, 130) {
            assert!(matches!(app.frame(&mut job, 60_000), Err(Error::InvalidInput(_))));
        }
        job.set_outputs(0, second.outputs()).unwrap();
        app.finish(&mut job, 60_000);
        second.assert_solved(&app, &job, 0);
    }
}

#[test]
fn a_change_at_any_frame_takes_effect_and_lets_go_of_the_old_buffers() {
    let Some(app) = App::shared() else { return };
    let scene = || Scene::new(&app, Case::squared(1, (130, 130), 2, 0.5));
    for frames in 0..app.finish(&mut scene().job(&app), 50_000) {
        for only_outputs in [true, false] {
            let (old, new) = (scene(), scene());
            let mut job = old.job(&app);
            (0..frames).for_each(|_| app.frame(&mut job, 50_000).map(drop).unwrap());
            job.set_outputs(0, new.outputs()).unwrap();
            old.potentials.iter().chain([&old.map]).for_each(Buffer::destroy);
            if !only_outputs {
                job.update_buffers(&[new.problem()]).unwrap();
                old.points.iter().chain(&old.weights).for_each(Buffer::destroy);
            }
            app.finish(&mut job, PLENTY);
            new.assert_solved(&app, &job, 0);
        }
    }
}

#[test]
fn rho_and_the_settings_may_change_between_solves() {
    let Some(app) = App::shared() else { return };
    let mut scene =
        Scene::new(&app, Case::squared(1, (60, 70), 2, 0.01).moved(0, |_, _, x| x / 2.0));
    let mut job = scene.job(&app);
    let iterations = |job: &mut Job| {
        app.finish(job, 100_000);
        job.report(0).unwrap().iterations
    };
    let cold = iterations(&mut job);
    for rho in [[0.05, 1.0], [f64::INFINITY; 2], [f64::INFINITY, 0.1], [f64::INFINITY; 2]] {
        scene.case.rho = rho;
        job.update_buffers(&[scene.problem()]).unwrap();
        iterations(&mut job);
        scene.assert_solved(&app, &job, 0);
    }
    assert!(job.set_settings(&within(-1.0)).is_err() && job.report(0).is_some());
    job.reset().unwrap();
    assert_eq!(iterations(&mut job), cold);
    job.set_settings(&within(1e-4).min_iterations(77)).unwrap();
    assert_eq!(iterations(&mut job), 77);
}

#[test]
fn a_cancelled_job_writes_what_it_has_and_says_how_good_that_is() {
    let Some(app) = App::shared() else { return };
    for frames in [0, 3, 8] {
        let scene = Scene::new(&app, Case::squared(1, (100, 130), 2, 0.002));
        let mut job = scene.job(&app);
        (0..frames).for_each(|_| app.frame(&mut job, 100_000).map(drop).unwrap());
        job.cancel();
        app.finish(&mut job, 100_000);
        let (report, [f, g]) =
            (job.report(0).unwrap(), scene.potentials.each_ref().map(|b| app.read(b)));
        assert_eq!(report.status, Status::Cancelled);
        assert_near(scene.case.measure([&f, &g]).0, report.marginal_error, 1e-3, frames);
    }
}

#[test]
fn bad_values_in_buffers_end_in_a_status_and_spare_the_rest() {
    let Some(app) = App::shared() else { return };
    for (dimension, cost) in [(3, Cost::SquaredEuclidean), (6, Cost::Cosine)] {
        let scenes = [1, 2]
            .map(|seed| Scene::new(&app, Case::clouds(seed, (70, 80), dimension, cost, 0.05)));
        let mut job =
            Job::from_buffers(&app.gpu, &scenes.each_ref().map(Scene::problem), &within(1e-4))
                .unwrap();
        scenes
            .iter()
            .enumerate()
            .for_each(|(k, scene)| job.set_outputs(k, scene.outputs()).unwrap());
        let Scene { points, weights, .. } = &scenes[0];
        let mut faults = vec![
            (&points[0], 0..1, f64::NAN),
            (&points[1], 239..240, f64::NEG_INFINITY),
            (&points[1], 7..8, 1e38),
            (&weights[0], 69..70, f64::NAN),
            (&weights[1], 3..4, -0.01),
            (&weights[1], 3..4, f64::INFINITY),
            (&weights[1], 3..4, 0.5),
            (&weights[0], 0..70, 0.0),
        ];
        faults.extend((cost == Cost::Cosine).then_some((&points[0], 6..12, 0.0)));
        for (buffer, range, value) in faults {
            let (good, map) = (app.read(buffer), app.read(&scenes[0].map));
            let mut bad = good.clone();
            bad[range.clone()].fill(value);
            app.write(buffer, &bad);
            job.restart().unwrap();
            app.finish(&mut job, PLENTY);
            assert_eq!(job.report(0).unwrap().status, Status::InvalidInput, "{range:?} = {value}");
            assert_eq!(app.read(&scenes[0].map), map);
            scenes[1].assert_solved(&app, &job, 1);

            app.write(buffer, &good);
            job.restart().unwrap();
            app.finish(&mut job, PLENTY);
            scenes[0].assert_solved(&app, &job, 0);
        }
    }
}

#[test]
fn buffers_that_cannot_serve_are_refused_by_name() {
    let Some(app) = App::shared() else { return };
    let good = DeviceArray::new(&app.buffer(&[0.5; 20]));
    let vertices = app.gpu.device().create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size: 80,
        usage: wgpu::BufferUsages::VERTEX,
        mapped_at_creation: false,
    });
    let problem = |target, len| {
        DeviceProblem::points(good.clone(), target, (10, len), 2, Cost::Euclidean, 0.1)
    };
    let job = |problem| Job::from_buffers(&app.gpu, &[problem], &Settings::default());
    let mut fine = job(problem(good.clone(), 10)).unwrap();
    for (result, part) in [
        (job(problem(good.clone(), 11)).map(drop), "target points need 88 bytes"),
        (job(problem(good.clone(), usize::MAX)).map(drop), "target points need"),
        (job(problem(good.clone(), 0)).map(drop), "no target points"),
        (job(problem(good.clone().stride(1), 10)).map(drop), "stride of the target points"),
        (job(problem(DeviceArray::new(&vertices), 10)).map(drop), "STORAGE"),
        (
            job(problem(good.clone(), 10).source_weights(good.clone().offset(11))).map(drop),
            "source weights",
        ),
        (fine.set_outputs(0, Outputs::default().map(good.clone().offset(1))), "mapped points"),
        (fine.set_outputs(1, Outputs::default()), "no problem 1"),
    ] {
        let Err(Error::InvalidInput(message)) = result else { panic!("accepted: {part}") };
        assert!(message.contains(part), "{message}");
    }
}

#[test]
fn an_async_solve_yields_can_change_threads_and_can_be_dropped() {
    let Some(_) = App::shared() else { return };
    // So small that no budget cuts a sweep, which would let timing change its rounding.
    let (solver, problem) =
        (solver(Backend::Gpu, within(1e-4)), Case::squared(1, (400, 400), 3, 0.02).problem());
    let mut context = Context::from_waker(Waker::noop());
    assert!(matches!(pin!(solver.solve_async(&problem)).poll(&mut context), Poll::Pending));

    let future = solver.solve_async(&problem);
    let found = std::thread::scope(|scope| scope.spawn(|| pollster::block_on(future)).join());
    assert_eq!(found.unwrap().unwrap().report(), solver.solve(&problem).unwrap().report());
}

#[test]
fn a_refresh_has_the_map_of_moved_points_in_the_same_frame() {
    let Some(app) = App::shared() else { return };
    for (shape, dimension, rho) in [
        ((300, 400), 2, f64::INFINITY),
        ((50, 60), 3, f64::INFINITY),
        ((130, 70), 2, 0.5),
        ((70, 130), 9, f64::INFINITY),
    ] {
        let mut scene = Scene::new(
            &app,
            Case::squared(3, shape, dimension, 0.02 * dimension as f64).rho(rho, rho),
        );
        let mut job = scene.job(&app);
        let refresh = |job: &mut Job| {
            let mut encoder = app.encoder();
            let state = job.refresh(&mut encoder, 4 * PLENTY).unwrap();
            app.gpu.queue().submit([encoder.finish()]);
            app.wait();
            state
        };
        assert!((0..200).any(|_| refresh(&mut job) == JobState::Finished));
        for frame in 0..6 {
            let before = app.read(&scene.map);
            scene.case = scene.case.moved(1, |_, axis, x| {
                f64::from((x + if axis == 0 { 0.02 * (1.0 + x) } else { 0.0 }) as f32)
            });
            app.write(&scene.points[1], scene.case.points().unwrap().0[1].as_slice());
            assert_eq!(refresh(&mut job), JobState::Finished, "{shape:?}, frame {frame}");
            let expected = converge(Backend::Cpu, 1e-7, &scene.case.problem()).map().unwrap();
            assert_all_near(&app.read(&scene.map), expected.as_slice(), 2e-3, (shape, frame));
            assert!(
                before.iter().zip(expected.as_slice()).any(|(old, new)| (old - new).abs() > 1e-2)
            );
        }
        // Once the points rest, the reports catch up.
        assert!((0..20).any(|_| refresh(&mut job) == JobState::Finished
            && job.report(0).is_some_and(|report| report.status == Status::Converged)));
        (0..2).for_each(|_| assert_eq!(refresh(&mut job), JobState::Finished));
        scene.assert_solved(&app, &job, 0);

        // An ordinary solve goes on from there.
        job.restart().unwrap();
        app.finish(&mut job, PLENTY);
        scene.assert_solved(&app, &job, 0);
    }
}
