//! `sinkhorn solve`.

mod plot;
mod report;
mod results;

use sinkhorn_wgpu::{Divergence, Solution, Status};

use crate::failure::{Failure, Outcome, Result};
use crate::progress::Monitor;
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
    settings: settings::Args,
    #[command(flatten)]
    results: results::Args,
    /// Also compute the Sinkhorn divergence, which is 0 between equal measures
    #[arg(long, help_heading = "Results")]
    divergence: bool,
    /// Print one JSON object a line and problem, in place of the summary
    #[arg(long, help_heading = "Results")]
    json: bool,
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

pub fn run(args: Args) -> Result<Outcome> {
    let batch = args.problem.load()?;
    if args.divergence && batch.dimension.is_none() {
        return Err(Failure::input(
            "--divergence needs points or a grid; a cost matrix or kernel has none",
        ));
    }
    let files = args.results.claim(&args.problem, &batch)?;
    let solver = args.settings.solver()?;

    let monitor = Monitor::start(args.settings.tolerance());
    let (solutions, divergences);
    let answers: Vec<Answer> = if args.divergence {
        divergences =
            solver.divergence_batch_with(&batch.problems, |progress| monitor.update(progress))?;
        divergences.iter().map(Answer::from).collect()
    } else {
        solutions =
            solver.solve_batch_with(&batch.problems, |progress| monitor.update(progress))?;
        solutions.iter().map(Answer::from).collect()
    };
    drop(monitor);

    // The figures are printed even if a file fails: the solve may have taken hours.
    let written = files.write(&answers, args.settings.tolerance());
    if args.json {
        report::print_json(&answers, &batch.accounts)?;
    } else {
        report::print_summary(&answers, &batch.accounts, args.problem.has_default_epsilon())?;
    }
    report::explain_failures(&answers, args.results.out.as_deref().filter(|_| written.is_ok()));
    written?;
    Ok(Outcome::converged_if(answers.iter().all(|answer| answer.status == Status::Converged)))
}
