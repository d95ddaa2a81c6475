//! Real problems against figures that were computed elsewhere.

use fastrand::Rng;
use sinkhorn_wgpu::{Backend, Cost, Job, Settings, Status};

use crate::support::app::App;
use crate::support::data::Known;
use crate::support::{
    assert_near, backends, converge, fast_backends, geometric_mean, solver, within,
};

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn every_backend_finds_the_known_costs_in_few_iterations() {
    // Sweeps alone have to keep up with a plain prototype of the default rule.
    let share = |known: &Known| {
        known.figure("/iterations/adaptive") / known.figure("/iterations/optimal_omega")
    };
    let of_the_rule_alone = geometric_mean(&Vec::from_iter(Known::all().iter().map(share)));
    // The last figure bounds the iterations, as a share of those with the optimal ω.
    let runs = backends().into_iter().flat_map(|backend| match backend {
        // A device that steers itself has only sweeps, and under a low limit the host steers and mixes.
        // Small problems get no coarse start in either case.
        Backend::Gpu => vec![
            (backend, within(1e-4), 1e-4, 1e-3, 1.1 * of_the_rule_alone),
            (backend, within(1e-4).max_iterations(900), 1e-4, 1e-3, 0.6),
        ],
        _ => vec![(backend, within(1e-4), 1e-4, 1e-3, 0.4)],
    });
    let precise = (Backend::Reference, within(1e-10), 1e-10, 1e-8, f64::INFINITY);
    for (backend, settings, tolerance, share, most) in runs.chain([precise]) {
        let solver = solver(backend, settings);
        let ratios = Known::all().into_iter().map(|known| {
            let solution = solver.solve(&known.case.problem()).unwrap().converged().unwrap();
            let what = (&known.name, backend);
            assert_near(
                solution.transport_cost() / known.figure("/transport_cost"),
                1.0,
                share,
                what,
            );
            assert_near(
                solution.regularized_cost() / known.figure("/regularized_cost"),
                1.0,
                share,
                what,
            );
            known.case.assert_honest(&solution, tolerance);
            (f64::from(solution.report().iterations), known.figure("/iterations/optimal_omega"))
        });
        let counts: Vec<_> = ratios.collect();
        if tolerance == 1e-4 {
            assert!(
                counts.iter().all(|(ours, optimal)| *ours <= 1.5 * optimal + 8.0),
                "{counts:?}"
            );
            let ratios: Vec<_> = counts.iter().map(|(ours, optimal)| ours / optimal).collect();
            assert!(geometric_mean(&ratios) <= most, "{backend}: {counts:?}");
        }
    }
}

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn hard_problems_are_solved_and_their_costs_are_the_known_ones() {
    for known in Known::hard() {
        let (problem, cost) = (known.case.problem(), known.figure("/transport_cost"));
        for tolerance in [known.figure("/tolerance"), 1e-9] {
            known.case.assert_honest(&converge(Backend::Cpu, tolerance, &problem), tolerance);
        }
        for backend in backends() {
            let solution = solver(backend, Settings::default()).solve(&problem).unwrap();
            known.case.assert_honest(&solution, 1e-3);
            if backend != Backend::Gpu || solution.status() != Status::Stalled {
                assert_eq!(solution.status(), Status::Converged);
                assert_near(solution.transport_cost() / cost, 1.0, 3e-3, (&known.name, backend));
            }
        }
    }
}

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn divergences_and_unbalanced_costs_are_the_known_ones() {
    for known in Known::all() {
        for backend in fast_backends() {
            let what = (&known.name, backend);
            let divergence =
                solver(backend, within(1e-4)).divergence(&known.case.problem()).unwrap();
            assert_eq!(divergence.status(), Status::Converged, "{what:?}");
            let margin = 1e-3 * known.figure("/regularized_cost");
            assert_near(divergence.value(), known.figure("/divergence"), margin, what);

            let figure = |name| known.figure(&format!("/unbalanced/{name}"));
            let solution =
                converge(backend, 1e-4, &known.case.problem().rho(figure("rho"), figure("rho")));
            let margin = 1e-3 * figure("regularized_cost");
            assert_near(solution.regularized_cost(), figure("regularized_cost"), margin, what);
            assert_near(solution.transport_cost(), figure("transport_cost"), margin, what);
            assert_near(solution.mass() / figure("mass"), 1.0, 1e-3, what);
        }
    }
}

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn solving_again_after_a_small_move_takes_a_third_of_the_iterations() {
    let Some(app) = App::shared() else { return };
    let rng = &mut Rng::with_seed(1);
    let ratios = Known::all().into_iter().map(|Known { case, .. }| {
        let ([x, _], cost) = case.points().unwrap();
        let width = if cost == Cost::SquaredEuclidean { case.epsilon.sqrt() } else { case.epsilon };
        let steps = (0..x.rows()).map(|_| {
            let direction: Vec<f64> = (0..x.columns()).map(|_| rng.f64() - 0.5).collect();
            let length = direction.iter().map(|part| part * part).sum::<f64>().sqrt();
            direction.iter().map(|part| 0.1 * width * part / length).collect()
        });
        let steps: Vec<Vec<f64>> = steps.collect();
        let moved = [case.moved(0, |i, axis, x| x + steps[i][axis]).problem()];

        let iterations = |job: &mut Job| {
            app.finish(job, 1 << 22);
            assert_eq!(job.report(0).unwrap().status, Status::Converged);
            f64::from(job.report(0).unwrap().iterations)
        };
        let cold = iterations(&mut Job::new(&app.gpu, &moved, &within(1e-3)).unwrap());
        let mut job = Job::new(&app.gpu, &[case.problem()], &within(1e-3)).unwrap();
        iterations(&mut job);
        job.update(&moved).unwrap();
        iterations(&mut job) / cold
    });
    let ratios: Vec<_> = ratios.collect();
    println!("{:.3} of a cold solve: {ratios:.2?}", geometric_mean(&ratios));
    assert!(geometric_mean(&ratios) <= 1.0 / 3.0, "{ratios:?}");
}
