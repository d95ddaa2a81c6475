//! The `cpu` backend on every kind of geometry, in both precisions.

use fastrand::Rng;
use sinkhorn_wgpu::{Backend, Cost, Geometry, Problem, Settings, Solver};

use crate::measure::{fastest, header};
use crate::{Result, problems};

pub fn run() -> Result {
    let clouds = problems::clouds;
    let costs = problems::uniform(2000, 2000, &mut Rng::with_seed(0))?;
    let cases = [
        ("1,000², 3-D", clouds([1000; 2], 3, Cost::SquaredEuclidean, 1)?, 3e-3),
        ("2,500², 3-D", clouds([2500; 2], 3, Cost::SquaredEuclidean, 1)?, 3e-3),
        ("5,000², 3-D", clouds([5000; 2], 3, Cost::SquaredEuclidean, 1)?, 3e-3),
        ("5,000², 2-D, Euclidean", clouds([5000; 2], 2, Cost::Euclidean, 2)?, 1e-2),
        ("5,000², 2-D, cityblock", clouds([5000; 2], 2, Cost::Cityblock, 2)?, 1e-2),
        ("50,000 × 50, 3-D", clouds([50_000, 50], 3, Cost::SquaredEuclidean, 3)?, 1e-2),
        ("50 × 50,000, 3-D", clouds([50, 50_000], 3, Cost::SquaredEuclidean, 3)?, 1e-2),
        ("3,000², 16-D", clouds([3000; 2], 16, Cost::SquaredEuclidean, 4)?, 3e-2),
        ("2,000², 384-D, cosine", clouds([2000; 2], 384, Cost::Cosine, 5)?, 1e-3),
        ("2,000² stored costs", Problem::new(Geometry::cost_matrix(costs)?), 1e-3),
        ("256 × 256 grid", problems::pictures(256)?, 1e-3),
    ];
    header(&[
        "problem",
        "ε",
        "to 1e-4 in f32, ms",
        "iterations",
        "to 1e-8 in f64, ms",
        "iterations",
    ]);
    for (name, problem, epsilon) in cases {
        let problem = problem.epsilon(epsilon);
        print!("| {name} | {epsilon} |");
        for (tolerance, runs) in [(1e-4, 3), (1e-8, 1)] {
            let settings = Settings::default().tolerance(tolerance);
            let solver = Solver::new(Backend::Cpu)?.settings(settings);
            let (seconds, solution) = fastest(runs, || Ok(solver.solve(&problem)?.converged()?))?;
            print!(" {:.0} | {} |", 1e3 * seconds, solution.report().iterations);
        }
        println!();
    }
    Ok(())
}

/// Embeddings, with the map that follows.
pub fn wide() -> Result {
    header(&[
        "points a side",
        "dimensions",
        "iterations",
        "solve, s",
        "map, s",
        "both gradients, s",
    ]);
    let solver = Solver::new(Backend::Cpu)?.settings(Settings::default().tolerance(1e-3));
    for dimension in [64, 512] {
        let problem = problems::clouds([8000; 2], dimension, Cost::SquaredEuclidean, 6)?;
        let (seconds, solution) = fastest(2, || Ok(solver.solve(&problem)?.converged()?))?;
        let (map, gradients) =
            (fastest(1, || Ok(solution.map()?))?.0, fastest(1, || Ok(solution.gradients()?))?.0);
        println!(
            "| 8000 | {dimension} | {} | {seconds:.2} | {map:.2} | {gradients:.2} |",
            solution.report().iterations
        );
    }
    Ok(())
}
