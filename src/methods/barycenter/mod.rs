//! Barycentres, on fixed points or on free ones. docs/barycenters.md has the mathematics.

mod fixed;
mod free;
mod result;
mod settling;
mod support;

pub use result::Barycenter;

use crate::control::Relaxation;
use crate::core::Call;
use crate::error::{Result, each_problem, require};
use crate::problem::{BarycenterProblem, NormalizedBarycenter};

pub(crate) async fn solve(call: &Call, problems: &[BarycenterProblem]) -> Result<Vec<Barycenter>> {
    require!(
        !matches!(call.settings.relaxation, Relaxation::Spectral { .. } | Relaxation::Guaranteed),
        "the spectral and the guaranteed ω are those of one plan, and a barycentre has several"
    );
    let mut on_fixed = Vec::new();
    let mut on_free = Vec::new();
    let mut is_fixed = Vec::new();
    for problem in each_problem(problems, BarycenterProblem::normalized)? {
        is_fixed.push(matches!(problem, NormalizedBarycenter::Histograms(_)));
        match problem {
            NormalizedBarycenter::Histograms(histograms) => on_fixed.push(histograms),
            NormalizedBarycenter::Clouds(clouds) => on_free.push(clouds),
        }
    }
    let mut fixed = fixed::solve(&call.within(0, problems.len()), on_fixed).await?.into_iter();
    let mut free =
        free::solve(&call.within(fixed.len(), problems.len()), on_free).await?.into_iter();

    let solve_time = call.solve_time();
    let found = is_fixed.into_iter().filter_map(|it| if it { fixed.next() } else { free.next() });
    Ok(found.map(|barycenter| Barycenter { solve_time, ..barycenter }).collect())
}
