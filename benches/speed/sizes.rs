//! Time and memory of large problems. Each runs in a process of its own, whose peak is then its own.

use std::process::Command;

use sinkhorn_wgpu::{Cost, Solver};

use crate::measure::{self, header};
use crate::{Result, problems};

/// Pictures and a volume, at an ε of one squared cell.
pub fn pictures() -> Result {
    let cases =
        ["cells128x128", "cells256x256", "cells512x512", "cells1024x1024", "cells128x128x128"];
    let on_gpu = cases[..3].iter().map(|&case| ("gpu", case.into()));
    table(cases.into_iter().map(|case| ("cpu", case.into())).chain(on_gpu))
}

/// Problems whose matrices would take gigabytes.
pub fn memory() -> Result {
    let cases = ["grid512", "1000000x1000"];
    table(["cpu", "gpu"].into_iter().flat_map(|backend| cases.map(|case| (backend, case.into()))))
}

fn table(cases: impl Iterator<Item = (&'static str, String)>) -> Result {
    header(&["backend", "problem", "iterations", "seconds", "peak MiB", "of that, before it"]);
    for (backend, case) in cases {
        if !Command::new(std::env::current_exe()?)
            .args(["--case", backend, &case])
            .status()?
            .success()
        {
            return Err(format!("{case} failed on {backend}").into());
        }
    }
    Ok(())
}

/// Prints the row of `gridN`, two N × N pictures, or of `MxN`, two clouds, at an ε of 1e-3;
/// or that of `cellsAxB`, two grids at an ε of one squared cell.
pub fn case(backend: &str, case: &str) -> Result {
    let solver = Solver::new(measure::backend(backend)?)?;
    let clouds = |sizes| problems::clouds(sizes, 3, Cost::SquaredEuclidean, 0);
    // A small problem of the same kind first shows what the driver and its compiler take.
    let baseline = |small| -> Result<_> {
        solver.solve(&small).map(drop)?;
        Ok(measure::peak_memory())
    };
    let (before, name, problem) = if let Some(side) = case.strip_prefix("grid") {
        let before = baseline(problems::pictures(8)?)?;
        (before, format!("{side} × {side} grid"), problems::pictures(side.parse()?)?.epsilon(1e-3))
    } else if let Some(shape) = case.strip_prefix("cells") {
        let lens = shape.split('x').map(str::parse).collect::<std::result::Result<Vec<_>, _>>()?;
        (
            baseline(problems::pictures(8)?)?,
            shape.replace('x', " × ") + " grid",
            problems::waves(&lens, 1.0)?.epsilon(1.0),
        )
    } else {
        let (m, n) = case.split_once('x').ok_or("a case is gridN, cellsAxB or MxN")?;
        (
            baseline(clouds([8; 2])?)?,
            format!("{m} × {n} points"),
            clouds([m.parse()?, n.parse()?])?.epsilon(1e-3),
        )
    };
    let solution = solver.solve(&problem)?.converged()?;
    let [peak, before] = [measure::peak_memory(), before]
        .map(|memory| memory.map_or("unknown".into(), |memory| format!("{memory:.0}")));
    let (iterations, seconds) = (solution.report().iterations, solution.solve_time().as_secs_f64());
    println!("| {backend} | {name} | {iterations} | {seconds:.3} | {peak} | {before} |");
    Ok(())
}
