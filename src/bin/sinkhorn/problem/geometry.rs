//! From files to geometries that have positions: point clouds and grids.

use std::collections::HashSet;
use std::mem::take;
use std::path::Path;

use sinkhorn_wgpu::{Cost, Geometry};

use super::footprint::Footprint;
use super::setting::{Names, Setting, collect};
use super::stack::{BatchSize, Stack, check_fits};
use crate::console;
use crate::failure::{Failure, Result};
use crate::files::{Array, Options, Reader, Role, are_numbering, describe, places_by_name};

pub fn points(
    paths: [&Path; 2],
    options: [Options; 2],
    cost: Cost,
    reader: &mut Reader,
    size: &mut BatchSize,
) -> Result<Setting> {
    let has_weights = options[0].weight_column.is_some();
    let is_chosen = !options[0].columns.is_empty();
    let [of_source, of_target] = options;
    let mut arrays = [
        reader.undecided(paths[0], Role::Points, of_source)?,
        reader.undecided(paths[1], Role::Points, of_target)?,
    ];
    // The two must have one dimension, which may settle whether a first column is a coordinate.
    let [source, target] = arrays.each_ref().map(Array::widths);
    let shared = source
        .into_iter()
        .chain(target)
        .filter(|width| source.contains(width) && target.contains(width))
        .min_by_key(|&width| (width != source[0] && width != target[0], width));
    let mut weights = [None, None];
    for (side, array) in arrays.iter_mut().enumerate() {
        reader.settle(paths[side], array, shared.unwrap_or([source, target][side][0]));
        weights[side] = has_weights
            .then(|| size.admit(split_off_weights(array, paths[side])?, paths[side]))
            .transpose()?;
    }
    if !is_chosen {
        let [source, target] = &mut arrays;
        match_columns(source, target, paths, reader)?;
    }
    let [mut source, mut target] = arrays;
    let names = Names {
        points: [take(&mut source.labels[0]), take(&mut target.labels[0])],
        corner: take(&mut source.corner),
        coordinates: take(if source.labels[1].is_empty() {
            &mut target.labels[1]
        } else {
            &mut source.labels[1]
        }),
        faces: take(&mut source.faces),
    };
    let (first_row, height) = source.window.map(Into::into).unzip();
    let source = size.admit(Stack::matrices(source, paths[0])?, paths[0])?;
    let target = size.admit(Stack::matrices(target, paths[1])?, paths[1])?;
    let m = source.shape[0];
    let n = target.shape[0];
    let dimension = source.shape[1];
    if target.shape[1] != dimension {
        return Err(Failure::input(format_args!(
            "the points in {} have dimension {dimension}, but those in {} have dimension {} (a row is a point, and --columns chooses its coordinates)",
            paths[0].display(),
            paths[1].display(),
            target.shape[1]
        )));
    }
    let count = source.len().max(target.len());
    check_fits(count, (m + n) * dimension)?;
    let footprint = Footprint::of_points(m + n, dimension);
    footprint.times(count).require()?;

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
        geometries: collect(pairs.map(|(x, y)| Geometry::points(x, y, cost)), first_row)?,
        shapes: [vec![height.unwrap_or(m)], vec![n]],
        first_row,
        dimension: Some(dimension),
        weights,
        names,
        footprint,
        ..Setting::default()
    })
}

/// Takes the last column out of an array of points.
fn split_off_weights(array: &mut Array, path: &Path) -> Result<Stack> {
    let [width, _] = array.widths();
    let values: Vec<f64> = array.values.iter().skip(width - 1).step_by(width).copied().collect();
    if let Some(row) = values.iter().position(|&weight| weight < 0.0) {
        return Err(Failure::file(
            path,
            format_args!(
                "point {} has the weight {}, but weights must not be negative",
                row + 1,
                values[row]
            ),
        ));
    }
    array.select(&Vec::from_iter(0..width - 1));
    Ok(Stack::new(Array::new(array.shape[..array.shape.len() - 1].to_vec(), values), 1))
}

/// Puts the target's columns in the order of the source's, if they have the same names. Otherwise they are
/// matched by position, which must not pair one name's column with another's.
pub fn match_columns(
    source: &Array,
    target: &mut Array,
    paths: [&Path; 2],
    reader: &mut Reader,
) -> Result<()> {
    let [wanted, found] = [&source.labels[1], &target.labels[1]];
    if wanted.len() != found.len() || are_numbering(wanted) {
        return Ok(());
    }
    match places_by_name(wanted, found) {
        Ok(places) if !places.is_sorted() => {
            target.select(&places);
            reader.remark(paths[1], format!("put in the order of {}", paths[0].display()));
        }
        Err(_) if is_any_misplaced(wanted, found) => {
            return Err(Failure::input(format_args!(
                "{} has the columns {}, but {} has {}; choose them with --columns, once for each file",
                paths[0].display(),
                wanted.join(", "),
                paths[1].display(),
                found.join(", ")
            )));
        }
        _ => {}
    }
    Ok(())
}

/// Whether two lists have a name in common, but at different places.
fn is_any_misplaced(wanted: &[String], found: &[String]) -> bool {
    let known: HashSet<_> = found.iter().map(|name| name.to_ascii_lowercase()).collect();
    wanted.iter().zip(found).any(|(name, other)| {
        !name.eq_ignore_ascii_case(other) && known.contains(&name.to_ascii_lowercase())
    })
}

/// The order of a grid's rows and columns is their position, so they are never matched by name.
pub fn note_other_order(labels: [&[Vec<String>; 2]; 2], paths: [&Path; 2]) {
    for (axis, lines) in ["rows", "columns"].into_iter().enumerate() {
        let [wanted, found] = labels.map(|labels| &labels[axis]);
        if !(are_numbering(wanted) && are_numbering(found)) && is_any_misplaced(wanted, found) {
            console::note(format_args!(
                "note: {}: its {lines} are not in the order of those of {}, and a grid takes them as they stand",
                paths[1].display(),
                paths[0].display()
            ));
        }
    }
}

/// A grid has up to three axes. A batch has a fourth, or one more than the other side has.
pub fn grid(
    paths: [&Path; 2],
    [source, target]: [Options; 2],
    cost: Cost,
    reader: &mut Reader,
    size: &mut BatchSize,
) -> Result<Setting> {
    let mut arrays = [
        reader.undecided(paths[0], Role::Histogram, source)?,
        reader.undecided(paths[1], Role::Histogram, target)?,
    ];
    let mismatch = format!(
        "{} has the shape {} and {} has {}, but they must lie on one grid of up to 3 axes",
        paths[0].display(),
        describe(&arrays[0].shape),
        paths[1].display(),
        describe(&arrays[1].shape)
    );
    let [source, target] = &arrays;
    note_other_order([&source.labels, &target.labels], paths);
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
        footprint: Footprint::of_grid(shape.iter().product()),
        shapes: [shape.clone(), shape],
        dimension: Some(axes),
        weights: [Some(size.admit(source, paths[0])?), Some(size.admit(target, paths[1])?)],
        ..Setting::default()
    })
}

/// The grid of this shape on which each axis spans 0 to 1.
pub fn unit_grid(shape: &[usize], cost: Cost) -> Result<Geometry> {
    let spacing: Vec<_> = shape.iter().map(|&cells| 1.0 / (cells - 1).max(1) as f64).collect();
    Ok(Geometry::grid(shape, &spacing, cost)?)
}
