//! The method: sweeps for the problems that gain from them, and then rounds of exact work.

use super::blur::{Blurred, may_gain, pays};
use super::reduction::Reduction;
use super::result::{ExactSolution, Sweeps};
use crate::control::{Progress, Settings};
use crate::core::{Call, Core, Posed, Updates};
use crate::error::{Result, Status};
use crate::platform::threads::{self, prelude::*};
use crate::problem::{Problem, each_in_parallel};

/// The sweeps' marginal error. A rougher start costs time, and nothing else.
const SWEEP_TOLERANCE: f64 = 1e-3;
/// Sweeps that end with a larger error than this are no start.
const USELESS_ERROR: f64 = 0.1;
/// The nanoseconds of work on a problem between two reports.
const ROUND: u64 = 50_000_000;
/// The points of the small problems that each thread takes in a round.
const POINTS_IN_A_ROUND: usize = 1 << 14;

pub(crate) async fn solve(call: &Call, problems: &[Problem]) -> Result<Vec<ExactSolution>> {
    let mut reductions = each_in_parallel(problems, Reduction::new)?;
    sweep(call, &mut reductions).await?;

    let mut solutions: Vec<Option<ExactSolution>> = vec![None; reductions.len()];
    let mut waiting = reductions.into_iter().enumerate();
    let mut running: Vec<(usize, Reduction)> = Vec::new();
    let mut finished = 0;
    loop {
        admit(&mut running, &mut waiting);
        let is_cancelled = call.is_cancelled();
        let tolerance = call.settings.gap_tolerance;
        let advance = |(_, reduction): &mut (usize, Reduction)| {
            reduction.advance(ROUND, tolerance, is_cancelled)
        };
        let ended: Vec<_> = running.par_iter_mut().map(advance).collect();
        for ((place, _), solution) in running.iter().zip(ended) {
            finished += usize::from(solution.is_some());
            solutions[*place] = solution;
        }
        running.retain(|(place, _)| solutions[*place].is_none());
        if finished == problems.len() {
            break;
        }
        let each = running.iter().map(|(_, reduction)| reduction.progress());
        let (iterations, marginal_error) =
            each.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        let total = problems.len();
        call.report(Progress {
            iterations,
            marginal_error,
            omega: 1.0,
            warming_up: false,
            finished,
            total,
        })
        .await;
    }
    let solve_time = call.solve_time();
    let timed = |mut solution: ExactSolution| {
        solution.solve_time = solve_time;
        solution
    };
    Ok(solutions.into_iter().flatten().map(timed).collect())
}

/// Gives the reductions that gain from it a start from an entropic solve.
async fn sweep(call: &Call, reductions: &mut [Reduction]) -> Result<()> {
    let total = reductions.len();
    let settings = Settings::default().tolerance(SWEEP_TOLERANCE);
    let call = call.with_settings(settings).within(0, total).as_warm_up();
    let mut swept = Vec::new();
    let mut posed = Vec::new();
    for reduction in reductions {
        if reduction.start.is_some() || !may_gain(&reduction.instance) {
            continue;
        }
        let has_accelerator = call.has_accelerator(reduction.problem.geometry.pairs()).await;
        // Costs that no entropic solve can take are left to the simplex.
        if pays(&reduction.instance, reduction.is_assignment(), has_accelerator)
            && let Some(blurred) = Blurred::of(&reduction.instance)
            && let Ok(problem) = Posed::new(&blurred.problem)
        {
            posed.push(problem);
            swept.push((reduction, blurred));
        }
    }
    if swept.is_empty() {
        return Ok(());
    }

    let mut core = Core::default();
    core.load(posed);
    for (place, (_, blurred)) in swept.iter().enumerate() {
        core.go_on(place, Updates::Alternating, blurred.most_sweeps);
    }
    core.solve(&call).await?;
    for ((reduction, blurred), solved) in swept.into_iter().zip(core.take_solved()) {
        let processor = Some((solved.resident.processor.backend(), solved.resident.device.clone()));
        reduction.sweeps = Sweeps { iterations: solved.report.iterations, processor };
        if solved.report.marginal_error < USELESS_ERROR
            && solved.report.status != Status::NoSolution
        {
            let partners = match Blurred::searches_every_pair(&reduction.instance) {
                true => solved.partners(reduction.instance.longer(), call.waiting).await?,
                false => Vec::new(),
            };
            let potentials = solved.problem.restore(&solved.results.iterate);
            reduction.start = Some(blurred.start(&reduction.instance, potentials, partners));
        }
    }
    Ok(())
}

/// Lets enough reductions run to keep all threads busy. Only those that run hold lists of pairs.
fn admit(
    running: &mut Vec<(usize, Reduction)>,
    waiting: &mut impl ExactSizeIterator<Item = (usize, Reduction)>,
) {
    let size = |reduction: &Reduction| {
        reduction.instance.shape().iter().sum::<usize>().min(POINTS_IN_A_ROUND)
    };
    let mut points: usize = running.iter().map(|(_, reduction)| size(reduction)).sum();
    while (points == 0
        || (waiting.len() > 0 && points < POINTS_IN_A_ROUND * threads::current_num_threads()))
        && let Some(next) = waiting.next()
    {
        points += size(&next.1);
        running.push(next);
    }
}
