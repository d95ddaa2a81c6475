//! One regular grid that carries both measures.

use std::fmt;
use std::sync::Arc;

use super::ground::{Centering, GroundCost};
use super::{Cost, Metric, Side};
use crate::error::{Error, Result, require};
use crate::linalg::Matrix;

/// Cells are counted in 32 bits on the device.
const MOST_CELLS: usize = 1 << 30;

/// A regular grid with its cells in C order: the last axis runs fastest.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Grid {
    pub axes: Vec<Axis>,
    /// One that is a sum over the axes.
    pub metric: Metric,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Axis {
    pub len: usize,
    pub spacing: f64,
}

impl Grid {
    pub fn new(shape: &[usize], spacing: &[f64], cost: Cost) -> Result<Self> {
        require!((1..=3).contains(&shape.len()), "a grid has 1, 2 or 3 axes, not {}", shape.len());
        require!(
            spacing.len() == shape.len(),
            "the grid has {} axes, but {} spacings",
            shape.len(),
            spacing.len()
        );
        require!(
            matches!(cost, Cost::SquaredEuclidean | Cost::Cityblock),
            "a grid needs a cost that is a sum over its axes: sqeuclidean or cityblock"
        );
        let mut axes = Vec::new();
        for (axis, (&len, &spacing)) in shape.iter().zip(spacing).enumerate() {
            require!(len > 0, "grid axis {axis} has no cells");
            require!(
                (1e-90..=1e90).contains(&spacing),
                "the spacing of grid axis {axis} is {spacing:?}; it must be positive and finite"
            );
            axes.push(Axis { len, spacing });
        }
        if shape.iter().fold(1usize, |cells, &len| cells.saturating_mul(len)) > MOST_CELLS {
            return Err(Error::TooLarge(format!(
                "a grid of shape {shape:?} has more than the limit of {MOST_CELLS} cells"
            )));
        }
        Ok(Self { axes, metric: cost.metric() })
    }

    pub fn cells(&self) -> usize {
        self.axes.iter().map(|axis| axis.len).product()
    }

    /// Whether a cell's mass spreads over so little of the grid that a pass should look for where.
    pub fn is_sharp(&self, epsilon: f64) -> bool {
        let is_long = |axis: &Axis| match self.metric {
            Metric::Squared => (axis.spacing * axis.len as f64 / 8.0).powi(2) > 45.0 * epsilon,
            _ => axis.len >= 128,
        };
        self.cells() >= 1024 && self.axes.iter().any(is_long)
    }

    pub fn coordinate(&self, cell: usize, axis: usize) -> f64 {
        let stride: usize = self.axes[axis + 1..].iter().map(|axis| axis.len).product();
        (cell / stride % self.axes[axis].len) as f64 * self.axes[axis].spacing
    }

    pub fn points(&self) -> Matrix {
        Matrix::from_fn(self.cells(), self.axes.len(), |cell, axis| self.coordinate(cell, axis))
    }
}

impl GroundCost for Grid {
    fn shape(&self) -> [usize; 2] {
        [self.cells(); 2]
    }

    fn centering(&self, _: Option<[&[f64]; 2]>, _: bool) -> Centering {
        Centering::at_origin(self.axes.len())
    }

    fn reduced_cost(&self, _: &Centering, i: usize, j: usize) -> f64 {
        let part = |axis| self.coordinate(i, axis) - self.coordinate(j, axis);
        self.metric.of((0..self.axes.len()).map(part))
    }

    fn offset(&self, _: &Centering, _: Side, _: usize) -> f64 {
        0.0
    }

    fn cost(&self) -> Option<Cost> {
        Some(self.metric.into())
    }

    fn positions(&self, _: Side) -> Option<Arc<Matrix>> {
        Some(Arc::new(self.points()))
    }

    fn is_symmetric(&self) -> bool {
        true
    }
}

impl fmt::Display for Grid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:?}")
    }
}
