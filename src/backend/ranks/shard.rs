//! Some rows on one processor, and their part of the columns' half-step.

use std::ops::Range;

use crate::backend::host::{Kernel, Respond};
use crate::geometry::Side;
use crate::linalg::Matrix;
use crate::problem::NormalizedProblem;
use crate::protocol::Averages;

pub(super) struct Shard {
    /// The shard's rows among those of its rank. There is at least one.
    pub rows: Range<usize>,
    pub kernel: Box<dyn Kernel>,
    /// What its last sweep found for its rows and for the columns.
    pub exact: [Vec<f64>; 2],
    /// For each column, the half-step above which the last sweep's result is in doubt.
    limits: Vec<f64>,
    /// The logarithm of its share of the source's weight.
    log_share: f64,
}

impl Shard {
    /// `own` is the problem with just these rows.
    pub fn new(rows: Range<usize>, own: &NormalizedProblem, kernel: Box<dyn Kernel>) -> Self {
        Self {
            rows,
            kernel,
            exact: Side::BOTH.map(|side| vec![0.0; own.len(side)]),
            limits: vec![f64::INFINITY; own.len(Side::Target)],
            log_share: own.weights[0].iter().sum::<f64>().ln(),
        }
    }

    /// `respond` takes an index among the rank's rows, not among the shard's.
    pub fn sweep(&mut self, epsilon: f64, scores: &[f64], respond: &Respond) {
        let respond = |i: usize, exact: f64| respond(self.rows.start + i, exact);
        let [rows, columns] = &mut self.exact;
        if !self.kernel.sweep_part(epsilon, scores, &respond, [rows, columns], &mut self.limits) {
            self.kernel.complete_columns(epsilon, &respond, rows, columns);
        }
    }

    pub fn part(&self) -> Averages {
        Averages { exact: self.exact[1].clone(), means: Matrix::zeros(self.limits.len(), 0) }
    }

    /// Recomputes exactly those of this shard's column sums that could spoil the merged sums, and
    /// returns whether there were any.
    ///
    /// The sum for column j is in doubt if it is below exp(−limitⱼ). That matters if exp(−limitⱼ) is
    /// above the shard's share of the whole sum, share·exp(−mergedⱼ − `slack`).
    pub fn complete_doubtful_columns(
        &mut self,
        epsilon: f64,
        respond: &Respond,
        merged: &[f64],
        slack: f64,
    ) -> bool {
        let [rows, columns] = &mut self.exact;
        let mut lacks = false;
        for ((own, limit), merged) in columns.iter_mut().zip(&mut self.limits).zip(merged) {
            if *own > *limit && merged + slack > *limit + self.log_share {
                *own = f64::NAN;
                *limit = f64::INFINITY;
                lacks = true;
            }
        }
        if lacks {
            let respond = |i: usize, exact: f64| respond(self.rows.start + i, exact);
            self.kernel.complete_columns(epsilon, &respond, rows, columns);
        }
        lacks
    }
}
