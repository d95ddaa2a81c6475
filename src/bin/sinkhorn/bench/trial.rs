//! One backend on one problem: how long it takes, and whether it is right.

use std::time::Instant;

use sinkhorn_wgpu::{Matrix, Problem, Result, Solution, Solver, Traffic};

/// The most that a result may [deviate](Trial::deviation). Stopping at the tolerance explains this much.
pub const LARGEST_DEVIATION: f64 = 1e-2;
const MOST_RUNS: usize = 5;

pub struct Trial {
    pub device: String,
    /// The least of several runs, from the problem to its potentials and costs.
    pub seconds: f64,
    /// The mean over a batch.
    pub iterations: u32,
    pub traffic: Option<Traffic>,
    /// From the reference, if that was run: the larger relative difference in cost and in the plan's products.
    pub deviation: Option<f64>,
}

impl Trial {
    /// Repeats the solve within `patience`, in seconds, and at least once if it is also to be checked.
    /// A first solve compiles shaders. Not converging is an error.
    pub fn run(
        solver: &Solver,
        problems: &[Problem],
        truth: Option<&[Solution]>,
        patience: f64,
    ) -> Result<Self> {
        let timed = || -> Result<(f64, Vec<Solution>)> {
            let start = Instant::now();
            let solutions = solver.solve_batch(problems)?.into_iter().map(Solution::converged);
            Ok((start.elapsed().as_secs_f64(), solutions.collect::<Result<_>>()?))
        };
        let (mut seconds, mut solutions) = timed()?;
        for runs in 1..MOST_RUNS {
            if (runs > 1 || truth.is_none()) && runs as f64 * seconds > 8.0 * patience {
                break;
            }
            drop(solutions);
            let again;
            (again, solutions) = timed()?;
            seconds = seconds.min(again);
        }
        let largest = |truth: &[Solution]| {
            solutions
                .iter()
                .zip(truth)
                .try_fold(0.0, |largest, (found, truth)| Ok(deviation(found, truth)?.max(largest)))
        };
        Ok(Self {
            device: solutions[0].device().into(),
            seconds,
            iterations: solutions.iter().map(|solution| solution.report().iterations).sum::<u32>()
                / solutions.len() as u32,
            traffic: solutions[0].traffic(),
            deviation: truth.map(|truth| -> Result<f64> { largest(truth) }).transpose()?,
        })
    }
}

/// Infinite where a result is not a number.
fn deviation(found: &Solution, truth: &Solution) -> Result<f64> {
    let columns = truth.target_potential().len();
    let probe = Matrix::new(columns, 1, (0..columns).map(|j| (j % 7) as f64).collect())?;
    let [own, expected] = [found.apply(probe.clone())?, truth.apply(probe)?].map(Matrix::into_vec);
    let apart: f64 = own.iter().zip(&expected).map(|(own, expected)| (own - expected).abs()).sum();
    let deviations = [
        apart / expected.iter().sum::<f64>(),
        (found.transport_cost() / truth.transport_cost() - 1.0).abs(),
    ];
    Ok(if deviations.iter().any(|deviation| deviation.is_nan()) {
        f64::INFINITY
    } else {
        deviations[0].max(deviations[1])
    })
}
