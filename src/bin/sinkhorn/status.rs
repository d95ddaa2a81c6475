//! How a solve ended, for programs and for people.

use sinkhorn_wgpu::Status;

use crate::{console, settings};

/// The status, with the reason where it adds something.
pub fn words(status: Status) -> String {
    match status.reason() {
        Some(reason) if reason != status.summary() => format!("{} ({reason})", status.summary()),
        _ => status.summary().to_owned(),
    }
}

/// What went wrong, and what to do about it under these settings. `epsilon_helps` says whether the
/// problem has an ε, and a larger one would be of use.
pub fn advice(status: Status, settings: &settings::Args, epsilon_helps: bool) -> String {
    let larger_epsilon = (epsilon_helps, "raise --epsilon");
    let (cause, remedies) = match status {
        Status::MaxIterations => (
            "the limit on iterations was reached",
            vec![
                (true, "raise --max-iterations"),
                larger_epsilon,
                (!settings.has_default_omega(), "leave --omega at auto"),
            ],
        ),
        Status::Stalled => (
            "rounding allows no smaller error",
            vec![
                (true, "raise --tolerance"),
                larger_epsilon,
                (settings.stays_in_f32(), "leave --backend at auto, which finishes in f64"),
            ],
        ),
        Status::Diverged => (
            "the iteration diverged",
            vec![(true, "drop --no-safeguard"), (!settings.has_default_omega(), "lower --omega")],
        ),
        Status::NoSolution => {
            ("the zeros or forbidden pairs leave no plan with these row and column sums", vec![])
        }
        Status::Cancelled => ("the solve was interrupted", vec![]),
        _ => ("the solver met a value that it cannot use", vec![]),
    };
    let remedies: Vec<&str> =
        remedies.into_iter().filter_map(|(applies, remedy)| applies.then_some(remedy)).collect();
    if remedies.is_empty() { cause.into() } else { format!("{cause}; {}", remedies.join(", or ")) }
}

/// One line on standard error for each way in which the problems of a batch failed.
pub fn explain(statuses: &[Status], advice: impl Fn(Status) -> String) {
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
