//! Barycentres against their definition and closed forms, and interpolation.

use std::ops::ControlFlow;

use fastrand::Rng;
use sinkhorn_wgpu::{
    Backend, Barycenter, BarycenterProblem, Cost, Geometry, Matrix, Problem, Relaxation, Settings,
    Status,
};

use crate::support::case::{Case, Ground, cloud, distance, normalised, table, weights};
use crate::support::{
    assert_all_near, assert_near, backends, converge, fast_backends, fixed, oracle, solver, within,
};

#[track_caller]
fn find(backend: Backend, settings: Settings, problem: &BarycenterProblem) -> Barycenter {
    solver(backend, settings).barycenter(problem).unwrap().converged().unwrap()
}

fn square(side: usize) -> Geometry {
    Geometry::grid(&[side; 2], &[1.0; 2], Cost::SquaredEuclidean).unwrap()
}

fn picture(side: usize, level: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    normalised((0..side * side).map(|cell| level((cell / side) as f64, (cell % side) as f64)))
}

fn gaussian(side: usize, [x, y]: [f64; 2], variance: f64) -> Vec<f64> {
    picture(side, |i, j| (-((i - x).powi(2) + (j - y).powi(2)) / (2.0 * variance)).exp())
}

fn rows(inputs: &[Vec<f64>]) -> Matrix {
    Matrix::new(inputs.len(), inputs[0].len(), inputs.concat()).unwrap()
}

#[test]
fn every_geometry_gives_the_barycentre_of_the_definition() {
    let (rng, shares) = (&mut Rng::with_seed(1), [0.2, 0.5, 0.3]);
    for case in [
        Case::grid(1, &[6, 7], Cost::SquaredEuclidean, 0.02),
        Case::grid(2, &[3, 4, 3], Cost::Cityblock, 0.2),
        Case::grid(3, &[23], Cost::SquaredEuclidean, 2e-3),
        Case::squared(4, (17, 17), 5, 0.1).moved(0, |_, _, x| x + 0.3),
    ] {
        let ([x, y], _) = case.points().unwrap();
        let costs = oracle::costs(&case);
        let inputs = [(); 3].map(|()| weights(rng, x.rows()));
        for debias in [false, true].into_iter().filter(|&debias| !debias || x == y) {
            let expected =
                oracle::barycenter(&costs, case.epsilon, &inputs, &shares, debias, 1e-13);
            for geometry in [case.geometry(), Geometry::cost_matrix(&costs).unwrap()] {
                let problem = BarycenterProblem::histograms(geometry, rows(&inputs))
                    .weights(&shares)
                    .epsilon(case.epsilon)
                    .debias(debias);
                for backend in backends() {
                    // Debiasing undoes a blur, which magnifies what the marginals are off by.
                    let (tolerance, slack) =
                        if backend == Backend::Gpu { (2e-5, 1e-3) } else { (1e-10, 1e-8) };
                    let found = find(backend, within(tolerance), &problem);
                    assert_near(
                        distance(&found.measure().masses, &expected),
                        0.0,
                        slack,
                        (case.geometry(), debias, backend),
                    );
                }
            }
        }
    }
}

#[test]
fn gaussians_give_their_closed_forms() {
    let pair = |variances: [f64; 2]| {
        let inputs =
            [gaussian(64, [20.0, 22.0], variances[0]), gaussian(64, [40.0, 38.0], variances[1])];
        BarycenterProblem::histograms(square(64), rows(&inputs)).weights(&[1.0, 3.0])
    };
    // The debiased variance S solves Σ λₖ·√(ε²/4 + 4·S·σₖ²) = √(ε²/4 + 4S²) (Janati et al., 2020).
    let root = |s: f64, other: f64| (4.0f64 + 4.0 * s * other).sqrt();
    let debiased = (0..200).fold(10.0, |s, _| {
        ((0.25 * root(s, 4.0) + 0.75 * root(s, 16.0)).powi(2) - 4.0).sqrt() / 2.0
    });
    for (problem, variance) in [
        (pair([9.0; 2]).epsilon(1.0), 9.0),
        (pair([9.0; 2]).epsilon(4.0).debias(false), 9.0 + 4.0 / 2.0),
        (pair([4.0, 16.0]).epsilon(4.0), debiased),
    ] {
        for backend in fast_backends() {
            let found = find(backend, within(1e-4), &problem);
            assert_near(
                distance(&found.measure().masses, &gaussian(64, [35.0, 34.0], variance)),
                0.0,
                3e-3,
                (variance, backend),
            );
        }
    }
}

#[test]
fn two_narrow_bumps_give_a_narrow_bump_unless_the_bias_is_kept() {
    let inputs = [gaussian(48, [8.0, 9.0], 1.0), gaussian(48, [38.0, 35.0], 1.0)];
    let problem = BarycenterProblem::histograms(square(48), rows(&inputs));
    let off = |problem| {
        distance(
            &find(Backend::Cpu, within(1e-4), &problem).measure().masses,
            &gaussian(48, [23.0, 22.0], 1.0),
        )
    };
    assert!(off(problem.clone().epsilon(1.0)) < 1e-3 && off(problem.clone().epsilon(6.0)) < 0.1);
    assert!(off(problem.epsilon(6.0).debias(false)) > 0.8);
}

fn shapes(side: usize) -> BarycenterProblem {
    let from =
        |i: f64, j: f64, centre: f64| (i / side as f64 - centre).hypot(j / side as f64 - centre);
    let inputs = [
        picture(side, |i, j| f64::from(from(i, j, 0.3) < 0.2)),
        picture(side, |i, j| f64::from((from(i, j, 0.6) - 0.25).abs() < 0.07)),
    ];
    BarycenterProblem::histograms(square(side), rows(&inputs)).epsilon(1.0)
}

#[test]
fn every_omega_converges_and_the_default_is_far_quicker_than_plain_steps() {
    for debias in [false, true] {
        let problem = shapes(32).debias(debias);
        let [plain, high, auto] = [fixed(1.0), fixed(1.95), Settings::default()]
            .map(|settings| find(Backend::Cpu, settings.tolerance(1e-4), &problem));
        assert!(4 * auto.report().iterations < plain.report().iterations, "{debias}");
        for other in [high, auto] {
            assert_near(
                distance(&other.measure().masses, &plain.measure().masses),
                0.0,
                2e-2,
                debias,
            );
        }
    }
}

#[test]
fn a_batch_gives_what_each_gives_alone_and_can_be_cancelled() {
    let cloud = |seed| cloud(&mut Rng::with_seed(seed), 40, 2);
    let problems = [
        shapes(50).weights(&[0.3, 0.7]),
        BarycenterProblem::clouds([cloud(1), cloud(2)], 9),
        shapes(20),
        shapes(50).weights(&[0.0, 1.0]),
    ];
    for backend in fast_backends() {
        let (solver, mut seen) = (solver(backend, within(1e-3)), Vec::new());
        let together = solver.barycenter_batch_with(&problems, |progress| {
            seen.push(progress.finished);
            ControlFlow::Continue(())
        });
        assert!(seen.is_sorted() && seen.last() == Some(&3), "{seen:?}");
        for (problem, together) in problems.iter().zip(together.unwrap()) {
            assert_all_near(
                &together.converged().unwrap().measure().masses,
                &find(backend, within(1e-3), problem).measure().masses,
                1e-5,
                backend,
            );
        }
        for cancelled in
            solver.barycenter_batch_with(&problems[..3], |_| ControlFlow::Break(())).unwrap()
        {
            assert_eq!(cancelled.status(), Status::Cancelled);
            assert_near(cancelled.measure().masses.iter().sum(), 1.0, 1e-9, backend);
        }
    }
}

#[test]
fn f32_does_not_claim_what_it_cannot_resolve() {
    for backend in fast_backends().into_iter().filter(|&backend| backend == Backend::Gpu) {
        let found = solver(backend, within(1e-9)).barycenter(&shapes(16).debias(false)).unwrap();
        assert_eq!(found.status(), Status::Stalled);
        assert!((1e-7..1e-3).contains(&found.report().marginal_error));
    }
}

#[test]
fn a_cloud_and_its_moved_and_scaled_copy_meet_in_between() {
    let x = cloud(&mut Rng::with_seed(5), 30, 2);
    let affine = |scale: f64, shift: f64| table(30, 2, |i, k| scale * x[(i, k)] + shift);
    // A heavy point stands for two, and one without mass for none.
    let doubled = table(61, 2, |i, k| if i == 60 { 99.0 } else { x[(i / 2, k)] });
    let masses: Vec<f64> =
        (0..61).map(|i| if i == 60 { 0.0 } else { 1.0 + (i % 2) as f64 }).collect();
    let problem = BarycenterProblem::clouds([doubled, affine(3.0, 1e3)], 30)
        .cloud_masses(0, &masses)
        .weights(&[3.0, 1.0])
        .epsilon(1e-3);
    for backend in fast_backends() {
        let found = find(backend, within(1e-3), &problem);
        let geometry = Geometry::points(
            found.measure().points.as_ref().unwrap(),
            affine(1.5, 250.0),
            Cost::Euclidean,
        );
        assert!(
            converge(Backend::Cpu, 1e-4, &Problem::new(geometry.unwrap()).epsilon(1e-3))
                .transport_cost()
                < 0.02
        );
    }
}

#[test]
fn debiasing_keeps_a_cloud_from_shrinking() {
    let clouds = [1, 2].map(|seed| cloud(&mut Rng::with_seed(seed), 300, 2));
    let variance = |debias| {
        let found = find(
            Backend::Cpu,
            Settings::default(),
            &BarycenterProblem::clouds(&clouds, 100).epsilon(0.05).debias(debias),
        );
        nalgebra::DMatrix::from(found.measure().points.as_ref().unwrap()).column(0).variance()
    };
    assert_near(12.0 * variance(true), 1.0, 0.08, "debiased");
    assert!(12.0 * variance(false) < 0.75);
}

/// Two copies of a shape on a line, whose barycentre is that shape half way between them.
fn moved_copies(level: fn(f64) -> f64) -> (BarycenterProblem, Vec<f64>) {
    let at = |centre: f64| normalised((0..101).map(|cell| level(f64::from(cell) - centre)));
    let line = Geometry::grid(&[101], &[0.01], Cost::SquaredEuclidean).unwrap();
    (BarycenterProblem::histograms(line, rows(&[at(25.0), at(75.0)])), at(50.0))
}

#[test]
fn converged_speaks_of_the_barycentre_and_not_only_of_its_plans() {
    let (bumps, bump) = moved_copies(|x| (-x * x / 18.0).exp());
    let (blocks, block) = moved_copies(|x| f64::from(x.abs() < 8.0));
    for (problem, expected, is_in_reach) in [
        (bumps.epsilon(0.05), &bump, true),
        (blocks.clone(), &block, true),
        // Edges that are far sharper than √ε take more iterations than anyone has.
        (blocks.clone().epsilon(0.0016), &block, false),
        (blocks.epsilon(0.05), &block, false),
    ] {
        // A tolerance that is given is the only test.
        let hasty = find(Backend::Cpu, within(1e-3), &problem);
        assert!(distance(&hasty.measure().masses, expected) > 0.02);
        for backend in fast_backends() {
            let found = solver(backend, Settings::default()).barycenter(&problem).unwrap();
            let off = distance(&found.measure().masses, expected);
            if found.status() == Status::Converged {
                assert_near(off, 0.0, 0.02, (backend, found.report().epsilon));
                assert_eq!(found.note(), None);
            } else {
                assert!(!is_in_reach || backend == Backend::Gpu, "{off} after {:?}", found.note());
                assert_eq!(found.status(), Status::Stalled);
                assert!(found.note().unwrap().contains("lower epsilon"));
            }
        }
        let limit = Settings::default().max_iterations(hasty.report().iterations + 2);
        let limited = solver(Backend::Cpu, limit).barycenter(&problem).unwrap();
        assert_eq!(limited.status(), Status::MaxIterations);
    }
}

#[test]
fn free_points_go_on_until_they_have_settled() {
    let wide = |scale: f64| table(8, 1, |i, _| scale * (i as f64 / 7.0).powi(3));
    let problem = BarycenterProblem::clouds([wide(1.0), wide(3.0)], 8).epsilon(0.5);
    let points = |settings| {
        let mut points =
            find(Backend::Cpu, settings, &problem).measure().points.clone().unwrap().into_vec();
        points.sort_by(f64::total_cmp);
        points
    };
    let exact = points(within(1e-8));
    let spread = nalgebra::DMatrix::from(&wide(5f64.sqrt())).variance().sqrt();
    let off = |settings| distance(&points(settings), &exact) / 8.0 / spread;
    assert!(off(within(1e-3)) > 0.02, "{}", off(within(1e-3)));
    assert_near(off(Settings::default()), 0.0, 0.02, "at the defaults");
}

#[test]
fn a_point_that_shares_a_strays_mass_comes_to_rest() {
    let rng = &mut Rng::with_seed(1);
    let [x, y] = [101, 90].map(|len| cloud(rng, len, 2));
    let x = table(101, 2, |i, axis| if (i, axis) == (100, 0) { 1000.0 } else { x[(i, axis)] });
    let settings = Settings::default().max_iterations(1500);
    let found = find(Backend::Cpu, settings, &BarycenterProblem::clouds([x, y], 50));
    let points = found.measure().points.as_ref().unwrap();
    let mut along = Vec::from_iter((0..50).map(|i| points[(i, 0)]));
    along.sort_by(f64::total_cmp);
    // The stray is 50/101 of that point's mass, in the input that counts for half.
    assert_near(along[49], 0.5 * 1000.0 * 50.0 / 101.0, 2.0, "the far point");
    assert!(along[0] > 0.0 && along[48] < 1.0, "{along:?}");
}

fn default_epsilon(problem: &BarycenterProblem) -> f64 {
    let hasty = solver(Backend::Cpu, Settings::default().max_iterations(1));
    hasty.barycenter(problem).unwrap().report().epsilon
}

#[test]
fn the_default_epsilon_of_clouds_is_the_same_in_any_order() {
    let a = cloud(&mut Rng::with_seed(1), 40, 2);
    let b = table(30, 2, |i, k| 100.0 * a[(i, k)]);
    let [first, others @ ..] = [[&a, &b, &a], [&a, &a, &b], [&b, &a, &a]]
        .map(|clouds| default_epsilon(&BarycenterProblem::clouds(clouds, 5)));
    for other in others {
        assert_near(other / first, 1.0, 1e-12, "three clouds");
    }
    // Between two clouds it is a tenth of the default for the transport between them, once centred.
    let centred = |cloud: &Matrix| {
        let mean = nalgebra::DMatrix::from(cloud).row_mean();
        table(cloud.rows(), 2, |i, k| cloud[(i, k)] - mean[k])
    };
    let geometry = Geometry::points(centred(&a), centred(&b), Cost::SquaredEuclidean).unwrap();
    let expected = 0.1 * converge(Backend::Cpu, 1e-3, &Problem::new(geometry)).report().epsilon;
    for pair in [[&a, &b], [&b, &a]] {
        let found = default_epsilon(&BarycenterProblem::clouds(pair, 5));
        assert_near(found / expected, 1.0, 1e-9, "two clouds");
    }
}

#[test]
fn a_stray_point_leaves_the_default_epsilon_and_the_other_points_alone() {
    let lattice = |len: usize, raised: f64| {
        table(len, 2, |i, axis| match (i, axis) {
            (100, 0) => 1000.0,
            (100, _) => raised,
            (_, 0) => (i / 10) as f64 / 9.0,
            _ => (i % 10) as f64 / 9.0 + raised,
        })
    };
    let problem = |len| BarycenterProblem::clouds([lattice(len, 0.0), lattice(len, 2.0)], len);
    let found = find(Backend::Cpu, Settings::default(), &problem(101));
    assert_near(found.report().epsilon / default_epsilon(&problem(100)), 1.0, 1e-9, "ε");
    let points = found.measure().points.as_ref().unwrap();
    let geometry = Geometry::points(points, lattice(101, 1.0), Cost::Euclidean).unwrap();
    let off = converge(Backend::Cpu, 1e-6, &Problem::new(geometry).epsilon(1e-3)).transport_cost();
    assert_near(off, 0.0, 0.02, "the mean distance from the lattice");

    let on_fixed_points = |len| {
        let case = Case::new(
            Ground::Points([lattice(len, 0.0), lattice(len, 0.0)], Cost::SquaredEuclidean),
            [vec![], vec![]],
            1.0,
        );
        let costs = Geometry::cost_matrix(oracle::costs(&case)).unwrap();
        default_epsilon(&BarycenterProblem::histograms(costs, table(2, len, |_, _| 1.0)))
    };
    assert_near(on_fixed_points(101) / on_fixed_points(100), 1.0, 1e-9, "ε on a matrix");
}

#[test]
fn bad_input_is_named() {
    let two = BarycenterProblem::histograms(square(2), &[[1.0; 4], [0.0; 4]]);
    let stored = |costs: &[[f64; 2]]| {
        BarycenterProblem::histograms(Geometry::cost_matrix(costs).unwrap(), &[[1.0, 2.0]])
    };
    let clouds = BarycenterProblem::clouds([&[[0.0], [1.0]], &[[0.0], [f64::NAN]]], 2);
    for (problem, cause) in [
        (two.clone(), "input 1's weights are all zero"),
        (two.clone().weights(&[0.0, 0.0]), "barycentre weights are all zero"),
        (two.clone().weights(&[1.0]), "1 barycentre weights for 2 inputs"),
        (two.clone().epsilon(0.0), "epsilon"),
        (BarycenterProblem::histograms(square(2), &[[1.0; 3]]), "3 masses"),
        (stored(&[[0.0, f64::INFINITY], [1.0, 0.0]]), "finite costs"),
        (stored(&[[0.0, 2.0], [1.0, 0.0]]), "symmetric"),
        (BarycenterProblem::clouds(Vec::<Matrix>::new(), 2), "at least one input"),
        (clouds.clone(), "input 1's point 1"),
        (clouds.clone().cloud_masses(2, &[1.0]), "cloud 2"),
        (clouds.cloud_masses(0, &[1.0]), "1 masses for the 2 points"),
    ] {
        let error =
            solver(Backend::Cpu, Settings::default()).barycenter(&problem).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    assert!(
        solver(Backend::Cpu, Settings::default().relaxation(Relaxation::Guaranteed))
            .barycenter(&shapes(8))
            .is_err()
    );
}

#[test]
fn an_interpolation_keeps_edges_sharp_and_leaves_no_holes() {
    let block = |corner: f64, size: f64| {
        picture(60, |i, j| f64::from([i, j].iter().all(|x| (corner..corner + size).contains(x))))
    };
    let ends = [block(4.0, 10.0), block(26.0, 30.0)];
    let problem =
        Problem::new(square(60)).source_weights(&ends[0]).target_weights(&ends[1]).epsilon(1.0);
    for backend in fast_backends() {
        let solution = converge(backend, 1e-4, &problem);
        for (t, expected, slack) in
            [(0.0, &ends[0], 1e-12), (1.0, &ends[1], 1e-12), (0.5, &block(15.0, 20.0), 0.1)]
        {
            let masses = solution.interpolate(t).unwrap().masses;
            assert_near(distance(&masses, expected), 0.0, slack, (t, backend));
            assert_near(masses.iter().sum(), 1.0, 1e-9, t);
        }
        assert!(solution.interpolate(1.5).is_err());
    }
    let clouds =
        Geometry::points(&[[0.0], [1.0]], &[[10.0], [15.0]], Cost::SquaredEuclidean).unwrap();
    let quarter =
        converge(Backend::Cpu, 1e-6, &Problem::new(clouds).epsilon(0.1)).interpolate(0.25).unwrap();
    assert_all_near(quarter.points.unwrap().as_slice(), &[2.5, 4.5], 1e-4, "clouds");
}
