//! The calls of the main module.

use std::slice::from_ref;

use js_sys::{Array, Function};
use sinkhorn_wgpu::{Problem, Result};
use wasm_bindgen::prelude::*;

use crate::fields::Fields;
use crate::products::Products;
use crate::results::{Record, gradients};
use crate::solver::solver;
use crate::task::{Task, watched};
use crate::{color, problem};

/// Solves one problem.
#[wasm_bindgen]
pub fn solve(problem: JsValue, options: JsValue, on_progress: Function) -> Task {
    Task::new(async move {
        Ok(solutions(&[problem::transport(problem)?], options, on_progress).await?.get(0))
    })
}

/// Solves an array of problems together.
#[wasm_bindgen(js_name = solveBatch)]
pub fn solve_batch(problems: JsValue, options: JsValue, on_progress: Function) -> Task {
    Task::new(async move {
        Ok(solutions(&problem::batch(problems)?, options, on_progress).await?.into())
    })
}

async fn solutions(problems: &[Problem], options: JsValue, on_progress: Function) -> Result<Array> {
    let mut options = Fields::new("options", options)?;
    let products = Products::read(&mut options)?;
    let solver = solver(options).await?;
    let records = Array::new();
    for solution in solver.solve_batch_async_with(problems, watched(&on_progress)).await? {
        records.push(&products.add_to(Record::of_solution(&solution), &solution).await?.into());
    }
    Ok(records)
}

/// Finds the Sinkhorn divergence of one problem.
#[wasm_bindgen]
pub fn divergence(problem: JsValue, options: JsValue, on_progress: Function) -> Task {
    Task::new(async move {
        Ok(divergences(&[problem::transport(problem)?], options, on_progress).await?.get(0))
    })
}

/// Finds the divergences of an array of problems together.
#[wasm_bindgen(js_name = divergenceBatch)]
pub fn divergence_batch(problems: JsValue, options: JsValue, on_progress: Function) -> Task {
    Task::new(async move {
        Ok(divergences(&problem::batch(problems)?, options, on_progress).await?.into())
    })
}

async fn divergences(
    problems: &[Problem],
    options: JsValue,
    on_progress: Function,
) -> Result<Array> {
    let mut options = Fields::new("options", options)?;
    let wants_gradients = options.flag("gradients")? == Some(true);
    let solver = solver(options).await?;
    let records = Array::new();
    for divergence in solver.divergence_batch_async_with(problems, watched(&on_progress)).await? {
        let mut record = Record::of_solves(divergence.status(), divergence.solution())
            .with("value", divergence.value());
        if wants_gradients {
            record = record.with("gradients", gradients(divergence.gradients_async().await?));
        }
        records.push(&record.into());
    }
    Ok(records)
}

/// Finds one barycentre.
#[wasm_bindgen]
pub fn barycenter(problem: JsValue, options: JsValue, on_progress: Function) -> Task {
    Task::new(async move {
        let problem = problem::barycenter(problem)?;
        let solver = solver(Fields::new("options", options)?).await?;
        let found = solver.barycenter_batch_async_with(from_ref(&problem), watched(&on_progress));
        Ok(Record::of_barycenter(&found.await?.remove(0)).into())
    })
}

/// Gives a picture the colours of another.
#[wasm_bindgen(js_name = transferColors)]
pub fn transfer_colors(
    picture: JsValue,
    reference: JsValue,
    options: JsValue,
    on_progress: Function,
) -> Task {
    Task::new(color::transfer(picture, reference, options, on_progress))
}
