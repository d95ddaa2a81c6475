//! The analysis of a problem. Few pages need it, so it is in the module of the exact solver.

use wasm_bindgen::prelude::*;

use crate::fields::Fields;
use crate::problem;
use crate::results::Record;
use crate::solver::solver;
use crate::task::Task;

/// Finds out why one problem is slow.
#[wasm_bindgen]
pub fn analyze(problem: JsValue, options: JsValue) -> Task {
    Task::new(async move {
        let problem = problem::transport(problem)?;
        let solver = solver(Fields::new("options", options)?).await?;
        Ok(Record::of_analysis(&solver.analyze_async(&problem).await?).into())
    })
}
