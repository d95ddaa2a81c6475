//! The arguments that describe an alignment, and the problem that their files make.

use std::collections::HashMap;
use std::mem::take;
use std::ops::Range;
use std::path::{Path, PathBuf};

use sinkhorn_wgpu::{Cost, Geometry, GromovProblem, Matrix};

use crate::failure::{Failure, Result};
use crate::files::{
    Array, Content, Options, Reader, Role, WeightsFile, are_numbering, file_of, places_by_name,
};
use crate::problem::{self, Batch, Footprint, Names, Stack, match_columns, positive};
use crate::ranks::Ranks;

/// With distances or a matrix of costs, a solve takes the memory of about this many stored ones.
const DENSE_SOLVES: usize = 10;

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Problem")]
pub struct Args {
    /// Source points, one a row, as a table, an array, a cloud or a mesh; their squared distances count
    #[arg(help_heading = "Arguments")]
    source: PathBuf,
    /// Target points, of any dimension
    #[arg(help_heading = "Arguments")]
    target: PathBuf,
    /// SOURCE and TARGET are square matrices of the distances within each set
    #[arg(long)]
    distances: bool,
    /// Rows for the source's points and for the target's that should agree too, such as colours
    #[arg(long, num_args = 2, value_names = ["FX", "FY"], action = clap::ArgAction::Set, group = "fused")]
    features: Vec<PathBuf>,
    /// Costs between the sets that count too, with a row for each source point
    #[arg(long, value_name = "FILE", group = "fused")]
    cost_matrix: Option<PathBuf>,
    /// The share of the cost that is the distances', from 0 to 1 [default: 0.5]
    #[arg(long, value_name = "A", requires = "fused", allow_hyphen_values = true)]
    alpha: Option<f64>,
    /// The mass at each source point [default: uniform, total 1]
    #[arg(long, value_name = "FILE")]
    source_weights: Option<PathBuf>,
    /// The mass at each target point [default: uniform, total 1]
    #[arg(long, value_name = "FILE")]
    target_weights: Option<PathBuf>,
    /// Scale each side's weights to a total of 1
    #[arg(long)]
    normalize: bool,
    /// The regularisation, in units of the cost [default: 0.01 × the standard deviations of both sets' distances]
    #[arg(long, value_name = "E", value_parser = positive, allow_hyphen_values = true)]
    epsilon: Option<f64>,
    /// Start from this plan, dense or sparse; a few pairs that match will do
    #[arg(long, value_name = "PLAN")]
    start: Option<PathBuf>,
}

impl Args {
    /// The files that no output may replace. That of `--start` is meant to be.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let optional = [&self.cost_matrix, &self.source_weights, &self.target_weights];
        let paths = [&self.source, &self.target].into_iter().chain(&self.features);
        paths.chain(optional.into_iter().flatten()).map(|path| file_of(path))
    }

    /// The problem, and what the outputs need to know of it. Each of the `ranks` reads the whole files, and
    /// states its own rows.
    pub fn load(&self, ranks: Option<&Ranks>) -> Result<(GromovProblem, Batch)> {
        let reader = &mut Reader::default();
        let role = if self.distances { Role::Costs } else { Role::Points };
        let mut source = reader.array(&self.source, role)?;
        let target = reader.array(&self.target, role)?;
        let names = Names {
            points: [source.labels[0].clone(), target.labels[0].clone()],
            corner: take(&mut source.corner),
            coordinates: if self.distances { Vec::new() } else { target.labels[1].clone() },
            faces: take(&mut source.faces),
        };
        let [rows, columns] = [&names.points[0][..], &names.points[1]];
        // A matrix of distances has the same points as its rows and as its columns.
        let is_square = |array: &Array| self.distances && array.shape.first() == array.shape.last();
        let across = [(&source, rows), (&target, columns)]
            .map(|(array, names)| if is_square(array) { names } else { &[] });
        let source = in_order(source, [&[], across[0]], &self.source)?;
        let target = in_order(target, [&[], across[1]], &self.target)?;
        let shape = [source.rows(), target.rows()];
        let dimension = (!self.distances).then_some(target.columns());
        let footprint = match dimension.filter(|_| self.cost_matrix.is_none()) {
            Some(dimension) => Footprint::of_points(shape[0] + shape[1], dimension),
            None => Footprint::of_dense(shape).times(DENSE_SOLVES),
        };
        footprint.require()?;

        let own = ranks.map_or(0..shape[0], |ranks| ranks.rows(shape[0]));
        let source = rows_of(source, own.clone())?;
        let mut problem = match self.distances {
            true => GromovProblem::distances(source, target),
            false => GromovProblem::points(source, target),
        };
        if let Some(path) = &self.source_weights {
            let all = weights(path, "source", shape[0], rows, reader)?;
            problem = problem.source_weights(if all.len() == shape[0] {
                &all[own.clone()]
            } else {
                &all
            });
        }
        if let Some(path) = &self.target_weights {
            problem = problem.target_weights(&weights(path, "target", shape[1], columns, reader)?);
        }
        if let Some(epsilon) = self.epsilon {
            problem = problem.epsilon(epsilon);
        }
        if let Some(costs) = self.costs_between([rows, columns], reader)? {
            // What does not fit the source stays whole, for the library to refuse.
            let is_shared = ranks.is_some() && costs.shape().0 == shape[0];
            let costs = if is_shared { costs.rows(own.clone())? } else { costs };
            problem = problem.fused(costs, self.alpha.unwrap_or(0.5));
        }
        if let Some(path) = &self.start {
            let entries = plan(path, [rows, columns], reader)?.into_iter();
            let kept = entries.filter(|(i, ..)| own.contains(i) || *i >= shape[0]);
            problem = problem.start(kept.map(|(i, j, mass)| (i - own.start, j, mass)));
        }
        let batch = Batch {
            shapes: shape.map(|len| vec![len]),
            dimension,
            names,
            accounts: take(reader).accounts(),
            footprint,
            ..Batch::default()
        };
        Ok((problem.normalize(self.normalize), batch))
    }

    fn costs_between(
        &self,
        names: [&[String]; 2],
        reader: &mut Reader,
    ) -> Result<Option<Geometry>> {
        if let [of_source, of_target] = &self.features[..] {
            let source = reader.array(of_source, Role::Points)?;
            let mut target = reader.array(of_target, Role::Points)?;
            match_columns(&source, &mut target, [of_source, of_target], reader)?;
            let source = in_order(source, [names[0], &[]], of_source)?;
            let target = in_order(target, [names[1], &[]], of_target)?;
            let features = Geometry::points(source, target, Cost::SquaredEuclidean);
            return features
                .map(Some)
                .map_err(|error| Failure::input(format_args!("--features: {error}")));
        }
        let Some(path) = &self.cost_matrix else { return Ok(None) };
        Ok(Some(Geometry::cost_matrix(in_order(reader.array(path, Role::Costs)?, names, path)?)?))
    }
}

fn rows_of(all: Matrix, rows: Range<usize>) -> Result<Matrix> {
    if rows.len() == all.rows() {
        return Ok(all);
    }
    let width = all.columns();
    Ok(Matrix::from_slice(
        rows.len(),
        width,
        &all.as_slice()[rows.start * width..rows.end * width],
    )?)
}

fn weights(
    path: &Path,
    side: &str,
    count: usize,
    labels: &[String],
    reader: &mut Reader,
) -> Result<Vec<f64>> {
    let stack = problem::weights(&WeightsFile::open(path)?, side, (count, labels, false), reader)?;
    if stack.len() == 1 { Ok(stack.item(0).to_vec()) } else { Err(no_batch(path)) }
}

fn no_batch(path: &Path) -> Failure {
    Failure::file(path, "holds a batch, but an alignment is one problem")
}

/// For each `wanted` label, its place among a file's `own`. `None` unless both are names.
fn places(wanted: &[String], own: &[String], path: &Path) -> Result<Option<Vec<usize>>> {
    if wanted.is_empty() || own.is_empty() || are_numbering(wanted) || are_numbering(own) {
        return Ok(None);
    }
    places_by_name(wanted, own).map(Some).map_err(|label| {
        Failure::file(
            path,
            format_args!(
                "its names do not match those of the points: {label:?} is missing or repeated"
            ),
        )
    })
}

/// An array as one matrix, with its rows and its columns in the order of the `wanted` labels.
fn in_order(mut array: Array, wanted: [&[String]; 2], path: &Path) -> Result<Matrix> {
    let rows = places(wanted[0], &array.labels[0], path)?;
    if let Some(columns) = places(wanted[1], &array.labels[1], path)? {
        array.select(&columns);
    }
    let Ok([matrix]) = <[Matrix; 1]>::try_from(Stack::matrices(array, path)?.into_matrices()?)
    else {
        return Err(no_batch(path));
    };
    let Some(rows) = rows else { return Ok(matrix) };
    let values = rows.iter().flat_map(|&row| matrix.row(row)).copied();
    Ok(Matrix::new(rows.len(), matrix.columns(), values.collect())?)
}

/// The entries of a plan.
fn plan(
    path: &Path,
    names: [&[String]; 2],
    reader: &mut Reader,
) -> Result<Vec<(usize, usize, f64)>> {
    match reader.content(path, Role::Kernel, Options::default())? {
        Content::Sparse(triplets) => {
            // A sparse plan may leave points out, so each of its names is looked up on its own.
            let points = |side: usize| -> Result<Option<Vec<usize>>> {
                let own = &triplets.labels[side];
                if own.is_empty() || names[side].is_empty() || are_numbering(own) {
                    return Ok(None);
                }
                let known: HashMap<_, _> = names[side].iter().zip(0..).collect();
                let unknown =
                    |name| Failure::file(path, format_args!("{name:?} is not the name of a point"));
                let points =
                    own.iter().map(|name| known.get(name).copied().ok_or_else(|| unknown(name)));
                points.collect::<Result<_>>().map(Some)
            };
            let points = [points(0)?, points(1)?];
            let point = |side: usize, i: u32| {
                points[side].as_ref().map_or(i as usize, |all| all[i as usize])
            };
            Ok(triplets
                .entries
                .iter()
                .map(|&(i, j, mass)| (point(0, i), point(1, j), mass))
                .collect())
        }
        Content::Dense(mut array) => {
            let [width, _] = array.widths();
            reader.settle(path, &mut array, width);
            let plan = in_order(array, names, path)?;
            let entries = plan.as_slice().iter().enumerate();
            Ok(entries.map(|(k, &mass)| (k / plan.columns(), k % plan.columns(), mass)).collect())
        }
    }
}
