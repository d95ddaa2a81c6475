//! What an exact solve returns is optimal, whatever the input.

use fastrand::Rng;
use sinkhorn_wgpu::{Backend, Cost, ExactSolution, Geometry, Problem, Solver, Status};

use super::oracle::least_cost;
use super::trial::{Trial, cloud, weights};
use crate::support::case::{normalised, table};

fn solve(problem: &Problem) -> ExactSolution {
    Solver::new(Backend::Cpu).unwrap().exact(problem).unwrap()
}

/// `None` if a point is refused for having no allowed pair.
fn attempt(trial: &Trial) -> Option<ExactSolution> {
    let outcome = Solver::new(Backend::Cpu).unwrap().exact(&trial.problem());
    if let Err(error) = &outcome {
        assert!(
            error.to_string().contains("all its pairs are forbidden"),
            "{}: {error}",
            trial.name
        );
    }
    outcome.ok()
}

#[test]
fn thousands_of_small_problems_cost_what_an_independent_solver_finds() {
    let mut infeasible = 0;
    for seed in 0..6000 {
        let trial = Trial::generated(seed, 1..if seed % 10 == 0 { 24 } else { 12 });
        let Some(solution) = attempt(&trial) else { continue };
        let Some(expected) = least_cost(&trial.costs, &trial.weights, trial.moved()) else {
            assert_eq!(solution.status(), Status::NoSolution, "{}", trial.name);
            assert!(
                solution.note().unwrap().starts_with("no plan")
                    && solution.sparse_plan().is_empty()
            );
            infeasible += 1;
            continue;
        };
        // The oracle leaves a little mass unmoved, which may have no place.
        if solution.status() == Status::NoSolution && trial.name.contains("decades weights") {
            continue;
        }
        trial.assert_optimal(&solution);
        let finite = trial.costs.as_slice().iter().filter(|cost| cost.is_finite());
        let largest = finite.fold(1e-3, |largest, cost| cost.abs().max(largest));
        let error = (solution.transport_cost() - expected).abs();
        assert!(
            error <= 1e-12 * largest * trial.moved(),
            "{}: {solution:?}, not {expected}",
            trial.name
        );
    }
    assert!(infeasible > 50, "only {infeasible} problems had no plan");
}

#[test]
fn larger_problems_of_every_kind_come_with_their_proof() {
    let mut proved = 0;
    for (seeds, sizes) in [(0..300, 30..160), (300..380, 380..700)] {
        for seed in seeds {
            let trial = Trial::generated(seed, sizes.clone());
            let solution =
                attempt(&trial).filter(|solution| solution.status() != Status::NoSolution);
            if let Some(solution) = solution {
                trial.assert_optimal(&solution);
                proved += 1;
            } else {
                assert!(trial.costs.as_slice().contains(&f64::INFINITY), "{}", trial.name);
            }
        }
    }
    assert!(proved > 340, "only {proved} problems had a plan");
}

#[test]
fn equal_weights_give_a_permutation_even_between_duplicates() {
    let rng = &mut Rng::with_seed(1);
    for (len, kind) in [(40, "lattice"), (900, "lattice"), (900, "clusters")] {
        let clouds = [(); 2].map(|()| cloud(kind, len, 3, rng));
        let trial =
            Trial::of_clouds(clouds, Cost::SquaredEuclidean, [(); 2].map(|()| vec![1.0; len]));
        let solution = solve(&trial.problem());
        trial.assert_optimal(&solution);
        let mut targets = solution.matching().unwrap();
        targets.sort_unstable();
        assert!(targets.into_iter().eq(0..len));
    }
}

#[test]
fn whole_weights_give_whole_entries() {
    let rng = &mut Rng::with_seed(2);
    let a: Vec<f64> = (0..200).map(|_| rng.u32(1..1000).into()).collect();
    let b = a.iter().rev().copied().collect();
    let mut trial = Trial::of_costs(table(200, 200, |_, _| rng.f64()), false, [a, b]);
    for mass in [None, Some(12345.0)] {
        trial.mass = mass;
        let solution = solve(&trial.problem());
        trial.assert_optimal(&solution);
        assert!(solution.sparse_plan().iter().all(|(_, _, mass)| mass.fract() == 0.0));
    }
}

#[test]
fn the_lightest_point_is_sent_whole() {
    let rng = &mut Rng::with_seed(3);
    let clouds = [(); 2].map(|()| cloud("gaussian", 300, 2, rng));
    let both = [(); 2].map(|()| weights("decades", 300, rng));
    let trial = Trial::of_clouds(clouds, Cost::SquaredEuclidean, both);
    let plan = solve(&trial.problem()).plan().unwrap();
    for (i, weight) in trial.weights[0].iter().enumerate() {
        let sent: f64 = plan.row(i).iter().sum();
        assert!(sent > 0.0 && (sent - weight).abs() < 1e-15, "{i} sends {sent} of {weight}");
    }
}

/// Huge costs between blocks must not round away the small ones within them.
#[test]
fn blocks_that_exchange_nothing_are_each_solved_as_if_alone() {
    for (seed, len, kind) in [(0, 30, "random"), (1, 203, "random"), (2, 351, "equal")] {
        let rng = &mut Rng::with_seed(seed);
        let parts = [(); 2].map(|()| {
            let clouds = [(); 2].map(|()| cloud("gaussian", len, 2, rng));
            Trial::of_clouds(
                clouds,
                Cost::SquaredEuclidean,
                [(); 2].map(|()| weights(kind, len, rng)),
            )
        });
        let expected: f64 = parts.iter().map(|part| solve(&part.problem()).transport_cost()).sum();
        for mask in [1e9, 1e15, 1e30, 1e100, f64::INFINITY] {
            // The blocks' rows lie apart, and their columns alternate.
            let costs = table(2 * len, 2 * len, |i, j| match i / len == j % 2 {
                true => parts[j % 2].costs[(i % len, j / 2)],
                false => mask,
            });
            let a = (0..2 * len).map(|i| parts[i / len].weights[0][i % len]).collect();
            let b = (0..2 * len).map(|j| parts[j % 2].weights[1][j / 2]).collect();
            let solution =
                solve(&Trial::of_costs(costs, false, [a, b]).problem()).converged().unwrap();
            let error = (solution.transport_cost() - expected).abs() + solution.gap();
            assert!(
                error < 1e-10 * expected,
                "{len} points, {mask:e}: {solution:?}, not {expected}"
            );
        }
    }
}

#[test]
fn the_scale_of_costs_and_weights_changes_nothing() {
    let rng = &mut Rng::with_seed(4);
    let [x, y] = [(); 2].map(|()| cloud("gaussian", 450, 3, rng));
    let [a, b] = [(); 2].map(|()| weights("random", 450, rng));
    let cost = |length: f64, mass: f64| {
        let [x, y] = [&x, &y].map(|cloud| table(450, 3, |i, axis| length * cloud[(i, axis)]));
        let [a, b] =
            [&a, &b].map(|side| side.iter().map(|weight| mass * weight).collect::<Vec<_>>());
        let problem = Problem::new(Geometry::points(x, y, Cost::SquaredEuclidean).unwrap());
        solve(&problem.source_weights(&a).target_weights(&b)).transport_cost()
            / (mass * length * length)
    };
    for (length, mass) in [(1e-60, 1.0), (1e90, 1e-90), (1.0, 1e90)] {
        assert!((cost(length, mass) / cost(1.0, 1.0) - 1.0).abs() < 1e-12, "{length:e}, {mass:e}");
    }
}

#[test]
fn any_start_leads_to_the_optimum_and_the_optimums_own_at_once() {
    let rng = &mut Rng::with_seed(5);
    let clouds = [500, 400].map(|len| cloud("clusters", len, 2, rng));
    let both = [500, 400].map(|len| weights("random", len, rng));
    let mut trial = Trial::of_clouds(clouds, Cost::SquaredEuclidean, both);
    for mass in [None, Some(0.6)] {
        trial.mass = mass;
        let first = solve(&trial.problem());
        let again =
            solve(&trial.problem().start(first.source_potential(), first.target_potential()));
        trial.assert_optimal(&again);
        assert!(again.iterations() < first.iterations(), "{again:?}");
        for size in [0.0, 1e3, 1e200] {
            let [f, g] =
                [500, 400].map(|len| (0..len).map(|_| size * rng.f64()).collect::<Vec<_>>());
            let solution = solve(&trial.problem().start(&f, &g));
            trial.assert_optimal(&solution);
            assert!((solution.transport_cost() / first.transport_cost() - 1.0).abs() < 1e-11);
        }
    }
}

#[test]
fn a_problem_without_a_plan_names_the_rows_to_blame() {
    for len in [5, 700] {
        // Rows 1 and 3 may go only to column 2.
        let costs = table(len, len, |i, j| match (i, j) {
            (1 | 3, 2) => 1.0,
            (1 | 3, _) => f64::INFINITY,
            _ => ((i * 7 + j * 13) % 10) as f64,
        });
        for is_sparse in [false, true] {
            let mut trial =
                Trial::of_costs(costs.clone(), is_sparse, [(); 2].map(|()| vec![1.0; len]));
            let solution = solve(&trial.problem());
            assert_eq!(solution.status(), Status::NoSolution);
            let error = solution.converged().unwrap_err().to_string();
            assert!(error.contains("rows 1, 3 (weight 2) only to column 2 (weight 1)"), "{error}");

            trial.mass = Some(len as f64 - 0.5);
            let solution = solve(&trial.problem());
            let note = solution.note().unwrap();
            assert!(
                note.contains(&format!("at most {} can", len - 1)) && note.contains("rows 1, 3"),
                "{note}"
            );
            trial.mass = Some(len as f64 - 1.0);
            trial.assert_optimal(&solve(&trial.problem()));
        }
    }
}

#[test]
fn the_map_is_the_mean_of_each_row_and_reaches_points_without_weight() {
    let geometry =
        Geometry::points(&[[0.0], [9.0], [1.0]], &[[2.0], [4.0], [8.0]], Cost::SquaredEuclidean);
    let problem = Problem::new(geometry.unwrap()).source_weights(&normalised([1.0, 0.0, 1.0]));
    let solution = solve(&problem);
    assert_eq!(solution.matching(), None);
    for (found, expected) in
        solution.map().unwrap().as_slice().iter().zip([8.0 / 3.0, 8.0, 20.0 / 3.0])
    {
        assert!((found - expected).abs() < 1e-12, "{found} is not {expected}");
    }
}
