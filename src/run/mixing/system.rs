//! Solves the cells' Newton system by conjugate gradients.
//!
//! Their preconditioner solves it exactly among a few *groups* of cells. Without that, an error in the long step
//! of a whole cluster would be larger than all that the step gains. In a small cloud each cell is a group.

use std::ops::Range;

use super::overlaps::Overlaps;
use crate::linalg::{Cholesky, Matrix, conjugate_gradients, dot};

/// What the square of the residual has to fall by.
const FORCING: f64 = 1e-4;

pub(super) struct System {
    pub overlaps: Overlaps,
    /// The runs of cells that are groups, and the sums of the overlaps between them.
    groups: Vec<Range<usize>>,
    between_groups: Matrix,
}

impl System {
    pub fn new(overlaps: Overlaps, groups: &[Range<usize>]) -> Self {
        Self { between_groups: overlaps.between(groups), groups: groups.to_vec(), overlaps }
    }

    /// The matrix is diag(`damping` + the overlaps' row sums) − `coupling` × the overlaps. It takes at most
    /// `most` products with that. `None` if rounding has left it indefinite.
    pub fn solve(
        &self,
        damping: &[f64],
        coupling: f64,
        b: &[f64],
        most: usize,
    ) -> Option<Vec<f64>> {
        let Self { overlaps, groups, .. } = self;
        let totals = |values: &[f64]| {
            Vec::from_iter(groups.iter().map(|cells| values[cells.clone()].iter().sum::<f64>()))
        };
        let mut coarse = self.between_groups.clone();
        for (group, damping) in totals(damping).into_iter().enumerate() {
            let row = coarse.row_mut(group);
            let total: f64 = row.iter().sum();
            for entry in row.iter_mut() {
                *entry *= -coupling;
            }
            row[group] += total + damping;
        }
        let coarse = Cholesky::new(&coarse)?;
        if groups.len() == b.len() {
            return Some(coarse.solve(b));
        }

        let multiply = |x: &[f64]| {
            let mut product = overlaps.times(|k| x[k]);
            for (k, product) in product.iter_mut().enumerate() {
                *product = (damping[k] + overlaps.row_sums[k]) * x[k] - coupling * *product;
            }
            product
        };
        let ties = |k: usize| (overlaps.row_sums[k] - coupling * overlaps.diagonal[k]).max(0.0);
        let inverses = Vec::from_iter((0..b.len()).map(|k| (damping[k] + ties(k)).recip()));
        let precondition = |residual: &[f64]| {
            let mut x = Vec::with_capacity(residual.len());
            for (cells, shared) in groups.iter().zip(coarse.solve(&totals(residual))) {
                let own = |k: usize| if cells.len() > 1 { residual[k] * inverses[k] } else { 0.0 };
                x.extend(cells.clone().map(|k| shared + own(k)));
            }
            x
        };
        // A long step of a cluster can make up nearly all of the preconditioned residual. What is left has
        // to be small beside the rest too.
        let local: f64 = b.iter().zip(&inverses).map(|(b, inverse)| b * b * inverse).sum();
        let forcing = FORCING * (local / dot(b, &precondition(b))).min(1.0);
        Some(conjugate_gradients(multiply, precondition, b, forcing, most).0)
    }
}
