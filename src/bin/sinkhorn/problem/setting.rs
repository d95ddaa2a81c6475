//! What the main input files say.

use sinkhorn_wgpu::Geometry;

use super::footprint::Footprint;
use super::stack::Stack;
use crate::failure::{Failure, Result};

#[derive(Default)]
pub struct Setting {
    /// One that all problems share, or one for each.
    pub geometries: Vec<Geometry>,
    pub shapes: [Vec<usize>; 2],
    pub dimension: Option<usize>,
    /// A grid's files are its weights, and a table of points may hold its own.
    pub weights: [Option<Stack>; 2],
    /// For a single matrix, the rows and the columns that allow no pair.
    pub empty: [Vec<usize>; 2],
    pub is_sparse: bool,
    pub names: Names,
    /// Of one problem.
    pub footprint: Footprint,
    /// If only some of the source's rows were read, the first of them. The geometry and `empty` count from it.
    pub first_row: Option<usize>,
}

/// What the inputs call their parts. Any of them may be empty.
#[derive(Default)]
pub struct Names {
    /// Each side's points, and the heading of the source's.
    pub points: [Vec<String>; 2],
    pub corner: String,
    pub coordinates: Vec<String>,
    /// The source's, if it is a mesh.
    pub faces: Vec<Vec<u32>>,
}

/// Names the problem that an error is about, if there are several.
pub fn collect(
    geometries: impl ExactSizeIterator<Item = sinkhorn_wgpu::Result<Geometry>>,
    first_row: Option<usize>,
) -> Result<Vec<Geometry>> {
    let count = geometries.len();
    let placed = |error: sinkhorn_wgpu::Error| match first_row {
        Some(first @ 1..) => {
            Failure::input(format_args!("{error} (this rank counts from row {first})"))
        }
        _ => Failure::from(error),
    };
    geometries
        .enumerate()
        .map(|(index, geometry)| geometry.map_err(|error| placed(error).in_batch(index, count)))
        .collect()
}
