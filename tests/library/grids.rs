//! Sharp grids, which take a coarse start, and visit only a window of each line.

use sinkhorn_wgpu::{
    Backend, Cost, DeviceArray, DeviceProblem, Job, Outputs, Settings, Solver, Status,
};

use crate::support::app::App;
use crate::support::case::{Case, Ground, normalised, potentials};
use crate::support::data::dotmark;
use crate::support::{
    assert_all_near, assert_near, converge, exactly, fast_backends, fixed, solve, solver, within,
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
fn a_job_takes_the_coarse_start_from_the_host_and_from_buffers() {
    let Some(app) = App::shared() else { return };
    let case = pictures(&[64, 64], Cost::SquaredEuclidean, 1.0, waves);
    let [a, b] = case.weights.each_ref().map(|weights| DeviceArray::new(&app.buffer(weights)));
    let in_buffers = DeviceProblem::new(case.geometry(), 1.0).source_weights(a).target_weights(b);
    for job in [
        Job::new(&app.gpu, &[case.problem()], &Settings::default()),
        Job::from_buffers(&app.gpu, &[in_buffers], &Settings::default()),
    ] {
        let (mut job, buffers) = (job.unwrap(), [(); 2].map(|()| app.buffer(&case.weights[0])));
        let [f, g] = buffers.each_ref().map(DeviceArray::new);
        job.set_outputs(0, Outputs::default().source_potential(f).target_potential(g)).unwrap();
        app.finish(&mut job, 1 << 24);
        let report = job.report(0).unwrap();
        assert_eq!(report.status, Status::Converged);
        assert!(report.iterations < 70 && report.history[0].epsilon <= 4.0, "{report:?}");
        let [f, g] = buffers.each_ref().map(|buffer| app.read(buffer));
        assert!(case.measure([&f, &g]).0 < 1.05e-3);
    }
}

#[test]
fn the_gpu_gives_the_references_sums_in_one_page_or_many() {
    let (Some(roomy), Some(cramped)) = (App::shared(), App::cramped()) else { return };
    let settings = exactly(3, fixed(1.4));
    for (shape, cost, epsilon, picture) in [
        (&[37, 45][..], Cost::SquaredEuclidean, 0.25, waves as fn(_, &_) -> _),
        (&[131, 9], Cost::SquaredEuclidean, 1.0, blots),
        (&[11, 13, 9], Cost::SquaredEuclidean, 0.02, blots),
        (&[9, 131], Cost::Cityblock, 0.1, blots),
        (&[11, 13, 9], Cost::SquaredEuclidean, 30.0, waves),
    ] {
        let case = pictures(shape, cost, epsilon, picture).rho(f64::INFINITY, 300.0 * epsilon);
        let rough = solve(Backend::Cpu, within(1e-2).max_iterations(100), &case.problem());
        let problem = case.problem().start(rough.source_potential(), rough.target_potential());
        let expected = solve(Backend::Reference, settings.clone(), &problem);
        for app in [&roomy, &cramped] {
            let found =
                Solver::from(app.gpu.clone()).settings(settings.clone()).solve(&problem).unwrap();
            assert_all_near(
                &potentials(&found).concat(),
                &potentials(&expected).concat(),
                1e-3 * epsilon,
                shape,
            );
            assert_near(found.transport_cost() / expected.transport_cost(), 1.0, 1e-4, shape);
            assert_all_near(
                found.map().unwrap().as_slice(),
                expected.map().unwrap().as_slice(),
                1e-2,
                shape,
            );
        }
    }
}

#[test]
fn f32_resolves_potentials_of_a_hundred_thousand_epsilons() {
    let far = |side: usize, position: &[f64]| (-8.0 * (position[0] - side as f64).powi(2)).exp();
    let grid = pictures(&[600, 3], Cost::SquaredEuclidean, 1.0, far);
    let uniform = Case::squared(1, (2000, 2000), 2, 1e-5).uniform();
    let soft = Case::squared(2, (300, 200), 3, 1e-5).moved(1, |_, _, x| 0.7 * x * x).rho(0.1, 1.0);
    for (case, tolerance) in [(grid, 3e-4), (uniform, 1e-4), (soft, 1e-4)] {
        for backend in fast_backends() {
            let solution = converge(backend, tolerance, &case.problem());
            case.assert_honest(&solution, tolerance);
            assert_near(
                solution.transport_cost() / case.measure(potentials(&solution)).1,
                1.0,
                1e-4,
                backend,
            );
        }
    }
}

#[test]
fn a_divergence_between_sharp_pictures_is_the_square_of_their_shift() {
    let shifted = |side: usize, position: &[f64]| {
        f64::from(position.iter().all(|x| (0.0..0.49).contains(&(x - 0.25 * side as f64))))
    };
    let problem = pictures(&[64, 64], Cost::SquaredEuclidean, 1.0, shifted).problem();
    for backend in fast_backends() {
        let divergence = solver(backend, within(1e-4)).divergence(&problem).unwrap();
        assert_eq!(divergence.status(), Status::Converged);
        assert_near(divergence.value(), 2.0 * 16.0 * 16.0, 1e-2, backend);
    }
}

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn dotmark_costs_are_near_the_exact_ones_and_the_gpu_finishes_its_largest_pair() {
    for (name, images, exact_cost) in dotmark() {
        let side = images[0].len().isqrt();
        let grid = Ground::Grid {
            shape: vec![side; 2],
            spacing: vec![1.0; 2],
            cost: Cost::SquaredEuclidean,
        };
        let problem = Case::new(grid, images.map(normalised), 0.25).problem();
        if let Some(exact_cost) = exact_cost {
            // The blur adds up to about ε to each unit of mass.
            assert_near(
                converge(Backend::Cpu, 1e-4, &problem).transport_cost(),
                exact_cost,
                0.1 + 2e-3 * exact_cost,
                name,
            );
        } else {
            let solve = |backend| {
                solve(backend, Settings::default(), &problem.clone().epsilon(1.0))
                    .converged()
                    .unwrap()
                    .transport_cost()
            };
            let costs: Vec<_> = fast_backends().into_iter().map(solve).collect();
            assert_near(costs[costs.len() - 1] / costs[0], 1.0, 2e-3, name);
        }
    }
}
