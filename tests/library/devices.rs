//! Two devices in one process, against one.

use std::ops::ControlFlow;
use std::sync::LazyLock;

use sinkhorn_wgpu::{Backend, BarycenterProblem, Cost, Error, Gpu, Problem, Solver, Status};

use crate::support::case::{Case, SLACK, table};
use crate::support::ranks::{self, on_ranks, own_rows, real_error, share};
use crate::support::{assert_all_near, assert_near, exact, gpu, solver, within};

/// The usual device, and another on the same adapter.
fn two(tolerance: f64) -> Option<Solver> {
    static BOTH: LazyLock<Option<Solver>> = LazyLock::new(|| {
        let first = gpu()?.clone();
        Some(Solver::from(first.clone()).devices([first, Gpu::open_adapter(0).unwrap()]).unwrap())
    });
    Some(BOTH.clone()?.settings(within(tolerance)))
}

#[test]
fn one_problem_is_split_by_its_rows() {
    let Some(both) = two(3e-5) else { return };
    let cases = [
        Case::squared(1, (150, 70), 2, 0.01),
        Case::squared(2, (150, 70), 9, 0.03).rho(0.5, 1.0),
        Case::squared(3, (1, 70), 2, 0.05),
        Case::matrix(4, (150, 70), 0.02),
    ];
    for (number, case) in cases.iter().enumerate() {
        let (found, expected) = (both.solve(&case.problem()).unwrap(), exact(&case.problem()));
        case.assert_honest(&found, 3e-5);
        assert_eq!((found.status(), found.backend()), (Status::Converged, Backend::Gpu));
        assert_eq!(found.device().matches('%').count(), 2, "{found:?}");
        // Each half-step comes back from the devices.
        assert!(found.traffic().unwrap().round_trips >= found.report().iterations);
        assert_near(found.transport_cost(), expected.transport_cost(), 1e-4, number);
        let [found, expected] = [found, expected].map(|solution| {
            let (gradients, m) = (solution.gradients().unwrap(), case.weights[0].len());
            let product = solution.apply_transpose(table(m, 1, |i, _| (i as f64).cos())).ok();
            let parts =
                [product, solution.map().ok(), gradients.source_points, gradients.target_points];
            Vec::from_iter(parts.into_iter().flatten().flat_map(|part| part.into_vec()))
        });
        assert_all_near(&found, &expected, 2e-4, number);
    }
}

#[test]
fn a_sharp_cloud_gets_extended_precision() {
    let Some(both) = two(1e-4) else { return };
    // The target is stretched, which makes the potentials thousands of ε.
    let case = Case::squared(5, (100, 100), 1, 1e-4).moved(1, |_, _, y| 4.0 * y);
    let solution = both.solve(&case.problem()).unwrap();
    case.assert_honest(&solution, 1e-4);
    assert_eq!(solution.status(), Status::Converged);
}

#[test]
fn a_batch_is_split_by_its_problems() {
    let Some(both) = two(1e-4) else { return };
    let cases = (0..7).map(|k| Case::squared(k, (40 + 9 * k as usize, 50), 2, 0.01));
    let cases = Vec::from_iter(cases.chain([Case::grid(7, &[9, 8], Cost::SquaredEuclidean, 0.01)]));
    let problems = Vec::from_iter(cases.iter().map(Case::problem));
    let alone = solver(Backend::Gpu, within(1e-4));
    let [found, expected] = [&both, &alone].map(|solver| solver.solve_batch(&problems).unwrap());
    for (found, expected) in found.iter().zip(expected) {
        assert_eq!(found.report().iterations, expected.report().iterations);
        assert_all_near(
            found.map().unwrap().as_slice(),
            expected.map().unwrap().as_slice(),
            1e-6,
            found,
        );
    }

    let [found, expected] = [&both, &alone].map(|solver| solver.divergence(&problems[0]).unwrap());
    assert_near(found.value(), expected.value(), 1e-5, "a divergence");
    let inputs = table(2, 72, |k, cell| cases[7].weights[k][cell]);
    let problem = BarycenterProblem::histograms(cases[7].geometry(), inputs).epsilon(0.02);
    let [found, expected] = [&both, &alone].map(|solver| solver.barycenter(&problem).unwrap());
    assert_all_near(&found.measure().masses, &expected.measure().masses, 1e-5, "a barycentre");
}

#[test]
fn auto_finishes_in_f64_and_each_rank_may_have_several_devices() {
    let Some(gpu) = gpu() else { return };
    let auto =
        Solver::default().devices([gpu.clone(), gpu.clone()]).unwrap().settings(within(2e-7));
    let case = Case::squared(6, (90, 70), 9, 0.05);
    let shares = on_ranks(2, |cluster| {
        let problem = share(&case, own_rows(&[70, 20], cluster)).epsilon(case.epsilon);
        ranks::solve(&auto, cluster, &problem).unwrap()
    });
    assert!(real_error(&case, &shares) <= SLACK * 2e-7);
    for solution in [&shares[0], &auto.solve(&case.problem()).unwrap()] {
        assert_eq!(solution.status(), Status::Converged);
        assert!(solution.device().contains(", then CPU"), "{solution:?}");
    }
}

#[test]
fn a_device_that_is_missing_or_lost_is_an_error() {
    let Some(gpu) = gpu() else { return };
    let missing = Gpu::open_adapter(Gpu::adapters().len()).unwrap_err();
    assert!(missing.to_string().starts_with("there is no device"), "{missing}");

    let doomed = Gpu::open_adapter(0).unwrap();
    let both = Solver::from(gpu.clone()).devices([gpu.clone(), doomed.clone()]).unwrap();
    let problems: [Problem; 1] = [Case::squared(1, (300, 300), 2, 0.002).problem()];
    let outcome = both.solve_batch_with(&problems, |_| {
        doomed.device().destroy();
        ControlFlow::Continue(())
    });
    assert!(matches!(outcome, Err(Error::Device(_))), "{outcome:?}");
}
