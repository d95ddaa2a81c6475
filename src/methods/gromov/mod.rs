//! Gromov-Wasserstein: linearise the cost at the present plan, solve that transport, compare, and
//! repeat. docs/gromov.md has the mathematics.

mod descent;
mod distances;
mod moments;
mod objective;
mod points;
mod potentials;
mod result;
mod starts;
mod warm_up;

pub use result::GromovSolution;

use self::descent::{Start, descend, solution_in};
use self::objective::Objective;
use self::potentials::potentials;
use self::warm_up::warm_up;
use crate::core::Call;
use crate::error::Result;
use crate::peers::Peers;
use crate::problem::GromovProblem;

/// With `peers`, all of them make this call with the whole problem.
pub(crate) async fn solve(
    call: &Call,
    problem: &GromovProblem,
    peers: Option<&dyn Peers>,
) -> Result<GromovSolution> {
    let objective = Objective::new(call, problem).await?;
    let starts = match &problem.start {
        Some(entries) => vec![objective.moments_of_entries(entries, call.waiting).await?],
        None => objective.starts(call.settings.warmup),
    };
    let starts = starts.into_iter().map(|moments| Start { moments, potentials: None }).collect();
    let starts = warm_up(call, &objective, starts, peers).await?;
    let (core, descents) = descend(call, &objective, starts).await?;
    let (place, best) = descent::best(descents);
    let transport = solution_in(&core, place);
    let potentials =
        potentials(&problem.spaces, &objective, &best.moments, &transport, call.waiting).await?;
    Ok(GromovSolution::new(problem, &objective, transport, potentials, best, call))
}
