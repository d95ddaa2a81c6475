//! Sparse matrices against the dense ones that they stand for, and sparse plans against dense ones.

use fastrand::Rng;
use sinkhorn_wgpu::{Backend, Cost, Geometry, Job, Matrix, Problem, Solver, Status};

use crate::support::app::App;
use crate::support::case::{Case, potentials, table, weights};
use crate::support::{
    assert_all_near, assert_near, assert_same_plan, backends, converge, exact, exactly,
    fast_backends, fixed, solve, solver, within,
};

type Entries = Vec<(usize, usize, f64)>;

/// A band, one full row, one full column and a few entries anywhere, in no order.
fn ragged(seed: u64, (m, n): (usize, usize)) -> Entries {
    let rng = &mut Rng::with_seed(seed);
    let places = (0..m).flat_map(|i| (0..n).map(move |j| (i, j)));
    let is_stored = |&(i, j): &(usize, usize)| {
        (i * n).abs_diff(j * m) < 5 * m.max(n) || i == m / 2 || j == 0 || (i * 31 + j * j) % n < 3
    };
    let mut entries: Entries = places.filter(is_stored).map(|(i, j)| (i, j, rng.f64())).collect();
    rng.shuffle(&mut entries);
    entries
}

fn dense((m, n): (usize, usize), entries: &Entries, absent: f64) -> Matrix {
    let mut values = vec![absent; m * n];
    entries.iter().for_each(|&(i, j, value)| values[i * n + j] = value);
    Matrix::new(m, n, values).unwrap()
}

fn assert_as_dense(solver: &Solver, shape: (usize, usize), entries: Entries, rho: f64) {
    let (rng, settings) = (&mut Rng::with_seed(1), exactly(3, fixed(1.3)));
    let [a, b] = [shape.0, shape.1].map(|len| weights(rng, len));
    let problem = |geometry| {
        Problem::new(geometry).source_weights(&a).target_weights(&b).epsilon(0.1).rho(rho, rho)
    };
    let expected = solve(
        Backend::Reference,
        settings.clone(),
        &problem(Geometry::cost_matrix(dense(shape, &entries, f64::INFINITY)).unwrap()),
    );
    let found = solver
        .clone()
        .settings(settings)
        .solve(&problem(Geometry::sparse_costs(shape, entries).unwrap()))
        .unwrap();
    assert_all_near(&potentials(&found).concat(), &potentials(&expected).concat(), 1e-4, &found);
    assert_near(found.transport_cost(), expected.transport_cost(), 1e-4, &found);
    let [v, u] = [shape.1, shape.0].map(|len| table(len, 4, |i, k| ((i * (k + 2)) % 5) as f64));
    let [found, expected] = [found, expected].map(|solution| {
        [solution.apply(v.clone()), solution.apply_transpose(u.clone())]
            .map(|product| product.unwrap().into_vec())
            .concat()
    });
    assert_all_near(&found, &expected, 1e-4, shape);
}

#[test]
fn iterations_are_those_of_the_dense_matrix() {
    for backend in backends() {
        for (shape, rho) in [((1, 1), f64::INFINITY), ((70, 131), f64::INFINITY), ((700, 650), 0.5)]
        {
            assert_as_dense(&solver(backend, within(1e-3)), shape, ragged(1, shape), rho);
        }
    }
}

#[test]
fn the_gpu_takes_very_long_rows_and_several_pages() {
    let Some(app) = App::cramped() else { return };
    assert_as_dense(&Solver::from(app.gpu), (700, 650), ragged(2, (700, 650)), 0.5);
    let entries =
        (0..140_000).flat_map(|j| [(0, j, 0.3), (1 + j % 2, j, (j % 7) as f64 / 7.0)]).collect();
    assert_as_dense(&solver(Backend::Gpu, within(1e-3)), (3, 140_000), entries, 0.5);
}

#[test]
fn sharp_costs_are_finished_alone_in_a_batch_and_in_a_job() {
    let (shape, entries) = ((150, 140), ragged(3, (150, 140)));
    let geometry = Geometry::sparse_costs(shape, entries.clone()).unwrap();
    let problems = [0.1, 0.004].map(|epsilon| Problem::new(geometry.clone()).epsilon(epsilon));
    let expected = [0.1, 0.004].map(|epsilon| {
        exact(
            &Problem::new(Geometry::cost_matrix(dense(shape, &entries, f64::INFINITY)).unwrap())
                .epsilon(epsilon),
        )
        .plan()
        .unwrap()
    });
    for backend in fast_backends() {
        for (solution, expected) in
            solver(backend, within(1e-4)).solve_batch(&problems).unwrap().into_iter().zip(&expected)
        {
            assert_same_plan(&solution.converged().unwrap(), expected, 1e-2);
        }
    }
    assert_same_plan(&converge(Backend::Cpu, 1e-11, &problems[1]), &expected[1], 1e-8);
    let Some(app) = App::shared() else { return };
    let mut job = Job::new(&app.gpu, &problems[..1], &within(1e-4)).unwrap();
    app.finish(&mut job, 1 << 22);
    assert_same_plan(&job.solutions().unwrap()[0], &expected[0], 1e-2);
}

#[test]
fn a_symmetric_kernel_gets_equal_scalings() {
    // Two separate blocks, and a ring that is bipartite but for a faint diagonal.
    let blocks = vec![(0, 0, 1e-6), (0, 1, 3.0), (1, 1, 2.0), (2, 2, 1e9)];
    let ring: Entries =
        (0..60).flat_map(|i| [(i, (i + 1) % 60, 1.0 + (i % 7) as f64), (i, i, 1e-3)]).collect();
    for (len, half) in [(3, blocks), (60, ring)] {
        let entries: Entries = half
            .iter()
            .flat_map(|&(i, j, value)| {
                [(i, j, value), (j, i, value)].into_iter().take(1 + usize::from(i != j))
            })
            .collect();
        let kernel = dense((len, len), &entries, 0.0);
        for geometry in
            [Geometry::sparse_kernel((len, len), entries), Geometry::kernel(kernel.clone())]
        {
            let problem = Problem::new(geometry.unwrap());
            for backend in backends() {
                let tolerance = if backend == Backend::Gpu { 1e-4 } else { 1e-9 };
                let (u, v) = converge(backend, tolerance, &problem).scalings().unwrap();
                assert!(
                    u.iter().zip(&v).all(|(u, v)| (u / v - 1.0).abs() < 1e-12),
                    "{backend}, {len}"
                );
                let row = |i: usize| {
                    u[i] * kernel.row(i).iter().zip(&v).map(|(entry, v)| entry * v).sum::<f64>()
                };
                assert!(
                    (0..len).map(|i| (row(i) - 1.0 / len as f64).abs()).sum::<f64>() < tolerance
                );
            }
        }
    }
}

#[test]
fn patterns_without_a_scaling_and_bad_entries_are_explained() {
    let triangle = Problem::new(
        Geometry::sparse_kernel(
            (2, 2),
            [(0, 0, 0.5), (0, 1, 1.0), (1, 1, 1.0), (0, 0, 0.5), (1, 0, 0.0)],
        )
        .unwrap(),
    );
    let limit = converge(Backend::Cpu, 1e-9, &triangle);
    assert!(limit.note().unwrap().contains("only as a limit"));
    assert_all_near(limit.plan().unwrap().as_slice(), &[0.5, 0.0, 0.0, 0.5], 1e-9, "limit");
    assert_eq!(
        solve(Backend::Cpu, within(1e-6), &triangle.source_weights(&[0.4, 0.6])).status(),
        Status::NoSolution
    );
    for (entries, cause) in [
        (vec![(0, 2, 1.0)], "outside its shape"),
        (vec![(0, 0, f64::NAN)], "NaN"),
        (vec![(1, 1, 1.0); 2], "two entries at row 1, column 1"),
    ] {
        assert!(Geometry::sparse_costs((2, 2), entries).unwrap_err().to_string().contains(cause));
    }
    let empty = Problem::new(Geometry::sparse_costs((2, 2), [(0, 0, 1.0), (0, 1, 1.0)]).unwrap());
    assert!(empty.validate().unwrap_err().to_string().contains("row 1 has weight"));
}

#[test]
fn a_sparse_plan_has_the_entries_above_its_threshold() {
    let cases = [
        Case::squared(1, (3000, 2900), 2, 3e-4),
        Case::squared(2, (90, 70), 9, 0.02).rho(0.5, 0.5),
        Case::matrix(3, (70, 90), 0.01),
        Case::grid(4, &[13, 17], Cost::SquaredEuclidean, 0.002),
    ];
    let sparse = Problem::new(Geometry::sparse_costs((70, 131), ragged(5, (70, 131))).unwrap());
    for problem in cases.iter().map(Case::problem).chain([sparse]) {
        let solution = converge(Backend::Cpu, 1e-3, &problem);
        let (plan, entries) = (solution.plan().unwrap(), solution.sparse_plan(1e-8).unwrap());
        let above = plan.as_slice().iter().enumerate().filter(|(_, mass)| **mass > 1e-8);
        assert_eq!(entries.len(), above.clone().count(), "{solution:?}");
        for (&(i, j, mass), (place, expected)) in entries.iter().zip(above) {
            assert_eq!(i * plan.columns() + j, place);
            assert_near(mass / expected, 1.0, 1e-9, (i, j));
        }
    }
}
