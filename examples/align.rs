//! Carries colours from one shape to a bent and turned copy, by Gromov-Wasserstein.
//!
//!     cargo run --release --example align
//!
//! The two shapes have no points in common, and the solver sees only the distances within each. It
//! writes `align.svg`.

use std::error::Error;
use std::f64::consts::TAU;
use std::fmt::Write;

use sinkhorn_wgpu::{GromovProblem, Solver};

/// The side of one panel of the picture, in pixels.
const PANEL: f64 = 360.0;

fn main() -> Result<(), Box<dyn Error>> {
    let source = fish(3000, 1);
    let colors: Vec<_> = source.iter().map(|&point| color(point)).collect();
    let target: Vec<_> = fish(4000, 2).into_iter().map(bend).map(turn).collect();

    let solution =
        Solver::default().gromov(&GromovProblem::points(&source, &target))?.converged()?;
    let (steps, seconds) = (solution.report().iterations, solution.solve_time().as_secs_f64());
    println!("cost {:.4} after {steps} steps and {seconds:.1} s", solution.gromov_cost());

    // Each target point has a mass of 1/n, and takes the mean colour of what it receives.
    let received = solution.apply_transpose(&colors)?;
    let carried =
        (0..target.len()).map(|j| [0, 1, 2].map(|k| received[(j, k)] * target.len() as f64));

    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{}' height='{PANEL}'>\n\
         <rect width='100%' height='100%' fill='white'/>\n",
        2.0 * PANEL
    );
    for (point, color) in source.iter().zip(colors) {
        draw(&mut svg, 0.5, point, color)?;
    }
    for (point, color) in target.iter().zip(carried) {
        draw(&mut svg, 1.5, point, color)?;
    }
    std::fs::write("align.svg", svg + "</svg>\n")?;
    println!("wrote align.svg");
    Ok(())
}

/// Random points in a fish with a tail, and a fin on its back.
fn fish(count: usize, seed: u64) -> Vec<[f64; 2]> {
    let is_inside = |&[x, y]: &[f64; 2]| {
        let body = ((x - 0.25) / 0.7).hypot(y / 0.28) < 1.0;
        let tail = x < -0.3 && y.abs() < -0.1 - 0.4 * x;
        let fin = y > 0.0 && x > 0.0 && y < 0.65 - x;
        body || tail || fin
    };
    let mut rng = fastrand::Rng::with_seed(seed);
    std::iter::repeat_with(|| [(); 2].map(|()| 2.0 * rng.f64() - 1.0))
        .filter(is_inside)
        .take(count)
        .collect()
}

/// Stripes along the fish, and a back that is bluer than its belly.
fn color([x, y]: [f64; 2]) -> [f64; 3] {
    [0.55 + 0.4 * (TAU * x).sin(), 0.5 + 0.4 * x, (0.4 + 1.2 * y).clamp(0.0, 1.0)]
}

/// Wraps the x axis around a circle.
fn bend([x, y]: [f64; 2]) -> [f64; 2] {
    let radius = 1.6;
    [(radius + y) * (x / radius).sin(), (radius + y) * (x / radius).cos() - radius]
}

fn turn([x, y]: [f64; 2]) -> [f64; 2] {
    let (sine, cosine) = 2.2f64.sin_cos();
    [cosine * x - sine * y, sine * x + cosine * y]
}

/// `centre` is that of the point's panel, in panels from the left edge.
fn draw(svg: &mut String, centre: f64, [x, y]: &[f64; 2], color: [f64; 3]) -> std::fmt::Result {
    let [red, green, blue] = color.map(|channel| 255.0 * channel);
    let [left, top] = [centre + 0.45 * x, 0.5 - 0.45 * y].map(|share| PANEL * share);
    writeln!(
        svg,
        "<circle cx='{left:.1}' cy='{top:.1}' r='2' fill='rgb({red:.0},{green:.0},{blue:.0})'/>"
    )
}
