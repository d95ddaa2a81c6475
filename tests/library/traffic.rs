//! How often the host and the device wait for each other.

use sinkhorn_wgpu::{Backend, Problem, Settings, Solution, Status};

use crate::support::case::Case;
use crate::support::data::Known;
use crate::support::{converge, fixed, skips_gpu, solve, solver, within};

/// Whether the device has seldom waited, has seldom reported, and has taken few dispatches an iteration.
fn signs_of_steering_itself(solution: &Solution) -> [bool; 3] {
    let traffic = solution.traffic().unwrap();
    let iterations = solution.report().iterations;
    [
        traffic.idle_waits <= 5,
        traffic.round_trips <= iterations / 9 + 5,
        traffic.dispatches <= 3 * u64::from(iterations),
    ]
}

#[track_caller]
fn assert_kept_busy(case: &Case) {
    let solution = converge(Backend::Gpu, 1e-4, &case.problem());
    case.assert_honest(&solution, 1e-4);
    assert!(solution.report().iterations > 60, "so short a solve shows nothing: {solution:?}");
    assert_eq!(signs_of_steering_itself(&solution), [true; 3], "{:?}", solution.traffic());
}

#[test]
fn the_device_iterates_while_the_host_decides() {
    if skips_gpu() {
        return;
    }
    let case = Case::squared(1, (500, 600), 2, 3e-4);
    assert_kept_busy(&case);
    // The same signs have to tell when the host steers: by mixing under a low limit, or at a fixed ω.
    let signs =
        |settings| signs_of_steering_itself(&solve(Backend::Gpu, settings, &case.problem()));
    assert!(!signs(within(1e-4).max_iterations(900))[0]);
    assert_eq!(signs(fixed(1.5).max_iterations(60))[1..], [false; 2]);
}

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn it_does_so_on_the_colours_of_photos() {
    if !skips_gpu() {
        assert_kept_busy(
            &Known::all().iter().find(|known| known.name == "ocean-sharp").unwrap().case,
        );
    }
}

#[test]
fn a_batch_of_small_problems_takes_a_few_round_trips() {
    if skips_gpu() {
        return;
    }
    let cases: Vec<_> =
        (0..200).map(|seed| Case::squared(seed, (64, 64), 2, 0.02).uniform()).collect();
    let problems: Vec<_> = cases.iter().map(Case::problem).collect();
    let solutions: Vec<Solution> =
        solver(Backend::Gpu, within(1e-4)).solve_batch(&problems).unwrap();
    for (case, solution) in cases.iter().zip(&solutions) {
        assert_eq!(solution.status(), Status::Converged);
        case.assert_honest(solution, 1e-4);
    }
    let traffic = solutions[0].traffic().unwrap();
    assert!(traffic.round_trips <= 3 && traffic.dispatches <= 20, "{traffic:?}");
}

#[test]
fn the_test_of_their_costs_takes_no_more() {
    if skips_gpu() {
        return;
    }
    let problem = |seed| Problem::new(Case::squared(seed, (32, 32), 2, 1.0).geometry());
    let problems: Vec<_> = (0..900).map(problem).collect();
    let solutions = solver(Backend::Gpu, Settings::default()).solve_batch(&problems).unwrap();
    for solution in &solutions {
        assert_eq!(solution.status(), Status::Converged);
        let scale = solution.transport_cost().max(solution.report().epsilon);
        assert!(solution.cost_error() <= 2e-3 * scale, "{solution:?}");
    }
    assert!(solutions[0].traffic().unwrap().round_trips <= 3, "{:?}", solutions[0].traffic());
}

#[test]
fn the_cpu_has_no_traffic() {
    assert_eq!(
        converge(Backend::Cpu, 1e-3, &Case::squared(1, (5, 6), 2, 0.1).problem()).traffic(),
        None
    );
}
