//! The semi-dual, evaluated on the entries of the plan that matter.

use crate::backend::Scans;
use crate::geometry::Side;
use crate::linalg::{SparseMatrix, difference};
use crate::problem::NormalizedProblem;
use crate::protocol::Evaluation;
use crate::run::semi_dual::{Point, SemiDual};

/// A scan's entries stay valid while max(Δg) − min(Δg) is at most this, for the change Δg since the
/// scan.
pub(super) const SLACK: f64 = 8.0;
/// The same for a scan that has kept every entry, where only the range of f64 sets a limit.
const COMPLETE_SLACK: f64 = 100.0;

/// How far under its row's largest an entry can matter, for this goal.
fn depth(goal: f64) -> f64 {
    SLACK + 3.0 - goal.clamp(1e-16, 1e-2).ln()
}

/// The budget of memory. An entry takes 12 bytes, and more if it is an edge of the preconditioner.
fn most_entries(problem: &NormalizedProblem) -> usize {
    let points = problem.len(Side::Source) + problem.len(Side::Target);
    let own = problem.geometry.original.sparse().map_or(32 * points, |costs| costs.values.len());
    own.max(1 << 23)
}

/// The bytes that Newton's method may come to take for a problem, with a table of its costs.
pub(crate) fn most_memory(problem: &NormalizedProblem) -> usize {
    let pairs = problem.geometry.original.pairs() as usize;
    let entries = pairs.min(most_entries(problem));
    let table = if problem.geometry.dimension() == 0 { pairs } else { entries };
    44 * entries + 16 * table
}

/// The entries that would matter, judged by a few rows; infinite if they are over the budget.
pub(crate) fn estimate_entries(
    problem: &NormalizedProblem,
    epsilon: f64,
    g: &[f64],
    goal: f64,
) -> f64 {
    let m = problem.len(Side::Source);
    let b = &problem.weights[1];
    let count = |i: usize| {
        let columns = problem.geometry.row(i).filter(|&(j, _)| b[j] > 0.0);
        let exponents: Vec<_> =
            columns.map(|(j, cost)| (g[j] - cost / epsilon, b[j].ln())).collect();
        let largest =
            exponents.iter().fold(f64::MIN, |largest, (x, log_weight)| largest.max(x + log_weight));
        exponents.iter().filter(|(x, _)| *x >= largest - depth(goal)).count()
    };
    let rows = (0..8).map(|k| (2 * k + 1) * m / 16).filter(|i| problem.geometry.held().contains(i));
    let mut counted = [rows.map(count).sum::<usize>() as f64];
    problem.geometry.pool(&mut counted);
    let entries = (counted[0] * m as f64 / 8.0).min(problem.geometry.original.pairs());
    if entries > most_entries(problem) as f64 { f64::INFINITY } else { entries }
}

/// The kept entries of a plan. The plan at any nearby g is u ⊗ v times them.
pub(super) struct Support {
    pub matrix: SparseMatrix,
    /// The g of the scan.
    base: Vec<f64>,
    /// The logarithms of what each row was divided by.
    peaks: Vec<f64>,
    /// Counts the scans, so that a preconditioner can tell which support it was made for.
    pub serial: u32,
}

/// A point of the semi-dual, and the u and v that give its plan.
pub(super) struct Scaled {
    pub point: Point,
    pub scalings: [Vec<f64>; 2],
}

pub(super) struct SparsePlan {
    pub dual: SemiDual,
    scanner: Scans,
    most_entries: usize,
    pairs: f64,
    /// The entries that matter near the g which was evaluated last.
    pub support: Support,
    /// The passes over all pairs that its work amounts to.
    pub passes: f64,
}

impl SparsePlan {
    /// None if the plan is over the budget.
    pub fn new(problem: &NormalizedProblem, dual: SemiDual, g: &[f64], goal: f64) -> Option<Self> {
        let mut scanner = Scans::new(problem, depth(goal));
        let most_entries = most_entries(problem);
        let (matrix, peaks) = scanner.scan(dual.epsilon, g, most_entries)?;
        let support = Support { matrix, base: g.to_vec(), peaks, serial: 0 };
        Some(Self {
            dual,
            scanner,
            most_entries,
            pairs: problem.geometry.original.pairs(),
            support,
            passes: 1.0,
        })
    }

    /// Counts this many products with the kept entries.
    pub fn spend(&mut self, products: usize) {
        self.passes += (products * self.support.matrix.entries()) as f64 / self.pairs;
    }

    /// The least and the most that g has moved since the scan.
    fn moves(&self, g: &[f64]) -> [f64; 2] {
        let moves = difference(g, &self.support.base).into_iter().zip(self.dual.weights[1].iter());
        moves
            .filter(|(_, weight)| **weight > 0.0)
            .fold([f64::MAX, f64::MIN], |[low, high], (x, _)| [low.min(x), high.max(x)])
    }

    pub fn covers(&self, g: &[f64]) -> bool {
        let [low, high] = self.moves(g);
        let is_complete = self.support.matrix.entries() as f64 == self.pairs;
        high - low <= if is_complete { COMPLETE_SLACK } else { SLACK }
    }

    /// Scans again if g has moved too far. None if the plan is then over the budget.
    pub fn evaluate(&mut self, g: Vec<f64>) -> Option<Scaled> {
        if !self.covers(&g) {
            self.passes += 1.0;
            self.support.matrix = SparseMatrix::new([0; 2], Vec::new());
            let (matrix, peaks) = self.scanner.scan(self.dual.epsilon, &g, self.most_entries)?;
            self.support =
                Support { matrix, base: g.clone(), peaks, serial: self.support.serial + 1 };
        }
        self.spend(1);
        let [_, rise] = self.moves(&g);
        let dual = &self.dual;
        let Support { matrix, base, peaks, .. } = &self.support;
        let v: Vec<f64> =
            g.iter().zip(base).map(|(g, base)| (g - base - rise).min(0.0).exp()).collect();
        let potential = |i: usize, sum: f64| {
            if sum > 0.0 { dual.response(Side::Source, -(peaks[i] + rise + sum.ln())) } else { 0.0 }
        };
        let row_scaling = |i: usize, sum: f64| match dual.kappa[0] {
            _ if sum == 0.0 => 0.0,
            0.0 => dual.wanted(Side::Source, i, 0.0) / sum,
            _ => dual.wanted(Side::Source, i, potential(i, sum)) / sum,
        };
        let [sums, columns] = matrix.there_and_back(&v, row_scaling);
        let (f, u) = sums
            .iter()
            .enumerate()
            .map(|(i, &sum)| (potential(i, sum), row_scaling(i, sum)))
            .unzip();
        // A column may have no entries yet. Its mass then counts as 10⁻⁸ of its weight, so that its
        // step is finite.
        let exact = |j: usize| g[j] - (v[j] * columns[j] / dual.weights[1][j]).max(1e-8).ln();
        let exact = (0..g.len())
            .map(|j| if dual.weights[1][j] > 0.0 { exact(j) } else { f64::INFINITY })
            .collect();
        Some(Scaled {
            point: dual.point(Evaluation { potentials: [f, g], exact }),
            scalings: [u, v],
        })
    }

    /// The g of a point, with the potentials of the columns that have no weight filled in.
    pub fn complete(&mut self, point: &Point) -> Vec<f64> {
        let mut g = point.potentials[1].clone();
        let weights = self.dual.weights[1].clone();
        if weights.contains(&0.0) {
            self.passes += 1.0;
            let exact = self.scanner.column_response(self.dual.epsilon, &point.potentials[0]);
            for j in (0..g.len()).filter(|&j| weights[j] == 0.0 && exact[j].is_finite()) {
                g[j] = self.dual.response(Side::Target, exact[j]);
            }
        }
        g
    }
}
