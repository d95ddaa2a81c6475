//! The kernel for many points within one blur, in time that is linear in their number.
//!
//! Under the squared cost, exp(−‖x − y‖²/ε) is a constant times the integral over z of
//! exp(−2‖x − z‖²/ε)·exp(−2‖z − y‖²/ε). The integrand is a Gaussian about the middle of x and y, so a sum over
//! a lattice gives every entry of the kernel to the same relative error, however far apart its points are.
//! A half-step is then two smaller ones: from the points to the lattice's nodes, and on to the other points.

use std::f64::consts::PI;
use std::sync::Arc;

use fearless_simd::Level;

use super::pairwise::{Costs, Pairwise};
use super::simd::float::Float;
use crate::backend::host::Kernel;
use crate::geometry::{CenteredGeometry, Side, sorted_in_space};
use crate::linalg::Matrix;
use crate::problem::{Lattice, NormalizedProblem, ProblemStats};
use crate::protocol::{Arithmetic, Averages, Mode, Quantity};

pub(super) struct LatticeKernel<T> {
    problem: NormalizedProblem,
    level: Level,
    /// The relative error of an entry, and the share of a sum that each of the two steps may skip.
    error: f64,
    skippable: f64,
    factors: Option<Factors<T>>,
}

/// The kernel at one ε.
struct Factors<T> {
    epsilon: f64,
    /// Between each side's points, as the source, and the nodes. They work at ε/2.
    kernels: [Pairwise<T>; 2],
    nodes: usize,
    /// The logarithm of a node's weight in the integral.
    log_weight: f64,
}

impl<T: Float> LatticeKernel<T> {
    /// `None` unless it is the quicker way.
    pub fn if_quicker(problem: &NormalizedProblem, level: Level, mode: Mode) -> Option<Self> {
        let kernel = Self::new(problem, level, mode);
        problem.gains_from_lattice(kernel.error).then_some(kernel)
    }

    /// For clouds in up to three dimensions under the squared cost.
    pub fn new(problem: &NormalizedProblem, level: Level, mode: Mode) -> Self {
        Self {
            problem: problem.clone(),
            level,
            error: (mode.allowance() / 20.0).max(T::ARITHMETIC.roundoff),
            skippable: mode.skippable(problem) / 2.0,
            factors: None,
        }
    }

    fn at(&mut self, epsilon: f64) -> &mut Factors<T> {
        self.factors.take_if(|factors| factors.epsilon != epsilon);
        self.factors.get_or_insert_with(|| {
            let clouds = Side::BOTH.map(|side| self.problem.geometry.cloud(side));
            let lattice = Lattice::between(&clouds, epsilon, self.error);
            let (nodes, _) = sorted_in_space(&lattice.nodes());
            let len = nodes.rows();
            let kernel = |(side, points): (Side, Matrix)| {
                let problem = NormalizedProblem {
                    geometry: CenteredGeometry::of_centred(
                        [points, nodes.clone()],
                        Lattice::METRIC,
                    ),
                    weights: [
                        self.problem.weights[side].clone(),
                        vec![1.0 / len as f64; len].into(),
                    ],
                    stats: ProblemStats { epsilon: epsilon / 2.0, ..self.problem.stats },
                    pattern: None,
                    ..self.problem
                };
                let costs = Arc::new(Costs::new(&problem, false, || false));
                Pairwise::new(&problem, costs, self.level, self.skippable, false)
            };
            let [x, y] = clouds;
            let per_axis = lattice.spacing * (4.0 / (PI * epsilon)).sqrt();
            Factors {
                epsilon,
                kernels: [(Side::Source, x), (Side::Target, y)].map(kernel),
                nodes: len,
                log_weight: nodes.columns() as f64 * per_axis.ln(),
            }
        })
    }
}

impl<T: Float> Factors<T> {
    /// Turns the nodes' half-step into their scores.
    fn score(&self, exact: &mut [f64]) {
        for exact in exact {
            *exact = self.log_weight - *exact;
        }
    }

    /// The nodes' scores, and their means of a quantity over the points of this side.
    fn gather(&mut self, side: Side, scores: &[f64], quantity: &Quantity) -> (Vec<f64>, Matrix) {
        let Averages { mut exact, means } =
            self.kernels[side].averages(Side::Target, self.epsilon / 2.0, scores, quantity);
        self.score(&mut exact);
        (exact, means)
    }

    fn spread(&mut self, side: Side, scores: &[f64], quantity: &Quantity) -> Averages {
        self.kernels[side].averages(Side::Source, self.epsilon / 2.0, scores, quantity)
    }
}

impl<T: Float> Kernel for LatticeKernel<T> {
    fn arithmetic(&self) -> Arithmetic {
        Arithmetic {
            // There are two steps, and each has twice the exponents.
            roundoff: 4.0 * T::ARITHMETIC.roundoff,
            skipped: 2.0 * self.skippable + self.error,
            ..T::ARITHMETIC
        }
    }

    fn softmin(&mut self, side: Side, epsilon: f64, scores: &[f64], exact: &mut [f64]) {
        let factors = self.at(epsilon);
        let mut at_nodes = vec![0.0; factors.nodes];
        factors.kernels[side.other()].softmin(Side::Target, epsilon / 2.0, scores, &mut at_nodes);
        factors.score(&mut at_nodes);
        factors.kernels[side].softmin(Side::Source, epsilon / 2.0, &at_nodes, exact);
    }

    fn averages(
        &mut self,
        side: Side,
        epsilon: f64,
        scores: &[f64],
        quantity: &Quantity,
    ) -> Averages {
        let other = side.other();
        let geometry = self.problem.geometry.clone();
        let factors = self.at(epsilon);
        let (at_nodes, mut means) = factors.gather(other, scores, quantity);
        if !matches!(quantity, Quantity::Cost) {
            let every_pair = quantity.needs_every_pair();
            let values = Quantity::Values { values: Arc::new(means), every_pair };
            return factors.spread(side, &at_nodes, &values);
        }
        // ‖x − y‖² is 2‖x − z‖² + 2‖z − y‖², less a term whose mean over z is ε/2 for each axis.
        let offsets = Matrix::from_fn(scores.len(), 1, |j, _| geometry.offset(other, j));
        let (_, offsets) = factors.gather(other, scores, &Quantity::bounded(offsets));
        let excess = geometry.dimension() as f64 * epsilon / 2.0;
        for (mean, offset) in means.as_mut_slice().iter_mut().zip(offsets.as_slice()) {
            *mean = 2.0 * *mean + offset - excess;
        }
        let mut averages = factors.spread(side, &at_nodes, &Quantity::bounded(means));
        let own = factors.spread(side, &at_nodes, &Quantity::Cost).means;
        for (mean, own) in averages.means.as_mut_slice().iter_mut().zip(own.as_slice()) {
            *mean += 2.0 * own;
        }
        averages
    }
}
