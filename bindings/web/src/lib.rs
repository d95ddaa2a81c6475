//! Converts between JavaScript's values and the library's. `js/` has the types that users see.
//!
//! It is built into two modules. That of the feature `exact` exports only the exact solver, and the other all the rest.

mod color;
mod exact;
mod fields;
mod problem;
mod products;
mod results;
mod solver;
mod task;

use std::slice::from_ref;

use js_sys::Function;
use wasm_bindgen::prelude::*;

use fields::Fields;
use products::Products;
use results::{Record, gradients};
use task::{Task, watched};

/// Solves one problem.
#[cfg_attr(not(feature = "exact"), wasm_bindgen)]
pub fn solve(problem: JsValue, options: JsValue, on_progress: Function) -> Task {
    Task::new(async move {
        let problem = problem::transport(problem)?;
        let mut options = Fields::new("options", options)?;
        let products = Products::read(&mut options)?;
        let solver = solver::solver(options).await?;
        let solutions = solver.solve_batch_async_with(from_ref(&problem), watched(&on_progress));
        let solution = solutions.await?.remove(0);
        products.add_to(Record::of_solution(&solution), &solution).await
    })
}

/// Solves one problem without blur.
#[cfg_attr(feature = "exact", wasm_bindgen)]
pub fn exact(problem: JsValue, options: JsValue, on_progress: Function) -> Task {
    Task::new(exact::solve(problem, options, on_progress))
}

/// Finds out why one problem is slow.
#[cfg_attr(not(feature = "exact"), wasm_bindgen)]
pub fn analyze(problem: JsValue, options: JsValue) -> Task {
    Task::new(async move {
        let problem = problem::transport(problem)?;
        let solver = solver::solver(Fields::new("options", options)?).await?;
        Ok(Record::of_analysis(&solver.analyze_async(&problem).await?))
    })
}

/// Finds the Sinkhorn divergence of one problem.
#[cfg_attr(not(feature = "exact"), wasm_bindgen)]
pub fn divergence(problem: JsValue, options: JsValue, on_progress: Function) -> Task {
    Task::new(async move {
        let problem = problem::transport(problem)?;
        let mut options = Fields::new("options", options)?;
        let slopes = options.flag("gradients")?;
        let solver = solver::solver(options).await?;
        let divergence = solver
            .divergence_batch_async_with(from_ref(&problem), watched(&on_progress))
            .await?
            .remove(0);
        let record = Record::of_solves(divergence.status(), divergence.solution())
            .with("value", divergence.value());
        Ok(match slopes {
            Some(true) => record.with("gradients", gradients(divergence.gradients_async().await?)),
            _ => record,
        })
    })
}

/// Finds one barycentre.
#[cfg_attr(not(feature = "exact"), wasm_bindgen)]
pub fn barycenter(problem: JsValue, options: JsValue, on_progress: Function) -> Task {
    Task::new(async move {
        let problem = problem::barycenter(problem)?;
        let solver = solver::solver(Fields::new("options", options)?).await?;
        let found = solver.barycenter_batch_async_with(from_ref(&problem), watched(&on_progress));
        Ok(Record::of_barycenter(&found.await?.remove(0)))
    })
}

/// Gives a picture the colours of another.
#[cfg_attr(not(feature = "exact"), wasm_bindgen(js_name = transferColors))]
pub fn transfer_colors(
    picture: JsValue,
    reference: JsValue,
    options: JsValue,
    on_progress: Function,
) -> Task {
    Task::new(color::transfer(picture, reference, options, on_progress))
}
