//! Geometries.

use std::mem::MaybeUninit;

use sinkhorn_wgpu::{Cost, Geometry, Matrix};

use crate::arguments::{array, create, free, member};
use crate::matrix::{Numbers, read_matrix, read_numbers, sinkhorn_matrix};
use crate::result::sinkhorn_result;

/// Where the m sources and the n targets lie, and what moving mass between them costs.
pub struct sinkhorn_geometry(pub(crate) Geometry);

/// The cost of moving a unit of mass from one point to another.
#[derive(Clone, Copy, bytemuck::CheckedBitPattern)]
#[repr(u32)]
pub enum sinkhorn_cost {
    /// The squared distance, with no factor of a half.
    SquaredEuclidean = 0,
    Euclidean = 1,
    Cityblock = 2,
    Cosine = 3,
}

impl From<sinkhorn_cost> for Cost {
    fn from(cost: sinkhorn_cost) -> Self {
        match cost {
            sinkhorn_cost::SquaredEuclidean => Self::SquaredEuclidean,
            sinkhorn_cost::Euclidean => Self::Euclidean,
            sinkhorn_cost::Cityblock => Self::Cityblock,
            sinkhorn_cost::Cosine => Self::Cosine,
        }
    }
}

/// Two clouds of points, m x d and n x d. No matrix of all pairs is needed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_geometry_new_points(
    source: Option<&sinkhorn_matrix>,
    target: Option<&sinkhorn_matrix>,
    cost: MaybeUninit<sinkhorn_cost>,
    out: Option<&mut MaybeUninit<*mut sinkhorn_geometry>>,
) -> sinkhorn_result {
    create(out, || {
        // SAFETY: The caller vouches for the memory that its matrix describes.
        let source = unsafe { read_matrix("source", source) }?;
        // SAFETY: Likewise.
        let target = unsafe { read_matrix("target", target) }?;
        // SAFETY: It comes from C.
        let cost = unsafe { member("cost", cost) }?;
        Geometry::points(source, target, cost.into()).map(sinkhorn_geometry)
    })
}

/// An m x n matrix of costs. An infinite cost forbids its pair.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_geometry_new_costs(
    costs: Option<&sinkhorn_matrix>,
    out: Option<&mut MaybeUninit<*mut sinkhorn_geometry>>,
) -> sinkhorn_result {
    create(out, || {
        // SAFETY: The caller vouches for the memory that its matrix describes.
        let (shape, costs) = unsafe { read_numbers("costs", costs) }?;
        let geometry = match costs {
            Numbers::F32(costs) => Geometry::cost_matrix_f32(shape, costs),
            Numbers::F64(costs) => Geometry::cost_matrix(Matrix::new(shape.0, shape.1, costs)?),
        };
        geometry.map(sinkhorn_geometry)
    })
}

/// A regular grid of 1 to 3 `axes`, whose cells are both the sources and the targets. `shape` and
/// `spacing` have an entry for each axis, and the last axis runs fastest. The cost must be the squared
/// distance or the cityblock one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_geometry_new_grid(
    shape: *const usize,
    spacing: *const f64,
    axes: usize,
    cost: MaybeUninit<sinkhorn_cost>,
    out: Option<&mut MaybeUninit<*mut sinkhorn_geometry>>,
) -> sinkhorn_result {
    create(out, || {
        // SAFETY: The caller vouches for an entry for each axis.
        let shape = unsafe { array("shape", shape, axes) }?;
        // SAFETY: Likewise.
        let spacing = unsafe { array("spacing", spacing, axes) }?;
        // SAFETY: It comes from C.
        let cost = unsafe { member("cost", cost) }?;
        Geometry::grid(shape, spacing, cost.into()).map(sinkhorn_geometry)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn sinkhorn_geometry_free(geometry: Option<Box<sinkhorn_geometry>>) {
    free(geometry);
}
