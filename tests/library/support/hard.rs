//! Random problems of the kinds that Sinkhorn's iteration is slow on.

use fastrand::Rng;
use sinkhorn_wgpu::{Cost, Matrix};

use super::case::{COSTS, Case, Ground, between, normalised, table};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Distant clusters, whose masses differ slightly between the sides.
    Clusters,
    /// A cloud against a noisy copy of itself.
    Matching,
    HeavyTails,
    StrayPoints,
    IntegerTies,
    SkewedWeights,
    /// Stored costs, of which up to two thirds are infinite or stand for that.
    Masks,
    HighDimensions,
}

use Kind::*;

const KINDS: [Kind; 8] = [
    Clusters,
    Matching,
    HeavyTails,
    StrayPoints,
    IntegerTies,
    SkewedWeights,
    Masks,
    HighDimensions,
];

/// Of 8 to 160 points a side, with ε from 1e-5 to 1 of the median cost. One in five is unbalanced.
pub fn small(seed: u64) -> (Kind, Case) {
    let (rng, kind) = (&mut Rng::with_seed(seed), KINDS[seed as usize % KINDS.len()]);
    let shape = [(); 2].map(|()| between_powers(rng, 8.0, 161.0) as usize);
    let sharpness = between_powers(rng, 1e-5, 1.0);
    let mut case = generate(kind, shape, sharpness, rng);
    if rng.u8(..5) == 0 {
        let rho = case.epsilon / sharpness * between_powers(rng, 0.1, 100.0);
        case.rho = [[rho, rho], [rho, f64::INFINITY], [f64::INFINITY, rho]][rng.usize(..3)];
    }
    (kind, case)
}

/// ε is `sharpness` times the median cost.
pub fn generate(kind: Kind, [m, n]: [usize; 2], sharpness: f64, rng: &mut Rng) -> Case {
    let is_square = kind == Matching || rng.bool();
    let shape = [m, if is_square { m } else { n }];
    let dimension = if kind == HighDimensions { rng.usize(16..=128) } else { rng.usize(1..=4) };
    let mut clouds = shape.map(|len| table(len, dimension, |_, _| normal(rng)));
    let mut weights = shape.map(|len| vec![1.0; len]);
    let mut cost = if rng.bool() {
        Cost::SquaredEuclidean
    } else {
        COSTS[rng.usize(..if dimension > 1 { 4 } else { 3 })]
    };
    let mut each = |rng: &mut Rng, to: &dyn Fn(&mut Rng, usize, usize, f64) -> f64| {
        clouds = clouds
            .each_ref()
            .map(|cloud| table(cloud.rows(), dimension, |i, k| to(rng, i, k, cloud[(i, k)])));
    };
    match kind {
        Clusters => {
            let (count, apart, excess) = (
                rng.usize(2..=6),
                between_powers(rng, 5.0, 300.0),
                between_powers(rng, 1e-7, 3e-2),
            );
            let centres = table(count, dimension, |_, _| apart * normal(rng));
            each(rng, &|_, i, k, x| x + centres[(i % count, k)]);
            weights = shape.map(|len| {
                let masses: Vec<f64> = (0..count).map(|_| 1.0 + excess * normal(rng)).collect();
                (0..len)
                    .map(|i| masses[i % count] / (len - i % count).div_ceil(count) as f64)
                    .collect()
            });
        }
        Matching => {
            let noise = between_powers(rng, 1e-3, 0.5);
            clouds[1] = table(m, dimension, |i, k| clouds[0][(m - 1 - i, k)] + noise * normal(rng));
        }
        HeavyTails => each(rng, &|rng, _, _, x| x / normal(rng).hypot(normal(rng)).max(1e-2)),
        StrayPoints => {
            let far = between_powers(rng, 10.0, 1000.0);
            each(rng, &|rng, _, _, x| if rng.usize(..m) < 2 { far * x } else { x });
        }
        IntegerTies => {
            each(rng, &|_, _, _, x| (2.0 * x).round());
            cost = COSTS[rng.usize(..3)];
        }
        SkewedWeights => {
            let least = between_powers(rng, 1e-12, 1e-2);
            weights = shape.map(|len| {
                (0..len)
                    .map(|i| if i % 11 == 10 { 0.0 } else { between_powers(rng, least, 1.0) })
                    .collect()
            });
        }
        Masks | HighDimensions => {}
    }
    let [x, y] = &clouds;
    let mut costs: Vec<f64> = (0..2000)
        .map(|_| between(x.row(rng.usize(..x.rows())), y.row(rng.usize(..y.rows())), cost))
        .collect();
    costs.retain(|&cost| cost > 0.0);
    costs.sort_by(f64::total_cmp);
    let ground = if kind == Masks {
        Ground::Stored(masked(x, y, cost, rng))
    } else {
        Ground::Points(clouds, cost)
    };
    Case::new(ground, weights.map(normalised), sharpness * costs[costs.len() / 2])
}

/// A band about the diagonal is spared, so that uniform weights have a plan.
fn masked(x: &Matrix, y: &Matrix, cost: Cost, rng: &mut Rng) -> Matrix {
    let (mask, share) = ([1e9, 1e12, 1e30, f64::INFINITY][rng.usize(..4)], rng.f64() * 2.0 / 3.0);
    let (m, n) = (x.rows(), y.rows());
    table(m, n, |i, j| {
        let is_spared = (i * n).abs_diff(j * m) <= m.max(n);
        if !is_spared && rng.f64() < share { mask } else { between(x.row(i), y.row(j), cost) }
    })
}

/// Uniform in the logarithm.
pub fn between_powers(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(rng.f64())
}

pub fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}
