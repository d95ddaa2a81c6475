//! `sinkhorn solve --exact`.

use serde_json::json;
use sinkhorn_wgpu::{ExactSolution, Settings, Status};

use super::report::explain_failures;
use super::results::not_negative;
use crate::failure::{Outcome, Result};
use crate::problem::positive;
use crate::progress::Monitor;
use crate::summary::{Figures, files, machine, number, of_problems};
use crate::{console, status};

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Exact transport")]
pub struct Args {
    /// Find the cheapest plan itself, with no blur, and prove that it is
    #[arg(long, conflicts_with_all = [
        "kernel", "epsilon", "rho", "divergence", "plot", "distributed", "checkpoint",
        "max_iterations", "omega", "warmup", "no_safeguard",
    ])]
    pub exact: bool,
    /// Partial transport: move only this much, in the units of the weights
    #[arg(long, value_name = "M", value_parser = positive, allow_hyphen_values = true)]
    pub mass: Option<f64>,
    /// Stop once no plan can be cheaper by more than this share of the cost [default: 0]
    #[arg(long, value_name = "T", value_parser = not_negative, allow_hyphen_values = true)]
    pub gap_tolerance: Option<f64>,
}

pub fn solve(args: &super::Args) -> Result<Outcome> {
    if args.settings.has_tolerance() {
        console::note(
            "note: an exact plan meets every --tolerance; to stop early, give --gap-tolerance",
        );
    }
    let batch = args.problem.load()?;
    let files = args.results.claim(args.problem.inputs(), false, &batch, None)?;
    let settings = Settings::default().gap_tolerance(args.exact.gap_tolerance.unwrap_or(0.0));
    let solver = args.settings.solver()?.settings(settings);

    let monitor = Monitor::start_exact();
    let solutions =
        solver.exact_batch_with(&batch.problems, |progress| monitor.update(progress))?;
    drop(monitor);

    // The figures are printed even if a file fails.
    let written = files.write(&Vec::from_iter(&solutions), None, args.settings.tolerance());
    if args.json {
        for solution in &solutions {
            console::print(object(solution, &batch.accounts))?;
        }
    } else {
        print_summary(&solutions, &batch.accounts)?;
    }
    let endings = Vec::from_iter(solutions.iter().map(|each| (each.status(), each.note())));
    explain_failures(&endings, args, args.results.out.as_deref().filter(|_| written.is_ok()));
    written?;
    Ok(Outcome::converged_if(endings.iter().all(|&(status, _)| status == Status::Converged)))
}

/// It has every key of an entropic solve, so that one script can read both.
fn object(solution: &ExactSolution, accounts: &[String]) -> serde_json::Value {
    let has_plan = solution.status() != Status::NoSolution;
    json!({
        "status": solution.status().summary(),
        "reason": solution.status().reason(),
        "iterations": solution.iterations(),
        "newton_steps": 0,
        "marginal_error": has_plan.then_some(0.0),
        "transport_cost": solution.transport_cost(),
        "cost_error": solution.gap(),
        "regularized_cost": solution.transport_cost(),
        "gap": solution.gap(),
        "mass": solution.mass(),
        "epsilon": 0.0,
        "omega": 1.0,
        "theta_squared": null,
        "backend": solution.backend().to_string(),
        "device": solution.device(),
        "solve_seconds": solution.solve_time().as_secs_f64(),
        "read": accounts,
    })
}

fn print_summary(solutions: &[ExactSolution], accounts: &[String]) -> Result<()> {
    let Some(first) = solutions.first() else { return Ok(()) };
    let mut footer = machine(first.backend(), first.device(), first.solve_time());
    footer.extend(files(accounts));
    console::print(of_problems(solutions.iter().map(figures).collect(), footer))
}

fn figures(solution: &ExactSolution) -> Figures {
    vec![
        ("status", status::words(solution.status())),
        ("iterations", solution.iterations().to_string()),
        ("transport cost", number(solution.transport_cost(), 10)),
        ("gap", number(solution.gap(), 2)),
        ("mass", number(solution.mass(), 6)),
        ("plan entries", solution.sparse_plan().len().to_string()),
    ]
}
