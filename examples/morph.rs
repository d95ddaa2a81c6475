//! Draws a sheet of shapes that morph between four corners, and below it a strip from one shape to
//! another.
//!
//! ```text
//! cargo run --release --example morph   # writes morph.png
//! ```
//!
//! Each tile of the sheet is a barycentre of the four corners. The strip needs only one solve, as each
//! of its tiles is an interpolation along the same map.

use std::ops::ControlFlow;

use image::{Rgb, RgbImage};
use sinkhorn_wgpu::{BarycenterProblem, Cost, Geometry, Matrix, Problem, Settings, Solver};

/// The pixels along a tile, and the tiles along the sheet.
const SIDE: usize = 128;
const TILES: usize = 5;
const INKS: [[f64; 3]; 4] =
    [[0.0, 114.0, 178.0], [213.0, 94.0, 0.0], [0.0, 158.0, 115.0], [120.0, 60.0, 150.0]];

/// How far a point of the square from −1 to 1 lies inside a shape.
type Shape = fn(f64, f64) -> f64;

const SHAPES: [Shape; 4] = [
    // A star, a ring, a cross and two discs.
    |x, y| 0.6 + 0.25 * (5.0 * x.atan2(-y)).cos() - x.hypot(y),
    |x, y| 0.16 - (x.hypot(y) - 0.66).abs(),
    |x, y| (0.22 - x.abs().min(y.abs())).min(0.82 - x.abs().max(y.abs())),
    |x, y| 0.42 - (x - 0.42).hypot(y - 0.42).min((x + 0.42).hypot(y + 0.42)),
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // For a picture, the last hundredths of a barycentre are only ripples.
    let solver = Solver::default().settings(Settings::default().tolerance(1e-3));
    let grid = Geometry::grid(&[SIDE; 2], &[1.0; 2], Cost::SquaredEuclidean)?;
    let pictures = SHAPES.map(rasterise);
    let mut sheet = RgbImage::from_pixel(
        (TILES * SIDE) as u32,
        ((TILES + 1) * SIDE + SIDE / 4) as u32,
        Rgb([255; 3]),
    );
    let share = |tile: usize| tile as f64 / (TILES - 1) as f64;

    let corners = BarycenterProblem::histograms(
        grid.clone(),
        Matrix::new(4, SIDE * SIDE, pictures.concat())?,
    );
    let weights = |tile: usize| {
        let (x, y) = (share(tile % TILES), share(tile / TILES));
        [(1.0 - x) * (1.0 - y), x * (1.0 - y), (1.0 - x) * y, x * y]
    };
    let problems: Vec<_> =
        (0..TILES * TILES).map(|tile| corners.clone().weights(&weights(tile))).collect();
    for (tile, barycenter) in solver
        .barycenter_batch_with(&problems, |_| ControlFlow::Continue(()))?
        .into_iter()
        .enumerate()
    {
        draw(
            &mut sheet,
            [tile % TILES * SIDE, tile / TILES * SIDE],
            &barycenter.converged()?.measure().masses,
            weights(tile),
        );
    }

    let problem = Problem::new(grid)
        .source_weights(&pictures[0])
        .target_weights(&pictures[2])
        .normalize(true)
        .epsilon(1.0);
    let solution = solver.solve(&problem)?.converged()?;
    for (tile, t) in (0..TILES).map(share).enumerate() {
        draw(
            &mut sheet,
            [tile * SIDE, TILES * SIDE + SIDE / 4],
            &solution.interpolate(t)?.masses,
            [1.0 - t, 0.0, t, 0.0],
        );
    }
    sheet.save("morph.png")?;
    println!("wrote morph.png");
    Ok(())
}

/// The share of each pixel that the shape covers.
fn rasterise(shape: Shape) -> Vec<f64> {
    let coordinate = |index: usize| (2 * index + 1) as f64 / SIDE as f64 - 1.0;
    let inside =
        (0..SIDE * SIDE).map(|pixel| shape(coordinate(pixel % SIDE), coordinate(pixel / SIDE)));
    inside.map(|depth| (0.5 + depth * SIDE as f64 / 2.0).clamp(0.0, 1.0)).collect()
}

/// A typical density of the tile gets the full ink, which mixes those of the corners.
fn draw(sheet: &mut RgbImage, [left, top]: [usize; 2], masses: &[f64], weights: [f64; 4]) {
    let typical: f64 = masses.iter().map(|mass| mass * mass).sum();
    for (pixel, mass) in masses.iter().enumerate() {
        let channel = |k: usize| {
            let ink: f64 = INKS.iter().zip(weights).map(|(ink, weight)| weight * ink[k]).sum();
            (255.0 + (ink - 255.0) * (mass / typical).min(1.0)) as u8
        };
        sheet.put_pixel(
            (left + pixel % SIDE) as u32,
            (top + pixel / SIDE) as u32,
            Rgb([0, 1, 2].map(channel)),
        );
    }
}
