//! The benchmark's results as a Markdown table, or as JSON.

use serde_json::json;
use sinkhorn_wgpu::{Backend, Result};

use super::trial::{LARGEST_DEVIATION, Trial};
use super::workloads::Workload;
use crate::summary::number;

pub struct Row {
    pub workload: &'static Workload,
    pub size: usize,
    pub backend: Backend,
    pub trial: Result<Trial>,
}

impl Row {
    pub fn fault(&self) -> Option<String> {
        match &self.trial {
            Ok(trial) => trial
                .deviation
                .filter(|&deviation| deviation > LARGEST_DEVIATION)
                .map(|deviation| format!("{} from the reference", number(deviation, 2))),
            Err(error) => Some(error.to_string()),
        }
    }
}

pub fn json(rows: &[Row]) -> String {
    let line = |row: &Row| {
        let trial = row.trial.as_ref().ok();
        let traffic = trial.and_then(|trial| trial.traffic);
        json!({
            "problem": row.workload.name,
            "size": row.size,
            "backend": row.backend.to_string(),
            "device": trial.map(|trial| &trial.device),
            "seconds": trial.map(|trial| trial.seconds),
            "iterations": trial.map(|trial| trial.iterations),
            "dispatches": traffic.map(|traffic| traffic.dispatches),
            "submits": traffic.map(|traffic| traffic.submits),
            "round_trips": traffic.map(|traffic| traffic.round_trips),
            "deviation": trial.and_then(|trial| trial.deviation),
            "fault": row.fault(),
        })
        .to_string()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub fn markdown(rows: &[Row], tolerance: f64) -> String {
    let version = env!("CARGO_PKG_VERSION");
    let threads = rayon::current_num_threads();
    let system = std::env::consts::OS;
    let processor = std::env::consts::ARCH;
    let mut lines = vec![format!(
        "sinkhorn {version} on {system}, {processor}, {threads} threads, to a tolerance of {tolerance}\n"
    )];
    for backend in [Backend::Cpu, Backend::Gpu] {
        let device = trial_on(rows, backend).map_or("none", |trial| &trial.device);
        lines.push(format!("- {backend}: {device}"));
    }
    let columns = [
        "problem",
        "size",
        "cpu, ms",
        "gpu, ms",
        "cpu / gpu",
        "iterations",
        "dispatches",
        "submits",
        "round trips",
        "check",
    ];
    lines.push(format!("\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len())));
    let problems = rows.chunk_by(|a, b| (a.workload.name, a.size) == (b.workload.name, b.size));
    lines.extend(problems.map(|rows| format!("| {} |", cells(rows).join(" | "))));
    lines.join("\n")
}

fn trial_on(rows: &[Row], backend: Backend) -> Option<&Trial> {
    rows.iter().filter(|row| row.backend == backend).find_map(|row| row.trial.as_ref().ok())
}

/// For all backends on one problem.
fn cells(rows: &[Row]) -> Vec<String> {
    let [cpu, gpu] = [Backend::Cpu, Backend::Gpu].map(|backend| trial_on(rows, backend));
    let traffic = gpu.and_then(|trial| trial.traffic);
    let milliseconds = |trial: &Trial| number(1e3 * trial.seconds, 3);
    let faults: Vec<_> = rows
        .iter()
        .filter_map(|row| Some(format!("**{} failed: {}**", row.backend, row.fault()?)))
        .collect();
    let is_compared = cpu.is_some_and(|trial| trial.deviation.is_some());
    let figures = [
        cpu.map(milliseconds),
        gpu.map(milliseconds),
        cpu.zip(gpu).map(|(cpu, gpu)| number(cpu.seconds / gpu.seconds, 2)),
        gpu.or(cpu).map(|trial| trial.iterations.to_string()),
        traffic.map(|traffic| traffic.dispatches.to_string()),
        traffic.map(|traffic| traffic.submits.to_string()),
        traffic.map(|traffic| traffic.round_trips.to_string()),
    ];
    let Row { workload, size, .. } = rows[0];
    let mut cells = vec![workload.name.into(), format!("{size} {}", workload.unit)];
    cells.extend(figures.map(Option::unwrap_or_default));
    cells.push(if !faults.is_empty() {
        faults.join("; ")
    } else if is_compared {
        "agrees with the reference".into()
    } else {
        "converged".into()
    });
    cells
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::workloads::WORKLOADS;

    #[test]
    fn a_wrong_result_is_marked() {
        let row = |deviation| {
            let trial = Trial {
                device: "a card".into(),
                seconds: 1.0,
                iterations: 9,
                traffic: None,
                deviation: Some(deviation),
            };
            [Row { workload: &WORKLOADS[0], size: 5, backend: Backend::Gpu, trial: Ok(trial) }]
        };
        assert!(markdown(&row(0.2), 1e-3).contains("gpu failed: 0.2 from the reference"));
        assert!(row(f64::INFINITY)[0].fault().is_some() && row(1e-4)[0].fault().is_none());
    }
}
