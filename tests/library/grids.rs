//! Sharp grids, which take a coarse start, and on the CPU visit only a window of each line.

use sinkhorn_wgpu::{Backend, Cost, Job, Settings, Status};

use crate::support::app::App;
use crate::support::case::{Case, Ground, normalised, potentials};
use crate::support::{
    assert_all_near, assert_near, converge, exactly, fast_backends, fixed, solve, within,
};

/// Cells that are 1 apart, each with the weight that `picture` gives for its side and its position
/// in the unit cube.
fn pictures(
    shape: &[usize],
    cost: Cost,
    epsilon: f64,
    picture: impl Fn(usize, &[f64]) -> f64,
) -> Case {
    let position = |cell: usize| -> Vec<f64> {
        let index = |k: usize| cell / shape[k + 1..].iter().product::<usize>() % shape[k];
        (0..shape.len()).map(|k| index(k) as f64 / shape[k] as f64).collect()
    };
    let weights = [0, 1].map(|side| {
        normalised((0..shape.iter().product()).map(|cell| picture(side, &position(cell))))
    });
    Case::new(
        Ground::Grid { shape: shape.to_vec(), spacing: vec![1.0; shape.len()], cost },
        weights,
        epsilon,
    )
}

fn waves(side: usize, position: &[f64]) -> f64 {
    1.05 + position.iter().map(|x| ((4.0 + 5.0 * side as f64) * (x + 0.1)).sin()).product::<f64>()
}

/// One blot in an empty picture, against two that lie far from it and from each other.
fn blots(side: usize, position: &[f64]) -> f64 {
    let is_near = |centre: f64, radius: f64| position.iter().all(|x| (x - centre).abs() < radius);
    f64::from([is_near(0.5, 0.15), is_near(0.1, 0.1) || is_near(0.8, 0.2)][side])
}

#[test]
fn windows_and_their_shortcuts_give_the_references_sums() {
    let settings = exactly(3, fixed(1.4).tolerance(1e-12));
    for shape in [&[1301][..], &[37, 70], &[131, 9], &[11, 21, 13]] {
        for cost in [Cost::SquaredEuclidean, Cost::Cityblock] {
            for (epsilon, picture) in
                [(30.0, waves as fn(_, &_) -> _), (0.25, waves), (1.0, blots), (1e-3, blots)]
            {
                let case = pictures(shape, cost, epsilon, picture);
                // From a solution the windows lie along its map, and from zeros on the diagonal.
                let rough = solve(Backend::Cpu, within(1e-2).max_iterations(100), &case.problem());
                let [f, g] = potentials(&rough);
                for problem in [case.problem(), case.problem().start(f, g)] {
                    let [found, expected] = [Backend::Cpu, Backend::Reference]
                        .map(|backend| solve(backend, settings.clone(), &problem));
                    let (what, size) =
                        ((shape, cost, epsilon), expected.report().epsilon + case.largest_cost());
                    assert_all_near(
                        &potentials(&found).concat(),
                        &potentials(&expected).concat(),
                        1e-13 * size,
                        what,
                    );
                    assert_near(
                        found.transport_cost() / expected.transport_cost(),
                        1.0,
                        1e-6,
                        what,
                    );
                    let [found, expected] =
                        [found, expected].map(|solution| solution.map().unwrap().into_vec());
                    assert_all_near(&found, &expected, 1e-4, what);
                }
            }
        }
    }
}

#[test]
fn a_coarse_start_leads_to_the_same_answer() {
    for case in [
        pictures(&[67, 50], Cost::SquaredEuclidean, 2.0, waves),
        pictures(&[67, 50], Cost::SquaredEuclidean, 2.0, blots).rho(300.0, 300.0),
        pictures(&[15, 13, 18], Cost::Cityblock, 0.3, blots),
        pictures(&[2100], Cost::Cityblock, 4.0, waves),
    ] {
        let cost = solve(Backend::Cpu, within(1e-6).warmup(false), &case.problem())
            .converged()
            .unwrap()
            .transport_cost();
        for backend in fast_backends() {
            let solution = converge(backend, 1e-3, &case.problem());
            case.assert_honest(&solution, 1e-3);
            assert_near(solution.transport_cost() / cost, 1.0, 1e-2, backend);
        }
    }
}

#[test]
fn iterations_do_not_grow_with_the_size_of_a_picture() {
    for side in [64, 256] {
        let problem = pictures(&[side; 2], Cost::SquaredEuclidean, 1.0, waves).problem();
        let iterations = converge(Backend::Cpu, 1e-3, &problem).report().iterations;
        assert!(iterations < 70, "{side}: {iterations}");
    }
}

#[test]
fn a_job_takes_the_coarse_start_too() {
    let Some(app) = App::shared() else { return };
    let problem = [pictures(&[64, 64], Cost::SquaredEuclidean, 1.0, waves).problem()];
    let mut job = Job::new(&app.gpu, &problem, &Settings::default()).unwrap();
    app.finish(&mut job, 1 << 24);
    let report = job.report(0).unwrap();
    assert_eq!(report.status, Status::Converged);
    assert!(report.iterations < 70 && report.history[0].epsilon <= 4.0, "{report:?}");
}
