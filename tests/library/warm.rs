//! A warm solver goes on from its last problems, in their memory. Products keep their engine too.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use sinkhorn_wgpu::{Backend, Cost, Problem, Settings, Status};

use crate::support::case::{Case, table};
use crate::support::{assert_all_near, assert_near, backends, converge, solver, within};

thread_local! {
    static LARGEST_ALLOCATION: Cell<usize> = const { Cell::new(0) };
    /// Each test keeps its own, since a new thread allocates a buffer for its first matrix product.
    static POOL: rayon::ThreadPool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
}

struct Watching;

// SAFETY: it passes every call on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Watching {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LARGEST_ALLOCATION.set(LARGEST_ALLOCATION.get().max(layout.size()));
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Watching = Watching;

/// In bytes. The work runs in a pool of one thread, so that this thread sees all of it.
fn largest_allocation(work: impl FnOnce() + Send) -> usize {
    POOL.with(|pool| {
        pool.install(|| {
            LARGEST_ALLOCATION.set(0);
            work();
            LARGEST_ALLOCATION.get()
        })
    })
}

fn nudged(case: &Case, step: usize) -> Case {
    case.moved(0, |i, axis, x| x + 2e-3 * step as f64 * ((i + axis) % 3) as f64)
}

#[test]
fn a_changed_problem_is_solved_in_fewer_iterations_and_earlier_solutions_stay_right() {
    for backend in backends() {
        let cold = solver(backend, within(1e-4));
        let warm = cold.clone().warm();
        let first = Case::squared(1, (150, 120), 2, 2e-3);
        let mut earlier = Vec::new();
        for step in 0..3 {
            let case = nudged(&first, step);
            let solution = warm.solve(&case.problem()).unwrap().converged().unwrap();
            case.assert_honest(&solution, 1e-4);
            let from_nothing = cold.solve(&case.problem()).unwrap();
            let iterations = [&solution, &from_nothing].map(|it| it.report().iterations);
            assert_eq!(iterations[0] < iterations[1], step > 0, "{backend}: {iterations:?}");
            earlier.push((solution, from_nothing));
        }
        for (solution, from_nothing) in earlier {
            let maps = [solution, from_nothing].map(|it| it.map().unwrap());
            assert_all_near(maps[0].as_slice(), maps[1].as_slice(), 2e-3, backend);
        }
    }
}

#[test]
fn whatever_follows_is_solved_right() {
    let clouds = Case::squared(1, (90, 70), 2, 0.01);
    let batches = [
        vec![clouds.clone()],
        vec![Case::squared(2, (90, 70), 2, 1e-3), clouds.clone()],
        vec![Case::squared(3, (90, 70), 2, 0.3).rho(0.5, 2.0), Case::matrix(4, (90, 70), 0.01)],
        vec![clouds.moved(1, |_, _, y| 5.0 * y), Case::matrix(5, (90, 70), 0.02)],
        vec![Case::squared(6, (90, 70), 40, 0.2)],
        vec![Case::squared(7, (90, 70), 40, 0.2)],
        vec![Case::grid(8, &[9, 8], Cost::SquaredEuclidean, 0.01)],
        vec![],
        vec![Case::squared(9, (30, 200), 3, 0.01)],
    ];
    for backend in backends() {
        let warm = solver(backend, within(1e-3)).warm();
        for cases in &batches {
            let problems: Vec<_> = cases.iter().map(Case::problem).collect();
            let solutions = warm.solve_batch(&problems).unwrap();
            assert_eq!(solutions.len(), cases.len());
            for (case, solution) in cases.iter().zip(solutions) {
                assert_eq!(solution.status(), Status::Converged, "{backend}");
                case.assert_honest(&solution, 1e-3);
            }
            assert!(warm.solve(&clouds.problem().epsilon(-1.0)).is_err());
        }
        for step in 0..2 {
            let problem = nudged(&clouds, step).problem();
            let expected = solver(Backend::Cpu, within(1e-8)).divergence(&problem).unwrap().value();
            assert_near(warm.divergence(&problem).unwrap().value(), expected, 1e-4, backend);
        }
    }
}

#[test]
fn the_cpu_allocates_no_new_kernel_for_a_warm_solve_or_a_second_product() {
    const SIDE: usize = 700;
    let kernel_bytes = 4 * SIDE * SIDE;
    let matrices = [1, 2].map(|seed| Case::matrix(seed, (SIDE, SIDE), 0.05));
    let wide_clouds = [3, 4].map(|seed| Case::squared(seed, (SIDE, SIDE), 10, 0.5));
    for cases in [matrices, wide_clouds] {
        let [first, second]: [Problem; 2] = cases.each_ref().map(Case::problem);
        let warm = solver(Backend::Cpu, Settings::default()).warm();
        let solve = |problem| largest_allocation(|| drop(warm.solve(problem).unwrap()));
        assert!(solve(&first) >= kernel_bytes);
        assert!(solve(&second) < kernel_bytes / 4);
    }

    let solution = converge(Backend::Cpu, 1e-3, &Case::matrix(1, (SIDE, SIDE), 0.05).problem());
    let ones = table(SIDE, 1, |_, _| 1.0);
    let apply = || largest_allocation(|| drop(solution.apply(&ones).unwrap()));
    assert!(apply() >= kernel_bytes);
    // Other tests' products may take its place among those that are kept, but not every time.
    assert!((0..20).any(|_| apply() < kernel_bytes / 4));
}

#[test]
fn only_the_last_few_solutions_keep_a_kernel_for_their_products() {
    let problems: Vec<_> =
        (0..8).map(|seed| Case::matrix(seed, (300, 300), 0.05).problem()).collect();
    let solutions = solver(Backend::Cpu, Settings::default()).solve_batch(&problems).unwrap();
    let ones = table(300, 1, |_, _| 1.0);
    for solution in solutions.iter().chain(&solutions) {
        assert!(largest_allocation(|| drop(solution.apply(&ones).unwrap())) >= 4 * 300 * 300);
    }
}
