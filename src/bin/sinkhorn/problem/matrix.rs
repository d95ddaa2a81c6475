//! From a file to stored costs or a kernel, dense or sparse.

use std::mem::take;
use std::path::Path;

use sinkhorn_wgpu::Geometry;

use super::footprint::Footprint;
use super::setting::{Names, Setting, collect};
use super::stack::{BatchSize, Stack, check_fits};
use crate::failure::Result;
use crate::files::{Array, Content, Options, Reader, Role, Triplets, WeightsFile};

/// The number of the target's `weights` settles whether the first column is part of the matrix.
pub fn matrix(
    (path, options): (&Path, Options),
    role: Role,
    weights: Option<&WeightsFile>,
    reader: &mut Reader,
    size: &mut BatchSize,
) -> Result<Setting> {
    match reader.content(path, role, options)? {
        Content::Sparse(triplets) => sparse(triplets, role),
        Content::Dense(mut array) => {
            let [likely, other] = array.widths();
            let is_other = likely != other
                && weights.is_some_and(|weights| !weights.holds(likely) && weights.holds(other));
            reader.settle(path, &mut array, if is_other { other } else { likely });
            dense(array, role, path, size)
        }
    }
}

fn dense(mut array: Array, role: Role, path: &Path, size: &mut BatchSize) -> Result<Setting> {
    let names = Names {
        points: take(&mut array.labels),
        corner: take(&mut array.corner),
        ..Names::default()
    };
    for value in array.values.iter_mut() {
        *value = signless(*value, role);
    }
    let (first_row, height) = array.window.map(Into::into).unzip();
    let stack = size.admit(Stack::matrices(array, path)?, path)?;
    let m = stack.shape[0];
    let n = stack.shape[1];
    check_fits(stack.len(), m * n)?;
    let footprint = Footprint::of_dense([m, n]);
    footprint.times(stack.len()).require()?;
    let entries = (0..stack.len()).flat_map(|index| stack.item(index).chunks(n).enumerate());
    let empty = empty(
        [m, n],
        role,
        entries.flat_map(|(i, row)| row.iter().enumerate().map(move |(j, &value)| (i, j, value))),
    );
    let geometries = stack.into_matrices()?.into_iter().map(|matrix| match role {
        Role::Costs => Geometry::cost_matrix(matrix),
        _ => Geometry::kernel(matrix),
    });
    let geometries = collect(geometries, first_row)?;
    let shapes = [vec![height.unwrap_or(m)], vec![n]];
    Ok(Setting { geometries, shapes, empty, names, footprint, first_row, ..Setting::default() })
}

fn sparse(Triplets { shape: [m, n], entries, labels }: Triplets, role: Role) -> Result<Setting> {
    let footprint = Footprint::of_sparse([m, n], entries.len()).require()?;
    let widened = |(i, j, value): (u32, u32, f64)| (i as usize, j as usize, signless(value, role));
    let empty = empty([m, n], role, entries.iter().copied().map(widened));
    let geometry = match role {
        Role::Costs => Geometry::sparse_costs((m, n), entries.into_iter().map(widened)),
        _ => Geometry::sparse_kernel((m, n), entries.into_iter().map(widened)),
    };
    let names = Names { points: labels, ..Names::default() };
    Ok(Setting {
        geometries: vec![geometry?],
        shapes: [vec![m], vec![n]],
        empty,
        is_sparse: true,
        names,
        footprint,
        ..Setting::default()
    })
}

fn signless(value: f64, role: Role) -> f64 {
    if role == Role::SignedKernel { value.abs() } else { value }
}

/// The rows and the columns in which no entry allows its pair.
fn empty(
    shape: [usize; 2],
    role: Role,
    entries: impl Iterator<Item = (usize, usize, f64)>,
) -> [Vec<usize>; 2] {
    let mut is_used = shape.map(|len| vec![false; len]);
    let allowed = entries
        .filter(|&(.., value)| if role == Role::Costs { value.is_finite() } else { value != 0.0 });
    allowed.for_each(|(i, j, _)| (is_used[0][i], is_used[1][j]) = (true, true));
    is_used.map(|is_used| (0..is_used.len()).filter(|&i| !is_used[i]).collect())
}
