//! The problems that `sinkhorn bench` solves. They are the same on every machine.

use fastrand::Rng;
use sinkhorn_wgpu::{Cost, Geometry, Matrix, Problem, Result};

/// One kind of problem, in rising sizes.
pub struct Workload {
    pub name: &'static str,
    /// What a size counts.
    pub unit: &'static str,
    /// The first is small enough for the reference. Each takes up to [`GROWTH`] times the one before.
    pub sizes: &'static [usize],
    pub build: fn(usize) -> Result<Vec<Problem>>,
}

pub const GROWTH: f64 = 16.0;

pub const WORKLOADS: [Workload; 7] = [
    Workload {
        name: "3-D points",
        unit: "a side",
        sizes: &[250, 1000, 4000, 16_000, 64_000],
        build: |n| Ok(vec![clouds(n, 3, Cost::SquaredEuclidean, 1)?]),
    },
    Workload {
        name: "2-D points, Euclidean",
        unit: "a side",
        sizes: &[250, 1000, 4000, 16_000],
        build: |n| Ok(vec![clouds(n, 2, Cost::Euclidean, 2)?]),
    },
    Workload {
        name: "3-D points, unbalanced",
        unit: "a side",
        sizes: &[250, 1000, 4000, 16_000],
        build: |n| Ok(vec![clouds(n, 3, Cost::SquaredEuclidean, 3)?.rho(0.1, 0.1)]),
    },
    Workload {
        name: "128-D points, cosine",
        unit: "a side",
        sizes: &[250, 1000, 4000, 16_000],
        build: |n| Ok(vec![clouds(n, 128, Cost::Cosine, 4)?]),
    },
    Workload {
        name: "stored costs",
        unit: "a side",
        sizes: &[250, 1000, 4000],
        build: stored_costs,
    },
    Workload { name: "images", unit: "pixels a side", sizes: &[32, 96, 256, 768], build: images },
    Workload {
        name: "batch of 64 points a side",
        unit: "problems",
        sizes: &[8, 125, 2000],
        build: |count| {
            (0..count as u64).map(|seed| clouds(64, 2, Cost::SquaredEuclidean, seed)).collect()
        },
    },
];

/// Points in five clusters.
fn cloud(len: usize, dimension: usize, rng: &mut Rng) -> Result<Matrix> {
    let centres: Vec<f64> = (0..5 * dimension).map(|_| rng.f64() - 0.5).collect();
    let coordinates = centres
        .iter()
        .cycle()
        .take(len * dimension)
        .map(|centre| centre + 0.5 * (rng.f64() - rng.f64()));
    Matrix::new(len, dimension, coordinates.collect())
}

fn clouds(len: usize, dimension: usize, cost: Cost, seed: u64) -> Result<Problem> {
    let [source, target] =
        [0, 1].map(|side| cloud(len, dimension, &mut Rng::with_seed(2 * seed + side)));
    Ok(Problem::new(Geometry::points(source?, target?, cost)?))
}

fn stored_costs(len: usize) -> Result<Vec<Problem>> {
    let mut rng = Rng::with_seed(5);
    let costs = Matrix::new(len, len, (0..len * len).map(|_| rng.f64()).collect())?;
    Ok(vec![Problem::new(Geometry::cost_matrix(costs)?).epsilon(2e-3)])
}

/// Two patterns of waves, at an ε of four squared pixels.
fn images(side: usize) -> Result<Vec<Problem>> {
    let waves = |across: f64, down: f64| -> Vec<f64> {
        let along = |pixel: usize, frequency: f64| (frequency * pixel as f64 / side as f64).sin();
        (0..side * side).map(|k| 1.1 + along(k % side, across) * along(k / side, down)).collect()
    };
    let problem = Problem::new(Geometry::grid(&[side; 2], &[1.0; 2], Cost::SquaredEuclidean)?);
    Ok(vec![
        problem
            .source_weights(&waves(7.0, 4.0))
            .target_weights(&waves(3.0, 9.0))
            .normalize(true)
            .epsilon(4.0),
    ])
}
