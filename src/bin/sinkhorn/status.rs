//! How a solve ended, for programs and for people.

use sinkhorn_wgpu::Status;

use crate::console;

/// The status, with the reason where it adds something.
pub fn words(status: Status) -> String {
    match status.reason() {
        Some(reason) if reason != status.summary() => format!("{} ({reason})", status.summary()),
        _ => status.summary().to_owned(),
    }
}

/// What went wrong, and what to do about it.
pub fn advice(status: Status) -> &'static str {
    match status {
        Status::MaxIterations => {
            "the limit on iterations was reached; raise --max-iterations, or make the problem easier with a larger ε"
        }
        Status::Stalled => {
            "rounding allows no smaller error; raise --tolerance or ε, or leave --backend at auto, which finishes in f64"
        }
        Status::Diverged => "the iteration diverged; drop --no-safeguard, or lower --omega",
        Status::NoSolution => {
            "the zeros or forbidden pairs leave no plan with these row and column sums"
        }
        Status::Cancelled => "the solve was interrupted",
        _ => "the solver met a value that it cannot use",
    }
}

/// One line on standard error for each way in which the problems of a batch failed.
pub fn explain(statuses: &[Status]) {
    let mut explained = vec![Status::Converged];
    for (index, &status) in statuses.iter().enumerate() {
        if explained.contains(&status) {
            continue;
        }
        explained.push(status);
        let which = match statuses.iter().filter(|&&other| other == status).count() {
            _ if statuses.len() == 1 => String::new(),
            1 => format!(" (problem {index})"),
            count => format!(" (problem {index} and {} more)", count - 1),
        };
        console::note(format_args!("not converged{which}: {}", advice(status)));
    }
}
