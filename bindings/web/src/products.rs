//! What a call asks to have computed from its plan, since a result is a plain object with no methods.

use js_sys::Array;
use sinkhorn_wgpu::{Matrix, Result, Solution};
use wasm_bindgen::JsValue;

use crate::fields::{Fields, invalid};
use crate::results::{Record, gradients, sparse_plan};

pub struct Products {
    map: bool,
    plan: bool,
    /// The mass above which the sparse plan lists an entry.
    threshold: Option<f64>,
    gradients: bool,
    /// A row for each target point.
    values: Option<Vec<f64>>,
    /// The shares of the way at which to interpolate.
    times: Option<Vec<f64>>,
}

impl Products {
    pub fn read(options: &mut Fields) -> Result<Self> {
        Ok(Self {
            map: options.flag("map")? == Some(true),
            plan: options.flag("plan")? == Some(true),
            threshold: options.number("sparsePlan")?,
            gradients: options.flag("gradients")? == Some(true),
            values: options.numbers("apply")?,
            times: options.numbers("interpolate")?,
        })
    }

    pub async fn add_to(&self, mut record: Record, solution: &Solution) -> Result<Record> {
        if self.map {
            record = record.with("map", solution.map_async().await?);
        }
        if self.plan {
            record = record.with("plan", solution.plan()?);
        }
        if let Some(threshold) = self.threshold {
            record = record.with("sparsePlan", sparse_plan(&solution.sparse_plan(threshold)?));
        }
        if self.gradients {
            record = record.with("gradients", gradients(solution.gradients_async().await?));
        }
        if let Some(values) = &self.values {
            let targets = solution.target_potential().len();
            if values.is_empty() || values.len() % targets != 0 {
                let len = values.len();
                return invalid(format!(
                    "options.apply has {len} numbers; it needs a row for each of the {targets} targets"
                ));
            }
            let values = Matrix::new(targets, values.len() / targets, values.clone())?;
            record = record.with("product", solution.apply_async(values).await?);
        }
        if let Some(times) = &self.times {
            let measures = Array::new();
            for &t in times {
                let measure = solution.interpolate_async(t).await?;
                measures.push(&JsValue::from(Record::default().with_measure(&measure)));
            }
            record = record.with("interpolations", measures);
        }
        Ok(record)
    }
}
