//! Barycentres on fixed points. On a large grid, each coarser copy of the grid gives the next its start.

use std::time::Duration;

use super::result::Barycenter;
use crate::control::{Controller, Settings, Start};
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
            0 => (call.clone(), call.settings.clone().tolerance(call.settings.tolerance)),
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
    Ok(solved.into_iter().flatten().filter_map(barycenter).collect())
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
    if let Some(coarser) = coarser {
        couplings.start_from(&coarser.couplings, tolerance);
        let share = coarser.couplings.masses.len() as f64 / couplings.masses.len() as f64;
        controller.spend(share * f64::from(coarser.controller.report().iterations));
    }
    LoadedBarycenter { couplings: Box::new(couplings), controller, resident: None }
}

fn barycenter(solved: LoadedBarycenter) -> Option<Barycenter> {
    let LoadedBarycenter { couplings, controller, resident } = solved;
    let resident = resident?;
    let total = couplings.masses.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    let masses = couplings.masses.iter().map(|mass| mass / total).collect();
    Some(Barycenter {
        measure: Measure { masses, points: None },
        report: controller.into_report(),
        backend: resident.processor.backend(),
        device: resident.device.to_string(),
        solve_time: Duration::ZERO,
    })
}
