//! Gromov-Wasserstein, against its definition as a fourfold sum.

use std::ops::ControlFlow;

use fastrand::Rng;
use sinkhorn_wgpu::{
    Backend, Cost, Geometry, GromovProblem, GromovSolution, Matrix, Settings, Status,
};

use crate::support::case::{between, cloud, distance, table, weights};
use crate::support::ranks::{carry_on, on_ranks, own_rows};
use crate::support::{assert_all_near, assert_near, backends, solver, within};

fn squared_distances(x: &Matrix, y: &Matrix) -> Matrix {
    table(x.rows(), y.rows(), |i, j| between(x.row(i), y.row(j), Cost::SquaredEuclidean))
}

/// A problem in plain numbers.
struct Definition {
    within: [Matrix; 2],
    weights: [Vec<f64>; 2],
    between: Matrix,
    alpha: f64,
}

impl Definition {
    fn gradient(&self, plan: &Matrix) -> Matrix {
        let [a, b] = &self.within;
        table(a.rows(), b.rows(), |i, j| {
            let terms = table(a.rows(), b.rows(), |k, l| {
                plan[(k, l)] * ((a[(i, k)] - b[(j, l)]).powi(2) + (a[(k, i)] - b[(l, j)]).powi(2))
            });
            self.alpha * terms.as_slice().iter().sum::<f64>()
                + (1.0 - self.alpha) * self.between[(i, j)]
        })
    }

    fn cost(&self, plan: &Matrix) -> f64 {
        let gradient = self.gradient(plan);
        let terms = table(plan.rows(), plan.columns(), |i, j| {
            plan[(i, j)] * (gradient[(i, j)] + (1.0 - self.alpha) * self.between[(i, j)]) / 2.0
        });
        terms.as_slice().iter().sum()
    }

    /// The plan that one exact step leads to, by the textbook's iteration.
    fn step(&self, plan: &Matrix, epsilon: f64) -> Matrix {
        let gradient = self.gradient(plan);
        let [a, b] = &self.weights;
        let least = |i| gradient.row(i).iter().copied().fold(f64::MAX, f64::min);
        let mut next =
            table(a.len(), b.len(), |i, j| ((least(i) - gradient[(i, j)]) / epsilon).exp());
        for _ in 0..3000 {
            next = table(a.len(), b.len(), |i, j| {
                next[(i, j)] * a[i] / next.row(i).iter().sum::<f64>().max(1e-300)
            });
            let sums: Vec<f64> =
                (0..b.len()).map(|j| (0..a.len()).map(|i| next[(i, j)]).sum()).collect();
            next = table(a.len(), b.len(), |i, j| next[(i, j)] * b[j] / sums[j].max(1e-300));
        }
        next
    }

    #[track_caller]
    fn assert_solved_by(&self, solution: &GromovSolution, tolerance: f64) {
        assert_eq!(solution.status(), Status::Converged, "{solution:?}");
        let plan = solution.plan().unwrap();
        let next = self.step(&plan, solution.report().epsilon);
        let change: f64 =
            plan.as_slice().iter().zip(next.as_slice()).map(|(p, q)| (p - q).abs()).sum();
        assert_near(change / solution.mass(), 0.0, 2.0 * tolerance, solution);
        let cost = self.cost(&plan);
        assert_near(solution.gromov_cost(), cost, 10.0 * tolerance * cost, solution);

        let [a, b] = &self.weights;
        let [f, g] = [solution.source_potential(), solution.target_potential()];
        let gradient = self.gradient(&plan);
        let rebuilt = table(a.len(), b.len(), |i, j| {
            a[i] * b[j] * ((f[i] + g[j] - gradient[(i, j)]) / solution.report().epsilon).exp()
        });
        // The gradient is that of a plan which is off by the tolerance, and 1/ε magnifies that.
        let slack = 10.0 * tolerance * cost / solution.report().epsilon + 10.0 * tolerance;
        assert_near(
            distance(rebuilt.as_slice(), plan.as_slice()) / solution.mass(),
            0.0,
            slack,
            solution,
        );
    }
}

#[test]
fn every_form_ends_at_a_stationary_plan_with_its_true_cost() {
    for seed in 0..3 {
        let rng = &mut Rng::with_seed(seed);
        let [x, y] = [cloud(rng, 7, 3), cloud(rng, 9, 2)];
        let [fx, fy] = [cloud(rng, 7, 2), cloud(rng, 9, 2)];
        let of_points = [squared_distances(&x, &x), squared_distances(&y, &y)];
        let lopsided = [cloud(rng, 7, 7), cloud(rng, 9, 9)];
        let mass = [1.0, 1.0, 3.0][seed as usize];
        let [a, b] =
            [7, 9].map(|len| Vec::from_iter(weights(rng, len).iter().map(|share| mass * share)));
        let costs = squared_distances(&fx, &fy);
        let fusions = [
            None,
            Some(Geometry::points(&fx, &fy, Cost::SquaredEuclidean).unwrap()),
            Some(Geometry::cost_matrix(&costs).unwrap()),
        ];
        for (problem, within_sets) in [
            (GromovProblem::points(&x, &y), &of_points),
            (GromovProblem::distances(&of_points[0], &of_points[1]), &of_points),
            (GromovProblem::distances(&lopsided[0], &lopsided[1]), &lopsided),
        ] {
            for (fusion, backend) in
                fusions.iter().flat_map(|it| backends().into_iter().map(move |on| (it, on)))
            {
                let mut problem =
                    problem.clone().source_weights(&a).target_weights(&b).epsilon(0.03 * mass);
                let mut alpha = 1.0;
                if let Some(costs) = fusion {
                    alpha = 0.7;
                    problem = problem.fused(costs.clone(), alpha);
                }
                let tolerance = if backend == Backend::Gpu { 1e-3 } else { 1e-7 };
                let solution = solver(backend, within(tolerance)).gromov(&problem).unwrap();
                let weights = [a.clone(), b.clone()];
                Definition { within: within_sets.clone(), weights, between: costs.clone(), alpha }
                    .assert_solved_by(&solution, tolerance);
            }
        }
    }
}

#[test]
fn matrices_on_which_whole_steps_swing_still_converge() {
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let problem = GromovProblem::distances(cloud(rng, 6, 6), cloud(rng, 7, 7));
        for epsilon in [0.03, 0.006] {
            let solver = solver(Backend::Cpu, Settings::default().max_iterations(1000));
            let solution = solver.gromov(&problem.clone().epsilon(epsilon)).unwrap();
            assert_eq!(solution.status(), Status::Converged, "seed {seed}, ε = {epsilon}");
        }
    }
}

#[test]
fn gradients_are_those_of_finite_differences() {
    let rng = &mut Rng::with_seed(1);
    let clouds = [cloud(rng, 6, 2), cloud(rng, 5, 3)];
    let [a, b] = [weights(rng, 6), weights(rng, 5)];
    let solve = |[x, y]: &[Matrix; 2]| {
        let problem =
            GromovProblem::points(x, y).source_weights(&a).target_weights(&b).epsilon(0.02);
        solver(Backend::Cpu, within(1e-10)).gromov(&problem).unwrap().converged().unwrap()
    };
    let regularized_cost = |clouds: &[Matrix; 2]| {
        let solution = solve(clouds);
        let entries = solution.sparse_plan(0.0).unwrap().into_iter();
        solution.gromov_cost()
            + 0.02 * entries.map(|(i, j, p)| p * (p / a[i] / b[j]).ln()).sum::<f64>()
    };
    let gradients: [Matrix; 2] = solve(&clouds).gradients().unwrap().into();
    for side in 0..2 {
        let own = &clouds[side];
        let differences = table(own.rows(), own.columns(), |point, axis| {
            let [up, down] = [1e-4, -1e-4].map(|step| {
                let mut moved = clouds.clone();
                moved[side] = table(own.rows(), own.columns(), |i, k| {
                    own[(i, k)] + if (i, k) == (point, axis) { step } else { 0.0 }
                });
                regularized_cost(&moved)
            });
            (up - down) / 2e-4
        });
        assert_all_near(gradients[side].as_slice(), differences.as_slice(), 1e-5, side);
    }
}

/// Points on a twisted, widening band, which has no symmetry. They are spread evenly along it, since
/// the chance differences in density between two samples can outweigh its shape.
fn band(rng: &mut Rng, len: usize) -> Vec<[f64; 3]> {
    let point = |i| {
        let (along, across) = (4.0 * (i as f64 + rng.f64()) / len as f64, rng.f64() - 0.5);
        [along.cos() * (1.0 + 0.2 * along), along.sin(), 0.3 * along + across * (0.2 + 0.2 * along)]
    };
    (0..len).map(point).collect()
}

#[test]
fn a_turned_mirrored_and_resampled_copy_is_found() {
    for seed in 0..4 {
        let rng = &mut Rng::with_seed(seed);
        let (source, copy) = (band(rng, 700), band(rng, 600));
        // The Q of a random matrix is a turn, with or without a mirroring.
        let turn = sinkhorn_wgpu::nalgebra::Matrix3::from_fn(|_, _| rng.f64() - 0.5).qr().q();
        let turned = |points: &[[f64; 3]]| {
            table(points.len(), 3, |i, axis| {
                7.0 + (0..3).map(|k| turn[(axis, k)] * points[i][k]).sum::<f64>()
            })
        };
        let problem = GromovProblem::points(&source, turned(&copy));
        let map = solver(Backend::Cpu, Settings::default())
            .gromov(&problem)
            .unwrap()
            .converged()
            .unwrap()
            .map()
            .unwrap();
        let truth = turned(&source);
        let error =
            (0..700).map(|i| between(map.row(i), truth.row(i), Cost::Euclidean)).sum::<f64>()
                / 700.0;
        // The band is 5 long, and any other alignment is off by more than its width.
        assert!(error < 0.3, "seed {seed}: {error}");
    }
}

#[test]
fn a_start_chooses_among_the_symmetries_of_a_shape() {
    let line = table(20, 1, |i, _| i as f64);
    let distances = squared_distances(&line, &line);
    for problem in
        [GromovProblem::points(&line, &line), GromovProblem::distances(&distances, &distances)]
    {
        for partner in [0, 19] {
            let solution = solver(Backend::Cpu, Settings::default())
                .gromov(&problem.clone().start([(0, partner, 1.0)]));
            let ends = solution.unwrap().converged().unwrap().apply(&line).unwrap();
            assert_near(20.0 * ends[(0, 0)], partner as f64, 1.0, partner);
        }
    }
}

#[test]
fn a_solve_that_is_stopped_says_so_and_still_has_a_plan() {
    let rng = &mut Rng::with_seed(1);
    let problem = GromovProblem::points(cloud(rng, 600, 2), cloud(rng, 550, 3));
    let mut heard = Vec::new();
    let cancelled = solver(Backend::Cpu, Settings::default()).gromov_with(&problem, |progress| {
        heard.push((progress.warming_up, progress.finished, progress.total));
        ControlFlow::Break(())
    });
    assert_eq!(heard[0], (true, 0, 1));
    let limited = solver(Backend::Cpu, within(1e-5).max_iterations(2)).gromov(&problem);
    for (solution, status) in [(cancelled, Status::Cancelled), (limited, Status::MaxIterations)] {
        let solution = solution.unwrap();
        assert_eq!(solution.status(), status);
        assert_near(solution.mass(), 1.0, 0.05, &solution);
    }
}

#[test]
fn sets_without_any_shape_are_solved() {
    let line = table(5, 1, |i, _| i as f64);
    for (problem, cost) in [
        (GromovProblem::points(&[[1.0, 2.0]], &[[3.0]]), 0.0),
        (
            GromovProblem::points(table(4, 2, |_, _| 1.0), &line),
            (8.0 + 6.0 * 16.0 + 4.0 * 81.0 + 2.0 * 256.0) / 25.0,
        ),
        (GromovProblem::distances(table(3, 3, |_, _| 2.0), &[[0.0]]), 4.0),
    ] {
        let solution = solver(Backend::Cpu, Settings::default()).gromov(&problem).unwrap();
        assert_near(solution.converged().unwrap().gromov_cost(), cost, 1e-4, cost);
    }
}

#[test]
fn bad_input_is_named() {
    let good = || GromovProblem::points(&[[0.0], [1.0]], &[[0.0], [1.0], [2.0]]);
    let costs = |rows| Geometry::cost_matrix(table(rows, 3, |_, _| 1.0)).unwrap();
    for (problem, cause) in [
        (GromovProblem::points(&[[f64::NAN]], &[[0.0]]), "source points have NaN at row 0"),
        (GromovProblem::points(&[[0.0]], table(0, 2, |_, _| 0.0)), "no target points"),
        (GromovProblem::distances(&[[0.0, 1.0]], &[[0.0]]), "they must be square"),
        (GromovProblem::distances(&[[0.0]], &[[f64::INFINITY]]), "target distances have inf"),
        (good().source_weights(&[1.0]), "1 source weights for 2"),
        (good().source_weights(&[1.0, 1.0]), "normalize them"),
        (good().epsilon(0.0), "epsilon is 0"),
        (good().fused(costs(2), 1.5), "alpha is 1.5"),
        (good().fused(costs(3), 0.5), "for 3 × 3 pairs"),
        (good().start([(2, 0, 1.0)]), "the start pairs 2 with 0"),
        (good().start([(0, 0, 0.0)]), "no mass"),
    ] {
        let error =
            solver(Backend::Cpu, Settings::default()).gromov(&problem).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

fn rows_of(matrix: &Matrix, rows: std::ops::Range<usize>) -> Matrix {
    table(rows.len(), matrix.columns(), |i, k| matrix[(rows.start + i, k)])
}

#[test]
fn ranks_find_what_one_process_does() {
    let rng = &mut Rng::with_seed(3);
    let [x, y, fx, fy] =
        [(50, 3), (40, 4), (50, 1), (40, 1)].map(|(len, axes)| cloud(rng, len, axes));
    let a = weights(rng, 50);
    let features = Geometry::points(&fx, &fy, Cost::SquaredEuclidean).unwrap();
    let pairs = [(0, 3, 1.0), (20, 7, 1.0), (49, 30, 2.0)];
    let solver = solver(Backend::Cpu, within(1e-7));
    for is_fused in [false, true] {
        let stated = |rows: std::ops::Range<usize>| {
            let problem = GromovProblem::points(rows_of(&x, rows.clone()), &y)
                .source_weights(&a[rows.clone()])
                .epsilon(0.02);
            let own = pairs.iter().filter(|pair| rows.contains(&pair.0));
            let start = own.map(|&(i, j, mass)| (i - rows.start, j, mass));
            if is_fused {
                problem.fused(features.rows(rows.clone()).unwrap(), 0.6).start(start)
            } else {
                problem
            }
        };
        let whole = solver.gromov(&stated(0..50)).unwrap().converged().unwrap();
        let expected = [whole.plan().unwrap(), whole.map().unwrap(), whole.gradients().unwrap().0];
        on_ranks(3, |cluster| {
            let rows = own_rows(&[15, 0, 35], cluster);
            let own = solver.gromov_distributed(cluster, &stated(rows.clone()), carry_on).unwrap();
            assert_eq!(own.status(), Status::Converged);
            assert_near(own.gromov_cost(), whole.gromov_cost(), 1e-6, is_fused);
            assert_all_near(
                own.source_potential(),
                &whole.source_potential()[rows.clone()],
                1e-5,
                "f",
            );
            let found = [own.plan().unwrap(), own.map().unwrap(), own.gradients().unwrap().0];
            for (found, expected) in found.iter().zip(&expected) {
                assert_all_near(
                    found.as_slice(),
                    rows_of(expected, rows.clone()).as_slice(),
                    1e-5,
                    is_fused,
                );
            }
        });
    }
}

#[test]
fn what_one_rank_gets_wrong_fails_on_all() {
    let rng = &mut Rng::with_seed(0);
    let [x, y] = [cloud(rng, 4, 4), cloud(rng, 4, 4)];
    let good = GromovProblem::points(&x, &y);
    for (bad, cause) in [
        (GromovProblem::distances(&x, &y), "no matrices"),
        (GromovProblem::points(&x, &x), "target points"),
        (good.clone().start([(4, 0, 1.0)]), "this rank has 4 points"),
    ] {
        on_ranks(2, |cluster| {
            let own = [&good, &bad][cluster.rank()];
            let outcome = solver(Backend::Cpu, Settings::default())
                .gromov_distributed(cluster, own, carry_on);
            let error = outcome.unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        });
    }
}
