//! Matrix scaling as a job of its own.

use sinkhorn_wgpu::nalgebra::{DMatrix, DVector};
use sinkhorn_wgpu::{Backend, Geometry, Job, Problem, Settings, Status};

use super::dense::Scaling;
use crate::support::app::App;
use crate::support::{assert_all_near, assert_near, backends, solve, within};

#[test]
fn the_scalings_solve_the_papers_equations_and_have_equal_sums() {
    let mut rng = fastrand::Rng::with_seed(1);
    let entry = |_, _| if rng.f64() < 0.4 { 0.0 } else { 1e20 * (-12.0 * rng.f64()).exp() };
    let kernel = DMatrix::from_fn(37, 23, entry);
    let scaling = Scaling::new(kernel, (1..=37).map(f64::from).collect(), vec![1.0; 23]);
    let Scaling { kernel, a, b } = &scaling;
    for backend in backends() {
        let solution = solve(backend, Settings::default().tolerance(2e-5), &scaling.problem());
        let (u, v) = solution.converged().unwrap().scalings().unwrap();
        let [u, v] = [u, v].map(DVector::from_vec);
        let rows = u.component_mul(&(kernel * &v)) - a;
        let columns = v.component_mul(&kernel.tr_mul(&u)) - b;
        assert_near(rows.lp_norm(1) + columns.lp_norm(1), 0.0, 2e-5, backend);
        assert_near(u.sum() / v.sum(), 1.0, 1e-12, backend);
    }
}

#[test]
fn a_kernel_whose_zeros_leave_no_solution_never_converges() {
    let diagonal = Geometry::kernel(&[[1.0, 0.0], [0.0, 1.0]]).unwrap();
    let triangle = Geometry::kernel(&[[1.0, 1.0], [0.0, 1.0]]).unwrap();
    for backend in backends() {
        let status = |kernel: &Geometry, b: [f64; 2]| {
            let problem = Problem::new(kernel.clone()).target_weights(&b);
            let solution = solve(backend, Settings::default().max_iterations(1000), &problem);
            assert!(solution.source_potential().iter().all(|value| value.is_finite()));
            solution.status()
        };
        assert_eq!(status(&diagonal, [0.9, 0.1]), Status::NoSolution, "{backend}");
        // This misses by less than the tolerance.
        assert_eq!(status(&diagonal, [0.5001, 0.4999]), Status::NoSolution, "{backend}");

        assert_eq!(status(&triangle, [0.4, 0.6]), Status::Converged, "{backend}");
    }
}

#[test]
fn the_rows_that_leave_no_plan_are_named_at_once() {
    let kernel = Geometry::kernel(&[[1.0, 1.0, 1.0], [0.0, 1.0, 2.0], [0.0, 0.0, 3.0]]).unwrap();
    let problem =
        Problem::new(kernel).source_weights(&[1.0, 1.0, 8.0]).target_weights(&[1.0, 4.0, 5.0]);
    for backend in backends() {
        let solution = solve(backend, Settings::default(), &problem);
        assert_eq!((solution.status(), solution.report().iterations), (Status::NoSolution, 1));
        assert!(solution.note().unwrap().contains("row 2 (weight 8) only to column 2 (weight 5)"));
    }
}

#[test]
fn totals_that_differ_by_rounding_are_blamed_only_below_that() {
    let problem = Problem::new(Geometry::kernel(&[[1.0, 0.0], [0.0, 1.0]]).unwrap())
        .target_weights(&[0.500_005, 0.499_995]);
    let [loose, tight] =
        [1e-3, 1e-9].map(|tolerance| solve(Backend::Cpu, within(tolerance), &problem));
    assert_eq!((loose.status(), loose.note()), (Status::Converged, None));
    assert_eq!(tight.status(), Status::NoSolution);
    assert!(tight.note().unwrap().contains("row 1"));
}

#[test]
fn a_job_finds_the_limit_too() {
    let Some(app) = App::shared() else { return };
    let triangle = Problem::new(Geometry::kernel(&[[1.0, 1.0], [0.0, 1.0]]).unwrap());
    let mut job = Job::new(&app.gpu, &[triangle], &within(2e-5)).unwrap();
    app.finish(&mut job, 1 << 22);
    let solution = job.solutions().unwrap().remove(0).converged().unwrap();
    assert_all_near(solution.plan().unwrap().as_slice(), &[0.5, 0.0, 0.0, 0.5], 1e-6, "plan");
}

#[test]
fn a_plan_that_exists_only_as_a_limit_is_returned() {
    // Trips from stop i to a later stop j + 1. The bus is empty after stop 2.
    let kernel = DMatrix::from_fn(4, 4, |i, j| if j >= i { 1.0 } else { 0.0 });
    let (boarding, alighting) = ([6.0, 4.0, 3.0, 5.0], [2.0, 8.0, 1.0, 7.0]);
    let problem = Problem::new(Geometry::kernel(&kernel).unwrap())
        .source_weights(&boarding)
        .target_weights(&alighting);
    let trips =
        [[2.0, 4.0, 0.0, 0.0], [0.0, 4.0, 0.0, 0.0], [0.0, 0.0, 1.0, 2.0], [0.0, 0.0, 0.0, 5.0]];
    for backend in backends() {
        let solution =
            solve(backend, Settings::default().tolerance(2e-5), &problem).converged().unwrap();
        let plan = solution.plan().unwrap();
        assert_all_near(plan.as_slice(), trips.as_flattened(), 1e-3, backend);
        assert!(plan[(0, 2)] < 1e-15 && solution.report().iterations < 100);
        assert!(solution.scalings().unwrap_err().to_string().contains("u and v are not finite"));
    }
}

#[test]
fn a_row_of_zeros_is_named() {
    let problem = Problem::new(Geometry::kernel(&[[1.0, 1.0], [0.0, 0.0]]).unwrap());
    assert!(sinkhorn_wgpu::solve(&problem).unwrap_err().to_string().contains("row 1"));
}
