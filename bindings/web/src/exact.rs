//! Exact transport.

use std::slice::from_ref;

use js_sys::Function;
use sinkhorn_wgpu::{ExactSolution, Result, Settings};
use wasm_bindgen::prelude::*;

use crate::fields::Fields;
use crate::results::{Record, sparse_plan};
use crate::task::{Task, watched};
use crate::{problem, solver};

/// Solves one problem without blur.
#[wasm_bindgen]
pub fn exact(problem: JsValue, options: JsValue, on_progress: Function) -> Task {
    Task::new(solve(problem, options, on_progress))
}

async fn solve(problem: JsValue, options: JsValue, on_progress: Function) -> Result<JsValue> {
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
        .with("plan", wants_plan.then(|| solution.plan()).transpose()?)
        .into())
}

fn record(solution: &ExactSolution) -> Record {
    let matching: Option<Vec<_>> =
        solution.matching().map(|targets| targets.iter().map(|&target| target as u32).collect());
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
        .with("sparsePlan", sparse_plan(solution.sparse_plan()))
        .with("matching", matching.as_deref())
}
