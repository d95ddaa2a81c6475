//! Grids: an iteration at a large ε, and whole solves at a small one.

use sinkhorn_wgpu::{Backend, Settings, Solver};

use crate::measure::{fastest, geometric_mean, header, iteration};
use crate::{Result, problems};

/// An iteration on an N × N grid takes N³ steps, where the same cells as a cloud take N⁴.
pub fn growth() -> Result {
    header(&["backend", "N", "ms an iteration", "power of N since the row above"]);
    for backend in [Backend::Cpu, Backend::Gpu] {
        let (solver, mut last) = (Solver::new(backend)?, None);
        for (side, iterations) in [(64, 200), (128, 40), (256, 16), (512, 8)] {
            // At this ε every cell matters to every other, so nothing is skipped.
            let seconds = iteration(&solver, &problems::pictures(side)?.epsilon(1.0), iterations)?;
            let power = last.replace(seconds).map(|last| format!("{:.1}", (seconds / last).log2()));
            println!(
                "| {backend} | {side} | {:.2} | {} |",
                1e3 * seconds,
                power.unwrap_or_default()
            );
        }
    }
    Ok(())
}

/// Pairs of images at an ε of a quarter of a squared pixel, on `cpu`.
pub fn dotmark() -> Result {
    let Some(folder) = std::env::var_os("SINKHORN_BENCH_DOTMARK") else {
        println!("SINKHORN_BENCH_DOTMARK names no folder.");
        return Ok(());
    };
    let (solver, mut times) =
        (Solver::new(Backend::Cpu)?.settings(Settings::default().tolerance(1e-4)), Vec::new());
    header(&["pair", "iterations", "seconds", "transport cost"]);
    for (name, problem) in problems::image_pairs(folder.as_ref(), 128)? {
        let problem = problem.epsilon(0.25);
        let (seconds, solution) = fastest(3, || Ok(solver.solve(&problem)?.converged()?))?;
        println!(
            "| {name} | {} | {seconds:.3} | {:.4} |",
            solution.report().iterations,
            solution.transport_cost()
        );
        times.push(seconds);
    }
    println!("| geometric mean | | {:.3} | |", geometric_mean(&times));
    Ok(())
}
