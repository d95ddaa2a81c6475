//! `sinkhorn analyze`: how fast a problem converges, and which ω is safe.

use serde_json::{Map, Value, json};
use sinkhorn_wgpu::{Analysis, Status};

use crate::failure::{Failure, Outcome, Result};
use crate::summary::{near_one, number, table};
use crate::{console, problem, settings, status};

/// Show why a problem is slow or fast, and which ω is safe
#[derive(clap::Args)]
pub struct Args {
    /// Print one JSON object a line and problem
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    problem: problem::Args,
    #[command(flatten)]
    settings: settings::Args,
}

pub fn run(args: Args) -> Result<Outcome> {
    let batch = args.problem.load()?;
    let solver = args.settings.solver()?;
    let count = batch.problems.len();
    let mut converged = true;
    for (index, problem) in batch.problems.iter().enumerate() {
        let analysis =
            solver.analyze(problem).map_err(|error| Failure::from(error).in_batch(index, count))?;
        if args.json {
            console::print(object(&analysis))?;
        } else if count == 1 {
            console::print(summary(&analysis))?;
        } else {
            console::print(format_args!("problem {index}\n{}\n", summary(&analysis)))?;
        }
        if analysis.report.status != Status::Converged {
            converged = false;
            console::note(format_args!(
                "not converged: {}",
                status::advice(analysis.report.status, &args.settings, !args.problem.is_kernel())
            ));
        }
    }
    if !args.json {
        batch
            .accounts
            .iter()
            .try_for_each(|account| console::print(format_args!("read {account}")))?;
    }
    Ok(Outcome::converged_if(converged))
}

/// Each figure with its key and its meaning.
fn figures(analysis: &Analysis) -> [(&'static str, Option<f64>, &'static str); 8] {
    [
        (
            "theta_squared",
            analysis.theta_squared,
            "ϑ², the share of the error that a plain iteration leaves",
        ),
        ("optimal_omega", analysis.optimal_omega, "the fastest fixed ω near the solution"),
        (
            "optimal_rate",
            analysis.optimal_rate,
            "the share of the error that an iteration leaves at that ω",
        ),
        ("log_eta", analysis.log_eta, "log η, the log of the kernel's largest cross ratio"),
        ("birkhoff_ratio", analysis.birkhoff_ratio, "Λ; ϑ² is at most Λ²"),
        ("delta", analysis.delta, "δ; ϑ² is at least δ"),
        (
            "global_omega_max",
            analysis.global_omega_max,
            "below it, ω converges from any start without the safeguard",
        ),
        (
            "guaranteed_omega_max",
            analysis.guaranteed_omega_max,
            "between 1 and it, ω is also sure to beat plain Sinkhorn",
        ),
    ]
}

fn object(analysis: &Analysis) -> Value {
    let mut object: Map<_, _> = figures(analysis)
        .into_iter()
        .map(|(key, value, _)| (key.to_owned(), json!(value)))
        .collect();
    object.insert("notes".into(), json!(analysis.notes));
    object.insert("epsilon".into(), json!(analysis.report.epsilon));
    object.into()
}

fn summary(analysis: &Analysis) -> String {
    let mut rows = vec![[
        "epsilon".to_owned(),
        number(analysis.report.epsilon, 6),
        "ε, the regularisation".to_owned(),
    ]];
    rows.extend(figures(analysis).map(|(key, value, meaning)| {
        [key.to_owned(), value.map_or("-".into(), near_one), meaning.to_owned()]
    }));
    let mut text = table(&rows);
    if let (Some(plain), Some(optimal)) = (analysis.theta_squared, analysis.optimal_rate)
        && plain < 1.0
    {
        let [plain, optimal] = [plain, optimal].map(|rate| (-1.0 / rate.log10()).ceil().max(1.0));
        text += &format!(
            "\n\nIterations for each further digit: {plain} plain, {optimal} at the optimal ω."
        );
    }
    for note in &analysis.notes {
        text += &format!("\nnote: {note}");
    }
    text
}
