//! The arguments that describe a problem, and the batch of problems that their files make.

mod footprint;
mod geometry;
mod matrix;
mod setting;
mod share;
mod stack;
mod tables;
mod weights;

use std::path::{Path, PathBuf};

use sinkhorn_wgpu::{Cost, Problem};

use crate::failure::{Failure, Result};
use crate::files::{Reader, Role, WeightsFile, file_of};
use crate::ranks::Ranks;
pub use footprint::Footprint;
pub use geometry::{match_columns, note_other_order, unit_grid};
pub use setting::Names;
use setting::Setting;
pub use stack::Stack;
use stack::{BatchSize, check_fits};
pub use weights::weights;

/// The files of `--out` that `--start` reads: the source's, then the target's.
pub const POTENTIAL_FILES: [&str; 2] = ["f.npy", "g.npy"];

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Problem")]
pub struct Args {
    /// Source points, one a row, as a table, an array, a cloud or a mesh; a leading third axis makes a batch
    #[arg(required_unless_present = "matrix", help_heading = "Arguments")]
    source: Option<PathBuf>,
    /// Target points
    #[arg(required_unless_present = "matrix", help_heading = "Arguments")]
    target: Option<PathBuf>,
    /// SOURCE and TARGET are histograms on one regular grid, as arrays or grey images; each axis spans 0 to 1
    #[arg(long, conflicts_with_all = ["matrix", "source_weights", "target_weights"])]
    grid: bool,
    /// Costs in place of points, with a row for each source point; inf forbids a pair
    #[arg(long, value_name = "FILE", group = "matrix", conflicts_with_all = ["source", "cost"])]
    cost_matrix: Option<PathBuf>,
    /// A nonnegative matrix to scale, so that its rows and columns sum to the weights
    #[arg(long, value_name = "FILE", group = "matrix", conflicts_with_all = ["source", "cost", "epsilon"])]
    kernel: Option<PathBuf>,
    /// Take the absolute values of the kernel
    #[arg(long, requires = "kernel", conflicts_with_all = ["source", "cost_matrix"])]
    abs: bool,
    /// Give no weight to the rows and columns of the matrix that allow no pair
    #[arg(long, requires = "matrix")]
    drop_empty: bool,
    /// The mass at each source point, or a row of them for each problem [default: uniform, total 1]
    #[arg(long, value_name = "FILE")]
    source_weights: Option<PathBuf>,
    /// The mass at each target point [default: uniform, total 1]
    #[arg(long, value_name = "FILE")]
    target_weights: Option<PathBuf>,
    /// Scale each side's weights to a total of 1
    #[arg(long)]
    normalize: bool,
    #[arg(long, default_value_t, help = cost_help())]
    cost: Cost,
    /// The regularisation, in units of the cost [default: 0.05 × the standard deviation of the costs]
    #[arg(long, value_name = "E", value_parser = positive, allow_hyphen_values = true)]
    epsilon: Option<f64>,
    /// Unbalanced transport: the penalty on both marginals, or on the source's and the target's; inf keeps one exact
    #[arg(long, value_name = "R[,R]", value_parser = rho, allow_hyphen_values = true)]
    rho: Option<[f64; 2]>,
    /// Start from the potentials that `solve --out DIR` wrote
    #[arg(long, value_name = "DIR")]
    start: Option<PathBuf>,
    #[command(flatten)]
    tables: tables::Args,
    /// That of partial transport, for the commands that offer it.
    #[arg(skip)]
    pub mass: Option<f64>,
}

/// The help for `--cost`, which lists the library's costs.
fn cost_help() -> String {
    let names = Vec::from_iter(Cost::ALL.iter().map(Cost::to_string));
    format!("The cost between two points: {}", names.join(", "))
}

/// Parses an argument that is positive and finite.
pub fn positive(text: &str) -> std::result::Result<f64, &'static str> {
    let value = text.trim().parse().ok().filter(|value: &f64| value.is_finite() && *value > 0.0);
    value.ok_or("expected a positive number, such as 0.01 or 1e-4")
}

fn rho(text: &str) -> std::result::Result<[f64; 2], &'static str> {
    let (source, target) = text.split_once(',').unwrap_or((text, text));
    match [source, target].map(|side| side.trim().parse::<f64>()) {
        [Ok(source), Ok(target)] if source > 0.0 && target > 0.0 => Ok([source, target]),
        _ => Err("expected a positive number, or two such as 0.5,inf"),
    }
}

/// The problems of one command, and the shapes of their results.
#[derive(Default)]
pub struct Batch {
    pub problems: Vec<Problem>,
    /// Whether an input had a leading axis, so that results have one too.
    pub is_stacked: bool,
    /// The shape of each side's potential: its number of points, or the sides of the grid.
    pub shapes: [Vec<usize>; 2],
    /// Of the points. Stored costs have none.
    pub dimension: Option<usize>,
    pub is_sparse: bool,
    /// Whether any side has weights of its own.
    pub is_weighted: bool,
    pub names: Names,
    /// How each file was read.
    pub accounts: Vec<String>,
    /// Of all its problems.
    pub footprint: Footprint,
}

impl Batch {
    pub fn sizes(&self) -> [usize; 2] {
        self.shapes.each_ref().map(|shape| shape.iter().product())
    }

    /// The shape of a result that has the shape `each` for one problem.
    pub fn stacked(&self, each: &[usize]) -> Vec<usize> {
        self.is_stacked
            .then_some(self.problems.len())
            .into_iter()
            .chain(each.iter().copied())
            .collect()
    }
}

impl Args {
    pub fn is_kernel(&self) -> bool {
        self.kernel.is_some()
    }

    pub fn has_default_epsilon(&self) -> bool {
        self.epsilon.is_none() && !self.is_kernel()
    }

    /// The files that no output may replace. Those of `--start` are meant to be.
    pub fn inputs(&self) -> impl Iterator<Item = &Path> {
        [
            &self.source,
            &self.target,
            &self.cost_matrix,
            &self.kernel,
            &self.source_weights,
            &self.target_weights,
        ]
        .into_iter()
        .filter_map(Option::as_deref)
        .map(file_of)
    }

    pub fn load(&self) -> Result<Batch> {
        self.load_for(None)
    }

    /// Among `ranks`, the problem has only this one's rows. The shapes are still those of the whole.
    pub fn load_for(&self, ranks: Option<&Ranks>) -> Result<Batch> {
        let mut size = BatchSize::default();
        let mut reader = Reader::default();
        let [source, target] = [&self.source_weights, &self.target_weights]
            .map(|path| path.as_deref().map(WeightsFile::open).transpose());
        let files = [source?, target?];
        let mut setting = self.setting(files[1].as_ref(), ranks, &mut reader, &mut size)?;
        let own = ranks.map(|ranks| share::keep_own_rows(&mut setting, ranks)).transpose()?;
        let Setting {
            geometries,
            shapes,
            dimension,
            mut weights,
            empty,
            is_sparse,
            names,
            footprint,
            ..
        } = setting;
        let counts = shapes.each_ref().map(|shape| shape.iter().product::<usize>());
        for (side, file) in files.iter().enumerate() {
            if let Some(file) = file {
                let stack = self::weights(
                    file,
                    ["source", "target"][side],
                    (counts[side], &names.points[side], is_sparse),
                    &mut reader,
                )?;
                weights[side] = Some(size.admit(stack, file.path())?);
            }
            self.leave_out(&empty[side], (side, counts[side]), &mut weights[side], &mut reader)?;
        }
        let mut start = Vec::new();
        if let Some(folder) = &self.start {
            for (name, shape) in POTENTIAL_FILES.iter().zip(&shapes) {
                let path = folder.join(name);
                let stack = Stack::potentials(
                    Reader::default().array(&path, Role::Potentials)?,
                    shape,
                    size.get(),
                    &path,
                )?;
                start.push(stack);
            }
        }

        let count = size.get().unwrap_or(1);
        check_fits(count, counts[0] + counts[1])?;
        let footprint = footprint.times(count).require()?;
        let rows = own.unwrap_or(0..counts[0]);
        let problems = (0..count).map(|index| {
            let mut problem = Problem::new(geometries[index % geometries.len()].clone())
                .normalize(self.normalize);
            if let Some(weights) = &weights[0] {
                problem = problem.source_weights(&weights.item(index)[rows.clone()]);
            }
            if let Some(weights) = &weights[1] {
                problem = problem.target_weights(weights.item(index));
            }
            if let Some(epsilon) = self.epsilon {
                problem = problem.epsilon(epsilon);
            }
            if let Some([source, target]) = self.rho {
                problem = problem.rho(source, target);
            }
            if let Some(mass) = self.mass {
                problem = problem.mass(mass);
            }
            if let [f, g] = &start[..] {
                problem = problem.start(&f.item(index)[rows.clone()], g.item(index));
            }
            problem
        });
        Ok(Batch {
            problems: problems.collect(),
            is_stacked: size.get().is_some(),
            shapes,
            dimension,
            is_sparse,
            is_weighted: weights.iter().any(Option::is_some),
            names,
            accounts: reader.accounts(),
            footprint,
        })
    }

    /// Takes the weight from a side's `empty` rows or columns, or refuses to solve with it.
    fn leave_out(
        &self,
        empty: &[usize],
        (side, count): (usize, usize),
        weights: &mut Option<Stack>,
        reader: &mut Reader,
    ) -> Result<()> {
        let Some((first, path)) =
            empty.first().zip(self.cost_matrix.as_ref().or(self.kernel.as_ref()))
        else {
            return Ok(());
        };
        let line = ["row", "column"][side];
        if self.drop_empty {
            weights.get_or_insert_with(|| Stack::equal(count, empty.len())).clear(empty);
            reader.remark(
                path,
                format!(
                    "{} empty {line}{} left out",
                    empty.len(),
                    if empty.len() == 1 { "" } else { "s" }
                ),
            );
        } else if weights.is_none() && self.mass.is_none() {
            let others = if empty.len() > 1 {
                format!(", as are those of {} more", empty.len() - 1)
            } else {
                String::new()
            };
            return Err(Failure::file(
                path,
                format_args!(
                    "{line} {first} has weight, but all its pairs are forbidden{others}; they count from 0. --drop-empty leaves such {line}s out"
                ),
            ));
        }
        Ok(())
    }

    fn setting(
        &self,
        target_weights: Option<&WeightsFile>,
        ranks: Option<&Ranks>,
        reader: &mut Reader,
        size: &mut BatchSize,
    ) -> Result<Setting> {
        let cost = self.cost;
        let mut options = self.tables.options()?;
        options[0].share = ranks.filter(|_| !self.grid).map(Ranks::share);
        let (path, role) = match (&self.source, &self.target, &self.cost_matrix, &self.kernel) {
            (Some(source), Some(target), ..) if self.grid => {
                return geometry::grid([source, target], options, cost, reader, size);
            }
            (Some(source), Some(target), ..) => {
                return geometry::points([source, target], options, cost, reader, size);
            }
            (.., Some(costs), _) => (costs, Role::Costs),
            (.., Some(kernel)) => {
                (kernel, if self.abs { Role::SignedKernel } else { Role::Kernel })
            }
            _ => return Err(Failure::input("give SOURCE and TARGET, --cost-matrix or --kernel")),
        };
        let [options, _] = options;
        matrix::matrix((path, options), role, target_weights, reader, size)
    }
}
