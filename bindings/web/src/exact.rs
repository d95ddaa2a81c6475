//! Exact transport.

use std::slice::from_ref;

use js_sys::Function;
use sinkhorn_wgpu::{ExactSolution, Result, Settings};
use wasm_bindgen::JsValue;

use crate::fields::Fields;
use crate::results::Record;
use crate::task::watched;
use crate::{problem, solver};

pub async fn solve(problem: JsValue, options: JsValue, on_progress: Function) -> Result<Record> {
    let problem = problem::exact(problem)?;
    let mut options = Fields::new("options", options)?;
    let wants_map = options.flag("map")? == Some(true);
    let wants_plan = options.flag("plan")? == Some(true);
    let tolerance = options.number("gapTolerance")?.unwrap_or(0.0);
    let solver = solver::with(Settings::default().gap_tolerance(tolerance), options).await?;
    let solutions = solver.exact_batch_async_with(from_ref(&problem), watched(&on_progress));
    let solution = solutions.await?.remove(0);
    Ok(record(&solution)
        .with("map", wants_map.then(|| solution.map()).transpose()?)
        .with("plan", wants_plan.then(|| solution.plan()).transpose()?))
}

fn record(solution: &ExactSolution) -> Record {
    let mut rows = Vec::new();
    let mut columns = Vec::new();
    let mut masses = Vec::new();
    for &(i, j, mass) in solution.sparse_plan() {
        rows.push(i as u32);
        columns.push(j as u32);
        masses.push(mass);
    }
    // The entries are in the order of their rows, so those of a matching are each source's target.
    let matching = solution.matching().map(|_| &columns[..]);
    let sparse_plan = Record::default()
        .with("rows", &rows[..])
        .with("columns", &columns[..])
        .with("masses", &masses[..]);
    Record::default()
        .with("status", &*solution.status().to_string())
        .with("reason", solution.status().reason())
        .with("iterations", solution.iterations())
        .with("backend", &*solution.backend().to_string())
        .with("device", solution.device())
        .with("seconds", solution.solve_time().as_secs_f64())
        .with("transportCost", solution.transport_cost())
        .with("gap", solution.gap())
        .with("mass", solution.mass())
        .with("note", solution.note())
        .with("f", solution.source_potential())
        .with("g", solution.target_potential())
        .with("sparsePlan", sparse_plan)
        .with("matching", matching)
}
