//! `sinkhorn barycenter`.

mod inputs;

use std::path::PathBuf;

use serde_json::{Value, json};
use sinkhorn_wgpu::{Barycenter, Status};

use crate::failure::{Failure, Outcome, Result};
use crate::files::{ArrayOutput, Reader, write_tiles};
use crate::output::{Output, Outputs};
use crate::progress::Monitor;
use crate::summary::{Figures, files, machine, number, of_problems};
use crate::{console, settings, status};

/// Average histograms, images or point clouds by moving their mass
#[derive(clap::Args)]
#[command(override_usage = "sinkhorn barycenter [OPTIONS] --grid INPUT... -o FILE\n       \
                            sinkhorn barycenter [OPTIONS] --cost-matrix FILE INPUT... -o FILE\n       \
                            sinkhorn barycenter [OPTIONS] --points N INPUT... -o FILE")]
pub struct Args {
    #[command(flatten)]
    inputs: inputs::Args,
    #[command(flatten)]
    settings: settings::Args,
    /// Write the barycentre here (.npy, .csv, .tsv or .txt; .png for a grid of two axes)
    #[arg(short, long, value_name = "FILE", help_heading = "Results")]
    output: PathBuf,
    /// Print one JSON object a line and barycentre, in place of the summary
    #[arg(long, help_heading = "Results")]
    json: bool,
}

enum Destination {
    Array(ArrayOutput),
    Picture(Output, [usize; 2]),
}

pub fn run(args: Args) -> Result<Outcome> {
    let mut reader = Reader::default();
    let (problems, shape) = args.inputs.load(&mut reader)?;
    let mut outputs = Outputs::protecting(args.inputs.paths());
    let path = &args.output;
    let destination = match (
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")),
        &shape[..],
    ) {
        (true, &[height, width]) if args.inputs.grid => {
            Destination::Picture(outputs.claim(path)?, [height, width])
        }
        (true, _) => {
            return Err(Failure::file(path, "only a grid of two axes makes a picture; use .npy"));
        }
        (false, _) => {
            let count = (problems.len() > 1).then_some(problems.len());
            Destination::Array(ArrayOutput::claim(
                &mut outputs,
                path,
                count.into_iter().chain(shape).collect(),
                args.inputs.points.is_some(),
            )?)
        }
    };
    let solver = args.settings.solver()?;

    let monitor = Monitor::start(args.settings.tolerance());
    let barycenters =
        solver.barycenter_batch_with(&problems, |progress| monitor.update(progress))?;
    drop(monitor);

    let values = barycenters.iter().map(Barycenter::measure).map(|measure| {
        measure.points.as_ref().map_or(&measure.masses[..], |points| points.as_slice())
    });
    let written = match destination {
        Destination::Array(output) => output.write(values.map(Ok)),
        Destination::Picture(output, shape) => {
            output.write(|file| write_tiles(file, &Vec::from_iter(values), shape))
        }
    };
    if args.json {
        barycenters.iter().map(object).try_for_each(console::print)?;
    } else {
        let shared =
            machine(barycenters[0].backend(), barycenters[0].device(), barycenters[0].solve_time());
        console::print(of_problems(
            barycenters.iter().map(figures).collect(),
            [shared, files(&reader.accounts())].concat(),
        ))?;
    }
    let statuses: Vec<_> = barycenters.iter().map(Barycenter::status).collect();
    status::explain(&statuses, |status| {
        let note = barycenters.iter().find(|it| it.status() == status).and_then(Barycenter::note);
        note.map_or_else(|| status::advice(status, &args.settings, true), str::to_owned)
    });
    written?;
    Ok(Outcome::converged_if(statuses.iter().all(|&status| status == Status::Converged)))
}

fn object(barycenter: &Barycenter) -> Value {
    let report = barycenter.report();
    json!({
        "status": report.status.summary(),
        "reason": report.status.reason(),
        "iterations": report.iterations,
        "marginal_error": report.marginal_error,
        "epsilon": report.epsilon,
        "omega": report.omega,
        "backend": barycenter.backend().to_string(),
        "device": barycenter.device(),
        "solve_seconds": barycenter.solve_time().as_secs_f64(),
    })
}

fn figures(barycenter: &Barycenter) -> Figures {
    let report = barycenter.report();
    vec![
        ("status", status::words(report.status)),
        ("iterations", report.iterations.to_string()),
        ("marginal error", number(report.marginal_error, 2)),
        ("epsilon", number(report.epsilon, 6)),
        ("omega", number(report.omega, 4)),
    ]
}
