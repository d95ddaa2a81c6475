//! Barycentres against their definition and closed forms, and interpolation.

use std::ops::ControlFlow;

use fastrand::Rng;
use sinkhorn_wgpu::{
    Backend, Barycenter, BarycenterProblem, Cost, Geometry, Matrix, Problem, Relaxation, Settings,
    Status,
};

use crate::support::case::{Case, between, cloud, normalised, table, weights};
use crate::support::{
    assert_all_near, assert_near, backends, converge, fast_backends, fixed, solver, within,
};

#[track_caller]
fn find(backend: Backend, settings: Settings, problem: &BarycenterProblem) -> Barycenter {
    solver(backend, settings).barycenter(problem).unwrap().converged().unwrap()
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).sum()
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

/// Iterated Bregman projections on the dense kernel, with Janati's correction if `debias`.
fn by_definition(
    costs: &Matrix,
    epsilon: f64,
    inputs: &[Vec<f64>],
    shares: &[f64],
    debias: bool,
) -> Vec<f64> {
    let kernel = nalgebra::DMatrix::from(costs).map(|cost| (-cost / epsilon).exp());
    let mut d = nalgebra::DVector::repeat(costs.columns(), 1.0);
    let (mut scalings, mut barycenter) = (vec![d.clone(); inputs.len()], d.clone());
    for _ in 0..6000 {
        let arriving = |(input, v): (&Vec<f64>, &_)| {
            kernel.tr_mul(&nalgebra::DVector::from(input.clone()).component_div(&(&kernel * v)))
        };
        let sums: Vec<_> = inputs.iter().zip(&scalings).map(arriving).collect();
        barycenter = sums.iter().zip(shares).fold(d.clone(), |product, (sum, &share)| {
            product.component_mul(&sum.map(|x| x.powf(share)))
        });
        scalings = sums.iter().map(|sum| barycenter.component_div(sum)).collect();
        if debias {
            d = d.component_mul(&barycenter).component_div(&(&kernel * &d)).map(f64::sqrt);
        }
    }
    barycenter.as_slice().to_vec()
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
        let ([x, y], cost) = case.points().unwrap();
        let costs = table(x.rows(), y.rows(), |i, j| between(x.row(i), y.row(j), cost));
        let inputs = [(); 3].map(|()| weights(rng, x.rows()));
        for debias in [false, true].into_iter().filter(|&debias| !debias || x == y) {
            let expected = by_definition(&costs, case.epsilon, &inputs, &shares, debias);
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
