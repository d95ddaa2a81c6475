//! What each kind of geometry provides.

use std::fmt;
use std::sync::Arc;

use super::{Cost, Side};
use crate::linalg::Matrix;

/// The part of a cost that does not change the plan:
/// Cᵢⱼ = reduced costᵢⱼ + source offsetᵢ + target offsetⱼ + `constant`.
///
/// Offsets leave a plan alone only if its marginals are fixed, so an unbalanced problem has none.
#[derive(Debug, Default)]
pub(crate) struct Frame {
    /// Subtracted from each side's points.
    pub centres: [Vec<f64>; 2],
    /// The offsets of stored costs.
    pub minima: [Vec<f64>; 2],
    pub constant: f64,
}

impl Frame {
    pub fn at_origin(dimension: usize) -> Self {
        Self { centres: [vec![0.0; dimension], vec![0.0; dimension]], ..Self::default() }
    }
}

/// The costs between two sets of points. Indices are the user's.
pub(crate) trait GroundCost: fmt::Display {
    fn shape(&self) -> [usize; 2];

    /// The frame that leaves the smallest reduced costs, under these weights or uniform ones.
    fn frame(&self, weights: Option<[&[f64]; 2]>, balanced: bool) -> Frame;

    /// From source point `i` to target point `j`. It is never negative.
    fn reduced_cost(&self, frame: &Frame, i: usize, j: usize) -> f64;

    /// What the frame took from every cost of this point.
    fn offset(&self, frame: &Frame, side: Side, i: usize) -> f64;

    /// The function of two positions that gives the costs, unless they are stored.
    fn cost(&self) -> Option<Cost>;

    /// One side's points, a row each, unless the costs are stored.
    fn positions(&self, side: Side) -> Option<Arc<Matrix>>;

    /// Whether both sides are known to be the same points.
    fn is_symmetric(&self) -> bool;
}
