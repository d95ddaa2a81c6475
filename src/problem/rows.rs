//! Parts of a problem, for a device or a process that takes only some of its rows.

use std::ops::Range;

use super::NormalizedProblem;
use crate::geometry::Side;

impl NormalizedProblem {
    /// Some of the rows that it holds. Their weights stay shares of the whole, as do its statistics.
    pub fn rows(&self, rows: Range<usize>) -> Self {
        Self {
            weights: [self.weights[0][rows.clone()].into(), self.weights[1].clone()],
            geometry: self.geometry.rows(rows),
            pattern: None,
            is_replicated: false,
            ..*self
        }
    }

    /// The same problem in the user's order.
    pub fn unsorted(&self) -> Self {
        let weights =
            |side: Side| self.geometry.unsort(side, self.weights[side].to_vec(), 1).into();
        Self {
            weights: Side::BOTH.map(weights),
            geometry: self.geometry.with_order(None),
            is_sorted: false,
            ..self.clone()
        }
    }
}
