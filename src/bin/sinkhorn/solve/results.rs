//! The files that `solve` writes.

use std::io::Write;
use std::path::PathBuf;

use sinkhorn_wgpu::{Matrix, Solution, Status};

use super::{Answer, plot};
use crate::console;
use crate::failure::{Failure, Result};
use crate::files::ArrayOutput;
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
    /// Write the dense plan (.npy, .csv, .tsv or .txt)
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
    /// Write where each source point goes, on average
    #[arg(long, value_name = "FILE")]
    map: Option<PathBuf>,
    /// Draw the error and ω by iteration
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

/// How an array comes from a solution.
type Extract = fn(&Solution) -> sinkhorn_wgpu::Result<Vec<f64>>;

/// The outputs, all found writable.
pub struct Files {
    /// The potentials come first: they are cheap, and the rest can be had from them.
    arrays: Vec<(ArrayOutput, Extract)>,
    plot: Option<Output>,
    _folder: Option<NewFolder>,
}

impl Args {
    pub fn claim(&self, problem: &problem::Args, batch: &Batch) -> Result<Files> {
        let folder = self.out.as_deref().map(NewFolder::create).transpose()?;
        let mut outputs = Outputs::protecting(problem.inputs());
        let mut arrays = Vec::new();
        let mut add = |path: PathBuf, each: &[usize], extract: Extract| -> Result<()> {
            arrays.push((ArrayOutput::claim(&mut outputs, &path, batch.stacked(each))?, extract));
            Ok(())
        };
        let [source, target] = &batch.shapes;
        if let Some(out) = &self.out {
            add(out.join(POTENTIAL_FILES[0]), source, |solution| {
                Ok(solution.source_potential().to_vec())
            })?;
            add(out.join(POTENTIAL_FILES[1]), target, |solution| {
                Ok(solution.target_potential().to_vec())
            })?;
            if problem.is_kernel() {
                add(out.join(SCALING_FILES[0]), source, |solution| Ok(scalings(solution)?.0))?;
                add(out.join(SCALING_FILES[1]), target, |solution| Ok(scalings(solution)?.1))?;
            }
        }
        if let Some(path) = &self.map {
            let dimension = batch.dimension.ok_or(Failure::input(
                "--map needs points or a grid; a cost matrix or kernel has none",
            ))?;
            add(path.clone(), &[batch.sizes()[0], dimension], |solution| {
                solution.map().map(Matrix::into_vec)
            })?;
        }
        if let Some(path) = &self.plan {
            add(path.clone(), &batch.sizes(), |solution| solution.plan().map(Matrix::into_vec))?;
        }
        let plot = self.plot.as_deref().map(|path| match path.extension() {
            Some(extension) if !extension.eq_ignore_ascii_case("svg") => {
                Err(Failure::file(path, "--plot draws SVG; use .svg"))
            }
            _ => outputs.claim(path),
        });
        Ok(Files { arrays, plot: plot.transpose()?, _folder: folder })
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
        let mut failures: Vec<_> = arrays.chain(plot).filter_map(Result::err).collect();
        let last = failures.pop();
        for failure in failures {
            console::note(format_args!("error: {failure}"));
        }
        last.map_or(Ok(()), Err)
    }
}
