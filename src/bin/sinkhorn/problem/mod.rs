//! The arguments that describe a problem, and the batch of problems that their files make.

mod geometry;
mod stack;

use std::path::{Path, PathBuf};

use sinkhorn_wgpu::{Cost, Problem};

use crate::failure::{Failure, Result};
use crate::files::{self, MAX_VALUES, Role};
use geometry::Setting;
pub use geometry::unit_grid;
use stack::BatchSize;
pub use stack::Stack;

/// The files of `--out` that `--start` reads: the source's, then the target's.
pub const POTENTIAL_FILES: [&str; 2] = ["f.npy", "g.npy"];
const MAX_PROBLEMS: usize = 1 << 20;

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Problem")]
pub struct Args {
    /// Source points, one a row (.npy or text); a leading third axis makes a batch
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
    /// The mass at each source point, or a row of them for each problem [default: uniform, total 1]
    #[arg(long, value_name = "FILE")]
    source_weights: Option<PathBuf>,
    /// The mass at each target point [default: uniform, total 1]
    #[arg(long, value_name = "FILE")]
    target_weights: Option<PathBuf>,
    /// Scale each side's weights to a total of 1
    #[arg(long)]
    normalize: bool,
    /// The cost between two points
    #[arg(long, value_enum, default_value_t)]
    cost: CostArg,
    /// The regularisation, in units of the cost [default: 0.05 × the standard deviation of the costs]
    #[arg(long, value_name = "E", value_parser = positive, allow_hyphen_values = true)]
    epsilon: Option<f64>,
    /// Unbalanced transport: the penalty on both marginals, or on the source's and the target's; inf keeps one exact
    #[arg(long, value_name = "R[,R]", value_parser = rho, allow_hyphen_values = true)]
    rho: Option<[f64; 2]>,
    /// Start from the potentials that `solve --out DIR` wrote
    #[arg(long, value_name = "DIR")]
    start: Option<PathBuf>,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum CostArg {
    #[default]
    Sqeuclidean,
    Euclidean,
    Cityblock,
    Cosine,
}

impl From<CostArg> for Cost {
    fn from(cost: CostArg) -> Self {
        match cost {
            CostArg::Sqeuclidean => Self::SquaredEuclidean,
            CostArg::Euclidean => Self::Euclidean,
            CostArg::Cityblock => Self::Cityblock,
            CostArg::Cosine => Self::Cosine,
        }
    }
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
pub struct Batch {
    pub problems: Vec<Problem>,
    /// Whether an input had a leading axis, so that results have one too.
    pub is_stacked: bool,
    /// The shape of each side's potential: its number of points, or the sides of the grid.
    pub shapes: [Vec<usize>; 2],
    /// Of the points. Stored costs have none.
    pub dimension: Option<usize>,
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
    }

    pub fn load(&self) -> Result<Batch> {
        let mut size = BatchSize::default();
        let Setting { geometries, shapes, dimension, mut weights } = self.setting(&mut size)?;
        let counts = shapes.each_ref().map(|shape| shape.iter().product::<usize>());
        for (side, path) in [&self.source_weights, &self.target_weights].into_iter().enumerate() {
            if let Some(path) = path {
                let count = counts[side];
                let array = files::read(path, Role::Weights { count })?;
                let stack = Stack::weights(array, count, ["source", "target"][side], path)?;
                weights[side] = Some(size.admit(stack, path)?);
            }
        }
        let mut start = Vec::new();
        if let Some(folder) = &self.start {
            for (name, shape) in POTENTIAL_FILES.iter().zip(&shapes) {
                let path = folder.join(name);
                let stack = Stack::potentials(
                    files::read(&path, Role::Potentials)?,
                    shape,
                    size.get(),
                    &path,
                )?;
                start.push(stack);
            }
        }

        let count = size.get().unwrap_or(1);
        check_fits(count, counts[0] + counts[1])?;
        let problems = (0..count).map(|index| {
            let mut problem = Problem::new(geometries[index % geometries.len()].clone())
                .normalize(self.normalize);
            if let Some(weights) = &weights[0] {
                problem = problem.source_weights(weights.item(index));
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
            if let [f, g] = &start[..] {
                problem = problem.start(f.item(index), g.item(index));
            }
            problem
        });
        Ok(Batch {
            problems: problems.collect(),
            is_stacked: size.get().is_some(),
            shapes,
            dimension,
        })
    }

    fn setting(&self, size: &mut BatchSize) -> Result<Setting> {
        let cost = self.cost.into();
        match (&self.source, &self.target, &self.cost_matrix, &self.kernel) {
            (Some(source), Some(target), ..) if self.grid => {
                geometry::grid([source, target], cost, size)
            }
            (Some(source), Some(target), ..) => geometry::points([source, target], cost, size),
            (.., Some(costs), _) => geometry::matrix(costs, Role::Costs, size),
            (.., Some(kernel)) => geometry::matrix(kernel, Role::Kernel, size),
            _ => Err(Failure::input("give SOURCE and TARGET, --cost-matrix or --kernel")),
        }
    }
}

/// Small files can ask for a huge batch, since a shared input counts once for each problem.
fn check_fits(problems: usize, values_each: usize) -> Result<()> {
    if problems > MAX_PROBLEMS || problems > 1 && problems.saturating_mul(values_each) > MAX_VALUES
    {
        return Err(Failure::input(format_args!(
            "a batch of {problems} problems with {values_each} numbers each is over the limit of \
             {MAX_PROBLEMS} problems and {MAX_VALUES} numbers; split it"
        )));
    }
    Ok(())
}
