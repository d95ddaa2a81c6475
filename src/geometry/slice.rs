//! A geometry of which this process holds only some rows. Other ranks hold the rest.
//!
//! It has the shape of the whole, and knows every point's offset. Only the costs of its own rows may
//! be asked for, and no backend is ever given it.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::dense::Dense;
use super::ground::{Centering, GroundCost};
use super::points::Points;
use super::{Cost, Side};
use crate::linalg::Matrix;
use crate::peers::Peers;

/// The kinds of geometry that can be split by rows.
#[derive(Clone)]
pub(crate) enum Divisible {
    Points(Points),
    Dense(Dense),
}

impl Divisible {
    pub fn ground(&self) -> &dyn GroundCost {
        match self {
            Self::Points(points) => points,
            Self::Dense(dense) => dense,
        }
    }

    pub fn rows(&self, rows: Range<usize>) -> Self {
        match self {
            Self::Points(points) => Self::Points(points.rows(rows)),
            Self::Dense(dense) => Self::Dense(dense.rows(rows)),
        }
    }
}

pub(crate) struct Slice {
    pub own: Divisible,
    /// Where they lie in the whole.
    pub rows: Range<usize>,
    /// Of all source points.
    pub offsets: Vec<f64>,
    /// [`CenteredGeometry::cost_to_centre`](super::CenteredGeometry::cost_to_centre) of the whole.
    pub cost_to_centre: [f64; 2],
    /// The one that all processes have found together, with the source's offsets for the `own` rows.
    pub centering: Arc<Centering>,
    pub peers: Arc<dyn Peers>,
}

impl GroundCost for Slice {
    fn shape(&self) -> [usize; 2] {
        [self.offsets.len(), self.own.ground().shape()[1]]
    }

    /// A slice belongs to one problem, and its offsets fit no other centering than that problem's.
    fn centering(&self, _: Option<[&[f64]; 2]>, _: bool) -> Centering {
        Centering::clone(&self.centering)
    }

    fn reduced_cost(&self, centering: &Centering, i: usize, j: usize) -> f64 {
        self.own.ground().reduced_cost(centering, i - self.rows.start, j)
    }

    fn offset(&self, centering: &Centering, side: Side, i: usize) -> f64 {
        match side {
            Side::Source => self.offsets[i],
            Side::Target => self.own.ground().offset(centering, side, i),
        }
    }

    fn cost(&self) -> Option<Cost> {
        self.own.ground().cost()
    }

    fn positions(&self, _: Side) -> Option<Arc<Matrix>> {
        None
    }

    fn is_symmetric(&self) -> bool {
        false
    }
}

impl fmt::Display for Slice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "rows {:?} of {}: {}", self.rows, self.offsets.len(), self.own.ground())
    }
}
