//! Costs that are stored, one for each pair.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::ground::{Centering, GroundCost};
use super::{Cost, Side};
use crate::error::{Result, require};
use crate::linalg::Matrix;

/// A cost above this forbids its pair, as infinity does.
pub(super) const LARGEST_COST: f64 = 1e150;
/// People write 1e9 or more for a pair that must not be used, and may add a negative cost to it.
const LEAST_MASK: f64 = 0.999e9;

/// Numbers in the precision that they came in.
pub(super) enum Values {
    Double(Vec<f64>),
    Single(Vec<f32>),
}

/// A matrix, or some rows of one.
#[derive(Clone)]
pub(crate) struct Table {
    values: Arc<Values>,
    /// Where its first row starts.
    start: usize,
    shape: [usize; 2],
}

impl From<Matrix> for Table {
    fn from(matrix: Matrix) -> Self {
        Self::new([matrix.rows(), matrix.columns()], Values::Double(matrix.into_vec()))
    }
}

impl Table {
    pub(super) fn new(shape: [usize; 2], values: Values) -> Self {
        Self { values: Arc::new(values), start: 0, shape }
    }

    pub fn shape(&self) -> [usize; 2] {
        self.shape
    }

    #[inline(always)]
    pub fn get(&self, i: usize, j: usize) -> f64 {
        let place = self.start + i * self.shape[1] + j;
        match &*self.values {
            Values::Double(values) => values[place],
            Values::Single(values) => values[place].into(),
        }
    }

    #[inline]
    pub fn row(&self, i: usize) -> impl Iterator<Item = f64> + Clone + use<'_> {
        let start = self.start + i * self.shape[1];
        let len = self.shape[1];
        let (double, single) = match &*self.values {
            Values::Double(values) => (&values[start..][..len], &[][..]),
            Values::Single(values) => (&[][..], &values[start..][..len]),
        };
        double.iter().copied().chain(single.iter().map(|&value| value.into()))
    }

    /// Writes the values of a row in some columns, which rise.
    #[inline(always)]
    pub fn gather(&self, i: usize, columns: &[u32], values: &mut [f64]) {
        let start = self.start + i * self.shape[1];
        match &*self.values {
            Values::Double(stored) => gather(&stored[start..], columns, values),
            Values::Single(stored) => gather(&stored[start..], columns, values),
        }
    }

    pub fn values(&self) -> impl Iterator<Item = f64> + Clone + use<'_> {
        (0..self.shape()[0]).flat_map(|i| self.row(i))
    }
}

#[inline(always)]
fn gather<T: Copy + Into<f64>>(row: &[T], columns: &[u32], values: &mut [f64]) {
    match *columns {
        [first, .., last] if (last - first) as usize + 1 == columns.len() => {
            for (value, &stored) in values.iter_mut().zip(&row[first as usize..=last as usize]) {
                *value = stored.into();
            }
        }
        _ => {
            for (value, &j) in values.iter_mut().zip(columns) {
                *value = row[j as usize].into();
            }
        }
    }
}

#[derive(Clone)]
pub(crate) struct Dense {
    pub costs: Table,
    /// The costs are −log K, and ε is 1.
    pub is_kernel: bool,
    /// Some cost is infinite.
    pub forbids: bool,
    /// Costs from this on stand for infinity. They keep their values, but set no scale.
    pub mask: f64,
    /// Only a kernel is tested for it.
    pub(super) is_symmetric: bool,
}

impl Dense {
    pub fn of_costs(mut costs: Table) -> Result<Self> {
        let [m, n] = costs.shape();
        require!(m * n > 0, "the cost matrix is empty");
        let is_valid = |cost: f64| cost >= -LARGEST_COST;
        if let Some(i) =
            (0..m).find(|&i| !costs.row(i).fold(true, |all, cost| all & is_valid(cost)))
        {
            let (j, cost) =
                costs.row(i).enumerate().find(|(_, cost)| !is_valid(*cost)).unwrap_or_default();
            require!(
                false,
                "the cost matrix has {cost:?} at row {i}, column {j}; a cost is a number, or inf to forbid the pair"
            );
        }
        if let Some(Values::Double(costs)) = Arc::get_mut(&mut costs.values) {
            for cost in costs.iter_mut().filter(|cost| **cost > LARGEST_COST) {
                *cost = f64::INFINITY;
            }
        }
        Ok(Self::new(costs, false))
    }

    pub fn of_kernel(mut kernel: Matrix) -> Result<Self> {
        require!(!kernel.as_slice().is_empty(), "the kernel is empty");
        if let Some((i, j, entry)) = kernel.first_not(|entry| entry >= 0.0 && entry.is_finite()) {
            require!(
                false,
                "the kernel has {entry:?} at row {i}, column {j}; its entries must be finite and not negative"
            );
        }
        for entry in kernel.as_mut_slice() {
            *entry = -entry.ln();
        }
        Ok(Self::new(kernel.into(), true))
    }

    pub fn rows(&self, rows: Range<usize>) -> Self {
        let Table { values, start, shape: [_, n] } = self.costs.clone();
        let costs = Table { values, start: start + rows.start * n, shape: [rows.len(), n] };
        Self { costs, is_symmetric: false, ..*self }
    }

    /// Its centering, if it is a part of a matrix. `lower` makes minima over its rows those over all.
    pub fn centering_among(&self, balanced: bool, lower: impl Fn(&mut [f64])) -> Centering {
        Centering::of_stored(
            self.shape(),
            |i| self.costs.row(i).enumerate(),
            balanced,
            false,
            lower,
        )
    }

    /// But for the rounding of costs that were computed in f32.
    pub fn is_nearly_symmetric(&self) -> bool {
        let [m, n] = self.shape();
        let costs = &self.costs;
        let slack = 1e-5 * costs.values().fold(0.0, |largest, cost| cost.abs().max(largest));
        m == n && (0..m).all(|i| (0..i).all(|j| (costs.get(i, j) - costs.get(j, i)).abs() <= slack))
    }

    fn new(costs: Table, is_kernel: bool) -> Self {
        let [m, n] = costs.shape();
        let is_large = costs.values().fold(false, |any, cost| any | (cost >= LEAST_MASK));
        let forbids = is_large && costs.values().any(|cost| cost == f64::INFINITY);
        let mask = if is_large { least_mask(costs.values()) } else { f64::INFINITY };
        let is_symmetric = is_kernel
            && m == n
            && (0..m).all(|i| (0..i).all(|j| costs.get(i, j) == costs.get(j, i)));
        Self { costs, is_kernel, forbids, mask, is_symmetric }
    }
}

/// The least cost that was put in to forbid its pair, or infinity. Such costs are huge, far above
/// all smaller ones, and equal but for a real cost that was added to them. The costs between two
/// distant clusters differ by more than that.
pub(super) fn least_mask(costs: impl Iterator<Item = f64> + Clone) -> f64 {
    if !costs.clone().any(|cost| (LEAST_MASK..f64::INFINITY).contains(&cost)) {
        return f64::INFINITY;
    }
    // The least and the largest size in each power of two.
    let mut octaves = vec![[f64::INFINITY, 0.0]; 1 << 11];
    for size in costs.map(f64::abs).filter(|size| size.is_normal()) {
        let [least, largest] = &mut octaves[(size.to_bits() >> 52) as usize];
        *least = size.min(*least);
        *largest = size.max(*largest);
    }
    octaves.retain(|[least, _]| least.is_finite());
    let is_mask = |&[[_, real], [least, largest]]: &[[f64; 2]; 2]| {
        let gap = if least == largest { 30.0 } else { 1e3 };
        least >= LEAST_MASK && least >= gap * real && largest - least <= 2.0 * real
    };
    let pairs = octaves.iter().zip(octaves.iter().skip(1)).map(|(lower, upper)| [*lower, *upper]);
    pairs.filter(is_mask).map(|[_, [least, _]]| least).next().unwrap_or(f64::INFINITY)
}

impl GroundCost for Dense {
    fn shape(&self) -> [usize; 2] {
        self.costs.shape()
    }

    fn centering(&self, _: Option<[&[f64]; 2]>, balanced: bool) -> Centering {
        Centering::of_stored(
            self.shape(),
            |i| self.costs.row(i).enumerate(),
            balanced,
            self.is_symmetric,
            |_| {},
        )
    }

    #[inline]
    fn reduced_cost(&self, centering: &Centering, i: usize, j: usize) -> f64 {
        centering.reduce(i, j, self.costs.get(i, j))
    }

    #[inline]
    fn offset(&self, centering: &Centering, side: Side, i: usize) -> f64 {
        centering.minima[side][i]
    }

    fn cost(&self) -> Option<Cost> {
        None
    }

    fn positions(&self, _: Side) -> Option<Arc<Matrix>> {
        None
    }

    fn is_symmetric(&self) -> bool {
        self.is_symmetric
    }
}

impl fmt::Display for Dense {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [m, n] = self.shape();
        write!(f, "{m} × {n} {}", if self.is_kernel { "kernel" } else { "costs" })
    }
}
