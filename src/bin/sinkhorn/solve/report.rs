//! What `solve` prints.

use std::path::Path;

use serde_json::json;
use sinkhorn_wgpu::Status;

use super::{Answer, Args};
use crate::failure::Result;
use crate::summary::{Figures, files, machine, near_one, number, of_problems};
use crate::{console, status};

/// Of a batch, only this many problems get their notes.
const MOST_NOTES: usize = 10;

/// `ranks` are their number, and their [traffic](crate::ranks::Ranks::traffic) up to the end of the solve.
pub fn print_json(
    answers: &[Answer],
    accounts: &[String],
    ranks: Option<(usize, [u64; 2])>,
) -> Result<()> {
    answers.iter().try_for_each(|answer| {
        let solution = answer.solution;
        let report = answer.solution.report();
        let mut object = json!({
            "status": answer.status.summary(),
            "reason": answer.status.reason(),
            "iterations": report.iterations,
            "newton_steps": report.newton_steps,
            "marginal_error": report.marginal_error,
            "transport_cost": solution.transport_cost(),
            "cost_error": solution.cost_error(),
            "regularized_cost": solution.regularized_cost(),
            "mass": solution.mass(),
            "epsilon": report.epsilon,
            "omega": report.omega,
            "theta_squared": report.theta_squared,
            "backend": solution.backend().to_string(),
            "device": solution.device(),
            "solve_seconds": solution.solve_time().as_secs_f64(),
            "read": accounts,
        });
        if let Some(traffic) = solution.traffic() {
            object["dispatches"] = json!(traffic.dispatches);
            object["round_trips"] = json!(traffic.round_trips);
        }
        add_traffic(&mut object, ranks);
        if let Some(divergence) = answer.divergence {
            object["divergence"] = json!(divergence);
        }
        console::print(object)
    })
}

pub fn print_summary(answers: &[Answer], accounts: &[String], default_epsilon: bool) -> Result<()> {
    let Some(first) = answers.first().map(|answer| answer.solution) else { return Ok(()) };
    let remark = if default_epsilon && answers.len() == 1 { " (the default)" } else { "" };
    let estimate = first.report().theta_squared.filter(|_| answers.len() == 1);
    let mut footer = Vec::from_iter(estimate.map(|estimate| ("theta squared", near_one(estimate))));
    footer.extend(machine(first.backend(), first.device(), first.solve_time()));
    footer.extend(files(accounts));
    console::print(of_problems(
        answers.iter().map(|answer| figures(answer, remark)).collect(),
        footer,
    ))
}

fn figures(answer: &Answer, epsilon_remark: &str) -> Figures {
    let solution = answer.solution;
    let report = answer.solution.report();
    let mut figures = vec![
        ("status", status::words(answer.status)),
        ("iterations", report.iterations.to_string()),
        ("newton steps", report.newton_steps.to_string()),
        ("marginal error", number(report.marginal_error, 2)),
        ("transport cost", number(solution.transport_cost(), 6)),
        ("cost error", number(solution.cost_error(), 2)),
        ("regularized cost", number(solution.regularized_cost(), 6)),
    ];
    figures.extend(answer.divergence.map(|divergence| ("divergence", number(divergence, 6))));
    figures.extend([
        ("mass", number(solution.mass(), 4)),
        ("epsilon", number(report.epsilon, 6) + epsilon_remark),
        ("omega", number(report.omega, 4)),
    ]);
    figures
}

/// One line on standard error for each way in which problems failed. `endings` has each one's status and
/// note, and `saved` holds their potentials.
pub fn explain_failures(endings: &[(Status, Option<&str>)], args: &Args, saved: Option<&Path>) {
    let notes = endings.iter().enumerate().filter_map(|(index, &(_, note))| Some((index, note?)));
    for (index, note) in notes.take(MOST_NOTES) {
        let which = if endings.len() == 1 { String::new() } else { format!(" (problem {index})") };
        console::note(format_args!("note{which}: {note}"));
    }
    let advice = |status: Status| {
        // A note on a stall names a cause that no ε cures.
        let is_explained = status == Status::Stalled
            && endings.iter().any(|&(own, note)| own == status && note.is_some());
        let has_epsilon = !args.problem.is_kernel() && !args.exact.exact;
        status::advice(status, &args.settings, has_epsilon && !is_explained)
    };
    status::explain(&Vec::from_iter(endings.iter().map(|&(status, _)| status)), advice);
    let can_resume = endings
        .iter()
        .any(|(status, _)| matches!(status, Status::MaxIterations | Status::Cancelled));
    if let Some(folder) = saved.filter(|_| can_resume) {
        console::note(format_args!("to go on from here, add --start {}", folder.display()));
    }
}

/// The keys of a distributed solve, from its number of ranks and their [traffic](crate::ranks::Ranks::traffic).
pub fn add_traffic(object: &mut serde_json::Value, ranks: Option<(usize, [u64; 2])>) {
    if let Some((ranks, [reductions, bytes])) = ranks {
        object["ranks"] = json!(ranks);
        object["reductions"] = json!(reductions);
        object["reduced_bytes"] = json!(bytes);
    }
}
