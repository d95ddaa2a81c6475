//! `sinkhorn bench`: checks this machine's backends against the reference, and times them.

mod report;
mod trial;
mod workloads;

use std::time::Instant;

use sinkhorn_wgpu::{Backend, Error, Settings, Solver};

use crate::console;
use crate::failure::{Failure, Outcome, Result};
use report::Row;
use trial::Trial;
use workloads::{GROWTH, WORKLOADS};

/// Check and time the GPU and the CPU, and print a table to paste into a report
#[derive(clap::Args)]
pub struct Args {
    /// About how long to take; each problem grows until its share of this is spent
    #[arg(long, value_name = "S", default_value_t = 60)]
    seconds: u32,

    /// Print one JSON object a line, for each problem and backend
    #[arg(long)]
    json: bool,
}

const TOLERANCE: f64 = 1e-3;

pub fn run(args: Args) -> Result<Outcome> {
    let solvers = solvers()?;
    let start = Instant::now();
    let mut rows = Vec::new();
    let reference = Solver::new(Backend::Reference)?.settings(Settings::default().tolerance(1e-6));
    for (done, workload) in WORKLOADS.iter().enumerate() {
        console::note(format_args!("{} of {}: {}", done + 1, WORKLOADS.len(), workload.name));
        let left = f64::from(args.seconds) - start.elapsed().as_secs_f64();
        let share = left / ((WORKLOADS.len() - done) * solvers.len()) as f64;
        let mut running: Vec<_> = solvers.iter().collect();
        for (rung, &size) in workload.sizes.iter().enumerate() {
            if running.is_empty() {
                break;
            }
            let problems = (workload.build)(size)?;
            let truth = (rung == 0).then(|| reference.solve_batch(&problems)).transpose()?;
            running.retain(|(backend, solver)| {
                let trial = Trial::run(solver, &problems, truth.as_deref(), share / GROWTH);
                let goes_on =
                    trial.as_ref().is_ok_and(|trial| GROWTH * trial.seconds < 1.5 * share);
                rows.push(Row { workload, size, backend: *backend, trial });
                goes_on
            });
        }
    }
    console::print(if args.json {
        report::json(&rows)
    } else {
        report::markdown(&rows, TOLERANCE)
    })?;
    match rows.iter().filter(|row| row.fault().is_some()).count() {
        0 => Ok(Outcome::Done),
        faults => Err(Failure::other(format_args!(
            "{faults} of the checks failed; please report the table"
        ))),
    }
}

fn solvers() -> Result<Vec<(Backend, Solver)>> {
    let mut solvers = Vec::new();
    for backend in [Backend::Cpu, Backend::Gpu] {
        match Solver::new(backend) {
            Ok(solver) => {
                solvers.push((backend, solver.settings(Settings::default().tolerance(TOLERANCE))))
            }
            Err(error @ Error::NoAdapter(_)) => {
                console::note(format_args!("note: only the CPU is timed: {error}"))
            }
            Err(error) => return Err(error.into()),
        }
    }
    Ok(solvers)
}
