//! Costs that are stored, one for each pair.

use std::fmt;
use std::sync::Arc;

use super::ground::{Frame, GroundCost};
use super::{Cost, Side};
use crate::error::{Result, require};
use crate::linalg::Matrix;

/// A cost above this forbids its pair, as infinity does.
const LARGEST_COST: f64 = 1e150;
/// People write 1e9 or more for a pair that must not be used, and may add a negative cost to it.
const LEAST_MASK: f64 = 0.999e9;

pub(crate) struct Dense {
    pub costs: Matrix,
    /// The costs are −log K, and ε is 1.
    pub is_kernel: bool,
    /// Some cost is infinite.
    pub forbids: bool,
    /// Costs from this on stand for infinity. They keep their values, but set no scale.
    pub mask: f64,
}

impl Dense {
    pub fn of_costs(mut costs: Matrix) -> Result<Self> {
        require!(!costs.as_slice().is_empty(), "the cost matrix is empty");
        if let Some((i, j, cost)) = costs.first_not(|cost| cost >= -LARGEST_COST) {
            require!(
                false,
                "the cost matrix has {cost:?} at row {i}, column {j}; a cost is a number, or inf to forbid the pair"
            );
        }
        for cost in costs.as_mut_slice().iter_mut().filter(|cost| **cost > LARGEST_COST) {
            *cost = f64::INFINITY;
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
        Ok(Self::new(kernel, true))
    }

    fn new(costs: Matrix, is_kernel: bool) -> Self {
        let (forbids, mask) =
            (costs.as_slice().contains(&f64::INFINITY), least_mask(costs.as_slice()));
        Self { costs, is_kernel, forbids, mask }
    }
}

/// The least cost that was put in to forbid its pair, or infinity. Such costs are huge, far above
/// all smaller ones, and equal but for a real cost that was added to them. The costs between two
/// distant clusters differ by more than that.
fn least_mask(costs: &[f64]) -> f64 {
    if !costs.iter().any(|cost| (LEAST_MASK..f64::INFINITY).contains(cost)) {
        return f64::INFINITY;
    }
    // The least and the largest size in each power of two.
    let mut octaves = vec![[f64::INFINITY, 0.0]; 1 << 11];
    for size in costs.iter().map(|cost| cost.abs()).filter(|size| size.is_normal()) {
        let [least, largest] = &mut octaves[(size.to_bits() >> 52) as usize];
        (*least, *largest) = (size.min(*least), size.max(*largest));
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
        [self.costs.rows(), self.costs.columns()]
    }

    fn frame(&self, _: Option<[&[f64]; 2]>, balanced: bool) -> Frame {
        let costs = &self.costs;
        let or_zero = |least: f64| if least.is_finite() { least } else { 0.0 };
        let least = |costs: &[f64]| or_zero(costs.iter().copied().fold(f64::INFINITY, f64::min));
        if !balanced {
            let minima = [vec![0.0; costs.rows()], vec![0.0; costs.columns()]];
            return Frame { minima, constant: least(costs.as_slice()), ..Frame::default() };
        }
        let rows: Vec<f64> = (0..costs.rows()).map(|i| least(costs.row(i))).collect();
        let mut columns = vec![f64::INFINITY; costs.columns()];
        for (i, row_least) in rows.iter().enumerate() {
            for (column_least, cost) in columns.iter_mut().zip(costs.row(i)) {
                *column_least = column_least.min(cost - row_least);
            }
        }
        Frame { minima: [rows, columns.into_iter().map(or_zero).collect()], ..Frame::default() }
    }

    #[inline]
    fn reduced_cost(&self, frame: &Frame, i: usize, j: usize) -> f64 {
        self.costs[(i, j)] - frame.minima[0][i] - frame.minima[1][j] - frame.constant
    }

    #[inline]
    fn offset(&self, frame: &Frame, side: Side, i: usize) -> f64 {
        frame.minima[side][i]
    }

    fn cost(&self) -> Option<Cost> {
        None
    }

    fn positions(&self, _: Side) -> Option<Arc<Matrix>> {
        None
    }

    fn is_symmetric(&self) -> bool {
        false
    }
}

impl fmt::Display for Dense {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [m, n] = self.shape();
        write!(f, "{m} × {n} {}", if self.is_kernel { "kernel" } else { "costs" })
    }
}
