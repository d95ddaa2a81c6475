use std::ops::ControlFlow;

use super::Solver;
use super::batch::{Call, carry_on};
use crate::control::Progress;
use crate::error::{Result, Status, each_problem, require};
use crate::geometry::Side;
use crate::platform::{Waiting, block_on};
use crate::problem::Problem;
use crate::run::ProblemState;
use crate::solution::{Gradients, Solution};

/// The Sinkhorn divergence S = R(a, b) − R(a, a)/2 − R(b, b)/2, where R is the
/// [regularised cost](Solution::regularized_cost). Unlike R it is 0 between equal measures, and
/// never negative, which makes it a loss. For unequal totals it includes ε(Σa − Σb)²/2, which keeps
/// it so.
#[derive(Clone, Debug)]
#[must_use = "a solve may end without converging: look at its status"]
pub struct Divergence {
    between: Solution,
    /// Each measure against itself.
    within: [Solution; 2],
}

impl Divergence {
    /// The divergence, in the units of the cost.
    pub fn value(&self) -> f64 {
        let own = self.within.each_ref().map(Solution::regularized_cost);
        let unequal = self.between.report().epsilon * self.excess(Side::Source).powi(2) / 2.0;
        self.between.regularized_cost() - (own[0] + own[1]) / 2.0 + unequal
    }

    /// [`Status::Converged`] if all three solves have, and else the status of the first that has not.
    pub fn status(&self) -> Status {
        let mut statuses = [&self.between].into_iter().chain(&self.within).map(Solution::status);
        statuses.find(|status| *status != Status::Converged).unwrap_or(Status::Converged)
    }

    /// The solution from the source to the target.
    pub fn solution(&self) -> &Solution {
        &self.between
    }

    /// The gradients of the divergence, at a fixed ε.
    ///
    /// # Errors
    /// If the device fails.
    pub fn gradients(&self) -> Result<Gradients> {
        block_on(self.differentiate(Waiting::Blocking))
    }

    /// [`Divergence::gradients`] as a future, which yields while a GPU works.
    ///
    /// # Errors
    /// As [`Divergence::gradients`].
    pub async fn gradients_async(&self) -> Result<Gradients> {
        self.differentiate(Waiting::Yielding).await
    }

    async fn differentiate(&self, waiting: Waiting) -> Result<Gradients> {
        let weights = Side::BOTH.map(|side| {
            let [first, second] = Side::BOTH.map(|argument| self.within[side].by_weights(argument));
            let unequal = self.between.report().epsilon * self.excess(side);
            let terms = self.between.by_weights(side).into_iter().zip(first).zip(second);
            let gradient =
                terms.map(|((between, first), second)| between - (first + second) / 2.0 + unequal);
            self.between.through_normalization(side, gradient.collect())
        });
        let mut points = [None, None];
        for side in Side::BOTH {
            points[side] = self.between.by_points(side, waiting).await?;
            if let Some((gradient, own)) =
                points[side].as_mut().zip(self.within[side].by_points(Side::Source, waiting).await?)
            {
                gradient
                    .as_mut_slice()
                    .iter_mut()
                    .zip(own.as_slice())
                    .for_each(|(slope, own)| *slope -= own);
            }
        }
        Ok(Gradients::new(weights, points))
    }

    /// What one side's total exceeds the other's by.
    fn excess(&self, side: Side) -> f64 {
        let totals = self.between.problem.stats.totals;
        totals[side] - totals[side.other()]
    }
}

impl Solver {
    /// The Sinkhorn divergence between a problem's two measures.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Cost, Geometry, Problem, Solver, Status};
    ///
    /// let geometry = Geometry::points(&[[0.0], [1.0]], &[[3.0], [4.0]], Cost::SquaredEuclidean)?;
    /// let divergence = Solver::default().divergence(&Problem::new(geometry).epsilon(1.0))?;
    /// assert_eq!(divergence.status(), Status::Converged);
    /// // A translation costs its squared length, whatever ε is.
    /// assert!((divergence.value() - 9.0).abs() < 1e-4);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Solver::solve`]; and for a cost matrix or a kernel, which do not say what a side costs
    /// against itself, or if the two ρ differ.
    pub fn divergence(&self, problem: &Problem) -> Result<Divergence> {
        Ok(self.divergence_batch_with(std::slice::from_ref(problem), carry_on)?.remove(0))
    }

    /// The divergence of each problem, with a callback as in [`Solver::solve_batch_with`]. It sees
    /// the solves between the measures first, then those of each measure against itself.
    ///
    /// # Errors
    /// As [`Solver::divergence`], for the first problem that has one.
    pub fn divergence_batch_with(
        &self,
        problems: &[Problem],
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Divergence>> {
        block_on(self.divergences(Call::new(Waiting::Blocking, 0, progress), problems))
    }

    pub(super) async fn divergences(
        &self,
        mut call: Call<impl FnMut(&Progress) -> ControlFlow<()>>,
        problems: &[Problem],
    ) -> Result<Vec<Divergence>> {
        self.settings.validate()?;
        let (mut between, mut within) = (Vec::new(), Vec::new());
        let identical = each_problem(problems, |problem| {
            let normalized = problem.normalized()?;
            let [source, target] = normalized.stats.rho;
            require!(
                source == target,
                "a divergence needs the same rho on both sides, not {source} and {target}"
            );
            let is_symmetric = normalized.is_symmetric();
            for &side in &Side::BOTH[..if is_symmetric { 1 } else { 2 }] {
                within.push(ProblemState::symmetric(
                    normalized.mirrored(side)?.sorted(),
                    &self.settings,
                ));
            }
            between.extend((!is_symmetric).then(|| self.state(problem, normalized)));
            Ok(is_symmetric)
        })?;

        call.total = between.len() + within.len();
        let mut between =
            call.solve(&self.choice, between, self.settings.mode(false)).await?.into_iter();
        let mut within =
            call.solve(&self.choice, within, self.settings.mode(true)).await?.into_iter();
        let elapsed = call.solve_time();
        let assemble = |(problem, identical): (&Problem, bool)| {
            let source = within.next()?;
            let (mut between, target) = if identical {
                (source.clone(), source.clone())
            } else {
                (between.next()?, within.next()?)
            };
            (between.divisors, between.solve_time, between.traffic) =
                (problem.divisors(), elapsed, call.traffic);
            Some(Divergence { between, within: [source, target] })
        };
        Ok(problems.iter().zip(identical).filter_map(assemble).collect())
    }
}
