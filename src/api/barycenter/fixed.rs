//! Takes barycentres on fixed points from their coarsest copies to themselves, and from the GPU to the
//! CPU where that cannot finish.

use std::ops::ControlFlow;
use std::time::Duration;

use super::result::Barycenter;
use crate::api::batch::Call;
use crate::api::solver::Solver;
use crate::backend::{Backend, Processor};
use crate::control::{Controller, Progress, Settings, Start};
use crate::error::Result;
use crate::problem::Histograms;
use crate::protocol::Mode;
use crate::run::{BarycenterEngine, Couplings, ProblemState, Run, coarse_settings};
use crate::solution::Measure;

/// One barycentre, on its way up its levels.
struct MultilevelSolve {
    couplings: Couplings,
    controller: Controller,
    /// Those that are left, from fine to coarse.
    finer: Vec<Couplings>,
    processor: Processor,
}

impl MultilevelSolve {
    fn new(problem: Histograms, settings: &Settings, processor: Processor) -> Self {
        let (mut couplings, mut finer) = (Couplings::new(problem, settings), Vec::new());
        while let Some(coarse) = settings.warmup.then(|| couplings.coarsened()).flatten() {
            finer.push(std::mem::replace(&mut couplings, Couplings::new(coarse, settings)));
        }
        let controller =
            Controller::new(couplings.stats(), &at_depth(settings, finer.len()), Start::Cold);
        Self { couplings, controller, finer, processor }
    }

    /// Goes on from a level that has ended, if there is another.
    fn ascend(&mut self, settings: &Settings) {
        let Some(mut finer) = self.finer.pop() else { return };
        finer.start_from(&self.couplings, settings.tolerance);
        let passes = f64::from(self.controller.report().iterations)
            * self.couplings.masses.len() as f64
            / finer.masses.len() as f64;
        self.controller = Controller::new(
            finer.stats(),
            &at_depth(settings, self.finer.len()),
            self.controller.warm_start(),
        );
        self.controller.spend(passes);
        self.couplings = finer;
    }
}

/// The settings for a level that has this many finer ones.
fn at_depth(settings: &Settings, depth: usize) -> Settings {
    if depth == 0 {
        settings.clone().tolerance(settings.tolerance)
    } else {
        coarse_settings(settings, true)
    }
}

pub(super) async fn solve(
    solver: &Solver,
    call: &mut Call<impl FnMut(&Progress) -> ControlFlow<()>>,
    problems: Vec<Histograms>,
) -> Result<Vec<Barycenter>> {
    let (settings, work) = (
        &solver.settings,
        problems.iter().flat_map(Histograms::problems).map(|problem| problem.work()).sum(),
    );
    let (mode, double) =
        (Mode { is_strained: true, ..settings.mode(false) }, Processor::Cpu { double: true });
    let (mut first, refines) = match call.processor(&solver.choice, work, mode).await {
        (Processor::Cpu { .. }, _) => (double.clone(), false),
        chosen => chosen,
    };
    let mut level_solves: Vec<_> = problems
        .into_iter()
        .map(|problem| MultilevelSolve::new(problem, settings, first.clone()))
        .collect();
    while let Some(next) =
        level_solves.iter().find(|level_solve| !level_solve.controller.is_finished())
    {
        let (processor, depth) = (next.processor.clone(), next.finer.len());
        let is_alike = |level_solve: &&mut MultilevelSolve| {
            !level_solve.controller.is_finished()
                && (level_solve.processor.backend(), level_solve.finer.len())
                    == (processor.backend(), depth)
        };
        let mut alike: Vec<_> = level_solves.iter_mut().filter(is_alike).collect();
        alike.iter_mut().for_each(|level_solve| {
            level_solve.controller.refinable =
                refines && depth == 0 && processor.backend() == Backend::Gpu
        });
        let mut run = Run::new(
            alike
                .iter()
                .map(|level_solve| ProblemState::with(level_solve.controller.clone()))
                .collect(),
            None,
        );
        run.is_coarse = depth > 0;
        let outcome = match BarycenterEngine::new(
            &processor,
            alike.iter_mut().map(|level_solve| &mut level_solve.couplings).collect(),
            mode,
        ) {
            Ok(mut engine) => call.finish(&mut run, &mut engine).await,
            Err(error) => Err(error),
        };
        let has_failed = outcome.is_err();
        if let Err(error) = outcome {
            solver.choice.stand_in(error).await?;
            first = double.clone();
        }
        for (level_solve, state) in alike.into_iter().zip(run.states) {
            level_solve.controller = state.controller;
            if has_failed || level_solve.controller.wants_refining() {
                level_solve.controller.refine();
                level_solve.processor = double.clone();
            } else if depth == 0 {
                call.finished += 1;
            } else {
                level_solve.ascend(settings);
                level_solve.processor = first.clone();
            }
        }
    }
    let barycenter = |MultilevelSolve { couplings, controller, processor, .. }| {
        let total = couplings.masses.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        Barycenter {
            measure: Measure {
                masses: couplings.masses.iter().map(|mass| mass / total).collect(),
                points: None,
            },
            report: controller.into_report(),
            backend: processor.backend(),
            device: processor.name(),
            solve_time: Duration::ZERO,
        }
    };
    Ok(level_solves.into_iter().map(barycenter).collect())
}
