//! This library's side of the comparison in benches/peers.

use std::path::Path;

use serde_json::{Value, json};
use sinkhorn_wgpu::{Settings, Solver};

use crate::{Result, measure, problems};

/// Times one problem, and prints the result as JSON. A request with `iterations` times an iteration.
/// Any other times `runs` solves, and leaves their potentials in its `folder`, as raw f64.
pub fn serve(request: &str) -> Result {
    let request: Value = serde_json::from_str(request)?;
    let text = |key: &str| request[key].as_str().ok_or(format!("the request has no {key}"));
    let number = |key: &str| request[key].as_f64().ok_or(format!("the request has no {key}"));
    let folder = Path::new(text("folder")?);
    let problem = problems::load(folder, &request)?;
    let solver = Solver::new(measure::backend(text("backend")?)?)?;
    if let Ok(iterations) = number("iterations") {
        let seconds = measure::iteration(&solver, &problem, iterations as u32)?;
        println!("{}", json!({ "seconds": seconds }));
        return Ok(());
    }

    let solver = solver.settings(Settings::default().tolerance(number("tolerance")?));
    let (seconds, solution) =
        measure::fastest(number("runs")? as usize, || Ok(solver.solve(&problem)?))?;
    let memory = measure::peak_memory();
    std::fs::write(folder.join("f.bin"), bytemuck::cast_slice(solution.source_potential()))?;
    std::fs::write(folder.join("g.bin"), bytemuck::cast_slice(solution.target_potential()))?;
    let reply = json!({
        "seconds": seconds,
        "iterations": solution.report().iterations,
        "status": solution.report().status.to_string(),
        "device": solution.device(),
        "memory": memory,
    });
    println!("{reply}");
    Ok(())
}
