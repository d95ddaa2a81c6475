//! The Sinkhorn divergence: three solves, and a sum of their costs.

use std::ops::Range;
use std::sync::Arc;

use crate::core::{Call, Core, Posed};
use crate::error::{Result, Status, require};
use crate::geometry::Side;
use crate::linalg::add_scaled;
use crate::peers::Peers;
use crate::platform::{Waiting, block_on};
use crate::problem::{Problem, each_in_parallel};
use crate::solution::{Gradients, Solution};

/// Solves each problem, and each of its two measures against itself.
pub(crate) async fn solve(
    call: &Call,
    core: &mut Core,
    problems: &[Problem],
) -> Result<Vec<Divergence>> {
    let terms = each_in_parallel(problems, terms)?;
    let counts: Vec<_> = terms.iter().map(Vec::len).collect();
    core.load(terms.into_iter().flatten().collect());
    core.solve(call).await?;

    let mut solutions = Solution::all_of_call(core.take_solved(), call).into_iter();
    let divergence = |(problem, count): (&Problem, usize)| {
        let first = solutions.next()?;
        let mut next = || if count == 1 { Some(first.clone()) } else { solutions.next() };
        let within = [next()?, next()?];
        let mut between = first;
        between.divisors = problem.divisors();
        Some(Divergence { between, within, share: None })
    };
    Ok(problems.iter().zip(counts).filter_map(divergence).collect())
}

/// The problems (a, b), (a, a) and (b, b), or only one if they are all the same.
fn terms(problem: &Problem) -> Result<Vec<Posed>> {
    let normalized = problem.normalized()?;
    let [source, target] = normalized.stats.rho;
    require!(
        source == target,
        "a divergence needs the same rho on both sides, not {source} and {target}"
    );
    let within_source = Posed::symmetric(normalized.mirrored(Side::Source)?);
    if normalized.is_symmetric() {
        return Ok(vec![within_source]);
    }
    let within_target = Posed::symmetric(normalized.mirrored(Side::Target)?);
    Ok(vec![Posed::of(problem, normalized), within_source, within_target])
}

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
    /// After a distributed solve, `between` for this rank's rows.
    share: Option<Solution>,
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
        self.share.as_ref().unwrap_or(&self.between)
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

    /// Makes a divergence that all ranks have give its results for these rows of the source.
    pub(crate) fn keep_rows(&mut self, rows: Range<usize>, peers: Arc<dyn Peers>) {
        self.share = Some(self.between.clone().into_share(rows, peers));
        self.between.keep_queries_collective();
        for solution in &mut self.within {
            solution.keep_queries_collective();
        }
    }

    async fn differentiate(&self, waiting: Waiting) -> Result<Gradients> {
        self.solution().own_rows_of(self.differentiate_all_rows(waiting).await)
    }

    async fn differentiate_all_rows(&self, waiting: Waiting) -> Result<Gradients> {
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
                add_scaled(gradient.as_mut_slice(), -1.0, own.as_slice());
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
