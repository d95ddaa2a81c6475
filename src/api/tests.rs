//! The default path of a machine that has a real GPU, with any adapter standing in for that.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use super::Solver;
use crate::core::{AutoDevice, Choice};
use crate::testing::clouds;
use crate::{Backend, Error, Matrix, Relaxation, Settings, Solution, Status};

/// It takes problems of at least 100 points a side.
fn auto(tolerance: f64) -> Option<(Solver, Arc<AutoDevice>)> {
    crate::testing::gpu()?;
    let device = AutoDevice::new(|_| true, [1e4; 2]);
    Some((
        Solver::on(Choice::Auto(device.clone())).settings(Settings::default().tolerance(tolerance)),
        device,
    ))
}

fn lose(device: &AutoDevice) {
    pollster::block_on(device.get(f64::MAX)).unwrap().device().destroy();
}

fn marginal_error(solution: &Solution) -> f64 {
    let plan = nalgebra::DMatrix::from(&solution.plan().unwrap());
    let rows = plan.column_sum();
    let columns = plan.row_sum();
    rows.add_scalar(-1.0 / rows.len() as f64).lp_norm(1)
        + columns.add_scalar(-1.0 / columns.len() as f64).lp_norm(1)
}

fn distance(a: &Matrix, b: &Matrix) -> f64 {
    a.as_slice().iter().zip(b.as_slice()).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

#[test]
fn small_problems_stay_on_the_cpu_and_large_ones_go_to_the_gpu() {
    let Some((solver, _)) = auto(1e-3) else { return };
    for (len, backend) in [(99, Backend::Cpu), (100, Backend::Gpu)] {
        let solution = solver.solve(&clouds([len; 2], 2, 0.01)).unwrap();
        assert_eq!((solution.backend(), solution.status()), (backend, Status::Converged));
    }
}

#[test]
fn a_device_is_opened_once_the_work_has_added_up_and_is_then_used_for_less() {
    let Some(_) = crate::testing::gpu() else { return };
    let solver = Solver::on(Choice::Auto(AutoDevice::new(|_| true, [1e3, 2.5e4])));
    let used = [100, 100, 40, 100, 40, 20]
        .map(|len| solver.solve(&clouds([len; 2], 2, 0.1)).unwrap().backend() == Backend::Gpu);
    assert_eq!(used, [false, false, false, true, true, false]);
}

#[test]
fn f64_finishes_what_the_gpu_cannot_and_progress_counts_the_whole_batch() {
    let Some((solver, _)) = auto(1e-5) else { return };
    let mut seen = Vec::new();
    let problems = [1e-6, 0.1, 1e-6].map(|epsilon| clouds([150, 140], 2, epsilon));
    let solutions = solver.solve_batch_with(&problems, |progress| {
        seen.push((progress.finished, progress.total));
        ControlFlow::Continue(())
    });
    for (solution, is_sharp) in solutions.unwrap().iter().zip([true, false, true]) {
        assert_eq!(solution.status(), Status::Converged);
        assert!(marginal_error(solution) <= 1e-5, "{solution:?}");
        assert_eq!(solution.device().contains(", then CPU"), is_sharp, "{solution:?}");
    }
    assert!(seen.is_sorted() && seen.iter().all(|&(_, total)| total == 3), "{seen:?}");
    assert_eq!(seen.last(), Some(&(3, 3)));
}

#[test]
fn after_a_fault_the_cpu_stands_in_and_the_next_solve_has_a_new_device() {
    let Some((solver, device)) = auto(1e-4) else { return };
    let problem = clouds([150, 140], 2, 0.01);
    let before = solver.solve(&problem).unwrap();
    let map = before.map().unwrap();
    let mut is_lost = false;
    let during = solver.solve_batch_with(std::slice::from_ref(&problem), |_| {
        if !std::mem::replace(&mut is_lost, true) {
            lose(&device);
        }
        ControlFlow::Continue(())
    });
    let during = during.unwrap().remove(0).converged().unwrap();
    assert_eq!(during.backend(), Backend::Cpu);
    assert!(marginal_error(&during) <= 1e-4);
    assert!(distance(&before.map().unwrap(), &map) < 1e-5);
    assert_eq!(solver.solve(&problem).unwrap().converged().unwrap().backend(), Backend::Gpu);
}

#[test]
fn with_checkpoints_a_fault_ends_the_solve_and_the_next_goes_on_from_there() {
    let Some((solver, device)) = auto(1e-4) else { return };
    // Under a fixed ω the device stays in step with the host, so every round can be saved.
    let in_step = Settings::default().relaxation(Relaxation::Fixed(1.2)).tolerance(1e-4);
    let folder = std::env::temp_dir().join(format!("sinkhorn-fault-{}", std::process::id()));
    let solver = solver.settings(in_step).checkpoint(&folder, Duration::ZERO);
    let problems = [clouds([150, 140], 2, 0.01)];
    let mut seen = Vec::new();
    let lost = solver.solve_batch_with(&problems, |now| {
        seen.push(now.iterations);
        if folder.join("checkpoint").exists() {
            lose(&device);
        }
        ControlFlow::Continue(())
    });
    assert!(matches!(lost, Err(Error::Device(_))), "{lost:?}");
    let resumed = solver.solve_batch_with(&problems, |now| {
        assert!(now.iterations > seen[0]);
        ControlFlow::Continue(())
    });
    assert_eq!(resumed.unwrap().remove(0).converged().unwrap().backend(), Backend::Gpu);
    std::fs::remove_dir_all(folder).unwrap();
}
