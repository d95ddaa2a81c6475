//! The kernel for points on a line under the plain distance, in f64 and in linear time.
//!
//! To the right of y, exp(−|x − y|/ε) is exp(−x/ε)·exp(y/ε). So the sums over the points to the left of each x
//! are one running sum, and those over the points to its right are another.

use crate::backend::host::Kernel;
use crate::geometry::{Metric, Side};
use crate::linalg::{Matrix, add_scaled};
use crate::platform::{sort_by, threads};
use crate::problem::NormalizedProblem;
use crate::protocol::{Arithmetic, Averages, Quantity};

/// With fewer pairs for each point, vectors go through all of them sooner.
const FEWEST_PARTNERS: usize = 1024;

pub(super) struct LineKernel {
    /// Each side's places on the line with their indices, from left to right.
    points: [Vec<(f64, usize)>; 2],
}

impl LineKernel {
    /// `None` unless it is the quicker way.
    pub fn if_quicker(problem: &NormalizedProblem) -> Option<Self> {
        let geometry = &problem.geometry;
        let [m, n] = geometry.shape();
        let is_distance = geometry.cloud_metric().is_some_and(|metric| metric != Metric::Squared);
        (is_distance && geometry.dimension() == 1 && m.min(n) >= FEWEST_PARTNERS)
            .then(|| Self::new(problem))
    }

    pub fn new(problem: &NormalizedProblem) -> Self {
        let sorted = |side| {
            let places = problem.geometry.cloud(side).into_vec();
            let mut points: Vec<_> = places.into_iter().zip(0..).collect();
            sort_by(&mut points, |a, b| a.0.total_cmp(&b.0));
            points
        };
        Self { points: Side::BOTH.map(sorted) }
    }

    /// For each point of `side`, sums over the other side's points that lie on one hand of it. `direction` is
    /// 1 for those to its left or at its place, and −1 for those to its right. A row holds an exponent e, and
    /// then in units of exp(e) the kernel's sum and its product with the quantity.
    fn scan(
        &self,
        side: Side,
        direction: f64,
        epsilon: f64,
        scores: &[f64],
        quantity: &Quantity,
    ) -> Matrix {
        let in_turn = |side: Side| {
            let points = &self.points[side];
            let turn = move |k| if direction > 0.0 { k } else { points.len() - 1 - k };
            (0..points.len()).map(move |k| points[turn(k)])
        };
        let channels = quantity.channels(1);
        let mut found = Matrix::zeros(self.points[side].len(), 2 + channels);
        let mut others = in_turn(side.other()).filter(|&(_, j)| scores[j].is_finite()).peekable();
        let mut peak = f64::NEG_INFINITY;
        let mut sums = vec![0.0; 1 + channels];
        // The last place that was passed, and the part of the sum that lies there.
        let mut last = (f64::NAN, 0.0);
        for (x, i) in in_turn(side) {
            let is_passed = |&(y, _): &(f64, usize)| if direction > 0.0 { y <= x } else { y > x };
            while let Some((y, j)) = others.next_if(is_passed) {
                let exponent = scores[j] + direction * y / epsilon;
                let mut power = (-(exponent - peak).abs()).exp();
                if exponent > peak {
                    for sum in sums.iter_mut().chain([&mut last.1]) {
                        *sum *= power;
                    }
                    peak = exponent;
                    power = 1.0;
                }
                last = (y, power + if y == last.0 { last.1 } else { 0.0 });
                sums[0] += power;
                match quantity {
                    Quantity::Values { values, .. } => {
                        add_scaled(&mut sums[1..], power, values.row(j))
                    }
                    Quantity::Position | Quantity::Cost => sums[1] += power * y,
                    Quantity::Nothing | Quantity::Slope => {}
                }
            }
            let row = found.row_mut(i);
            row[0] = peak - direction * x / epsilon;
            row[1..].copy_from_slice(&sums);
            match quantity {
                Quantity::Cost => row[2] = direction * (x * sums[0] - sums[1]),
                // Between points at one place the slope counts as 0.
                Quantity::Slope if x == last.0 => row[2] = direction * (sums[0] - last.1),
                Quantity::Slope => row[2] = direction * sums[0],
                _ => {}
            }
        }
        found
    }
}

impl Kernel for LineKernel {
    fn arithmetic(&self) -> Arithmetic {
        let longest = self.points[0].len().max(self.points[1].len());
        // A running sum rounds once for each point.
        Arithmetic { drift: longest as f64, ..Arithmetic::DOUBLE }
    }

    fn softmin(&mut self, side: Side, epsilon: f64, scores: &[f64], exact: &mut [f64]) {
        exact.copy_from_slice(&self.averages(side, epsilon, scores, &Quantity::Nothing).exact);
    }

    fn averages(
        &mut self,
        side: Side,
        epsilon: f64,
        scores: &[f64],
        quantity: &Quantity,
    ) -> Averages {
        let scan = |direction| self.scan(side, direction, epsilon, scores, quantity);
        let (left, right) = threads::join(|| scan(1.0), || scan(-1.0));
        let mut averages = Averages::of_nothing(left.rows(), quantity.channels(1));
        for (i, exact) in averages.exact.iter_mut().enumerate() {
            let (high, low) = match left[(i, 0)] >= right[(i, 0)] {
                true => (left.row(i), right.row(i)),
                false => (right.row(i), left.row(i)),
            };
            if high[0].is_finite() {
                let ratio = (low[0] - high[0]).exp();
                let total = high[1] + ratio * low[1];
                *exact = -high[0] - total.ln();
                for (k, mean) in averages.means.row_mut(i).iter_mut().enumerate() {
                    *mean = (high[2 + k] + ratio * low[2 + k]) / total;
                }
            }
        }
        averages
    }
}
