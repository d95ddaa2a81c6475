//! From files to geometries: point clouds, stored matrices and grids.

use std::collections::BTreeSet;
use std::path::Path;

use sinkhorn_wgpu::{Cost, Geometry};

use super::check_fits;
use super::stack::{BatchSize, Stack};
use crate::failure::{Failure, Result};
use crate::files::{self, Array, Role, describe};

/// What the main input files say.
pub struct Setting {
    /// One that all problems share, or one for each.
    pub geometries: Vec<Geometry>,
    pub shapes: [Vec<usize>; 2],
    pub dimension: Option<usize>,
    /// A grid's files are its weights.
    pub weights: [Option<Stack>; 2],
}

pub fn points(paths: [&Path; 2], cost: Cost, size: &mut BatchSize) -> Result<Setting> {
    let (source, target) =
        (files::read(paths[0], Role::Points)?, files::read(paths[1], Role::Points)?);
    check_column_order([&source.column_names, &target.column_names], paths)?;
    let source = size.admit(Stack::matrices(source, paths[0])?, paths[0])?;
    let target = size.admit(Stack::matrices(target, paths[1])?, paths[1])?;
    let (m, n, dimension) = (source.shape[0], target.shape[0], source.shape[1]);
    if target.shape[1] != dimension {
        return Err(Failure::input(format_args!(
            "the points in {} have dimension {dimension}, but those in {} have dimension {} (a row is a point)",
            paths[0].display(),
            paths[1].display(),
            target.shape[1]
        )));
    }
    let count = source.len().max(target.len());
    check_fits(count, (m + n) * dimension)?;

    // A lone cloud is moved into its last use, and copied for the others.
    let spread = |stack: Stack| -> Result<Vec<_>> {
        let mut clouds = stack.into_matrices()?;
        while clouds.len() < count {
            clouds.push(clouds[0].clone());
        }
        Ok(clouds)
    };
    let pairs = spread(source)?.into_iter().zip(spread(target)?);
    Ok(Setting {
        geometries: collect(pairs.map(|(source, target)| Geometry::points(source, target, cost)))?,
        shapes: [vec![m], vec![n]],
        dimension: Some(dimension),
        weights: [None, None],
    })
}

/// Columns are matched by position, which would pair `lat,lon` with `lon,lat`.
fn check_column_order(names: [&[String]; 2], paths: [&Path; 2]) -> Result<()> {
    let [source, target] = names.map(|names| names.iter().collect::<BTreeSet<_>>());
    if source == target && names[0].len() == names[1].len() && names[0] != names[1] {
        return Err(Failure::input(format_args!(
            "{} has the columns {}, but {} has {}; put them in one order",
            paths[0].display(),
            names[0].join(", "),
            paths[1].display(),
            names[1].join(", ")
        )));
    }
    Ok(())
}

/// Costs or a kernel, as `role` says.
pub fn matrix(path: &Path, role: Role, size: &mut BatchSize) -> Result<Setting> {
    let stack = size.admit(Stack::matrices(files::read(path, role)?, path)?, path)?;
    let shapes = [vec![stack.shape[0]], vec![stack.shape[1]]];
    check_fits(stack.len(), stack.item(0).len())?;
    let geometries = collect(stack.into_matrices()?.into_iter().map(|matrix| match role {
        Role::Kernel => Geometry::kernel(matrix),
        _ => Geometry::cost_matrix(matrix),
    }))?;
    Ok(Setting { geometries, shapes, dimension: None, weights: [None, None] })
}

/// A grid has up to three axes. A batch has a fourth, or one more than the other side has.
pub fn grid(paths: [&Path; 2], cost: Cost, size: &mut BatchSize) -> Result<Setting> {
    let mut arrays =
        [files::read(paths[0], Role::Histogram)?, files::read(paths[1], Role::Histogram)?];
    let mismatch = format!(
        "{} has the shape {} and {} has {}, but they must lie on one grid of up to 3 axes",
        paths[0].display(),
        describe(&arrays[0].shape),
        paths[1].display(),
        describe(&arrays[1].shape)
    );
    let [source, target] = &arrays;
    if !source.shape.ends_with(&target.shape) && !target.shape.ends_with(&source.shape)
        || arrays.iter().all(Array::is_line)
    {
        for array in arrays.iter_mut().filter(|array| array.is_line()) {
            array.shape = vec![array.values.len()];
        }
    }
    let axes = arrays[0].shape.len().min(arrays[1].shape.len()).min(3);
    let [source, target] = arrays.map(|array| Stack::new(array, axes));
    if source.shape != target.shape || source.shape.len() != axes || axes == 0 {
        return Err(Failure::input(mismatch));
    }
    let shape = source.shape.clone();

    Ok(Setting {
        geometries: vec![unit_grid(&shape, cost)?],
        shapes: [shape.clone(), shape],
        dimension: Some(axes),
        weights: [Some(size.admit(source, paths[0])?), Some(size.admit(target, paths[1])?)],
    })
}

/// The grid of this shape on which each axis spans 0 to 1.
pub fn unit_grid(shape: &[usize], cost: Cost) -> Result<Geometry> {
    let spacing: Vec<_> = shape.iter().map(|&cells| 1.0 / (cells - 1).max(1) as f64).collect();
    Ok(Geometry::grid(shape, &spacing, cost)?)
}

/// Names the problem that an error is about, if there are several.
fn collect(
    geometries: impl ExactSizeIterator<Item = sinkhorn_wgpu::Result<Geometry>>,
) -> Result<Vec<Geometry>> {
    let count = geometries.len();
    geometries
        .enumerate()
        .map(|(index, geometry)| {
            geometry.map_err(|error| Failure::from(error).in_batch(index, count))
        })
        .collect()
}
