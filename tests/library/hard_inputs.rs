//! Inputs that are known to break Sinkhorn solvers.

use sinkhorn_wgpu::{
    Backend, Cost, Error, Geometry, Matrix, Problem, Relaxation, Result, Settings, Status,
};

use crate::support::case::{Case, Ground, normalised, potentials, table};
use crate::support::{
    assert_all_near, assert_near, assert_same_plan, backends, converge, exact, exactly, solve,
    solver, within,
};

const INF: f64 = f64::INFINITY;

/// Every backend finds `original`'s plan for `changed`.
#[track_caller]
fn assert_plan_is_kept(original: &Case, changed: &Case) {
    let plan = exact(&original.problem()).plan().unwrap();
    for backend in backends() {
        assert_same_plan(&converge(backend, 1e-4, &changed.problem()), &plan, 1e-3);
    }
}

#[test]
fn empty_bins() {
    let costs = table(3, 3, |i, j| (i as f64 - j as f64).powi(2));
    let case = Case::new(Ground::Stored(costs), [vec![0.5, 0.5, 0.0], vec![0.0, 0.5, 0.5]], 1e-3);
    for backend in backends() {
        let solution = converge(backend, 1e-3, &case.problem());
        assert_near(solution.transport_cost(), 1.0, 2e-3, backend);
        case.assert_honest(&solution, 1e-3);
    }
}

#[test]
fn running_long_past_convergence() {
    let case = Case::squared(1, (200, 130), 3, 0.1);
    for backend in backends() {
        let solution = solve(backend, exactly(2000, within(1e-4)), &case.problem());
        assert_eq!((solution.status(), solution.report().iterations), (Status::Converged, 2000));
        case.assert_honest(&solution, 1e-4);
    }
}

#[test]
fn a_tiny_epsilon_under_any_omega() {
    let case = Case::squared(2, (200, 200), 2, 1e-4).uniform();
    for relaxation in [Relaxation::Auto, Relaxation::Fixed(1.3), Relaxation::Fixed(1.95)] {
        for backend in backends() {
            let solution =
                solve(backend, Settings::default().relaxation(relaxation), &case.problem());
            assert_eq!(solution.status(), Status::Converged, "{relaxation:?}: {solution:?}");
            case.assert_honest(&solution, 1e-3);
        }
    }
}

#[test]
fn a_cloud_against_itself() {
    let case = Case::clouds(3, (90, 90), 3, Cost::Euclidean, 0.02).uniform();
    let ([x, _], _) = case.points().unwrap();
    // In another order it takes three solves, whose errors do not cancel. The plan is nearly
    // diagonal, so they can reach a fraction of ε times the tolerance.
    let (same, reordered) = (case.moved(1, |i, k, _| x[(i, k)]), case.against_itself_reordered());
    for (case, allowed) in [(same, 1e-7), (reordered, 1e-6)] {
        for backend in backends() {
            let divergence = solver(backend, within(1e-4)).divergence(&case.problem()).unwrap();
            assert_eq!(divergence.status(), Status::Converged);
            case.assert_honest(divergence.solution(), 1e-4);
            assert_near(divergence.value(), 0.0, allowed, backend);
            let gradient = divergence.gradients().unwrap().source_points.unwrap();
            assert_all_near(gradient.as_slice(), &[0.0; 90 * 3], 1e-5, backend);
        }
    }
}

#[test]
fn problems_with_only_one_sensible_plan_under_the_default_epsilon() {
    let points = |x: &[[f64; 2]], y: &[[f64; 2]]| Geometry::points(x, y, Cost::SquaredEuclidean);
    for geometry in [
        points(&[[1.0, 2.0]], &[[1.0, 2.0]]),
        points(&[[1.0, 2.0]], &[[0.0, 0.0], [5.0, 1.0], [-3.0, 2.0]]),
        points(&[[1.0, 2.0]; 3], &[[4.0, 2.0]; 2]),
        Geometry::cost_matrix(&[[7.0; 4]; 3]),
        Geometry::cost_matrix(&[[0.0; 4]; 3]),
    ] {
        let (m, n) = geometry.as_ref().unwrap().shape();
        for backend in backends() {
            let solution = converge(backend, 1e-4, &Problem::new(geometry.clone().unwrap()));
            assert_same_plan(&solution, &table(m, n, |_, _| 1.0 / (m * n) as f64), 2e-4);
        }
    }
}

#[test]
fn both_clouds_far_from_the_origin() {
    for cost in [Cost::SquaredEuclidean, Cost::Euclidean] {
        let case = Case::clouds(4, (60, 70), 2, cost, 0.02);
        let far = case.moved(0, |_, _, x| x + 1e6).moved(1, |_, _, x| x + 1e6);
        assert_plan_is_kept(&case, &far);
        for backend in backends() {
            let found = converge(backend, 1e-4, &far.problem()).transport_cost();
            assert_near(found, exact(&case.problem()).transport_cost(), 1e-4, backend);
        }
    }
}

#[test]
fn one_cloud_far_from_the_other() {
    for dimension in [2, 6] {
        let case = Case::squared(5, (60, 70), dimension, 0.01);
        assert_plan_is_kept(
            &case,
            &case.moved(1, |_, axis, x| if axis == 0 { x + 20.0 } else { x }),
        );
    }
}

#[test]
fn a_large_constant_on_some_rows() {
    let case = Case::matrix(6, (40, 50), 0.02);
    let Ground::Stored(costs) = &case.ground else { unreachable!() };
    let raised = table(40, 50, |i, j| costs[(i, j)] + if i % 3 == 0 { 1e6 } else { 0.0 });
    assert_plan_is_kept(&case, &Case { ground: Ground::Stored(raised), ..case.clone() });
}

#[test]
fn any_unit_of_length() {
    for dimension in [3, 6] {
        let case = Case::squared(7, (60, 70), dimension, 0.02);
        for scale in [1e-30, 1e-6, 1e6, 1e30] {
            let scaled = case.moved(0, |_, _, x| x * scale).moved(1, |_, _, x| x * scale);
            assert_plan_is_kept(&case, &Case { epsilon: 0.02 * scale * scale, ..scaled });
        }
    }
}

#[test]
fn forbidden_pairs() {
    let diagonal = Problem::new(Geometry::cost_matrix(&[[0.0, INF], [INF, 0.0]]).unwrap());
    let stranded = Problem::new(Geometry::cost_matrix(&[[0.0, 1.0], [INF, INF]]).unwrap());
    for backend in backends() {
        let solution = converge(backend, 1e-4, &diagonal);
        assert_same_plan(&solution, &Matrix::from(&[[0.5, 0.0], [0.0, 0.5]]), 1e-4);
        assert_eq!(solution.transport_cost(), 0.0);

        let solver = solver(backend, Settings::default().max_iterations(500));
        let infeasible = solver.solve(&diagonal.clone().target_weights(&[0.9, 0.1])).unwrap();
        assert_ne!(infeasible.status(), Status::Converged);
        assert!(solver.solve(&stranded).unwrap_err().to_string().contains("row 1"));

        // Without weight, a stranded row does no harm.
        let harmless = converge(backend, 1e-4, &stranded.clone().source_weights(&[1.0, 0.0]));
        assert!(potentials(&harmless).concat().iter().all(|value| value.is_finite()));
        assert_near(harmless.transport_cost(), 0.5, 1e-4, backend);
    }
}

#[test]
fn totals_that_differ_by_rounding_or_by_more() {
    let problem = Problem::new(Case::squared(8, (5, 5), 2, 0.1).geometry());
    for backend in backends() {
        let rounded = problem.clone().source_weights(&[0.2f32; 5]).target_weights(&[0.2f64; 5]);
        assert_near(converge(backend, 1e-4, &rounded).mass(), 1.0, 1e-4, backend);
        let unequal = problem.clone().target_weights(&[0.4; 5]);
        let message = solver(backend, within(1e-3)).solve(&unequal).unwrap_err().to_string();
        for part in ["total 1", "total 2", "normalize", "unbalanced"] {
            assert!(message.contains(part), "{message}");
        }
        assert_near(converge(backend, 1e-4, &unequal.normalize(true)).mass(), 1.0, 1e-4, backend);
    }
}

#[test]
fn weights_of_one() {
    let unit = Case::squared(9, (96, 96), 2, 0.02).uniform();
    let case = Case { weights: [vec![1.0; 96], vec![1.0; 96]], ..unit.clone() };
    let cost = exact(&unit.problem()).transport_cost();
    for backend in backends() {
        let solution = converge(backend, 1e-4, &case.problem());
        assert_near(solution.mass(), 96.0, 0.01, backend);
        assert_near(solution.transport_cost() / 96.0, cost, 1e-4, backend);
        case.assert_honest(&solution, 1e-4);
    }
}

#[test]
fn weights_over_thirty_orders_of_magnitude() {
    let spread =
        |len: usize| normalised((0..len).map(|i| 1e-30f64.powf(i as f64 / (len - 1) as f64)));
    let case = Case { weights: [spread(100), spread(80)], ..Case::squared(10, (100, 80), 2, 0.02) };
    for backend in backends() {
        case.assert_honest(&converge(backend, 1e-4, &case.problem()), 1e-4);
    }
}

#[test]
fn a_huge_rho_gives_the_balanced_cost() {
    let case = Case::squared(12, (30, 20), 2, 0.01);
    let balanced = exact(&case.problem()).regularized_cost();
    for (source, target) in [(1e8, 1e8), (1e14, 1e14), (1e15, INF)] {
        for backend in backends() {
            let solution = converge(backend, 1e-4, &case.problem().rho(source, target));
            assert_near(solution.regularized_cost(), balanced, 1e-5, (backend, source));
        }
    }
}

#[test]
fn a_huge_epsilon_does_not_drown_the_costs() {
    let problem = Case::squared(13, (30, 20), 2, 1e6).problem();
    let value = |backend| solver(backend, within(1e-3)).divergence(&problem).unwrap().value();
    for backend in [Backend::Auto, Backend::Cpu] {
        assert_near(value(backend), value(Backend::Reference), 1e-6, backend);
    }
}

#[test]
fn numbers_at_the_ends_of_f64() {
    let tiny = Problem::new(Geometry::cost_matrix(&[[0.0, 3e-306], [2e-306, 1e-306]]).unwrap());
    let wild_start = tiny.clone().epsilon(1e-150).start(&[1e200, 0.0], &[0.0, -1e200]);
    for backend in backends() {
        assert_near(converge(backend, 1e-3, &tiny).mass(), 1.0, 1e-3, backend);
        let solution = solve(backend, within(1e-3).max_iterations(50), &wild_start);
        let mut numbers = potentials(&solution).concat();
        numbers.extend([solution.transport_cost(), solution.regularized_cost()]);
        assert!(numbers.iter().all(|number| number.is_finite()), "{solution:?}");
    }
}

#[test]
fn bad_arguments_are_named() {
    let good = [[1.0, 2.0], [3.0, 4.0]];
    let points = |x: &[[f64; 2]], cost| Geometry::points(x, &good, cost).map(drop);
    let problem = Problem::new(Geometry::points(&good, &good, Cost::Euclidean).unwrap());
    let omega = |omega| Settings::default().relaxation(Relaxation::Fixed(omega)).validate();
    let cases: [(Result<()>, &str); 14] = [
        (points(&[[0.0, 0.0], [1.0, f64::NAN]], Cost::Euclidean), "source point 1 has NaN"),
        (points(&[[INF, 0.0]], Cost::Euclidean), "source point 0 has inf"),
        (points(&[], Cost::Euclidean), "no source points"),
        (points(&[[1.0, 0.0], [0.0, 0.0]], Cost::Cosine), "source point 1 is zero"),
        (Geometry::points(&good, &[[1.0]], Cost::Euclidean).map(drop), "dimension 1"),
        (Geometry::cost_matrix(&[[0.0, f64::NAN]]).map(drop), "row 0, column 1"),
        (Geometry::kernel(&[[1.0], [-1.0]]).map(drop), "row 1, column 0"),
        (problem.clone().target_weights(&[1.5, -0.5]).validate(), "target weight 1"),
        (problem.clone().source_weights(&[1.0]).validate(), "1 source weights for 2"),
        (problem.clone().epsilon(0.0).validate(), "epsilon"),
        (problem.clone().epsilon(-1.0).validate(), "epsilon"),
        (problem.clone().rho(1.0, f64::NAN).validate(), "target rho"),
        (omega(0.0), "omega"),
        (omega(2.0), "omega"),
    ];
    for (result, part) in cases {
        let Err(Error::InvalidInput(message)) = result else { panic!("accepted: {part}") };
        assert!(message.contains(part), "{message}");
    }
}
