//! `sinkhorn gromov`.

mod inputs;

use serde_json::{Value, json};
use sinkhorn_wgpu::{GromovSolution, Status};

use crate::failure::{Failure, Outcome, Result};
use crate::progress::Monitor;
use crate::ranks::{self, Ranks};
use crate::solve::{add_traffic, results};
use crate::summary::{Figures, files, machine, number, of_problems};
use crate::{console, settings, status};

/// Align two sets that lie in different spaces, by the distances within each (Gromov-Wasserstein)
#[derive(clap::Args)]
#[command(override_usage = "sinkhorn gromov [OPTIONS] SOURCE TARGET\n       \
                            sinkhorn gromov [OPTIONS] --distances SOURCE TARGET")]
#[command(mut_arg("out", |arg| arg.help("Write the potentials f.npy and g.npy here")), mut_arg("matching", |arg| arg.hide(true)))]
pub struct Args {
    #[command(flatten)]
    inputs: inputs::Args,
    #[command(flatten)]
    settings: settings::Args,
    /// Share the source's points among the processes that mpirun or srun has started
    #[arg(long, help_heading = "Solver", conflicts_with_all = ["distances", "cost_matrix"])]
    distributed: bool,
    #[command(flatten)]
    results: results::Args,
    /// Print one JSON object in place of the summary
    #[arg(long, help_heading = "Results")]
    json: bool,
}

pub fn run(args: Args) -> Result<Outcome> {
    if args.results.matching.is_some() {
        return Err(Failure::input("an alignment has no matching; write its --plan"));
    }
    match args.distributed {
        true => ranks::together(|ranks| align(&args, Some(ranks))),
        false => align(&args, None),
    }
}

fn align(args: &Args, ranks: Option<&Ranks>) -> Result<Outcome> {
    let (problem, batch) = args.inputs.load(ranks)?;
    let claim = || args.results.claim(args.inputs.paths(), false, &batch, None);
    let outputs = ranks.is_none_or(Ranks::is_first).then(claim).transpose()?;
    let solver = args.settings.solver_for(ranks.map(|ranks| ranks.local_rank))?;

    let monitor = Monitor::start(args.settings.tolerance());
    let progress = |progress: &_| monitor.update(progress);
    let solution = match ranks {
        Some(ranks) => solver.gromov_distributed(&ranks.cluster, &problem, progress)?,
        None => solver.gromov_with(&problem, progress)?,
    };
    drop(monitor);

    let outcome = Outcome::converged_if(solution.status() == Status::Converged);
    let traffic = ranks.map(|ranks| (ranks.cluster.size(), (ranks.traffic)()));
    let gathered = ranks.map(|ranks| args.results.gather(false, &batch, &[&solution], ranks));
    let Some(outputs) = outputs else { return Ok(outcome) };
    // The figures are printed even if a file fails.
    let written = outputs.write(&[&solution], gathered, args.settings.tolerance());
    if args.json {
        let mut object = object(&solution, &batch.accounts);
        add_traffic(&mut object, traffic);
        console::print(object)?;
    } else {
        let shared = machine(solution.backend(), solution.device(), solution.solve_time());
        console::print(of_problems(
            vec![figures(&solution)],
            [shared, files(&batch.accounts)].concat(),
        ))?;
    }
    status::explain(&[solution.status()], |status| status::advice(status, &args.settings, true));
    written.map(|()| outcome)
}

fn object(solution: &GromovSolution, accounts: &[String]) -> Value {
    let report = solution.report();
    json!({
        "status": report.status.summary(),
        "reason": report.status.reason(),
        "iterations": report.iterations,
        "marginal_error": report.marginal_error,
        "gromov_cost": solution.gromov_cost(),
        "mass": solution.mass(),
        "epsilon": report.epsilon,
        "omega": report.omega,
        "backend": solution.backend().to_string(),
        "device": solution.device(),
        "solve_seconds": solution.solve_time().as_secs_f64(),
        "read": accounts,
    })
}

fn figures(solution: &GromovSolution) -> Figures {
    let report = solution.report();
    vec![
        ("status", status::words(report.status)),
        ("iterations", report.iterations.to_string()),
        ("marginal error", number(report.marginal_error, 2)),
        ("gromov cost", number(solution.gromov_cost(), 6)),
        ("mass", number(solution.mass(), 4)),
        ("epsilon", number(report.epsilon, 6)),
    ]
}
