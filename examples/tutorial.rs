//! Moves a disc of points on to a ring, and draws the result for three values of ε.
//! docs/tutorial.md explains each step.
//!
//!     cargo run --release --example tutorial

use std::error::Error;
use std::f64::consts::TAU;

use sinkhorn_wgpu::{Cost, Geometry, Matrix, Problem};

/// The side of one panel of the picture, in pixels.
const PANEL: f64 = 240.0;

fn main() -> Result<(), Box<dyn Error>> {
    let source = ring(400, 0.0, 0.5);
    let target = ring(600, 0.8, 1.0);
    let geometry = Geometry::points(&source, &target, Cost::SquaredEuclidean)?;

    let mut panels = vec![panel("before", &source, &target, &Matrix::from(&source))];
    for epsilon in [0.5, 0.1, 0.002] {
        let problem = Problem::new(geometry.clone()).epsilon(epsilon);
        let solution = sinkhorn_wgpu::solve(&problem)?;

        let report = solution.report();
        println!(
            "ε = {epsilon}: {} after {} iterations, marginal error {:.1e}",
            report.status, report.iterations, report.marginal_error
        );
        let solution = solution.converged()?;
        println!("  transport cost {:.3}", solution.transport_cost());

        let moved = solution.map()?;
        println!("  {:.2?} goes to {:.2?}", source[200], moved.row(200));
        panels.push(panel(&format!("ε = {epsilon}"), &source, &target, &moved));
    }

    std::fs::write("tutorial.svg", picture(&panels))?;
    println!("wrote tutorial.svg");
    Ok(())
}

/// Spreads points evenly between two circles around the origin.
fn ring(count: u32, inner: f64, outer: f64) -> Vec<[f64; 2]> {
    let point = |k: u32| {
        let share = (f64::from(k) + 0.5) / f64::from(count);
        let radius = (inner * inner + share * (outer * outer - inner * inner)).sqrt();
        // Turning by the golden ratio never lines two points up.
        let angle = TAU * 0.618_034 * f64::from(k);
        [radius * angle.cos(), radius * angle.sin()]
    };
    (0..count).map(point).collect()
}

/// Draws the target in grey, and each moved point in a colour that tells where it came from.
fn panel(title: &str, source: &[[f64; 2]], target: &[[f64; 2]], moved: &Matrix) -> String {
    let mut svg = format!("<text x='{}' y='{}'>{title}</text>\n", PANEL / 2.0, PANEL + 14.0);
    for point in target {
        svg += &dot(point, "#ccc");
    }
    for (i, &[x, y]) in source.iter().enumerate() {
        let (hue, lightness) = (y.atan2(x).to_degrees() + 180.0, 15.0 + 80.0 * x.hypot(y));
        svg += &dot(moved.row(i), &format!("hsl({hue:.0},80%,{lightness:.0}%)"));
    }
    svg
}

fn dot(point: &[f64], color: &str) -> String {
    let [x, y] = [point[0], -point[1]].map(|coordinate| PANEL * (0.5 + 0.45 * coordinate));
    format!("<circle cx='{x:.1}' cy='{y:.1}' r='2' fill='{color}'/>\n")
}

/// Sets the panels side by side.
fn picture(panels: &[String]) -> String {
    let (width, height) = (PANEL * panels.len() as f64, PANEL + 28.0);
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
         font-family='sans-serif' font-size='16' text-anchor='middle'>\n\
         <rect width='100%' height='100%' fill='white'/>\n"
    );
    for (k, panel) in panels.iter().enumerate() {
        svg += &format!("<g transform='translate({})'>\n{panel}</g>\n", PANEL * k as f64);
    }
    svg + "</svg>\n"
}
