//! Problems that sweeps alone do not finish.

use std::ops::ControlFlow;

use fastrand::Rng;
use sinkhorn_wgpu::{Backend, Cost, Progress, Relaxation, Settings, Solution, Status};

use crate::support::case::{Case, Ground, SLACK, normalised, potentials, table};
use crate::support::hard::{Kind, generate, small};
use crate::support::{
    assert_near, converge, fast_backends, seeds, skips_gpu, solve, solver, within,
};

/// Requires convergence, or a stall that the size of the potentials explains. Returns whether it has
/// converged.
#[track_caller]
fn assert_finished(
    case: &Case,
    solution: &Solution,
    tolerance: f64,
    roundoff: f64,
    seed: u64,
) -> bool {
    let report = solution.report();
    let error = case.real_error(solution);
    if report.status == Status::Converged {
        assert!(error <= SLACK * tolerance, "seed {seed}: {error:e} in {solution:?}");
        return true;
    }
    assert_eq!(report.status, Status::Stalled, "seed {seed}: {solution:?}");
    let largest = potentials(solution).concat().into_iter().fold(0.0, |most, x| x.abs().max(most));
    let floor = roundoff * (10.0 + (largest + case.largest_cost()) / case.epsilon);
    // The floor has to be within reach of the tolerance, and the error within reach of the floor.
    assert!(tolerance < 10.0 * floor, "seed {seed}: a floor of {floor:e} for {solution:?}");
    assert!(error.min(1.0) < 100.0 * floor, "seed {seed}: a floor of {floor:e} for {solution:?}");
    // This check rounds as much as the solver does.
    assert!(
        error.min(1.0) <= 1.5 * report.marginal_error,
        "seed {seed}: {error:e} in {solution:?}"
    );
    false
}

#[test]
fn every_generated_problem_is_solved_to_every_accuracy() {
    // The others need the warm-up repeated, or round more than most.
    for seed in seeds(800).chain([1187, 2536, 3826, 5051, 5131, 7258, 8304]) {
        let case = small(seed).1;
        for tolerance in [1e-3, 1e-6, 1e-9] {
            let solution = solve(Backend::Cpu, within(tolerance), &case.problem());
            let converged = assert_finished(&case, &solution, tolerance, f64::EPSILON, seed);
            assert!(converged || tolerance < 1e-3, "seed {seed}: {solution:?}");
        }
    }
}

#[test]
fn the_gpu_converges_or_names_its_floor() {
    if skips_gpu() {
        return;
    }
    let mut newton_steps = 0;
    for (tolerance, part) in [(1e-3, 0), (1e-6, 1)] {
        let seeds: Vec<_> = seeds(160).filter(|seed| seed / 8 % 2 == part).collect();
        for seeds in seeds.chunks(200) {
            let cases: Vec<_> = seeds.iter().map(|&seed| small(seed).1).collect();
            let problems: Vec<_> = cases.iter().map(Case::problem).collect();
            let solutions = solver(Backend::Gpu, within(tolerance)).solve_batch(&problems).unwrap();
            for ((case, solution), &seed) in cases.iter().zip(&solutions).zip(seeds) {
                assert_finished(case, solution, tolerance, f32::EPSILON.into(), seed);
                newton_steps += solution.report().newton_steps;
            }
        }
    }
    assert!(newton_steps > 0);
}

#[test]
fn problems_that_the_device_steers_are_safe_between_those_that_the_host_does() {
    if skips_gpu() {
        return;
    }
    for shape in [(40, 50), (140, 150)] {
        let steered = |k: u64| Case::squared(k, shape, 2, [3e-4, 0.1][k as usize / 2 % 2]);
        let cases: Vec<_> = (0..9)
            .map(|k| {
                if k % 2 == 0 { Case::squared(k, shape, 2, 3e-4).rho(5.0, 5.0) } else { steered(k) }
            })
            .collect();
        let problems: Vec<_> = cases.iter().map(Case::problem).collect();
        for (case, solution) in
            cases.iter().zip(solver(Backend::Gpu, within(1e-3)).solve_batch(&problems).unwrap())
        {
            case.assert_honest(&solution.converged().unwrap(), 1e-3);
        }
    }
}

#[test]
fn large_clusters_and_matchings_finish() {
    for seed in [0, 1, 3, 8, 12] {
        let (rng, kind) =
            (&mut Rng::with_seed(seed), [Kind::Clusters, Kind::Matching][seed as usize % 2]);
        let case = generate(kind, [5000, 4500], 1e-5f64.powf(rng.f64()), rng);
        let solution = solve(Backend::Cpu, within(1e-6).max_iterations(300), &case.problem());
        assert_eq!(solution.status(), Status::Converged, "seed {seed}: {solution:?}");
        case.assert_honest(&solution, 1e-6);
    }
}

#[test]
fn mixing_takes_a_fraction_of_the_sweeps() {
    // A GPU sweeps a smaller problem without waiting for the host.
    let case = Case::squared(5, (2100, 1000), 1, 1e-3);
    for case in [case.clone(), case.rho(3.0, 3.0)] {
        for backend in fast_backends() {
            let mixed = converge(backend, 1e-4, &case.problem());
            case.assert_honest(&mixed, 1e-4);
            let fixed = within(1e-4).relaxation(Relaxation::Fixed(1.8));
            let swept = solve(Backend::Cpu, fixed, &case.problem());
            let [mixed, swept] = [&mixed, &swept].map(Solution::report);
            assert!(
                mixed.newton_steps == 0 && 2 * mixed.iterations < swept.iterations,
                "{backend}: {:?}",
                [mixed.newton_steps, mixed.iterations, swept.iterations]
            );
        }
    }
}

#[test]
fn a_lopsided_cloud_keeps_its_short_side_in_the_coarse_start() {
    let problem = Case::squared(2, (100_000, 600), 3, 1e-3).problem();
    let report = converge(Backend::Cpu, 1e-3, &problem).report().clone();
    assert_eq!(report.history[0].epsilon, 1e-3, "{report:?}");
}

#[test]
fn only_the_default_rule_escalates() {
    let case = generate(Kind::Matching, [60, 60], 1e-3, &mut Rng::with_seed(2));
    let settings = within(1e-10).max_iterations(500);
    let report = |relaxation| {
        solve(Backend::Cpu, settings.clone().relaxation(relaxation), &case.problem())
            .report()
            .clone()
    };
    let auto = report(Relaxation::Auto);
    assert!(auto.status == Status::Converged && auto.newton_steps > 0, "{auto:?}");
    let fixed = report(Relaxation::Fixed(1.8));
    assert_eq!((fixed.status, fixed.newton_steps), (Status::MaxIterations, 0));
}

#[test]
fn a_solve_that_is_cut_short_returns_the_best_that_it_had() {
    let case = Case::grid(3, &[40, 40], Cost::SquaredEuclidean, 1e-3);
    for backend in fast_backends() {
        let mut restored = 0;
        for limit in (14..50).step_by(3) {
            let settings = within(1e-9).max_iterations(limit);
            let limited = solve(backend, settings, &case.problem());
            let stop = |now: &Progress| {
                if now.iterations < limit {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            };
            let interrupted =
                solver(backend, within(1e-9)).solve_batch_with(&[case.problem()], stop).unwrap();
            for solution in [&limited, &interrupted[0]] {
                case.assert_honest(solution, 1e-9);
                let samples = solution
                    .report()
                    .history
                    .iter()
                    .filter(|sample| sample.epsilon == case.epsilon);
                let errors: Vec<f64> = samples.map(|sample| sample.marginal_error).collect();

                let least = errors.iter().copied().fold(f64::MAX, f64::min);
                assert!(
                    solution.report().marginal_error <= 1.01 * least,
                    "{backend}, {limit}: {errors:?}"
                );
                if let [earlier @ .., last, _] = &errors[..] {
                    restored += earlier.iter().filter(|error| 1.1 * **error < *last).count();
                }
            }
            assert!(limited.report().iterations <= limit);
        }
        assert!(restored > 0, "{backend}");
    }
}

#[test]
fn without_a_tolerance_the_cost_is_good_to_a_few_thousandths() {
    let mut improved = 0;
    for seed in seeds(800) {
        let problem = small(seed).1.problem();
        let [default, loose, exact] = [Settings::default(), within(1e-3), within(1e-8)]
            .map(|settings| solve(Backend::Cpu, settings, &problem));
        let scale = exact.transport_cost().abs().max(exact.report().epsilon * exact.mass());
        assert_near(default.transport_cost(), exact.transport_cost(), 3e-3 * scale, seed);
        let miss = (loose.transport_cost() - exact.transport_cost()).abs();
        if miss > 3e-3 * scale {
            assert!(loose.cost_error() > 0.3 * miss, "seed {seed}: {miss} {}", loose.cost_error());
            improved += 1;
        }
    }
    assert!(improved > 10);
}

#[test]
fn a_large_cloud_skips_less_when_its_cost_needs_that() {
    let rng = &mut Rng::with_seed(1);
    let towns = [(); 2].map(|()| table(3000, 2, |i, _| rng.f64() + 100.0 * (i % 2) as f64));
    let weights = [1.0, 1.0002].map(|more| normalised((0..3000).map(|i| [1.0, more][i % 2])));
    let problem = Case::new(Ground::Points(towns, Cost::SquaredEuclidean), weights, 3.0).problem();
    let cost = converge(Backend::Cpu, 1e-9, &problem).transport_cost();
    let solution = solve(Backend::Cpu, Settings::default(), &problem).converged().unwrap();
    assert_near(solution.transport_cost(), cost, 2e-3 * 3.0, "cost");
    assert!(solution.cost_error() <= 2e-3 * 3.0, "{}", solution.cost_error());
}

#[test]
fn cancelling_at_any_moment_leaves_figures_that_make_sense() {
    let case = small(1187).1;
    let mut rounds = 0;
    let count = |_: &Progress| {
        rounds += 1;
        ControlFlow::Continue(())
    };
    let whole =
        solver(Backend::Cpu, within(2e-6)).solve_batch_with(&[case.problem()], count).unwrap();
    // It has to stall in f32, repeat its warm-up and take Newton steps, or those go untested.
    let report = whole[0].report();
    assert!(whole[0].device().contains("f64") && report.newton_steps > 0, "{whole:?}");
    assert!(report.history.windows(2).any(|pair| pair[1].epsilon > pair[0].epsilon));
    let mut compared = 0;
    for calls in 1..rounds {
        let mut left = calls;
        let stop = |_: &Progress| {
            left -= 1;
            if left > 0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let solutions =
            solver(Backend::Cpu, within(2e-6)).solve_batch_with(&[case.problem()], stop).unwrap();
        case.assert_honest(&solutions[0], 2e-6);
        let solution = &solutions[0];
        let reported = solution.report().marginal_error;
        // At this ε, only f64 resolves the plan well enough to hold the figures against it.
        if solution.device().contains("f64") && solution.status() == Status::Cancelled {
            let (error, cost) = case.measure(potentials(solution));
            let mass: f64 = solution.plan().unwrap().as_slice().iter().sum();
            assert_near(reported, error, 1e-4 * (1.0 + error), (calls, solution));
            assert_near(solution.transport_cost(), cost, 1e-4 * cost, (calls, solution));
            assert_near(solution.mass(), mass, 1e-4 * mass, (calls, solution));
            compared += 1;
        }
        assert_eq!(solution.status() == Status::Cancelled, reported > 2e-6, "{solution:?}");
    }
    assert!(compared > 0);
}

#[test]
fn a_mask_acts_as_a_forbidden_pair() {
    let rng = &mut Rng::with_seed(4);
    // Scores with a last row and column to absorb what is left over, as in feature matching.
    let scores = table(41, 41, |i, j| if i == 40 || j == 40 { -1.0 } else { -12.0 * rng.f64() });
    let mut weights = vec![1.0; 41];
    weights[40] = 40.0;
    let masked = |mask: f64| {
        let costs = table(41, 41, |i, j| {
            if i.max(j) < 40 && (i >= 30 || j >= 34) { mask } else { scores[(i, j)] }
        });
        Case::new(Ground::Stored(costs), [weights.clone(), weights.clone()], 1.0)
    };
    let default_epsilon = |case: &Case| {
        let problem = sinkhorn_wgpu::Problem::new(case.geometry())
            .source_weights(&weights)
            .target_weights(&weights);
        converge(Backend::Cpu, 1e-3, &problem).report().epsilon
    };
    let forbidden = masked(f64::INFINITY);
    let cost = converge(Backend::Reference, 1e-9, &forbidden.problem()).transport_cost();
    for case in [1e9, 1e12, 1e30].map(masked) {
        assert_near(default_epsilon(&case) / default_epsilon(&forbidden), 1.0, 1e-9, "ε");
        for backend in fast_backends() {
            let solution = converge(backend, 1e-4, &case.problem());
            case.assert_honest(&solution, 1e-4);
            assert_near(solution.transport_cost() / cost, 1.0, 1e-3, backend);
        }
    }
}
