//! Moves the points of barycentres of clouds, with one batch of transports for each move of them all.

use std::ops::ControlFlow;
use std::time::Duration;

use super::result::Barycenter;
use crate::api::batch::Call;
use crate::api::solver::Solver;
use crate::backend::Backend;
use crate::control::Progress;
use crate::error::Result;
use crate::geometry::Side;
use crate::problem::Clouds;
use crate::run::{ProblemState, Support};
use crate::solution::{Measure, Solution};

pub(super) async fn solve(
    solver: &Solver,
    call: &mut Call<impl FnMut(&Progress) -> ControlFlow<()>>,
    problems: Vec<Clouds>,
) -> Result<Vec<Barycenter>> {
    let mut all: Vec<_> = problems
        .into_iter()
        .map(|problem| (Support::new(problem), Backend::Cpu, String::new()))
        .collect();
    while all.iter().any(|(support, ..)| !support.is_finished) {
        let moving: Vec<_> = all.iter_mut().filter(|(support, ..)| !support.is_finished).collect();
        let [mut between, mut within] =
            transports(solver, call, moving.iter().map(|(support, ..)| support).collect())
                .await?
                .map(Vec::into_iter);
        for (support, backend, device) in moving {
            let mut solutions: Vec<_> =
                between.by_ref().take(support.problem.clouds.len()).collect();
            support.starts = solutions.iter().map(|solution| solution.potentials.clone()).collect();
            solutions.extend(within.by_ref().take(support.problem.debias.into()));
            let (mut maps, mut worst) = (Vec::new(), &solutions[0]);
            for solution in &solutions {
                maps.push(solution.barycentres(Side::Source, call.waiting).await?);
                worst = std::cmp::max_by(worst, solution, |a, b| {
                    a.report().marginal_error.total_cmp(&b.report().marginal_error)
                });
            }
            support.advance(&maps, worst.report(), &solver.settings, call.is_cancelled);
            (*backend, *device) = (worst.backend(), worst.device().into());
            call.finished += usize::from(support.is_finished);
        }
    }
    let barycenter = |(support, backend, device): (Support, _, _)| Barycenter {
        measure: Measure {
            masses: vec![1.0 / support.problem.points as f64; support.problem.points],
            points: Some(support.points()),
        },
        report: support.report,
        backend,
        device,
        solve_time: Duration::ZERO,
    };
    Ok(all.into_iter().map(barycenter).collect())
}

/// Solves the transports to the inputs, and those that debias. The callback hears only of the moves.
async fn transports(
    solver: &Solver,
    call: &mut Call<impl FnMut(&Progress) -> ControlFlow<()>>,
    moving: Vec<&Support>,
) -> Result<[Vec<Solution>; 2]> {
    let tolerance =
        moving.iter().map(|support| support.inner_tolerance(&solver.settings)).fold(1.0, f64::min);
    let settings = solver
        .settings
        .clone()
        .tolerance(tolerance)
        .min_iterations(0)
        .max_iterations(solver.settings.max_iterations.max(1000));
    let (inner, mut states) = (solver.clone().settings(settings), [Vec::new(), Vec::new()]);
    let mut progress = Progress {
        iterations: 0,
        marginal_error: 0.0,
        omega: 1.0,
        warming_up: false,
        finished: call.finished,
        total: call.total,
    };
    for support in moving {
        for problem in support.transports()? {
            states[0].push(inner.state(&problem, problem.normalized()?));
        }
        if let Some(problem) = support.within()? {
            states[1]
                .push(ProblemState::symmetric(problem.normalized()?.sorted(), &inner.settings));
        }
        let report = &support.report;
        if report.marginal_error > progress.marginal_error {
            progress = Progress {
                iterations: report.iterations,
                marginal_error: report.marginal_error.min(2.0),
                omega: report.omega,
                ..progress
            };
        }
    }
    call.outer_progress = Some(progress);
    let [between, within] = states;
    let between = call.solve(&solver.choice, between, inner.settings.mode(false)).await?;
    let within = call.solve(&solver.choice, within, inner.settings.mode(true)).await?;
    (call.outer_progress, call.finished) = (None, progress.finished);
    Ok([between, within])
}
