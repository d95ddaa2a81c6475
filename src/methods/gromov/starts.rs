//! Several starts for two clouds, and the coarse copies that they are tried on.

use super::points::Cloud;
use crate::linalg::{Matrix, add_scaled};

/// The principal axes that starts are made from.
const AXES: usize = 3;
/// Two principal axes may change places if their variances are within this ratio.
const ALIKE: f64 = 2.0;

/// The cross-covariance Z for each way to lay the first principal axes of one cloud on those of the other.
pub(super) fn turns(source: &Cloud, target: &Cloud) -> Vec<Matrix> {
    let [rows, columns] = [source, target].map(|cloud| cloud.points.columns());
    let axes = AXES.min(rows).min(columns);
    let variance = |cloud: &Cloud, axis: usize| cloud.covariance[(axis, axis)];
    let are_alike = |k: usize, l: usize| {
        [source, target]
            .iter()
            .any(|cloud| variance(cloud, k.min(l)) <= ALIKE * variance(cloud, k.max(l)))
    };
    let orders = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [2, 1, 0], [1, 2, 0], [2, 0, 1]];
    let is_plausible = |order: &[usize; AXES]| {
        (0..AXES).all(|k| order[k] == k || (order[k].max(k) < axes && are_alike(k, order[k])))
    };
    let mut turns = Vec::new();
    for order in orders.into_iter().filter(is_plausible) {
        for flips in 0..1 << axes {
            let mut turn = Matrix::zeros(rows, columns);
            for (k, &partner) in order.iter().enumerate().take(axes) {
                let sign = if flips >> k & 1 == 1 { -1.0 } else { 1.0 };
                turn.row_mut(k)[partner] =
                    sign * (variance(source, k) * variance(target, partner)).sqrt();
            }
            turns.push(turn);
        }
    }
    turns
}

/// Groups of neighbouring points, as their indices and weights. Their means stand for a cloud far
/// better than as many random points do.
pub(super) struct Cells {
    groups: Vec<Vec<(usize, f64)>>,
    /// All points, with those that have no weight and so no cell.
    points: usize,
}

/// Halves the points that have weight along their widest axis, again and again, into at most `count` cells.
pub(super) fn cells(points: &Matrix, weights: &[f64], count: usize) -> Cells {
    let mut cells =
        vec![Vec::from_iter(weights.iter().copied().enumerate().filter(|point| point.1 > 0.0))];
    for _ in 0..count.ilog2() {
        cells = cells
            .into_iter()
            .flat_map(|cell| halves(cell, points))
            .filter(|cell| !cell.is_empty())
            .collect();
    }
    Cells { groups: cells, points: weights.len() }
}

fn halves(mut cell: Vec<(usize, f64)>, points: &Matrix) -> [Vec<(usize, f64)>; 2] {
    let spread = |axis: &usize| {
        let coordinates = || cell.iter().map(|&(i, _)| points[(i, *axis)]);
        let mean = coordinates().sum::<f64>() / cell.len() as f64;
        coordinates().map(|x| (x - mean).powi(2)).sum::<f64>()
    };
    let axis = (0..points.columns()).max_by(|a, b| spread(a).total_cmp(&spread(b))).unwrap_or(0);
    let middle = cell.len() / 2;
    cell.select_nth_unstable_by(middle, |a, b| points[(a.0, axis)].total_cmp(&points[(b.0, axis)]));
    let upper = cell.split_off(middle);
    [cell, upper]
}

impl Cells {
    pub fn weights(&self) -> Vec<f64> {
        self.groups.iter().map(|cell| cell.iter().map(|point| point.1).sum()).collect()
    }

    /// For each point, its cell's value.
    pub fn spread(&self, values: &[f64]) -> Vec<f64> {
        let mut spread = vec![0.0; self.points];
        for (cell, &value) in self.groups.iter().zip(values) {
            for &(i, _) in cell {
                spread[i] = value;
            }
        }
        spread
    }

    /// For each cell, the mean of its points' rows.
    pub fn means(&self, values: &Matrix) -> Matrix {
        let mut means = Matrix::zeros(self.groups.len(), values.columns());
        for (k, (cell, total)) in self.groups.iter().zip(self.weights()).enumerate() {
            for &(i, weight) in cell {
                add_scaled(means.row_mut(k), weight / total, values.row(i));
            }
        }
        means
    }
}
