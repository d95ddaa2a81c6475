//! Barycentres on fixed points. On a large grid, each coarser copy of the grid gives the next its start.

use std::time::Duration;

use super::result::Barycenter;
use super::settling::{LONG_STAGE, Settling};
use crate::control::{Controller, Report, Settings, Start};
use crate::core::{Call, LoadedBarycenter};
use crate::error::Result;
use crate::problem::Histograms;
use crate::run::{Couplings, coarse_settings};
use crate::solution::Measure;

pub(super) async fn solve(call: &Call, problems: Vec<Histograms>) -> Result<Vec<Barycenter>> {
    let mut levels: Vec<_> = problems.into_iter().map(|it| levels(it, &call.settings)).collect();
    let mut solved: Vec<Option<LoadedBarycenter>> = levels.iter().map(|_| None).collect();
    let deepest = levels.iter().map(Vec::len).max().unwrap_or(0);
    for depth in (0..deepest).rev() {
        let (call, settings) = match depth {
            0 => (
                if call.settings.watches_cost { call.as_stage() } else { call.clone() },
                call.settings.clone().tolerance(call.settings.tolerance),
            ),
            _ => (call.as_warm_up(), coarse_settings(&call.settings, true)),
        };
        let mut places = Vec::new();
        let mut loaded = Vec::new();
        for (place, levels) in levels.iter_mut().enumerate() {
            let Some(couplings) = levels.drain(depth.min(levels.len())..).next() else { continue };
            places.push(place);
            loaded.push(load(couplings, solved[place].take(), &settings, call.settings.tolerance));
        }
        for (place, level) in
            places.into_iter().zip(LoadedBarycenter::solve_all(&call, loaded).await?)
        {
            solved[place] = Some(level);
        }
    }
    settle(call, solved.into_iter().flatten().collect()).await
}

/// Goes on with barycentres whose plans have converged, until they have themselves.
async fn settle(call: &Call, mut all: Vec<LoadedBarycenter>) -> Result<Vec<Barycenter>> {
    let mut settlings: Vec<_> =
        all.iter().map(|_| Settling::new(&call.settings, LONG_STAGE)).collect();
    loop {
        let unsettled = all.iter_mut().zip(&mut settlings).filter(|it| it.1.status.is_none());
        for (LoadedBarycenter { couplings, controller, .. }, settling) in unsettled {
            settling.observe(masses(couplings), controller.report(), distance);
            if settling.status.is_none() {
                controller.go_on_under(&settling.settings);
                couplings.aim_at(settling.settings.tolerance);
            }
        }
        let finished = settlings.iter().filter(|settling| settling.status.is_some()).count();
        if finished == all.len() {
            return Ok(all.into_iter().zip(&settlings).filter_map(barycenter).collect());
        }
        all =
            LoadedBarycenter::solve_all(&call.within(finished, all.len()).as_stage(), all).await?;
    }
}

fn masses(couplings: &Couplings) -> Vec<f64> {
    let total = couplings.masses.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    couplings.masses.iter().map(|mass| mass / total).collect()
}

fn distance(masses: &[f64], others: &[f64]) -> f64 {
    masses.iter().zip(others).map(|(mass, other)| (mass - other).abs()).sum()
}

/// The problem, and then its ever coarser copies.
fn levels(problem: Histograms, settings: &Settings) -> Vec<Couplings> {
    let coarser = |finer: &Couplings| {
        let copy = if settings.warmup { finer.coarsened() } else { None };
        copy.map(|copy| Couplings::new(copy, settings))
    };
    std::iter::successors(Some(Couplings::new(problem, settings)), coarser).collect()
}

/// Prepares a level, which starts from the solution of the `coarser` one.
fn load(
    mut couplings: Couplings,
    coarser: Option<LoadedBarycenter>,
    settings: &Settings,
    tolerance: f64,
) -> LoadedBarycenter {
    let start = coarser.as_ref().map_or(Start::Cold, |coarser| coarser.controller.warm_start());
    let mut controller = Controller::new(couplings.stats(), settings, start);
    if couplings.problem.within.is_some() {
        // Debiasing is the slower the larger ε is, so going back to a large one cures nothing.
        controller.forbid_repeated_warmup();
    }
    if let Some(coarser) = coarser {
        couplings.start_from(&coarser.couplings, tolerance);
        let share = coarser.couplings.masses.len() as f64 / couplings.masses.len() as f64;
        controller.spend(share * f64::from(coarser.controller.report().iterations));
    }
    LoadedBarycenter { couplings: Box::new(couplings), controller, resident: None }
}

fn barycenter((solved, settling): (LoadedBarycenter, &Settling)) -> Option<Barycenter> {
    let LoadedBarycenter { couplings, controller, resident } = solved;
    let resident = resident?;
    Some(Barycenter {
        measure: Measure { masses: masses(&couplings), points: None },
        report: Report { status: settling.status?, ..controller.into_report() },
        note: settling.note(couplings.problem.within.is_some()),
        backend: resident.processor.backend(),
        device: resident.device.to_string(),
        solve_time: Duration::ZERO,
    })
}
