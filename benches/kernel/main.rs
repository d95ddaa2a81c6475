//! Times the GPU kernels, and the 3-D one against a textbook shader. See docs/kernels.md.
//!
//!     cargo bench --bench kernel -- [3-d] [64-d] [matrix] [cube] [square] [small]
//!
//! `WGPU_BACKEND` and `WGPU_ADAPTER_NAME` choose the device.

mod device;
mod textbook;

use std::error::Error;

use device::{Runner, half_steps};
use sinkhorn_wgpu::{Cost, Geometry, Gpu, Matrix};
use textbook::Textbook;

type Result<T> = std::result::Result<T, Box<dyn Error>>;
type Case = fn(&Gpu) -> Result<()>;

const CASES: [(&str, Case); 6] = [
    ("3-d", against_the_textbook),
    ("64-d", |gpu| cloud(gpu, 2048, 64)),
    ("matrix", matrix),
    ("cube", |gpu| grid(gpu, &[33; 3])),
    ("square", |gpu| grid(gpu, &[512; 2])),
    ("small", |gpu| cloud(gpu, 256, 3)),
];
/// Every problem's costs are of the order of 1, so at this ε no pair is skipped.
const EPSILON: f64 = 0.5;
/// How far two potentials may differ, in multiples of ε. That is the relative error of a marginal.
const AGREEMENT: f64 = 1e-4;
const ROUNDS: usize = 5;
/// The shortest run that is timed.
const LEAST_SECONDS: f64 = 0.2;
const FEWEST_ITERATIONS: u32 = 4;

/// Times a run of a given length, and returns its seconds and the half-steps that it made.
type Contender<'a> = &'a mut dyn FnMut(u32) -> Result<(f64, u32)>;

/// The best seconds for a half-step. The contenders take turns, so that noise meets them alike.
fn race<const N: usize>(mut contenders: [Contender; N]) -> Result<[f64; N]> {
    // The first run compiles and uploads.
    contenders.iter_mut().try_for_each(|run| run(1).map(drop))?;
    let (mut lengths, mut best) = ([FEWEST_ITERATIONS; N], [f64::INFINITY; N]);
    for _ in 0..ROUNDS {
        for (k, run) in contenders.iter_mut().enumerate() {
            let (mut seconds, mut half_steps) = run(lengths[k])?;
            while seconds < LEAST_SECONDS {
                lengths[k] *= 2;
                (seconds, half_steps) = run(lengths[k])?;
            }
            best[k] = best[k].min(seconds / f64::from(half_steps));
        }
    }
    Ok(best)
}

fn report(name: &str, pairs: usize, seconds: f64, error: f64) {
    let rate = pairs as f64 / seconds;
    println!("{name:<34}{:>12.3}{:>14.2}{error:>10.0e}", 1e3 * seconds, rate / 1e9);
    assert!(error < AGREEMENT, "{name}: the result is wrong");
}

/// The largest size, or NaN if there is one.
fn largest(errors: impl Iterator<Item = f64>) -> f64 {
    errors.map(f64::abs).max_by(f64::total_cmp).unwrap_or(f64::NAN)
}

fn random_points(len: usize, dimension: usize, seed: u64) -> Result<Matrix> {
    let (mut random, side) = (fastrand::Rng::with_seed(seed), (3.0 / dimension as f64).sqrt());
    Ok(Matrix::new(len, dimension, (0..len * dimension).map(|_| side * random.f64()).collect())?)
}

fn squared_distance(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| (x - y).powi(2)).sum()
}

/// Checks in f64 that a sample of the columns have their marginals.
fn marginal_error(runner: &Runner, cost: impl Fn(usize, usize) -> f64) -> Result<f64> {
    let [f, g] = runner.potentials()?;
    let log_marginal = |j: usize| {
        let powers = f.iter().enumerate().map(|(i, f)| ((f + g[j] - cost(i, j)) / EPSILON).exp());
        (powers.sum::<f64>() / f.len() as f64).ln()
    };
    Ok(largest((0..g.len()).step_by(g.len() / 16 + 1).map(log_marginal)))
}

/// Times a problem alone, and prints its row.
fn measure(
    gpu: &Gpu,
    name: &str,
    (geometry, pairs): (Geometry, usize),
    cost: impl Fn(usize, usize) -> f64,
) -> Result<Runner> {
    let mut runner = Runner::new(gpu, geometry, EPSILON)?;
    let [seconds] = race([&mut |iterations| runner.time(iterations)])?;
    report(name, pairs, seconds, marginal_error(&runner, cost)?);
    Ok(runner)
}

fn cloud(gpu: &Gpu, len: usize, dimension: usize) -> Result<()> {
    let [x, y] = [random_points(len, dimension, 1)?, random_points(len, dimension, 2)?];
    let geometry = Geometry::points(&x, &y, Cost::SquaredEuclidean)?;
    let cost = |i, j| squared_distance(x.row(i), y.row(j));
    measure(gpu, &format!("{len} points in {dimension}-D"), (geometry, len * len), cost).map(drop)
}

fn against_the_textbook(gpu: &Gpu) -> Result<()> {
    let len = 16_384;
    let [x, y] = [random_points(len, 3, 1)?, random_points(len, 3, 2)?];
    let mut runner = Runner::new(gpu, Geometry::points(&x, &y, Cost::SquaredEuclidean)?, EPSILON)?;
    runner.time(1)?;
    // From the library's f, the textbook's half-step must give the library's g.
    let [f, g] = runner.potentials()?;
    let textbook = Textbook::new(gpu, [&y, &x], &f, EPSILON);
    let [ours, theirs] =
        race([&mut |count| runner.time(count), &mut |count| Ok((textbook.time(count)?, count))])?;

    let error = marginal_error(&runner, |i, j| squared_distance(x.row(i), y.row(j)))?;
    report(&format!("{len} points in 3-D"), len * len, ours, error);
    let error = largest(textbook.potential()?.iter().zip(g).map(|(a, b)| (a - b) / EPSILON));
    report("  by the textbook shader", len * len, theirs, error);
    println!("  the library is {:.1} times as fast", theirs / ours);
    Ok(())
}

fn matrix(gpu: &Gpu) -> Result<()> {
    let len = 4096;
    let mut random = fastrand::Rng::with_seed(3);
    let costs = Matrix::new(len, len, (0..len * len).map(|_| random.f64()).collect())?;
    let geometry = Geometry::cost_matrix(&costs)?;
    let name = format!("{len} × {len} stored costs");
    let cost = |i, j| costs[(i, j)];
    let mut runner = measure(gpu, &name, (geometry, len * len), cost)?;

    // With a budget of little more than one sweep, the longest steps hold one each. The two
    // directions take turns, the rows first.
    let iterations = 16;
    let steps = runner.time_steps(iterations, (len * len + len * len / 8) as u64)?;
    let mut sweeps: Vec<_> = steps.into_iter().enumerate().collect();
    sweeps.sort_by(|a, b| b.1.total_cmp(&a.1));
    sweeps.truncate(half_steps(iterations) as usize);
    sweeps.sort_by_key(|&(step, _)| step);
    let error = marginal_error(&runner, cost)?;
    for (first, name) in [(0, "  by rows, in a submit of its own"), (1, "  by columns, likewise")] {
        let times = sweeps.iter().skip(first).step_by(2).map(|&(_, seconds)| seconds);
        report(name, len * len, times.fold(f64::INFINITY, f64::min), error);
    }
    Ok(())
}

/// A pair of a grid is two cells on one line.
fn grid(gpu: &Gpu, shape: &[usize]) -> Result<()> {
    let (side, axes) = (shape[0], shape.len() as u32);
    let spacing = 1.0 / (side - 1) as f64;
    let geometry = Geometry::grid(shape, &vec![spacing; shape.len()], Cost::SquaredEuclidean)?;
    let cost = |i: usize, j: usize| {
        let steps = (0..axes).map(|k| (i / side.pow(k) % side).abs_diff(j / side.pow(k) % side));
        steps.map(|steps| (steps as f64 * spacing).powi(2)).sum()
    };
    let name = format!("grid of {}", vec![side.to_string(); shape.len()].join(" × "));
    measure(gpu, &name, (geometry, side.pow(axes + 1) * shape.len()), cost).map(drop)
}

fn main() -> Result<()> {
    let wanted: Vec<_> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let names = CASES.map(|(name, _)| name);
    if let Some(word) = wanted.iter().find(|word| !names.contains(&word.as_str())) {
        return Err(format!("there is no case `{word}`, only {}", names.join(", ")).into());
    }
    let gpu = Gpu::open()?;
    println!("{gpu:?}\n{:<34}{:>12}{:>14}{:>10}", "a half-step of", "ms", "1e9 pairs/s", "error");
    let is_wanted = |name| wanted.is_empty() || wanted.iter().any(|word| word == name);
    CASES.iter().filter(|(name, _)| is_wanted(*name)).try_for_each(|(_, case)| case(&gpu))
}
