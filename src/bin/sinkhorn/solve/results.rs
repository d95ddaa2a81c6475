//! The files that `solve` writes.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::parts::{Part, gathered_entries};
use super::plot;
use super::transport::{Entries, Transport};
use crate::failure::{Failure, Result};
use crate::files::{ArrayOutput, EntriesOutput, Labels, MatchingOutput, are_numbering};
use crate::output::{Leftover, NewFolder, Output, Outputs};
use crate::problem::{Batch, POTENTIAL_FILES};
use crate::ranks::Ranks;
use crate::{console, memory};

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
    /// Write only the plan's entries above this mass, in any format [default for .mtx: 0 if the input is sparse or the solve exact, else a millionth of the mean weight]
    #[arg(long, value_name = "MASS", requires = "plan", value_parser = not_negative, allow_hyphen_values = true)]
    plan_threshold: Option<f64>,
    /// Write where each source point goes, on average (.npy, .csv, .tsv, .txt or .ply)
    #[arg(long, value_name = "FILE")]
    map: Option<PathBuf>,
    /// Write each source's target, counted from 0, if an exact plan is one to one (.npy, .csv, .tsv or .txt)
    #[arg(long, value_name = "FILE")]
    pub matching: Option<PathBuf>,
    /// Draw the error and ω by iteration
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Write text without the labels that the inputs had
    #[arg(long)]
    no_labels: bool,
}

pub fn not_negative(text: &str) -> std::result::Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|value: &f64| (0.0..f64::INFINITY).contains(value))
        .ok_or("expected 0 or a positive number, such as 1e-9")
}

/// A plan that is written by its entries.
struct SparsePlan {
    output: EntriesOutput,
    selection: Selection,
    labels: Labels,
}

/// Which of a plan's entries are written.
struct Selection {
    threshold: Option<f64>,
    shape: [usize; 2],
}

impl Selection {
    fn of(&self, solution: &impl Transport) -> sinkhorn_wgpu::Result<Entries> {
        solution.entries(self.threshold, self.shape)
    }
}

/// The outputs, all found writable.
pub struct Files {
    /// The potentials come first: they are cheap, and the rest can be had from them.
    arrays: Vec<(ArrayOutput, Part)>,
    sparse_plan: Option<SparsePlan>,
    /// With the shape of a plan.
    matching: Option<(MatchingOutput, [usize; 2])>,
    plot: Option<Output>,
    _checkpoints: Option<Checkpoints>,
    _folder: Option<NewFolder>,
}

/// The folder in which the library keeps its checkpoint, under the names that docs/files.md gives.
struct Checkpoints {
    _unfinished: Leftover,
    _folder: Option<NewFolder>,
}

impl Checkpoints {
    fn reserve(outputs: &mut Outputs, path: &Path) -> Result<Self> {
        // If there can be no such folder, the library says why.
        let folder = NewFolder::create(path).ok();
        let unfinished = path.join("checkpoint.unfinished");
        outputs.reserve(&path.join("checkpoint"))?;
        outputs.reserve(&unfinished)?;
        Ok(Self { _unfinished: Leftover::new(&unfinished), _folder: folder })
    }
}

impl Args {
    /// No output may replace one of the `inputs`.
    pub fn claim<'a>(
        &self,
        inputs: impl Iterator<Item = &'a Path>,
        is_kernel: bool,
        batch: &Batch,
        checkpoints: Option<&Path>,
    ) -> Result<Files> {
        let folder = self.out.as_deref().map(NewFolder::create).transpose()?;
        let mut outputs = Outputs::protecting(inputs);
        let checkpoints =
            checkpoints.map(|path| Checkpoints::reserve(&mut outputs, path)).transpose()?;
        let mut arrays = Vec::new();
        let [source, target] = &batch.shapes;
        if let Some(out) = &self.out {
            let files = POTENTIAL_FILES.into_iter().chain(SCALING_FILES).zip(vectors(is_kernel));
            for ((name, part), each) in files.zip([source, target].into_iter().cycle()) {
                arrays.push((
                    ArrayOutput::claim(&mut outputs, &out.join(name), batch.stacked(each), false)?,
                    part,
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
            file.labels =
                labelled([rows.clone(), names.coordinates[..].into()], !are_numbering(&rows));
            file.faces = names.faces[..].into();
            arrays.push((file, Part::Map));
        }
        let is_named = !are_numbering(&rows) || !are_numbering(&columns);
        let labels = labelled([rows, columns], is_named);
        let matching = match &self.matching {
            Some(path) => Some(claim_matching(&mut outputs, path, batch, labels.clone())?),
            None => None,
        };
        let mut sparse_plan = None;
        match (&self.plan, self.selection(batch), labels) {
            (Some(path), Some(selection), labels) => {
                if batch.problems.len() > 1 {
                    return Err(Failure::file(
                        path,
                        "a sparse plan is for one problem, not for a batch",
                    ));
                }
                sparse_plan = Some(SparsePlan {
                    output: EntriesOutput::claim(&mut outputs, path)?,
                    selection,
                    labels,
                });
            }
            (Some(path), None, labels) => {
                let mut file = claim_dense_plan(&mut outputs, path, batch)?;
                file.labels = labels;
                arrays.push((file, Part::Plan));
            }
            (None, ..) => {}
        }
        let plot = self.plot.as_deref().map(|path| match path.extension() {
            Some(extension) if !extension.eq_ignore_ascii_case("svg") => {
                Err(Failure::file(path, "--plot draws SVG; use .svg"))
            }
            _ => outputs.claim(path),
        });
        Ok(Files {
            arrays,
            sparse_plan,
            matching,
            plot: plot.transpose()?,
            _checkpoints: checkpoints,
            _folder: folder,
        })
    }

    /// Brings all that is to be written to the first rank. All ranks must call it.
    pub fn gather(
        &self,
        is_kernel: bool,
        batch: &Batch,
        own: &[&impl Transport],
        ranks: &Ranks,
    ) -> Gathered {
        let selection = self.selection(batch);
        let first = ranks.rows(batch.sizes()[0]).start;
        let parts = vectors(is_kernel)
            .filter(|_| self.out.is_some())
            .chain(self.map.as_ref().map(|_| Part::Map))
            .chain((self.plan.is_some() && selection.is_none()).then_some(Part::Plan));
        let mut arrays = Vec::new();
        for part in parts {
            arrays.extend(own.iter().map(|solution| (part, part.gathered(*solution, ranks))));
        }
        // A plan is written by its entries only if there is one problem.
        let own_entries = selection.map(|selection| selection.of(own[0]));
        Gathered { arrays, entries: own_entries.map(|own| gathered_entries(own, first, ranks)) }
    }

    /// None unless the plan is to be written by its entries.
    fn selection(&self, batch: &Batch) -> Option<Selection> {
        let is_sparse =
            self.plan_threshold.is_some() || EntriesOutput::is_named(self.plan.as_ref()?);
        let threshold = self.plan_threshold.or(batch.is_sparse.then_some(0.0));
        is_sparse.then(|| Selection { threshold, shape: batch.sizes() })
    }
}

fn claim_matching(
    outputs: &mut Outputs,
    path: &Path,
    batch: &Batch,
    labels: Labels,
) -> Result<(MatchingOutput, [usize; 2])> {
    let [m, n] = batch.sizes();
    if m != n && !batch.is_weighted {
        return Err(Failure::input(format_args!(
            "--matching: {m} sources and {n} targets that share equal totals cannot be paired; give every point a weight of 1, and add --mass {}",
            m.min(n)
        )));
    }
    Ok((MatchingOutput::claim(outputs, path, batch.stacked(&[m]), labels)?, [m, n]))
}

fn claim_dense_plan(outputs: &mut Outputs, path: &Path, batch: &Batch) -> Result<ArrayOutput> {
    if !ArrayOutput::is_named(path) && !path.is_dir() {
        return Err(Failure::file(
            path,
            "names no array format; use .npy, .csv, .tsv or .txt, or .mtx for a sparse plan",
        ));
    }
    let [m, n] = batch.sizes();
    let file = ArrayOutput::claim(outputs, path, batch.stacked(&[m, n]), false)?;
    // The plans of a batch are made one at a time.
    let bytes = (m * n) as u64 * size_of::<f64>() as u64;
    memory::require(bytes + batch.footprint.bytes()).map_err(|cause| {
        Failure::file(
            path,
            format_args!(
                "a solve with a dense plan of {m} × {n} {cause}; a .mtx file holds only the entries that matter"
            ),
        )
    })?;
    Ok(file)
}

/// Those of `--out`.
fn vectors(is_kernel: bool) -> impl Iterator<Item = Part> {
    [Part::F, Part::G, Part::U, Part::V].into_iter().take(if is_kernel { 4 } else { 2 })
}

/// The results of all ranks, on the first of them.
pub struct Gathered {
    arrays: Vec<(Part, sinkhorn_wgpu::Result<Vec<f64>>)>,
    entries: Option<sinkhorn_wgpu::Result<Entries>>,
}

impl Files {
    /// Writes every file that can be written, whatever becomes of the others.
    pub fn write(
        self,
        solutions: &[&impl Transport],
        mut gathered: Option<Gathered>,
        tolerance: f64,
    ) -> Result<()> {
        let solutions = || solutions.iter().copied();
        let mut entries = gathered.as_mut().and_then(|gathered| gathered.entries.take());
        let arrays = self.arrays.iter().map(|(file, part)| match &gathered {
            None => file.write(solutions().map(|solution| part.of(solution))),
            Some(Gathered { arrays, .. }) => {
                let found = arrays.iter().filter(|(own, _)| own == part);
                file.write(found.map(|(_, values)| values.as_ref().map_err(Clone::clone)))
            }
        });
        let plot = self.plot.iter().map(|output| {
            let reports: Vec<_> = solutions().filter_map(Transport::report).collect();
            output.write(|file| Ok(file.write_all(plot::draw(&reports, tolerance)?.as_bytes())?))
        });
        let sparse_plan = self.sparse_plan.iter().zip(solutions()).map(|(plan, solution)| {
            let entries = entries.take().unwrap_or_else(|| plan.selection.of(solution))?;
            plan.output.write(plan.selection.shape, &plan.labels, &entries)
        });
        let matching = self.matching.iter().map(|(output, shape)| {
            let plans = solutions().map(|solution| solution.entries(Some(0.0), *shape));
            output.write(&plans.collect::<sinkhorn_wgpu::Result<Vec<_>>>()?)
        });
        let mut failures: Vec<_> =
            arrays.chain(sparse_plan).chain(matching).chain(plot).filter_map(Result::err).collect();
        let last = failures.pop();
        for failure in failures {
            console::note(format_args!("error: {failure}"));
        }
        last.map_or(Ok(()), Err)
    }
}
