//! The arguments that describe a barycentre, and the problems that their files make.

use std::path::{Path, PathBuf};

use sinkhorn_wgpu::{BarycenterProblem, Cost, Geometry, Matrix};

use crate::failure::{Failure, Result};
use crate::files::{Array, Reader, Role, WeightsFile, describe, file_of};
use crate::problem::{
    self, Footprint, Stack, match_columns, note_other_order, positive, unit_grid,
};

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Problem", group = clap::ArgGroup::new("support").required(true))]
pub struct Args {
    /// The histograms, images or point clouds to average; each is scaled to a total of 1
    #[arg(required = true, value_name = "INPUT", help_heading = "Arguments")]
    inputs: Vec<PathBuf>,
    /// The inputs are histograms on one regular grid, as arrays or grey images; each axis spans 0 to 1
    #[arg(long, group = "support")]
    pub grid: bool,
    /// The inputs are histograms on the rows of this matrix, and the barycentre lies on its columns
    #[arg(long, value_name = "FILE", group = "support")]
    cost_matrix: Option<PathBuf>,
    /// The inputs are point clouds, and the barycentre is this many points of equal mass
    #[arg(long, value_name = "N", group = "support", value_parser = clap::value_parser!(u32).range(1..))]
    pub points: Option<u32>,
    /// How much each input counts, such as 0.2,0.8; repeat it for a batch of barycentres [default: equally]
    #[arg(long, value_name = "W,W,…", value_parser = weights, allow_hyphen_values = true)]
    weights: Vec<Weights>,
    /// The cost between two cells of a grid: sqeuclidean or cityblock
    #[arg(long, default_value_t, conflicts_with_all = ["cost_matrix", "points"])]
    cost: Cost,
    /// The regularisation, in units of the cost [default: on a grid, twice the cost of one cell's step; else 0.005 × the standard deviation of the costs]
    #[arg(long, value_name = "E", value_parser = positive, allow_hyphen_values = true)]
    epsilon: Option<f64>,
    /// Keep the blur that ε adds to histograms, and the shrinking of clouds
    #[arg(long)]
    no_debias: bool,
}

#[derive(Clone)]
struct Weights(Vec<f64>);

fn weights(text: &str) -> std::result::Result<Weights, &'static str> {
    let weights = text.split(',').map(|weight| weight.trim().parse().ok()).collect::<Option<_>>();
    weights.map(Weights).ok_or("expected numbers between commas, such as 0.2,0.8")
}

impl Args {
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.inputs.iter().chain(&self.cost_matrix).map(|path| file_of(path))
    }

    /// A problem for each set of weights, and the shape of one barycentre.
    pub fn load(&self, reader: &mut Reader) -> Result<(Vec<BarycenterProblem>, Vec<usize>)> {
        let (problem, shape) = match (self.points, &self.cost_matrix) {
            (Some(points), _) => self.clouds(points as usize, reader)?,
            (_, Some(costs)) => self.on_matrix(costs, reader)?,
            _ => self.on_grid(reader)?,
        };
        let problem = self
            .epsilon
            .into_iter()
            .fold(problem, BarycenterProblem::epsilon)
            .debias(!self.no_debias);
        let weighted: Vec<_> =
            self.weights.iter().map(|weights| problem.clone().weights(&weights.0)).collect();
        Ok((if weighted.is_empty() { vec![problem] } else { weighted }, shape))
    }

    fn clouds(
        &self,
        points: usize,
        reader: &mut Reader,
    ) -> Result<(BarycenterProblem, Vec<usize>)> {
        let mut arrays: Vec<Array> = Vec::new();
        for path in &self.inputs {
            let mut array = reader.array(path, Role::Points)?;
            if let Some(first) = arrays.first() {
                match_columns(first, &mut array, [&self.inputs[0], path], reader)?;
            }
            arrays.push(array);
        }
        let clouds = arrays.into_iter().zip(&self.inputs).map(|(array, path)| matrix(array, path));
        let clouds: Vec<_> = clouds.collect::<Result<_>>()?;
        let shape = vec![points, clouds[0].columns()];
        let count = clouds.iter().map(|cloud| cloud.rows() + points).sum();
        Footprint::of_points(count, shape[1]).require()?;
        Ok((BarycenterProblem::clouds(clouds, points), shape))
    }

    fn on_matrix(
        &self,
        path: &Path,
        reader: &mut Reader,
    ) -> Result<(BarycenterProblem, Vec<usize>)> {
        let mut array = reader.array(path, Role::Costs)?;
        let labels = std::mem::take(&mut array.labels[0]);
        let costs = matrix(array, path)?;
        let count = costs.rows();
        let shape = vec![costs.columns()];
        let mut values = Vec::new();
        for path in &self.inputs {
            let stack = problem::weights(
                &WeightsFile::open(path)?,
                "source",
                (count, &labels, false),
                reader,
            )?;
            for index in 0..stack.len() {
                values.extend(stack.item(index));
            }
        }
        Footprint::of_dense([count, shape[0]]).require()?;
        Ok((
            BarycenterProblem::histograms(
                Geometry::cost_matrix(costs)?,
                Matrix::new(values.len() / count, count, values)?,
            ),
            shape,
        ))
    }

    fn on_grid(&self, reader: &mut Reader) -> Result<(BarycenterProblem, Vec<usize>)> {
        let mut shape = Vec::new();
        let mut values = Vec::new();
        let mut first_labels = None;
        for path in &self.inputs {
            let array = reader.array(path, Role::Histogram)?;
            let labels = first_labels.get_or_insert_with(|| array.labels.clone());
            note_other_order([labels, &array.labels], [&self.inputs[0], path]);
            let own = if array.is_line() { vec![array.values.len()] } else { array.shape };
            if !shape.is_empty() && own != shape {
                let own = describe(&own);
                let first = self.inputs[0].display();
                let shape = describe(&shape);
                return Err(Failure::file(
                    path,
                    format_args!(
                        "has the shape {own} and {first} has {shape}, but they must lie on one grid"
                    ),
                ));
            }
            if shape.is_empty() {
                Footprint::of_grid(array.values.len()).times(self.inputs.len()).require()?;
            }
            shape = own;
            values.extend(array.values);
        }
        let inputs = Matrix::new(self.inputs.len(), shape.iter().product(), values)?;
        Ok((BarycenterProblem::histograms(unit_grid(&shape, self.cost)?, inputs), shape))
    }
}

fn matrix(array: Array, path: &Path) -> Result<Matrix> {
    let mut matrices = Stack::matrices(array, path)?.into_matrices()?;
    let only = matrices.pop().filter(|_| matrices.is_empty());
    only.ok_or_else(|| {
        Failure::file(path, "holds a batch; a barycentre takes each input from a file of its own")
    })
}
