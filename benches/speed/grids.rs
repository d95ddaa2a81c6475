//! An iteration on an N × N grid takes N³ steps, where the same cells as a cloud take N⁴.

use sinkhorn_wgpu::{Backend, Solver};

use crate::measure::{header, iteration};
use crate::{Result, problems};

pub fn growth() -> Result {
    header(&["backend", "N", "ms an iteration", "power of N since the row above"]);
    for backend in [Backend::Cpu, Backend::Gpu] {
        let (solver, mut last) = (Solver::new(backend)?, None);
        for (side, iterations) in [(64, 200), (128, 40), (256, 16), (512, 8)] {
            // At this ε every cell matters to every other, so nothing is skipped.
            let seconds = iteration(&solver, &problems::pictures(side)?.epsilon(1.0), iterations)?;
            let power = last.replace(seconds).map(|last| format!("{:.1}", (seconds / last).log2()));
            println!(
                "| {backend} | {side} | {:.2} | {} |",
                1e3 * seconds,
                power.unwrap_or_default()
            );
        }
    }
    Ok(())
}
