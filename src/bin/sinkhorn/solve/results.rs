//! The files that `solve` writes.

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use sinkhorn_wgpu::{Matrix, Solution, Status};

use super::{Answer, plot};
use crate::console;
use crate::failure::{Failure, Result};
use crate::files::{ArrayOutput, EntriesOutput, Labels, are_numbering};
use crate::output::{NewFolder, Output, Outputs};
use crate::problem::{self, Batch, POTENTIAL_FILES};

const SCALING_FILES: [&str; 2] = ["u.npy", "v.npy"];

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Results")]
pub struct Args {
    /// Write the potentials f.npy and g.npy here, and for a kernel the scalings u.npy and v.npy
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Write the plan: dense as .npy, .csv, .tsv or .txt, or sparse as .mtx
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
    /// Write only the plan's entries above this mass, in any format [default for .mtx: 0 if the input is sparse, else a millionth of the mean weight]
    #[arg(long, value_name = "MASS", requires = "plan", value_parser = threshold, allow_hyphen_values = true)]
    plan_threshold: Option<f64>,
    /// Write where each source point goes, on average (.npy, .csv, .tsv, .txt or .ply)
    #[arg(long, value_name = "FILE")]
    map: Option<PathBuf>,
    /// Draw the error and ω by iteration
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Write text without the labels that the inputs had
    #[arg(long)]
    no_labels: bool,
}

fn threshold(text: &str) -> std::result::Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|mass: &f64| (0.0..f64::INFINITY).contains(mass))
        .ok_or("expected 0 or a positive number, such as 1e-9")
}

/// A plan that is written by its entries.
struct SparsePlan {
    output: EntriesOutput,
    threshold: Option<f64>,
    shape: [usize; 2],
    labels: Labels,
}

impl SparsePlan {
    fn write(&self, solution: &Solution) -> Result<()> {
        let usual = 1e-6 * solution.mass() / self.shape[0].max(self.shape[1]) as f64;
        self.output.write(
            self.shape,
            &self.labels,
            &solution.sparse_plan(self.threshold.unwrap_or(usual))?,
        )
    }
}

/// How an array comes from a solution.
type Extract = fn(&Solution) -> sinkhorn_wgpu::Result<Vec<f64>>;

/// The outputs, all found writable.
pub struct Files {
    /// The potentials come first: they are cheap, and the rest can be had from them.
    arrays: Vec<(ArrayOutput, Extract)>,
    sparse_plan: Option<SparsePlan>,
    plot: Option<Output>,
    _folder: Option<NewFolder>,
}

impl Args {
    pub fn claim(&self, problem: &problem::Args, batch: &Batch) -> Result<Files> {
        let folder = self.out.as_deref().map(NewFolder::create).transpose()?;
        let mut outputs = Outputs::protecting(problem.inputs());
        let mut arrays: Vec<(_, Extract)> = Vec::new();
        let [source, target] = &batch.shapes;
        if let Some(out) = &self.out {
            let potentials: [Extract; 2] = [
                |solution| Ok(solution.source_potential().to_vec()),
                |solution| Ok(solution.target_potential().to_vec()),
            ];
            let factors: [Extract; 2] =
                [|solution| Ok(scalings(solution)?.0), |solution| Ok(scalings(solution)?.1)];
            let files = POTENTIAL_FILES
                .into_iter()
                .zip(potentials)
                .chain(SCALING_FILES.into_iter().zip(factors).filter(|_| problem.is_kernel()));
            for ((name, extract), each) in files.zip([source, target].into_iter().cycle()) {
                arrays.push((
                    ArrayOutput::claim(&mut outputs, &out.join(name), batch.stacked(each), false)?,
                    extract,
                ));
            }
        }
        let names = &batch.names;
        let [rows, columns] = names
            .points
            .each_ref()
            .map(|labels| Arc::<[String]>::from(if self.no_labels { &[] } else { &labels[..] }));
        let labelled = |sides: [Arc<[String]>; 2], is_named: bool| {
            if is_named {
                Labels { corner: names.corner.clone(), sides }
            } else {
                Labels::default()
            }
        };
        if let Some(path) = &self.map {
            let dimension = batch.dimension.ok_or(Failure::input(
                "--map needs points or a grid; a cost matrix or kernel has none",
            ))?;
            let mut file = ArrayOutput::claim(
                &mut outputs,
                path,
                batch.stacked(&[batch.sizes()[0], dimension]),
                true,
            )?;
            (file.labels, file.faces) = (
                labelled([rows.clone(), names.coordinates[..].into()], !are_numbering(&rows)),
                names.faces[..].into(),
            );
            arrays.push((file, |solution| solution.map().map(Matrix::into_vec)));
        }
        let (is_named, mut sparse_plan) = (!are_numbering(&rows) || !are_numbering(&columns), None);
        match (&self.plan, labelled([rows, columns], is_named)) {
            (Some(path), labels)
                if self.plan_threshold.is_some() || EntriesOutput::is_named(path) =>
            {
                if batch.problems.len() > 1 {
                    return Err(Failure::file(
                        path,
                        "a sparse plan is for one problem, not for a batch",
                    ));
                }
                let threshold = self.plan_threshold.or(batch.is_sparse.then_some(0.0));
                sparse_plan = Some(SparsePlan {
                    output: EntriesOutput::claim(&mut outputs, path)?,
                    threshold,
                    shape: batch.sizes(),
                    labels,
                });
            }
            (Some(path), labels) => {
                let mut file =
                    ArrayOutput::claim(&mut outputs, path, batch.stacked(&batch.sizes()), false)?;
                file.labels = labels;
                arrays.push((file, |solution| solution.plan().map(Matrix::into_vec)));
            }
            (None, _) => {}
        }
        let plot = self.plot.as_deref().map(|path| match path.extension() {
            Some(extension) if !extension.eq_ignore_ascii_case("svg") => {
                Err(Failure::file(path, "--plot draws SVG; use .svg"))
            }
            _ => outputs.claim(path),
        });
        Ok(Files { arrays, sparse_plan, plot: plot.transpose()?, _folder: folder })
    }
}

/// Scalings that do not exist, or overflow in a failed solve, are NaN, so that the rest of a batch is kept.
fn scalings(solution: &Solution) -> sinkhorn_wgpu::Result<(Vec<f64>, Vec<f64>)> {
    let unknown = |potential: &[f64]| vec![f64::NAN; potential.len()];
    match (solution.note(), solution.scalings()) {
        (None, scalings) if scalings.is_ok() || solution.status() == Status::Converged => scalings,
        _ => Ok((unknown(solution.source_potential()), unknown(solution.target_potential()))),
    }
}

impl Files {
    /// Writes every file that can be written, whatever becomes of the others.
    pub fn write(self, answers: &[Answer], tolerance: f64) -> Result<()> {
        let solutions = || answers.iter().map(|answer| answer.solution);
        let arrays = self.arrays.iter().map(|(file, extract)| file.write(solutions().map(extract)));
        let plot = self.plot.iter().map(|output| {
            let reports: Vec<_> = solutions().map(Solution::report).collect();
            output.write(|file| Ok(file.write_all(plot::draw(&reports, tolerance)?.as_bytes())?))
        });
        let sparse_plan =
            self.sparse_plan.iter().zip(solutions()).map(|(plan, solution)| plan.write(solution));
        let mut failures: Vec<_> =
            arrays.chain(sparse_plan).chain(plot).filter_map(Result::err).collect();
        let last = failures.pop();
        for failure in failures {
            console::note(format_args!("error: {failure}"));
        }
        last.map_or(Ok(()), Err)
    }
}
