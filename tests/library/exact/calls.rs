//! Exact solves on each backend, in batches, cut short, and asked for wrongly.

use std::ops::ControlFlow;

use fastrand::Rng;
use sinkhorn_wgpu::{Backend, Cost, Geometry, Matrix, Problem, Settings, Solver, Status};

use super::trial::{Trial, cloud, weights};
use crate::support::case::Case;
use crate::support::{assert_near, data, fast_backends, solver};

fn cpu() -> Solver {
    Solver::new(Backend::Cpu).unwrap()
}

fn clouds(seed: u64, shape: [usize; 2], dimension: usize, cost: Cost) -> Trial {
    let rng = &mut Rng::with_seed(seed);
    let clouds = shape.map(|len| cloud("gaussian", len, dimension, rng));
    Trial::of_clouds(clouds, cost, shape.map(|len| weights("random", len, rng)))
}

/// Each is large enough for sweeps.
fn swept() -> Vec<Trial> {
    let rng = &mut Rng::with_seed(1);
    let stored = clouds(2, [1003, 1100], 2, Cost::SquaredEuclidean);
    vec![
        clouds(3, [1200, 1001], 2, Cost::SquaredEuclidean),
        clouds(4, [1010, 1100], 9, Cost::SquaredEuclidean),
        clouds(5, [1100, 1010], 5, Cost::Cityblock),
        Trial::of_grid(
            [33, 35],
            Cost::SquaredEuclidean,
            [(); 2].map(|()| weights("random", 33 * 35, rng)),
        ),
        Trial::of_costs(stored.costs, false, stored.weights),
    ]
}

#[test]
fn sweeps_on_any_backend_lead_to_a_proof() {
    let trials = swept();
    let problems: Vec<_> = trials.iter().map(Trial::problem).collect();
    for backend in fast_backends() {
        let solutions = solver(backend, Settings::default()).exact_batch(&problems).unwrap();
        for (trial, solution) in trials.iter().zip(solutions) {
            trial.assert_optimal(&solution);
            assert_eq!(solution.backend(), backend, "{}", trial.name);
        }
    }
}

#[test]
fn a_batch_gives_what_each_problem_gives_alone() {
    let trials = (0..400).map(|seed| Trial::generated(seed, 1..130));
    let problems: Vec<_> =
        trials.map(|trial| trial.problem()).filter(|it| cpu().exact(it).is_ok()).collect();
    let mut finished = Vec::new();
    let together = cpu().exact_batch_with(&problems, |progress| {
        assert_eq!(progress.total, problems.len());
        finished.push(progress.finished);
        ControlFlow::Continue(())
    });
    let awaited = pollster::block_on(cpu().exact_batch_async(&problems)).unwrap();
    assert!(finished.is_sorted());
    for ((problem, together), awaited) in problems.iter().zip(together.unwrap()).zip(awaited) {
        let alone = cpu().exact(problem).unwrap();
        assert_eq!(alone.sparse_plan(), together.sparse_plan());
        assert_eq!(alone.sparse_plan(), awaited.sparse_plan());
    }
    assert!(cpu().exact_batch(&[]).unwrap().is_empty());
}

#[test]
fn a_cancelled_solve_has_a_feasible_plan_and_its_true_gap() {
    let mut partial = clouds(6, [2500, 2400], 6, Cost::Euclidean);
    partial.mass = Some(0.9);
    for trial in [clouds(8, [2500, 2500], 2, Cost::SquaredEuclidean), partial] {
        let problems = [trial.problem()];
        let best = cpu().exact(&problems[0]).unwrap().converged().unwrap().transport_cost();
        let stopped =
            cpu().exact_batch_with(&problems, |_| ControlFlow::Break(())).unwrap().remove(0);
        assert_eq!(stopped.status(), Status::Cancelled, "{}", trial.name);
        trial.assert_feasible(&stopped);
        let cost = stopped.transport_cost();
        assert!(
            cost - stopped.gap() <= best && best < cost,
            "{stopped:?}, where the best is {best}"
        );
        assert!(stopped.converged().is_err());
    }
}

#[test]
fn a_cancelled_solve_goes_on_until_it_needs_no_forbidden_pair() {
    let Trial { costs, weights, .. } = clouds(7, [1500, 1500], 2, Cost::Cityblock);
    let near = costs.as_slice().iter().map(|&cost| if cost > 1.5 { f64::INFINITY } else { cost });
    let mut trial =
        Trial::of_costs(Matrix::new(1500, 1500, near.collect()).unwrap(), false, weights);
    trial.mass = Some(0.95);
    // The other problem's sweeps report first, so this one is cancelled before it begins.
    let problems = [trial.problem(), clouds(3, [1200, 1001], 2, Cost::SquaredEuclidean).problem()];
    let mut was_asked = false;
    let stopped = cpu().exact_batch_with(&problems, |_| {
        was_asked = true;
        ControlFlow::Break(())
    });
    assert!(was_asked);
    trial.assert_feasible(&stopped.unwrap()[0]);
}

#[test]
fn a_tolerance_on_the_gap_ends_a_solve_early() {
    for mass in [None, Some(0.8)] {
        let mut trial = clouds(9, [900, 800], 2, Cost::Euclidean);
        trial.mass = mass;
        let best = cpu().exact(&trial.problem()).unwrap();
        let rough =
            cpu().settings(Settings::default().gap_tolerance(0.2)).exact(&trial.problem()).unwrap();
        trial.assert_feasible(&rough);
        assert_eq!(rough.status(), Status::Converged);
        assert!(
            rough.gap() <= 0.2 * rough.transport_cost() && rough.iterations() < best.iterations()
        );
    }
}

#[test]
fn samples_follow_the_plan_and_the_seed() {
    let case = Case::squared(1, (5, 7), 2, 0.1);
    let exact = cpu().exact(&case.problem()).unwrap();
    let entropic = cpu().solve(&case.clone().rho(1.0, 1.0).problem()).unwrap();
    let count = 40_000;
    let samples =
        |seed| [exact.sample(count, seed).unwrap(), entropic.sample(count, seed).unwrap()];
    assert_eq!(samples(1), samples(1));
    assert!(samples(1).iter().zip(samples(2)).all(|(first, second)| *first != second));
    for (pairs, plan) in samples(1).iter().zip([exact.plan().unwrap(), entropic.plan().unwrap()]) {
        let total: f64 = plan.as_slice().iter().sum();
        for (place, mass) in plan.as_slice().iter().enumerate() {
            // The first half is as fair as the whole, since the draws come in no order.
            let half = &pairs[..count / 2];
            let found = half.iter().filter(|&&pair| pair == (place / 7, place % 7)).count() as f64;
            let expected = half.len() as f64 * mass / total;
            assert_near(found, expected, 5.0 * expected.sqrt(), place);
        }
    }
    assert!(exact.sample(usize::MAX, 0).is_err() && entropic.sample(0, 0).unwrap().is_empty());
}

#[test]
fn what_an_exact_solve_cannot_take_is_refused_by_name() {
    let problem = Problem::new(Geometry::cost_matrix(&[[0.0, 1.0], [1.0, 0.0]]).unwrap());
    let refused = [
        (Problem::new(Geometry::kernel(&[[1.0]]).unwrap()), "kernel"),
        (problem.clone().rho(1.0, 1.0), "no rho"),
        (problem.clone().source_weights(&[1.0, 1.0]), "give a mass"),
        (problem.clone().source_weights(&[1.0, -1.0]), "source weight 1"),
        (problem.clone().start(&[0.0], &[0.0]), "the start"),
        (problem.clone().mass(1.1), "at most the smaller total"),
        (problem.clone().mass(0.0), "must be positive"),
        (problem.clone().mass(f64::NAN), "must be positive"),
        (problem.clone().mass(1e-20), "lost in the rounding"),
    ];
    for (wrong, cause) in refused {
        let error = cpu().exact_batch(&[problem.clone(), wrong]).unwrap_err().to_string();
        assert!(error.starts_with("problem 1: ") && error.contains(cause), "{error}");
    }
    let error = cpu().solve(&problem.clone().mass(0.5)).unwrap_err();
    assert!(error.to_string().contains("only an exact solve"), "{error}");
    assert!(cpu().settings(Settings::default().gap_tolerance(-1.0)).exact(&problem).is_err());
    assert!(cpu().exact(&problem).unwrap().map().is_err());
}

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn dotmark_has_its_published_costs() {
    for (name, [a, b], published) in data::dotmark() {
        let Some(published) = published else { continue };
        let len = a.len().isqrt();
        let grid = Geometry::grid(&[len, len], &[1.0, 1.0], Cost::SquaredEuclidean).unwrap();
        let problem = Problem::new(grid).source_weights(&a).target_weights(&b).normalize(true);
        let solution = cpu().exact(&problem).unwrap().converged().unwrap();
        // The published costs have three good digits.
        assert_near(solution.transport_cost(), published, 5e-3 * published, &name);
        assert!(solution.gap() <= 1e-10 * published, "{name}: {solution:?}");
    }
}
