//! Geometries and problems.

use js_sys::Array;
use sinkhorn_wgpu::{BarycenterProblem, Cost, Error, Geometry, Matrix, Problem, Result};
use wasm_bindgen::{JsCast, JsValue};

use crate::fields::{Fields, invalid};

pub fn transport(value: JsValue) -> Result<Problem> {
    let mut fields = Fields::new("problem", value)?;
    let mut problem = measures(&mut fields)?;
    problem = fields.number("epsilon")?.into_iter().fold(problem, Problem::epsilon);
    let [source_rho, target_rho] = rho(&mut fields)?;
    problem = problem.rho(source_rho, target_rho);
    fields.finish().map(|()| problem)
}

/// An array of problems for [`transport`].
pub fn batch(value: JsValue) -> Result<Vec<Problem>> {
    let Ok(values) = value.dyn_into::<Array>() else {
        return invalid("problems must be an array".into());
    };
    let mut problems = Vec::new();
    for value in values {
        problems.push(transport(value).map_err(|error| match error {
            Error::InvalidInput(message) => {
                Error::InvalidInput(format!("in problems[{}]: {message}", problems.len()))
            }
            other => other,
        })?);
    }
    Ok(problems)
}

pub fn rho(fields: &mut Fields) -> Result<[f64; 2]> {
    let given = [fields.number("sourceRho")?, fields.number("targetRho")?];
    Ok(given.map(|rho| rho.unwrap_or(f64::INFINITY)))
}

pub fn exact(value: JsValue) -> Result<Problem> {
    let mut fields = Fields::new("problem", value)?;
    let mut problem = measures(&mut fields)?;
    problem = fields.number("mass")?.into_iter().fold(problem, Problem::mass);
    fields.finish().map(|()| problem)
}

/// What exact and entropic problems share.
fn measures(fields: &mut Fields) -> Result<Problem> {
    let mut problem = Problem::new(geometry(fields)?);
    if let Some(weights) = fields.numbers("sourceWeights")? {
        problem = problem.source_weights(&weights);
    }
    if let Some(weights) = fields.numbers("targetWeights")? {
        problem = problem.target_weights(&weights);
    }
    problem = fields.flag("normalize")?.into_iter().fold(problem, Problem::normalize);
    if let Some(start) = fields.get("start", "an object", |value| Some(value.clone()))? {
        let mut start = Fields::new("problem.start", start)?;
        problem = problem
            .start(&start.required("f", Fields::numbers)?, &start.required("g", Fields::numbers)?);
    }
    Ok(problem)
}

pub fn barycenter(value: JsValue) -> Result<BarycenterProblem> {
    let mut fields = Fields::new("problem", value)?;
    let mut problem = match fields.lists("clouds")? {
        Some(clouds) => of_clouds(&mut fields, clouds)?,
        None => of_histograms(&mut fields)?,
    };
    if let Some(weights) = fields.numbers("weights")? {
        problem = problem.weights(&weights);
    }
    problem = fields.number("epsilon")?.into_iter().fold(problem, BarycenterProblem::epsilon);
    problem = fields.flag("debias")?.into_iter().fold(problem, BarycenterProblem::debias);
    fields.finish().map(|()| problem)
}

fn of_clouds(fields: &mut Fields, clouds: Vec<Vec<f64>>) -> Result<BarycenterProblem> {
    let dimension = fields.required("dimension", Fields::count)?;
    let clouds = clouds.into_iter().map(|cloud| fields.matrix("clouds", cloud, dimension));
    let clouds = clouds.collect::<Result<Vec<_>>>()?;
    let problem = BarycenterProblem::clouds(clouds, fields.required("points", Fields::count)?);
    let masses = fields.lists("masses")?.unwrap_or_default();
    Ok(masses
        .iter()
        .enumerate()
        .fold(problem, |problem, (k, masses)| problem.cloud_masses(k, masses)))
}

fn of_histograms(fields: &mut Fields) -> Result<BarycenterProblem> {
    let histograms = fields.required("histograms", Fields::lists)?;
    let geometry = geometry(fields)?;
    let cells = geometry.shape().0;
    if let Some(k) = histograms.iter().position(|histogram| histogram.len() != cells) {
        let len = histograms[k].len();
        return invalid(format!("problem.histograms[{k}] has {len} numbers for {cells} cells"));
    }
    Ok(BarycenterProblem::histograms(
        geometry,
        Matrix::new(histograms.len(), cells, histograms.concat())?,
    ))
}

fn geometry(fields: &mut Fields) -> Result<Geometry> {
    let cost = |fields: &mut Fields| Ok(fields.choice::<Cost>("cost")?.unwrap_or_default());
    let matrix = |fields: &mut Fields, key, columns| {
        let values = fields.required(key, Fields::numbers)?;
        let columns = fields.required(columns, Fields::count)?;
        fields.matrix(key, values, columns)
    };
    if let Some(shape) = fields.counts("grid")? {
        let spacing = fields.numbers("spacing")?.unwrap_or_else(|| vec![1.0; shape.len()]);
        Geometry::grid(&shape, &spacing, cost(fields)?)
    } else if let Some(costs) = fields.singles("costs")? {
        let columns = fields.required("columns", Fields::count)?;
        Geometry::cost_matrix_f32((fields.rows("costs", costs.len(), columns)?, columns), costs)
    } else if fields.has("costs") {
        Geometry::cost_matrix(matrix(fields, "costs", "columns")?)
    } else if fields.has("kernel") {
        Geometry::kernel(matrix(fields, "kernel", "columns")?)
    } else if fields.has("source") {
        let source = matrix(fields, "source", "dimension")?;
        Geometry::points(source, matrix(fields, "target", "dimension")?, cost(fields)?)
    } else {
        invalid("problem needs a source and a target, costs, a kernel or a grid".into())
    }
}
