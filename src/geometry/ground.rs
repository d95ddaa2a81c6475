//! What each kind of geometry provides.

use std::fmt;
use std::sync::Arc;

use super::{Cost, Side};
use crate::linalg::Matrix;

/// The part of a cost that does not change the plan:
/// Cᵢⱼ = reduced costᵢⱼ + source offsetᵢ + target offsetⱼ + `constant`.
///
/// Offsets leave a plan alone only if its marginals are fixed, so an unbalanced problem has none.
#[derive(Clone, Debug, Default)]
pub(crate) struct Centering {
    /// Subtracted from each side's points.
    pub centres: [Vec<f64>; 2],
    /// The offsets of stored costs.
    pub minima: [Vec<f64>; 2],
    pub constant: f64,
}

impl Centering {
    pub fn at_origin(dimension: usize) -> Self {
        Self { centres: [vec![0.0; dimension], vec![0.0; dimension]], ..Self::default() }
    }

    /// For stored costs, of which `row` gives the columns and values. It takes out each row's least cost and
    /// then each column's, or for a symmetric matrix half of both. If these are only some of the rows, `lower`
    /// makes minima over them those over all.
    pub fn of_stored<Row: Iterator<Item = (usize, f64)>>(
        [m, n]: [usize; 2],
        row: impl Fn(usize) -> Row,
        balanced: bool,
        is_symmetric: bool,
        lower: impl Fn(&mut [f64]),
    ) -> Self {
        let or_zero = |least: f64| if least.is_finite() { least } else { 0.0 };
        let least = (0..m).map(|i| row(i).fold(f64::INFINITY, |least, (_, cost)| least.min(cost)));
        if !balanced {
            let mut least = [least.fold(f64::INFINITY, f64::min)];
            lower(&mut least);
            let constant = or_zero(least[0]);
            return Self { minima: [vec![0.0; m], vec![0.0; n]], constant, ..Self::default() };
        }
        let rows: Vec<f64> =
            least.map(|least| or_zero(least) / if is_symmetric { 2.0 } else { 1.0 }).collect();
        if is_symmetric {
            return Self { minima: [rows.clone(), rows], ..Self::default() };
        }
        let mut columns = vec![f64::INFINITY; n];
        for (i, least) in rows.iter().enumerate() {
            row(i).for_each(|(j, cost)| columns[j] = columns[j].min(cost - least));
        }
        lower(&mut columns);
        Self { minima: [rows, columns.into_iter().map(or_zero).collect()], ..Self::default() }
    }

    /// What is left of a stored cost.
    #[inline(always)]
    pub fn reduce(&self, i: usize, j: usize, cost: f64) -> f64 {
        let [row, column] = [self.minima[0][i], self.minima[1][j]];
        // A negative offset may cancel a huge one of the row, which must not round the cost first.
        let rest = if column < 0.0 { cost - (row + column) } else { cost - row - column };
        rest - self.constant
    }
}

/// The costs between two sets of points. Indices are the user's.
pub(crate) trait GroundCost: fmt::Display {
    fn shape(&self) -> [usize; 2];

    /// The centering that leaves the smallest reduced costs, under these weights or uniform ones.
    fn centering(&self, weights: Option<[&[f64]; 2]>, balanced: bool) -> Centering;

    /// From source point `i` to target point `j`. It is never negative.
    fn reduced_cost(&self, centering: &Centering, i: usize, j: usize) -> f64;

    /// What the centering took from every cost of this point.
    fn offset(&self, centering: &Centering, side: Side, i: usize) -> f64;

    /// The function of two positions that gives the costs, unless they are stored.
    fn cost(&self) -> Option<Cost>;

    /// One side's points, a row each, unless the costs are stored.
    fn positions(&self, side: Side) -> Option<Arc<Matrix>>;

    /// Whether both sides are known to be the same points.
    fn is_symmetric(&self) -> bool;
}
