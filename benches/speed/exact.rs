//! This library's side of benches/peers/exact.py.

use std::path::Path;

use serde_json::{Value, json};
use sinkhorn_wgpu::{Backend, Cost, Geometry, Matrix, Problem, Solver};

use crate::{Result, measure};

/// Times a batch of exact solves on `cpu`, from the points to the proved plans, and prints the result as
/// JSON. The request's `folder` holds the points `x` and `y` and the weights `a` and `b` of each problem in
/// turn, as raw f64. With a `grid` in place of the points, an entropic solve at ¼ squared pixel is timed too.
pub fn serve(request: &str) -> Result {
    let request: Value = serde_json::from_str(request)?;
    let number = |key: &str| request[key].as_u64().map(|number| number as usize);
    let folder = Path::new(request["folder"].as_str().ok_or("the request has no folder")?);
    let count = number("count").unwrap_or(1);
    let runs = number("runs").unwrap_or(1);
    let read = |name: &str| -> Result<Vec<Vec<f64>>> {
        let values: Vec<f64> = bytemuck::pod_collect_to_vec(&std::fs::read(folder.join(name))?);
        Ok(values.chunks(values.len() / count).map(<[f64]>::to_vec).collect())
    };
    let [a, b] = [read("a")?, read("b")?];
    let grid = number("grid");
    let [x, y] = if grid.is_some() { Default::default() } else { [read("x")?, read("y")?] };
    let problem = |k: usize| -> Result<Problem> {
        let cloud =
            |points: &[f64], len: usize| Matrix::new(len, points.len() / len, points.to_vec());
        let geometry = match grid {
            Some(side) => Geometry::grid(&[side; 2], &[1.0; 2], Cost::SquaredEuclidean)?,
            None => Geometry::points(
                cloud(&x[k], a[k].len())?,
                cloud(&y[k], b[k].len())?,
                Cost::SquaredEuclidean,
            )?,
        };
        Ok(Problem::new(geometry).source_weights(&a[k]).target_weights(&b[k]))
    };

    let solver = Solver::new(Backend::Cpu)?;
    let (seconds, solutions) = measure::fastest(runs, || {
        Ok(solver.exact_batch(&(0..count).map(problem).collect::<Result<Vec<_>>>()?)?)
    })?;
    let memory = measure::peak_memory();
    let iterations = solutions[0].iterations();
    let costs = solutions.into_iter().map(|solution| Ok(solution.converged()?.transport_cost()));
    let costs = costs.collect::<Result<Vec<_>>>()?;
    let mut reply =
        json!({ "seconds": seconds, "costs": costs, "iterations": iterations, "memory": memory });
    if grid.is_some() {
        let blurred = || Ok(solver.solve(&problem(0)?.epsilon(0.25))?.converged()?);
        reply["entropic_seconds"] = measure::fastest(runs, blurred)?.0.into();
    }
    println!("{reply}");
    Ok(())
}
