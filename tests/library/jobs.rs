//! A job can do all that a solver can, and solves again as its documentation says.

use sinkhorn_wgpu::wgpu::Buffer;
use sinkhorn_wgpu::{
    Backend, Cost, DeviceArray, DeviceProblem, Geometry, Job, Matrix, Outputs, Relaxation, Report,
    Status,
};

use crate::support::app::App;
use crate::support::case::{Case, normalised};
use crate::support::{assert_all_near, assert_near, converge, solve, unguarded, within};

const PLENTY: u64 = 1 << 28;

/// Buffers for two clouds: points, weights, potentials, and the map.
struct Buffers([Buffer; 7]);

impl Buffers {
    fn new(app: &App, case: &Case) -> Self {
        let (([x, y], _), [a, b]) = (case.points().unwrap(), &case.weights);
        Self(
            [x.as_slice(), y.as_slice(), a, b, a, b, x.as_slice()].map(|values| app.buffer(values)),
        )
    }

    fn problem(&self, case: &Case, has_host_points: bool) -> DeviceProblem {
        let ([x, y, a, b, ..], (clouds, cost)) =
            (self.0.each_ref().map(DeviceArray::new), case.points().unwrap());
        let shape = (clouds[0].rows(), clouds[1].rows());
        let problem = match has_host_points {
            true => DeviceProblem::new(case.geometry(), case.epsilon),
            false => DeviceProblem::points(x, y, shape, clouds[0].columns(), cost, case.epsilon),
        };
        problem.source_weights(a).target_weights(b).rho(case.rho[0], case.rho[1])
    }

    /// Finishes the job into these buffers, and checks what arrives.
    #[track_caller]
    fn solve(&self, app: &App, job: &mut Job, case: &Case) -> Report {
        let [.., f, g, map] = self.0.each_ref().map(DeviceArray::new);
        job.set_outputs(0, Outputs::default().source_potential(f).target_potential(g).map(map))
            .unwrap();
        app.finish(job, PLENTY);
        let (report, [f, g, map]) =
            (job.report(0).unwrap(), [4, 5, 6].map(|k| app.read(&self.0[k])));
        assert_eq!(report.status, Status::Converged);
        assert!(case.measure([&f, &g]).0 <= 1.05 * report.marginal_error);
        assert_all_near(
            &map,
            converge(Backend::Cpu, 1e-4, &case.problem()).map().unwrap().as_slice(),
            3e-3,
            "map",
        );
        report.clone()
    }
}

fn large() -> Case {
    Case::squared(1, (4100, 2100), 2, 4e-3).moved(0, |_, _, x| f64::from((x * x) as f32))
}

/// So little that the device cannot pass through a warm-up between two measurements.
const SCANT: u64 = 200_000;

fn has_warmup(report: &Report) -> bool {
    report.history[0].epsilon > report.epsilon
}

#[test]
fn large_clouds_start_coarse_wherever_they_live_and_keep_the_apps_order() {
    let (Some(app), Some(cramped)) = (App::shared(), App::cramped()) else { return };
    for (app, source, case) in [
        (&app, None, large()),
        (&app, Some(true), large().rho(0.5, 1.0)),
        (&app, Some(false), Case::clouds(2, (4100, 2100), 3, Cost::Cosine, 2e-3)),
        // Neither its pages nor the app's rows fit one binding.
        (&cramped, Some(false), Case::squared(3, (4100, 2100), 3, 0.02)),
    ] {
        let buffers = Buffers::new(app, &case);
        let job = match source {
            None => Job::new(&app.gpu, &[case.problem()], &within(1e-3)),
            Some(on_host) => {
                Job::from_buffers(&app.gpu, &[buffers.problem(&case, on_host)], &within(1e-3))
            }
        };
        assert!(!has_warmup(&buffers.solve(app, &mut job.unwrap(), &case)), "{source:?}");
    }
}

#[test]
fn a_large_cloud_starts_warm_after_a_small_move_and_is_sorted_anew_after_a_shuffle() {
    let Some(app) = App::shared() else { return };
    let (first, buffers) = (large(), Buffers::new(&app, &large()));
    let ([x, _], _) = first.points().unwrap();
    let nudged = first.moved(0, |i, _, x| f64::from(x as f32 + 1e-5 * (i % 3) as f32));
    let shuffled = first.moved(0, |i, axis, _| x[(i * 7 % 4100, axis)]);
    for from_buffers in [true, false] {
        let mut job = Job::new(&app.gpu, &[first.problem()], &within(1e-3)).unwrap();
        let [cold, warm, resorted] = [&first, &nudged, &shuffled].map(|case| {
            app.write(&buffers.0[0], case.points().unwrap().0[0].as_slice());
            match from_buffers {
                true => job.update_buffers(&[buffers.problem(case, false)]).unwrap(),
                false => job.update(&[case.problem()]).unwrap(),
            }
            buffers.solve(&app, &mut job, case)
        });
        // Potentials in a stale order would be far off at the first measurement.
        let [first, second, third] =
            [&cold, &warm, &resorted].map(|report| report.history[0].marginal_error);
        assert!(!has_warmup(&cold) && !has_warmup(&resorted) && warm.iterations < cold.iterations);
        assert!(second < first && third < 3.0 * first, "{first}, {second}, {third}");
    }
}

#[test]
fn the_spectral_strategy_finds_the_solvers_omega() {
    let Some(app) = App::shared() else { return };
    let (case, settings) = (
        Case::squared(1, (90, 120), 2, 0.01),
        unguarded(Relaxation::Spectral { steps: 30 }).tolerance(1e-4),
    );
    let (buffers, expected) =
        (Buffers::new(&app, &case), solve(Backend::Reference, settings.clone(), &case.problem()));
    assert!(expected.report().omega > 1.3);
    for job in [
        Job::new(&app.gpu, &[case.problem()], &settings),
        Job::from_buffers(&app.gpu, &[buffers.problem(&case, false)], &settings),
    ] {
        assert_near(
            buffers.solve(&app, &mut job.unwrap(), &case).omega,
            expected.report().omega,
            5e-3,
            "ω",
        );
    }
}

#[test]
fn a_restart_during_the_warmup_goes_on_with_it() {
    let Some(app) = App::shared() else { return };
    let mut job =
        Job::new(&app.gpu, &[Case::squared(1, (90, 120), 2, 2e-4).problem()], &within(1e-2))
            .unwrap();
    while job.history(0).is_empty() {
        app.frame(&mut job, SCANT).map(drop).unwrap();
    }
    job.restart().unwrap();
    app.finish(&mut job, SCANT);
    assert!(has_warmup(job.report(0).unwrap()));
}

#[test]
fn a_given_start_is_used_once() {
    let Some(app) = App::shared() else { return };
    let case = Case::squared(1, (90, 120), 2, 5e-3);
    let problem = [case.problem().start(&[0.0; 90], &[0.0; 120])];
    let mut job = Job::new(&app.gpu, &problem, &within(1e-4)).unwrap();
    let mut after = |change: &dyn Fn(&mut Job) -> sinkhorn_wgpu::Result<()>| {
        change(&mut job).unwrap();
        app.finish(&mut job, SCANT);
        job.report(0).unwrap().clone()
    };
    let first = after(&|_| Ok(()));
    assert!(!has_warmup(&first) && first.iterations > 20);
    assert!(after(&Job::restart).iterations <= 2);
    assert!(after(&|job| job.update(&problem)).iterations <= 2);
    assert!(has_warmup(&after(&Job::reset)));
    assert!(
        after(&|job| job.update(&[case.problem().start(&[0.5; 90], &[0.0; 120])])).iterations > 20
    );
}

#[test]
fn a_heavy_weight_in_a_buffer_gets_the_hosts_allowance_for_rounding() {
    let Some(app) = App::shared() else { return };
    let mut case = Case::matrix(1, (200, 200), 0.01);
    case.weights[0] = normalised((0..200).map(|i| if i == 0 { 1e3 } else { 1.0 }));
    let [a, b] = case.weights.each_ref().map(|weights| DeviceArray::new(&app.buffer(weights)));
    let problem =
        DeviceProblem::new(case.geometry(), case.epsilon).source_weights(a).target_weights(b);
    let settings = within(1e-9).min_iterations(300);
    let mut job = Job::from_buffers(&app.gpu, &[problem], &settings).unwrap();
    app.finish(&mut job, PLENTY);
    let expected = solve(Backend::Gpu, settings, &case.problem()).report().marginal_error;
    assert_near(job.report(0).unwrap().marginal_error / expected, 1.0, 0.25, expected);
}

#[test]
fn a_row_of_forbidden_pairs_is_invalid_only_while_it_has_weight() {
    let Some(app) = App::shared() else { return };
    let geometry = Geometry::cost_matrix(Matrix::from(&[[0.0, 1.0], [f64::INFINITY; 2]])).unwrap();
    let weights = app.buffer(&[0.0; 2]);
    let problem = DeviceProblem::new(geometry, 0.5).source_weights(DeviceArray::new(&weights));
    let mut job = Job::from_buffers(&app.gpu, &[problem], &within(1e-4)).unwrap();
    for (values, status) in [
        ([1.0, 0.0], Status::Converged),
        ([0.5, 0.5], Status::InvalidInput),
        ([1.0, 0.0], Status::Converged),
    ] {
        app.write(&weights, &values);
        job.restart().unwrap();
        app.finish(&mut job, PLENTY);
        assert_eq!(job.report(0).unwrap().status, status);
    }
}
