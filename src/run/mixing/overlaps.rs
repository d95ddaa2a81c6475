//! How strongly cells of target points are tied to each other by the source points that they share.

use std::ops::Range;

use crate::linalg::{Matrix, SparseMatrix};

/// The matrix of Σᵢ aᵢ·sᵢₖ·sᵢₗ, where sᵢₖ is the share of row i's mass that goes to cell k. It is held as
/// its factor, which has far fewer entries.
pub(super) struct Overlaps {
    /// √aᵢ·sᵢₖ.
    shares: SparseMatrix,
    /// A sample of the rows misjudges the cells' masses. These factors give each its own.
    scales: Vec<f64>,
    pub row_sums: Vec<f64>,
    pub diagonal: Vec<f64>,
}

impl Overlaps {
    pub fn new(shares: SparseMatrix, masses: &[f64]) -> Self {
        let ones = vec![1.0; masses.len()];
        let [_, seen] = shares.there_and_back(&ones, |_, sum| sum);
        let scale = |(mass, seen): (&f64, f64)| (mass / seen.max(1e-3 * mass).max(1e-300)).sqrt();
        let scales: Vec<f64> = masses.iter().zip(seen).map(scale).collect();
        let mut diagonal = vec![0.0; masses.len()];
        for (_, cells, values) in shares.rows() {
            for (&k, value) in cells.iter().zip(values) {
                diagonal[k as usize] += (value * scales[k as usize]).powi(2);
            }
        }
        let mut overlaps = Self { shares, scales, row_sums: Vec::new(), diagonal };
        overlaps.row_sums = overlaps.times(|_| 1.0);
        overlaps
    }

    /// Its sums over each two of these runs of cells, which cover all.
    pub fn between(&self, groups: &[Range<usize>]) -> Matrix {
        let mut labels = Vec::new();
        for (group, cells) in groups.iter().enumerate() {
            labels.resize(cells.end, group);
        }
        let mut lower = Matrix::zeros(groups.len(), groups.len());
        let mut row: Vec<(usize, f64)> = Vec::new();
        for (_, cells, values) in self.shares.rows() {
            row.clear();
            for (&k, value) in cells.iter().zip(values) {
                let share = value * self.scales[k as usize];
                match row.last_mut() {
                    Some((group, sum)) if *group == labels[k as usize] => *sum += share,
                    _ => row.push((labels[k as usize], share)),
                }
            }
            for (place, &(group, share)) in row.iter().enumerate() {
                let sums = lower.row_mut(group);
                for &(other, other_share) in &row[..=place] {
                    sums[other] += share * other_share;
                }
            }
        }
        Matrix::from_fn(groups.len(), groups.len(), |i, j| lower[(i.max(j), i.min(j))])
    }

    /// The entries that a product visits twice.
    pub fn entries(&self) -> usize {
        self.shares.entries()
    }

    /// Its product with a value for each cell.
    pub fn times(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let scaled = Vec::from_iter(self.scales.iter().enumerate().map(|(k, it)| it * value(k)));
        let [_, mut product] = self.shares.there_and_back(&scaled, |_, sum| sum);
        for (product, scale) in product.iter_mut().zip(&self.scales) {
            *product *= scale;
        }
        product
    }

    /// For each cell, the mean of a value over the cells that it overlaps with, itself included.
    pub fn means(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut means = self.times(value);
        for (mean, total) in means.iter_mut().zip(&self.row_sums) {
            *mean = if *total > 0.0 { *mean / total } else { 0.0 };
        }
        means
    }
}
