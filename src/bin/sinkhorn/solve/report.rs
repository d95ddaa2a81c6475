//! What `solve` prints.

use std::path::Path;

use serde_json::json;
use sinkhorn_wgpu::{Solution, Status};

use super::Answer;
use crate::failure::Result;
use crate::summary::{near_one, number, table};
use crate::{console, status};

/// Of a batch, only this many problems have their zeros explained.
const MOST_NOTES: usize = 10;

pub fn print_json(answers: &[Answer]) -> Result<()> {
    answers.iter().try_for_each(|answer| {
        let (solution, report) = (answer.solution, answer.solution.report());
        let mut object = json!({
            "status": status::key(answer.status),
            "reason": status::reason(answer.status),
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
        });
        if let Some(divergence) = answer.divergence {
            object["divergence"] = json!(divergence);
        }
        console::print(object)
    })
}

/// One problem as a list, a batch as a table.
pub fn print_summary(answers: &[Answer], default_epsilon: bool) -> Result<()> {
    let Some(first) = answers.first() else { return Ok(()) };
    let mut list = Vec::new();
    if answers.len() == 1 {
        list.extend(figures(first, if default_epsilon { " (the default)" } else { "" }));
        list.extend(
            first
                .solution
                .report()
                .theta_squared
                .map(|estimate| ("theta squared", near_one(estimate))),
        );
    } else {
        let names = figures(first, "").into_iter().map(|(name, _)| name);
        let mut rows: Vec<Vec<_>> =
            vec![["problem"].into_iter().chain(names).map(String::from).collect()];
        rows.extend(answers.iter().enumerate().map(|(index, answer)| {
            let values = figures(answer, "").into_iter().map(|(_, value)| value);
            [index.to_string()].into_iter().chain(values).collect()
        }));
        console::print(format_args!("{}\n", table(&rows)))?;
    }
    list.extend(machine(first.solution));
    let rows: Vec<_> = list.into_iter().map(|(name, value)| [name.to_owned(), value]).collect();
    console::print(table(&rows))
}

fn figures(answer: &Answer, epsilon_remark: &str) -> Vec<(&'static str, String)> {
    let (solution, report) = (answer.solution, answer.solution.report());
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

fn machine(solution: &Solution) -> [(&'static str, String); 2] {
    [
        ("backend", format!("{} on {}", solution.backend(), solution.device())),
        ("time", format!("{:.1?}", solution.solve_time())),
    ]
}

/// One line on standard error for each way in which problems failed. `saved` holds their potentials.
pub fn explain_failures(answers: &[Answer], saved: Option<&Path>) {
    let notes = answers
        .iter()
        .enumerate()
        .filter_map(|(index, answer)| Some((index, answer.solution.note()?)));
    for (index, note) in notes.take(MOST_NOTES) {
        let which = if answers.len() == 1 { String::new() } else { format!(" (problem {index})") };
        console::note(format_args!("note{which}: {note}"));
    }
    let mut explained = vec![Status::Converged];
    for (index, &Answer { status, .. }) in answers.iter().enumerate() {
        if explained.contains(&status) {
            continue;
        }
        explained.push(status);
        let which = match answers.iter().filter(|answer| answer.status == status).count() {
            _ if answers.len() == 1 => String::new(),
            1 => format!(" (problem {index})"),
            count => format!(" (problem {index} and {} more)", count - 1),
        };
        console::note(format_args!("not converged{which}: {}", status::advice(status)));
    }
    let can_resume =
        explained.iter().any(|status| matches!(status, Status::MaxIterations | Status::Cancelled));
    if let Some(folder) = saved.filter(|_| can_resume) {
        console::note(format_args!("to go on from here, add --start {}", folder.display()));
    }
}
