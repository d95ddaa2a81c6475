//! Gromov-Wasserstein: linearise the cost at the present plan, solve that transport, compare, and
//! repeat. docs/gromov.md has the mathematics.

mod descent;
mod distances;
mod moments;
mod objective;
mod points;
mod result;
mod starts;

pub use result::GromovSolution;

use self::descent::Descent;
use self::moments::Moments;
use self::objective::Objective;
use super::outer::inner_call;
use crate::core::{Call, Core, Posed};
use crate::error::Result;
use crate::problem::GromovProblem;
use crate::solution::Solution;

/// The points in each coarse copy of a cloud. All starts are tried on the first, and ever fewer go on.
const COARSE_SIZES: [usize; 4] = [128, 512, 2048, 16_384];
/// A coarse copy only has to rank the starts, and bring the best near its end.
const COARSE_TOLERANCE: f64 = 2e-2;
const COARSE_STEPS: u32 = 40;

pub(crate) async fn solve(call: &Call, problem: &GromovProblem) -> Result<GromovSolution> {
    let objective = Objective::new(call, problem).await?;
    let mut starts = match &problem.start {
        Some(entries) => vec![objective.moments_of_entries(entries, call.waiting).await?],
        None => objective.starts(call.settings.warmup),
    };
    if starts.len() > 1 || (call.settings.warmup && objective.len() > COARSE_SIZES[1]) {
        let settings = call.settings.clone().tolerance(COARSE_TOLERANCE).min_iterations(0);
        let warm_up =
            call.with_settings(settings.max_iterations(COARSE_STEPS)).within(0, 1).as_warm_up();
        let sizes = COARSE_SIZES
            .into_iter()
            .filter(|&size| size == COARSE_SIZES[0] || 2 * size < objective.len());
        let copies: Vec<_> = sizes.map_while(|size| objective.coarsened(size)).collect();
        for (coarse, next) in copies.iter().zip(copies.iter().skip(1).chain([&objective])) {
            let (_, descents) = descend(&warm_up, coarse, starts).await?;
            starts = descent::most_promising(descents, coarse, next.len());
        }
    }
    let (core, descents) = descend(call, &objective, starts).await?;
    let (place, best) = descent::best(descents);
    let solution = Solution::new(core.solved(place).clone());
    Ok(GromovSolution::new(problem, &objective, solution, best, call))
}

/// Takes each start to a stationary plan, which the core then has in the same place.
async fn descend(
    call: &Call,
    objective: &Objective,
    starts: Vec<Moments>,
) -> Result<(Core, Vec<Descent>)> {
    let mut descents: Vec<_> =
        starts.into_iter().map(|start| Descent::new(start, objective)).collect();
    let mut core = Core::reusable();
    while descents.iter().any(|descent| !descent.outer.is_finished) {
        for (place, descent) in descents.iter_mut().enumerate().filter(|it| !it.1.outer.is_finished)
        {
            core.update(place, Posed::new(&descent.linearize(objective)?)?);
        }
        let mut inner = inner_call(call, descents.iter().map(|descent| &descent.outer), 0, 1);
        inner.settings.tolerance /= objective.sensitivity();
        core.solve(&inner).await?;

        for (place, descent) in descents.iter_mut().enumerate().filter(|it| !it.1.outer.is_finished)
        {
            let solution = Solution::new(core.solved(place).clone());
            let found = objective.moments_of(&solution, call.waiting).await?;
            descent.advance(found, &solution, objective, call);
        }
    }
    Ok((core, descents))
}
