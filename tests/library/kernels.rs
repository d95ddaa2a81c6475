//! Each kernel against the reference, at sizes that are no multiple of anything.

use sinkhorn_wgpu::{Backend, Cost, Solution, Solver};

use crate::support::app::App;
use crate::support::case::{COSTS, Case, Ground, potentials, table};
use crate::support::{assert_all_near, assert_near, exactly, fast_backends, fixed, solver};

const SHAPES: [(usize, usize); 4] = [(1, 1), (7, 131), (65, 9), (259, 523)];

/// After a few iterations, which leave no error the time to heal.
fn compare(solvers: &[Solver], case: &Case) {
    compare_at(1e-3, solvers, case);
}

fn compare_at(tolerance: f64, solvers: &[Solver], case: &Case) {
    let (problem, settings) = (case.problem(), exactly(3, fixed(1.4).tolerance(tolerance)));
    let expected = solver(Backend::Reference, settings.clone()).solve(&problem).unwrap();
    let (error, expected) = (expected.report().marginal_error, results(case, &expected));
    for solver in solvers {
        let solution = solver.clone().settings(settings.clone()).solve(&problem).unwrap();
        // Each backend adds what its own rounding could hide.
        assert_near(solution.report().marginal_error, error, 1e-3 * (1.0 + error), &solution);
        for ((name, found), (_, expected)) in results(case, &solution).iter().zip(&expected) {
            let size = expected.iter().fold(1e-3, |size, value| value.abs().max(size));
            let what = (name, solution.device(), case.geometry(), case.rho);
            assert_all_near(found, expected, 1e-4 * size + 1e-6, what);
        }
    }
}

fn results(case: &Case, solution: &Solution) -> Vec<(&'static str, Vec<f64>)> {
    let [f, g] = potentials(solution);
    let channels = case.points().map_or(0, |([source, _], _)| source.columns()) + 4;
    let values = |len| table(len, channels, |i, k| ((i * (k + 2)) % 5) as f64 - 1.5);
    let mut results = vec![
        ("f", f.to_vec()),
        ("g", g.to_vec()),
        ("figures", vec![solution.transport_cost(), solution.regularized_cost(), solution.mass()]),
        ("P·V", solution.apply(values(g.len())).unwrap().into_vec()),
        ("Pᵀ·V", solution.apply_transpose(values(f.len())).unwrap().into_vec()),
    ];
    if !matches!(case.ground, Ground::Stored(_)) {
        let gradients = solution.gradients().unwrap();
        results.push(("map", solution.map().unwrap().into_vec()));
        let by_points = [gradients.source_points, gradients.target_points].into_iter().flatten();
        results.extend(by_points.map(|gradient| ("gradient", gradient.into_vec())));
    }
    results
}

fn fast_solvers() -> Vec<Solver> {
    fast_backends().into_iter().map(|backend| solver(backend, fixed(1.0))).collect()
}

fn compare_clouds(dimension: usize, costs: &[Cost]) {
    for &cost in costs {
        for shape in SHAPES {
            compare(&fast_solvers(), &Case::clouds(1, shape, dimension, cost, 0.05));
        }
    }
}

#[test]
fn points_on_a_line_and_in_a_plane() {
    compare_clouds(1, &COSTS[..2]);
    compare_clouds(2, &COSTS[..2]);
}

#[test]
fn points_in_space() {
    compare_clouds(3, &COSTS);
}

#[test]
fn wide_points() {
    compare_clouds(5, &COSTS);
    compare(&fast_solvers(), &Case::squared(2, (70, 130), 64, 0.5));
    // Too tight a tolerance for the squares to be expanded.
    compare_at(2e-6, &fast_solvers(), &Case::squared(3, (70, 130), 6, 0.02));
}

#[test]
fn wide_points_whose_costs_are_stored_and_whose_means_are_products() {
    for cost in COSTS {
        compare(&fast_solvers(), &Case::clouds(2, (131, 200), 41, cost, 0.3));
        compare(&fast_solvers(), &Case::clouds(2, (200, 67), 9, cost, 0.1));
    }
    compare(&fast_solvers(), &Case::squared(2, (800, 70), 300, 2.0));
}

#[test]
fn stored_costs() {
    for shape in SHAPES {
        compare(&fast_solvers(), &Case::matrix(4, shape, 0.05));
    }
}

const GRIDS: [&[usize]; 5] = [&[2, 3], &[9, 17], &[70, 3], &[5, 1, 11], &[7, 9, 8]];

#[test]
fn grids() {
    for cost in [Cost::SquaredEuclidean, Cost::Cityblock] {
        for shape in GRIDS {
            compare(&fast_solvers(), &Case::grid(5, shape, cost, 0.05));
        }
    }
}

#[test]
fn a_grid_gives_what_its_cells_give_as_a_cloud() {
    let reference = solver(Backend::Reference, exactly(5, fixed(1.4)));
    for cost in [Cost::SquaredEuclidean, Cost::Cityblock] {
        for shape in GRIDS.into_iter().chain([&[19][..]]) {
            let grid = Case::grid(6, shape, cost, 0.05);
            let cloud = grid.moved(0, |_, _, x| x);
            let [of_grid, of_cloud] = [&grid, &cloud]
                .map(|case| results(case, &reference.solve(&case.problem()).unwrap()));
            for ((name, found), (_, expected)) in of_grid.iter().zip(&of_cloud) {
                assert_all_near(found, expected, 1e-10, (name, shape, cost));
            }
        }
    }
}

#[test]
fn unbalanced_problems() {
    for (source, target) in [(0.3, 0.3), (f64::INFINITY, 0.05), (2.0, f64::INFINITY)] {
        for case in [
            Case::squared(7, (67, 131), 3, 0.05),
            Case::matrix(7, (67, 131), 0.05),
            Case::grid(7, &[9, 17], Cost::SquaredEuclidean, 0.05),
        ] {
            compare(&fast_solvers(), &case.rho(source, target));
        }
    }
}

#[test]
fn more_points_on_one_side_than_a_loop_may_pass() {
    for shape in [(3, 70_001), (70_001, 3)] {
        compare(&fast_solvers(), &Case::squared(8, shape, 3, 0.05));
    }
}

#[test]
fn input_beyond_one_binding_or_dispatch_is_split() {
    let Some(app) = App::cramped() else { return };
    let solver = [Solver::from(app.gpu)];
    compare(&solver, &Case::squared(9, (1300, 700), 3, 0.05));
    compare(&solver, &Case::squared(9, (333, 700), 12, 0.2));
    compare(&solver, &Case::squared(9, (200, 150), 33, 0.4));
    compare(&solver, &Case::matrix(9, (200, 333), 0.05));
    compare(&solver, &Case::grid(9, &[21, 19], Cost::SquaredEuclidean, 0.05));

    let case = Case::squared(9, (700, 650), 3, 0.05);
    let divergence = |solver: &Solver| {
        solver.clone().settings(crate::support::within(1e-4)).divergence(&case.problem()).unwrap()
    };
    assert_near(divergence(&solver[0]).value(), divergence(&fast_solvers()[0]).value(), 1e-5, "S");
}

#[test]
#[cfg(target_arch = "aarch64")]
fn arm_runs_on_neon() {
    use sinkhorn_wgpu::{Geometry, Problem};

    let problem = Problem::new(Geometry::cost_matrix(&[[0.0, 1.0], [1.0, 0.0]]).unwrap());
    let solution = Solver::new(Backend::Cpu).unwrap().solve(&problem).unwrap();
    assert!(solution.device().contains("NEON"), "{}", solution.device());
}
