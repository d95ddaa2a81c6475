//! Divides the target's points into cells that move as one.

use crate::geometry::{Metric, Side};
use crate::linalg::Matrix;
use crate::problem::NormalizedProblem;

/// Next to no mass crosses a gap that costs this many ε.
const WIDE_GAP: f64 = 16.0;
/// The most cells that gaps may add.
const MOST_CUTS: usize = 32;

/// Some points, and where to cut them in two: an axis, a place on it, and the cost of the gap there.
struct Cell {
    points: Vec<usize>,
    cut: (usize, f64),
    gap: f64,
}

/// Each target point's cell, and the number of cells.
///
/// Cells are runs of `size` sorted points. But one that straddled two clusters would tie them
/// together, and hide the very mode that the correction is for. So those are cut at their gap.
pub(super) fn partition(
    problem: &NormalizedProblem,
    epsilon: f64,
    size: usize,
) -> Option<(Vec<u32>, usize)> {
    let metric = problem.geometry.cloud_metric()?;
    let cloud = problem.geometry.cloud(Side::Target);
    let cell = |points| Cell::new(points, &cloud, metric);
    let runs = (0..cloud.rows()).step_by(size).map(|first| first..cloud.rows().min(first + size));
    let mut cells: Vec<Cell> = runs.map(|run| cell(run.collect())).collect();
    for _ in 0..MOST_CUTS {
        let widest = cells.iter_mut().max_by(|a, b| a.gap.total_cmp(&b.gap))?;
        if widest.gap < WIDE_GAP * epsilon {
            break;
        }
        let (axis, at) = widest.cut;
        let (below, above) = widest.points.iter().partition(|&&j| cloud[(j, axis)] < at);
        *widest = cell(below);
        cells.push(cell(above));
    }
    let mut labels = vec![0; cloud.rows()];
    for (label, cell) in cells.iter().enumerate() {
        for &j in cell.points.iter() {
            labels[j] = label as u32;
        }
    }
    Some((labels, cells.len()))
}

impl Cell {
    /// Looks for a gap about the middle of each axis.
    fn new(points: Vec<usize>, cloud: &Matrix, metric: Metric) -> Self {
        let mut cut = (0, 0.0);
        let mut gap = 0.0;
        for axis in 0..cloud.columns() {
            let along = points.iter().map(|&j| cloud[(j, axis)]);
            let middle = along
                .clone()
                .fold(f64::MAX, f64::min)
                .midpoint(along.clone().fold(f64::MIN, f64::max));
            let below = along.clone().filter(|&x| x < middle).reduce(f64::max);
            let above = along.filter(|&x| x >= middle).reduce(f64::min);
            let cost = above.zip(below).map_or(0.0, |(above, below)| metric.of([above - below]));
            if cost > gap {
                cut = (axis, middle);
                gap = cost;
            }
        }
        Self { points, cut, gap }
    }
}
