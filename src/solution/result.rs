use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use crate::backend::Backend;
use crate::control::Report;
use crate::core::{Call, Resident, Solved};
use crate::error::{Error, Result, Status, require};
use crate::geometry::Side;
use crate::peers::Peers;
use crate::problem::{Iterate, NormalizedProblem, scale};
use crate::protocol::{Averages, Traffic};
use crate::run::Results;

/// The result of a solve, converged or not: look at its [`status`](Solution::status), or call
/// [`converged`](Solution::converged).
///
/// It holds the potentials f and g, which define the plan P = a⊗b·exp((f ⊕ g − C)/ε). Products with
/// that plan are computed on request, in linear memory, on the backend that solved.
///
/// A solution from a GPU keeps its problem in the device's memory, so that these products upload
/// nothing again. That memory is freed when the last solution of its batch is dropped.
#[derive(Clone)]
#[must_use = "a solve may end without converging: look at its status"]
pub struct Solution {
    pub(crate) problem: NormalizedProblem,
    pub(crate) iterate: Iterate,
    pub(crate) resident: Resident,
    pub(crate) divisors: Option<[f64; 2]>,
    pub(crate) potentials: [Vec<f64>; 2],
    pub(crate) solve_time: Duration,
    pub(crate) traffic: Traffic,
    /// From a distributed solve. The problem and the potentials are then those of this rank's rows.
    pub(super) share: Option<Arc<Share>>,
    report: Report,
    rounding_note: Option<String>,
    transport_cost: f64,
    cost_error: f64,
    regularized_cost: f64,
    mass: f64,
}

/// What ties a rank's solution to those of the others.
pub(super) struct Share {
    pub whole: Solution,
    /// The rank's own.
    pub rows: Range<usize>,
    pub peers: Arc<dyn Peers>,
}

impl Solution {
    /// Each has the time and the traffic of the whole call.
    pub(crate) fn all_of_call(solved: Vec<Solved>, call: &Call) -> Vec<Self> {
        let mut solutions: Vec<_> = solved.into_iter().map(Self::new).collect();
        let solve_time = call.solve_time();
        let traffic = call.traffic();
        for solution in &mut solutions {
            solution.solve_time = solve_time;
            solution.traffic = traffic;
        }
        solutions
    }

    pub(crate) fn new(solved: Solved) -> Self {
        let Solved { problem, divisors, results, report, resident } = solved;
        let Results { iterate, mass, transport_cost, cost_error } = results;
        let mut solution = Self {
            potentials: problem.restore(&iterate),
            rounding_note: problem.rounding_note(report.status, iterate.bias, resident.tolerance),
            problem,
            iterate,
            resident,
            divisors,
            solve_time: Duration::ZERO,
            traffic: Traffic::default(),
            share: None,
            report,
            transport_cost,
            cost_error,
            regularized_cost: 0.0,
            mass,
        };
        if !solution.problem.stats.is_balanced() {
            solution.equalise();
        }
        let stats = &solution.problem.stats;
        // The dual objective, whose error is of second order in the marginal error.
        let gains = Side::BOTH.map(|side| solution.gain(side));
        solution.regularized_cost = gains[0] + gains[1]
            - stats.epsilon * (solution.mass - stats.totals[0] * stats.totals[1]);
        if let Some(limit) = solution.problem.limit() {
            let weights = Side::BOTH.map(|side| solution.problem.user_weights(side));
            limit.approach(&mut solution.potentials, [&weights[0], &weights[1]], stats.epsilon);
        }
        solution
    }

    /// Removes what rounding has left of the difference between the totals of two soft marginals.
    /// The shift (f + s, g − s) that does so is ρ times that difference, and leaves the plan alone.
    fn equalise(&mut self) {
        let problem = &self.problem;
        let stats = &self.problem.stats;
        let [source, target] = Side::BOTH.map(|side| {
            let potential = |i| self.potentials[side][problem.geometry.user_index(side, i)];
            problem.mean(side, |i| (-potential(i) / stats.rho[side]).exp_m1()).ln_1p()
        });
        let excess = (stats.totals[0] / stats.totals[1]).ln() + source - target;
        if excess.abs() <= 32.0 * self.resident.processor.roundoff() {
            let shift = excess / (1.0 / stats.rho[0] + 1.0 / stats.rho[1]);
            for f in self.potentials[0].iter_mut() {
                *f += shift;
            }
            for g in self.potentials[1].iter_mut() {
                *g -= shift;
            }
        }
    }

    /// One side's term of the dual objective: ⟨a, f⟩, or ⟨a, ρ(1 − exp(−f/ρ))⟩ for a soft marginal.
    fn gain(&self, side: Side) -> f64 {
        let problem = &self.problem;
        let stats = &self.problem.stats;
        // The plan's marginals both have the source's total, whatever rounding did to the other.
        let total = stats.totals[if stats.is_balanced() { Side::Source } else { side }];
        total * problem.mean(side, |i| self.unit_gain(side, problem.geometry.user_index(side, i)))
    }

    /// What a unit of weight at a point, by the user's index, adds to that term.
    pub(crate) fn unit_gain(&self, side: Side, i: usize) -> f64 {
        match (self.problem.stats.rho[side], self.potentials[side][i]) {
            (f64::INFINITY, potential) => potential,
            (rho, potential) => -rho * (-potential / rho).min(250.0).exp_m1(),
        }
    }

    /// The logarithm of the factor from the normalised plan to the user's.
    pub(crate) fn log_scale(&self) -> f64 {
        self.problem.stats.restoration(self.iterate.bias).log_scale
    }

    /// One marginal of the user's plan, in the backend's order.
    pub(crate) fn marginal(&self, side: Side, averages: &Averages) -> Vec<f64> {
        let factor = scale(1.0, self.log_scale());
        let points = self.problem.weights[side]
            .iter()
            .zip(&self.iterate.potentials[side])
            .zip(&averages.exact);
        points
            .map(|((&weight, potential), exact)| factor * scale(weight, potential - exact))
            .collect()
    }

    /// How the solve ended.
    pub fn status(&self) -> Status {
        self.report.status
    }

    /// The solution itself, if it has converged.
    ///
    /// # Errors
    /// [`Error::NotConverged`] for any other status.
    pub fn converged(self) -> Result<Self> {
        self.report.require_convergence().map(|()| self)
    }

    /// The iterations, the marginal error, ε, ω and their history.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// ⟨P, C⟩.
    pub fn transport_cost(&self) -> f64 {
        self.transport_cost
    }

    /// An estimate of how far the [transport cost](Solution::transport_cost) is from that of the exact
    /// solution at this ε. It is the first-order effect of what the marginals are off by, and no bound.
    pub fn cost_error(&self) -> f64 {
        self.cost_error
    }

    /// ⟨P, C⟩ + ε·KL(P ∣ a⊗b), plus the penalties on the marginals of an unbalanced problem, where
    /// KL(p ∣ q) = Σ p·log(p/q) − p + q.
    ///
    /// f32 rounds it by about 10⁻⁶·ε. Where ε is so far above the costs that this matters, every
    /// backend but [`Backend::Gpu`] works in f64.
    pub fn regularized_cost(&self) -> f64 {
        self.regularized_cost
    }

    /// The sum of the plan.
    pub fn mass(&self) -> f64 {
        self.mass
    }

    /// f, in the units of the cost. In a balanced problem ⟨a, f⟩ = 0. Points without weight have a
    /// finite potential too.
    pub fn source_potential(&self) -> &[f64] {
        &self.potentials[0]
    }

    /// g, in the units of the cost.
    pub fn target_potential(&self) -> &[f64] {
        &self.potentials[1]
    }

    /// The vectors with P = diag(u)·K·diag(v), where K = exp(−C/ε). The factor that this leaves
    /// free is chosen so that Σu = Σv. For a symmetric kernel between equal weights, a
    /// [`Solver`](crate::Solver) with the default relaxation gives u = v.
    ///
    /// # Errors
    /// If they overflow f64, as they do when ε is far smaller than the costs, or are not finite
    /// because the plan exists only as a limit.
    pub fn scalings(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        if let Some(share) = &self.share {
            return share.whole.scalings().map(|(u, v)| (u[share.rows.clone()].to_vec(), v));
        }
        let problem = &self.problem;
        let stats = &self.problem.stats;
        if let Some(note) = self.pattern_note().filter(|_| self.status() != Status::NoSolution) {
            return Err(Error::InvalidInput(note.into()));
        }
        let logs = Side::BOTH.map(|side| {
            let weights = problem.geometry.unsort(side, problem.weights[side].to_vec(), 1);
            let log = |(weight, potential): (&f64, &f64)| {
                weight.ln() + stats.totals[side].ln() + potential / stats.epsilon
            };
            weights.iter().zip(&self.potentials[side]).map(log).collect::<Vec<_>>()
        });
        let log_sums = logs.each_ref().map(|logs| {
            let largest = logs.iter().copied().fold(f64::MIN, f64::max);
            largest + logs.iter().map(|log| (log - largest).exp()).sum::<f64>().ln()
        });
        let common = (log_sums[0] + log_sums[1]) / 2.0;
        let [u, v] = Side::BOTH.map(|side| {
            logs[side].iter().map(|log| (log - log_sums[side] + common).exp()).collect::<Vec<_>>()
        });
        let fits = |(log, value): (&f64, &f64)| value.is_normal() || *log == f64::NEG_INFINITY;
        require!(
            logs.iter().flatten().zip(u.iter().chain(&v)).all(fits),
            "the scalings are beyond the range of f64; use the potentials, which are their logarithms"
        );
        Ok((u, v))
    }

    /// A sentence for people, if the zeros of a kernel or the infinite costs of a matrix stand in the
    /// way. Under [`Status::NoSolution`] it names the rows and columns to blame. Otherwise it says
    /// that the plan exists only as a limit, in which some allowed pairs get no mass.
    ///
    /// There is also a note if the solve has stalled because the totals of the weights differ, or if the
    /// potentials are too large for f64 to rebuild the plan from them within the tolerance.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Geometry, Problem};
    ///
    /// let triangle = Problem::new(Geometry::kernel(&[[1.0, 1.0], [0.0, 1.0]])?);
    /// let solution = sinkhorn_wgpu::solve(&triangle)?.converged()?;
    /// assert_eq!(solution.plan()?[(0, 1)], 0.0);
    /// assert!(solution.note().unwrap().contains("only as a limit") && solution.scalings().is_err());
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    pub fn note(&self) -> Option<&str> {
        self.pattern_note().or(self.rounding_note.as_deref())
    }

    fn pattern_note(&self) -> Option<&str> {
        let pattern = self.problem.pattern.as_ref()?;
        if self.status() == Status::NoSolution {
            pattern.blame.as_deref()
        } else {
            pattern.vanishing.as_deref()
        }
    }

    /// The backend that produced the potentials; never [`Backend::Auto`].
    pub fn backend(&self) -> Backend {
        self.resident.processor.backend()
    }

    /// A description of the hardware that did the work, for people.
    pub fn device(&self) -> &str {
        &self.resident.device
    }

    /// The time from the problems to their potentials and costs, for the whole batch. Opening a
    /// device and compiling shaders are left out.
    pub fn solve_time(&self) -> Duration {
        self.solve_time
    }

    /// What that time has asked of a GPU, for the whole batch; `None` if no GPU took part.
    pub fn traffic(&self) -> Option<Traffic> {
        (self.traffic.dispatches > 0).then_some(self.traffic)
    }
}

impl fmt::Debug for Solution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solution")
            .field("status", &self.report.status)
            .field("iterations", &self.report.iterations)
            .field("marginal_error", &self.report.marginal_error)
            .field("transport_cost", &self.transport_cost)
            .field("regularized_cost", &self.regularized_cost)
            .field("device", &self.device())
            .finish_non_exhaustive()
    }
}
