//! `sinkhorn solve`.

mod exact;
mod parts;
mod plot;
mod report;
pub mod results;
mod transport;

use std::path::PathBuf;
use std::time::Duration;

use sinkhorn_wgpu::{Divergence, Solution, Status};

pub use self::report::add_traffic;
use crate::failure::{Failure, Outcome, Result};
use crate::progress::Monitor;
use crate::ranks::{self, Ranks};
use crate::{problem, settings};

/// Solve a transport problem, or a batch of them
#[derive(clap::Args)]
#[command(override_usage = "sinkhorn solve [OPTIONS] SOURCE TARGET\n       \
                            sinkhorn solve [OPTIONS] --grid SOURCE TARGET\n       \
                            sinkhorn solve [OPTIONS] --cost-matrix FILE\n       \
                            sinkhorn solve [OPTIONS] --kernel FILE")]
pub struct Args {
    #[command(flatten)]
    problem: problem::Args,
    #[command(flatten)]
    exact: exact::Args,
    #[command(flatten)]
    settings: settings::Args,
    /// Share the source's rows among the processes that mpirun or srun has started
    #[arg(long, help_heading = "Solver")]
    distributed: bool,
    /// Save the state here now and then, and go on from it if it is there already
    #[arg(long, value_name = "DIR", help_heading = "Solver", conflicts_with = "divergence")]
    checkpoint: Option<PathBuf>,
    /// The most time between two checkpoints
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, requires = "checkpoint", help_heading = "Solver", allow_hyphen_values = true)]
    checkpoint_interval: Duration,
    #[command(flatten)]
    results: results::Args,
    /// Also compute the Sinkhorn divergence, which is 0 between equal measures
    #[arg(long, help_heading = "Results")]
    divergence: bool,
    /// Print one JSON object a line and problem, in place of the summary
    #[arg(long, help_heading = "Results")]
    json: bool,
}

fn seconds(text: &str) -> std::result::Result<Duration, &'static str> {
    let seconds =
        text.trim().parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or("expected a number of seconds, such as 600")
}

/// What one problem came to.
struct Answer<'a> {
    solution: &'a Solution,
    /// With a divergence, that of all its three solves.
    status: Status,
    divergence: Option<f64>,
}

impl<'a> From<&'a Solution> for Answer<'a> {
    fn from(solution: &'a Solution) -> Self {
        Self { solution, status: solution.status(), divergence: None }
    }
}

impl<'a> From<&'a Divergence> for Answer<'a> {
    fn from(divergence: &'a Divergence) -> Self {
        Self {
            solution: divergence.solution(),
            status: divergence.status(),
            divergence: Some(divergence.value()),
        }
    }
}

pub fn run(mut args: Args) -> Result<Outcome> {
    if args.exact.exact {
        args.problem.mass = args.exact.mass;
        return exact::solve(&args);
    }
    for (option, is_given) in [
        ("--mass", args.exact.mass.is_some()),
        ("--gap-tolerance", args.exact.gap_tolerance.is_some()),
        ("--matching", args.results.matching.is_some()),
    ] {
        if is_given {
            return Err(Failure::input(format_args!("{option} needs --exact")));
        }
    }
    match args.distributed {
        true => ranks::together(|ranks| solve(&args, Some(ranks))),
        false => solve(&args, None),
    }
}

fn solve(args: &Args, ranks: Option<&Ranks>) -> Result<Outcome> {
    let batch = args.problem.load_for(ranks)?;
    if args.divergence && batch.dimension.is_none() {
        return Err(Failure::input(
            "--divergence needs points or a grid; a cost matrix or kernel has none",
        ));
    }
    let claim = || {
        args.results.claim(
            args.problem.inputs(),
            args.problem.is_kernel(),
            &batch,
            args.checkpoint.as_deref(),
        )
    };
    let files = ranks.is_none_or(Ranks::is_first).then(claim).transpose()?;
    let mut solver = args.settings.solver_for(ranks.map(|ranks| ranks.local_rank))?;
    if let Some(folder) = &args.checkpoint {
        solver = solver.checkpoint(folder, args.checkpoint_interval);
    }

    let monitor = Monitor::start(args.settings.tolerance());
    let (solutions, divergences);
    let progress = |progress: &_| monitor.update(progress);
    let answers: Vec<Answer> = if args.divergence {
        divergences = match ranks {
            Some(ranks) => {
                solver.divergence_batch_distributed(&ranks.cluster, &batch.problems, progress)?
            }
            None => solver.divergence_batch_with(&batch.problems, progress)?,
        };
        divergences.iter().map(Answer::from).collect()
    } else {
        solutions = match ranks {
            Some(ranks) => {
                solver.solve_batch_distributed(&ranks.cluster, &batch.problems, progress)?
            }
            None => solver.solve_batch_with(&batch.problems, progress)?,
        };
        solutions.iter().map(Answer::from).collect()
    };
    drop(monitor);

    let outcome =
        Outcome::converged_if(answers.iter().all(|answer| answer.status == Status::Converged));
    let traffic = ranks.map(|ranks| (ranks.cluster.size(), (ranks.traffic)()));
    let solutions = Vec::from_iter(answers.iter().map(|answer| answer.solution));
    let gathered =
        ranks.map(|ranks| args.results.gather(args.problem.is_kernel(), &batch, &solutions, ranks));
    let Some(files) = files else { return Ok(outcome) };

    // The figures are printed even if a file fails: the solve may have taken hours.
    let written = files.write(&solutions, gathered, args.settings.tolerance());
    if args.json {
        report::print_json(&answers, &batch.accounts, traffic)?;
    } else {
        report::print_summary(&answers, &batch.accounts, args.problem.has_default_epsilon())?;
    }
    // With a checkpoint, the same command goes on by itself.
    let saved =
        args.results.out.as_deref().filter(|_| written.is_ok() && args.checkpoint.is_none());
    let endings = answers.iter().map(|answer| (answer.status, answer.solution.note()));
    report::explain_failures(&Vec::from_iter(endings), args, saved);
    written.map(|()| outcome)
}
