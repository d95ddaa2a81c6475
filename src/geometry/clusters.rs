//! Divides a sorted cloud into clusters of neighbours: many points to each where they are dense, and few
//! or one where they are sparse.

use std::collections::BinaryHeap;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use super::order::sorted_in_space;
use super::{LOW_DIMENSION, Metric};
use crate::linalg::Matrix;
use crate::platform::sort_by;

/// Each is a run of points, and a cell of the k-d tree by which they are [sorted](super::SpatialOrder).
pub(crate) struct Clusters<'a> {
    points: &'a Matrix,
    metric: Metric,
    /// In the order of the points.
    pub runs: Vec<Range<usize>>,
}

/// A cloud with one point for each cluster.
pub(crate) struct Merged {
    /// Each cluster's centre of mass, sorted in space.
    pub centres: Matrix,
    pub weights: Arc<[f64]>,
    /// The mean cost from a point to its centre.
    pub blur: f64,
}

impl<'a> Clusters<'a> {
    /// Halves the widest cluster until none costs more than `widest` to cross, but keeps their number within
    /// `count`.
    pub fn new(
        points: &'a Matrix,
        metric: Metric,
        widest: f64,
        count: RangeInclusive<usize>,
    ) -> Self {
        // The bits of a float that is not negative rise with its value.
        let entry = |run: Range<usize>| {
            let width = metric.of(extent(points, run.clone()));
            (width.to_bits(), run.len(), run.start)
        };
        let mut open = BinaryHeap::from([entry(0..points.rows())]);
        while let Some(&(width, len, start)) = open.peek()
            && len > 1
            && open.len() < *count.end()
            && (open.len() < *count.start() || f64::from_bits(width) > widest)
        {
            let cut = start + len.next_power_of_two() / 2;
            open.pop();
            open.extend([start..cut, cut..start + len].map(entry));
        }
        let mut runs: Vec<_> = open.into_iter().map(|(_, len, start)| start..start + len).collect();
        sort_by(&mut runs, |a, b| a.start.cmp(&b.start));
        Self { points, metric, runs }
    }

    /// For points with these weights, of total 1.
    pub fn merged(&self, weights: &[f64]) -> Merged {
        let mut centres = Matrix::zeros(self.runs.len(), self.points.columns());
        let mut totals = Vec::with_capacity(self.runs.len());
        let mut blur = 0.0;
        for (cluster, run) in self.runs.iter().enumerate() {
            let total: f64 = weights[run.clone()].iter().sum();
            let centre = centres.row_mut(cluster);
            for i in run.clone() {
                let share = if total > 0.0 { weights[i] / total } else { 1.0 / run.len() as f64 };
                for (centre, x) in centre.iter_mut().zip(self.points.row(i)) {
                    *centre += share * x;
                }
            }
            for i in run.clone() {
                let apart = self.points.row(i).iter().zip(&*centre).map(|(x, centre)| x - centre);
                blur += weights[i] * self.metric.of(apart);
            }
            totals.push(total);
        }
        let (centres, order) = sorted_in_space(&centres);
        Merged {
            centres,
            weights: order.iter().map(|&cluster| totals[cluster as usize]).collect(),
            blur,
        }
    }
}

/// The sides of the box around some points.
fn extent(points: &Matrix, run: Range<usize>) -> [f64; LOW_DIMENSION] {
    let dimension = points.columns();
    let values = &points.as_slice()[run.start * dimension..run.end * dimension];
    let mut sides = [0.0; LOW_DIMENSION];
    for (axis, side) in sides.iter_mut().enumerate().take(dimension) {
        let [mut low, mut high] = [values[axis]; 2];
        for &x in values[axis..].iter().step_by(dimension) {
            low = if x < low { x } else { low };
            high = if x > high { x } else { high };
        }
        *side = high - low;
    }
    sides
}
