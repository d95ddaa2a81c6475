//! Many small problems.

use sinkhorn_wgpu::{Backend, Cost, Problem, Settings, Solver, Traffic};

use crate::measure::{fastest, header};
use crate::{Result, problems};

const COUNT: usize = 1000;

fn small(points: usize) -> Result<Vec<Problem>> {
    let problem =
        |seed| Ok(problems::clouds([points; 2], 2, Cost::SquaredEuclidean, seed)?.epsilon(0.02));
    (0..COUNT as u64).map(problem).collect()
}

/// Returns the seconds and the iterations of them all.
fn one_by_one(solver: &Solver, problems: &[Problem], runs: usize) -> Result<(f64, u32)> {
    let solve = |problem| Ok(solver.solve(problem)?.converged()?.report().iterations);
    fastest(runs, || problems.iter().map(solve).sum())
}

/// What a call costs when there is next to nothing to do.
pub fn tiny() -> Result {
    header(&["points a side", "iterations", "auto, µs a solve", "reference / auto"]);
    for points in [4, 15, 64] {
        let problems = small(points)?;
        let (auto, iterations) = one_by_one(&Solver::default(), &problems, 10)?;
        let (reference, _) = one_by_one(&Solver::new(Backend::Reference)?, &problems, 1)?;
        let (iterations, micros) = (iterations as usize / COUNT, 1e6 * auto / COUNT as f64);
        println!("| {points} | {iterations} | {micros:.0} | {:.1} |", reference / auto);
    }
    Ok(())
}

/// One batch against a loop.
pub fn together() -> Result {
    let problems = small(64)?;
    header(&["1,000 problems of 64 points", "one by one, ms", "batch, ms", "ratio"]);
    for backend in [Backend::Cpu, Backend::Gpu] {
        let solver = Solver::new(backend)?;
        let (batch, solutions) = fastest(3, || Ok(solver.solve_batch(&problems)?))?;
        let device = solutions[0].device().to_owned();
        solutions.into_iter().try_for_each(|solution| solution.converged().map(drop))?;
        let (apart, _) = one_by_one(&solver, &problems, 2)?;
        println!("| {device} | {:.0} | {:.0} | {:.1} |", 1e3 * apart, 1e3 * batch, apart / batch);
    }
    Ok(())
}

/// What the host asks of a device. The counts hardly depend on the device.
pub fn traffic() -> Result {
    let sharp = problems::clouds([1000; 2], 3, Cost::SquaredEuclidean, 1)?.epsilon(1e-3);
    let solver = Solver::new(Backend::Gpu)?.settings(Settings::default().tolerance(1e-4));
    header(&["problem", "iterations", "dispatches", "submits", "round trips", "idle waits"]);
    for (name, problems) in
        [("1,000 points a side", vec![sharp]), ("1,000 problems of 64 points", small(64)?)]
    {
        let solution = solver.solve_batch(&problems)?.remove(0).converged()?;
        let Traffic { dispatches, submits, round_trips, idle_waits, .. } =
            solution.traffic().ok_or("no traffic")?;
        println!(
            "| {name} | {} | {dispatches} | {submits} | {round_trips} | {idle_waits} |",
            solution.report().iterations
        );
    }
    Ok(())
}
