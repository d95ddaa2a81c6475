//! How time and memory grow with the size, for every kind of input. Each solve runs on `cpu` in a process of
//! its own, whose peak is then its own.

use std::process::Command;

use fastrand::Rng;
use sinkhorn_wgpu::{
    Backend, BarycenterProblem, Cost, Geometry, Matrix, Problem, Settings, Solution, Solver,
};

use crate::measure::{self, header};
use crate::{Result, problems};

/// A name, the sizes, and what solves it at one size.
type Kind = (&'static str, &'static [usize], fn(usize) -> Result<Outcome>);

const KINDS: [Kind; 18] = [
    ("sharp 2-D", &[16_000, 64_000, 256_000, 1_000_000], |len| sharp(len, 2)),
    ("sharp 3-D", &[16_000, 64_000, 256_000], |len| sharp(len, 3)),
    ("blobs in 3-D at 0.001", &[64_000, 256_000], blobs),
    ("2-D at the default ε", &[100_000, 1_000_000], |len| checked(towns(len, 2)?, None)),
    ("Cauchy 2-D", &[1000, 10_000], cauchy),
    ("1,000 targets in 16-D", &[100_000, 1_000_000], |len| wide([len, 1000], 16)),
    ("64-D", &[2000, 8000], |len| wide([len; 2], 64)),
    ("exact 2-D", &[64_000, 256_000], exact),
    ("line", &[10_000, 100_000], |len| line(len, Cost::SquaredEuclidean)),
    ("cityblock line", &[10_000, 100_000], |len| line(len, Cost::Cityblock)),
    ("line barycentre", &[1000, 10_000], barycenter),
    ("picture", &[256 * 256, 1024 * 1024], |cells| grid(&[cells.isqrt(); 2])),
    ("volume", &[64 * 64 * 64, 128 * 128 * 128], volume),
    ("cost matrix", &[1000, 4000], stored),
    ("symmetric band", &[100_000, 1_000_000], |rows| band(rows, true)),
    ("band", &[100_000, 1_000_000], |rows| band(rows, false)),
    ("batch of 16 points", &[1000, 10_000], |count| batch(count, 16, 2)),
    ("batch of shared clouds", &[1000, 10_000], |count| batch(count, 50, 300)),
];

struct Outcome {
    seconds: f64,
    iterations: u32,
    /// The marginal error on a sample of the points, computed here in f64.
    checked: Option<f64>,
}

impl Outcome {
    fn of(solution: &Solution) -> Self {
        let seconds = solution.solve_time().as_secs_f64();
        Self { seconds, iterations: solution.report().iterations, checked: None }
    }
}

/// `SINKHORN_BENCH_KINDS` may list the kinds to run, with commas between them.
pub fn run() -> Result {
    let chosen = std::env::var("SINKHORN_BENCH_KINDS").ok();
    let is_chosen = |name| chosen.as_ref().is_none_or(|all| all.split(',').any(|it| it == name));
    header(&[
        "input",
        "size",
        "seconds",
        "times the last",
        "iterations",
        "peak MiB",
        "checked error",
    ]);
    for (name, sizes, _) in KINDS.into_iter().filter(|kind| is_chosen(kind.0)) {
        let mut last = None;
        for size in sizes {
            let mut command = Command::new(std::env::current_exe()?);
            let output = command.args(["--grow", name, &size.to_string()]).output()?;
            let line = String::from_utf8(output.stdout)?;
            let Some((seconds, rest)) = line.trim_end_matches('\n').split_once('|') else {
                return Err(format!("{name}: {}", String::from_utf8_lossy(&output.stderr)).into());
            };
            let seconds: f64 = seconds.trim().parse()?;
            let ratio = last.replace(seconds).map(|last| format!("{:.1}", seconds / last));
            println!("| {name} | {size} | {seconds:.3} | {} |{rest} |", ratio.unwrap_or_default());
        }
    }
    Ok(())
}

/// Solves one kind at one size, and prints its figures.
pub fn case(name: &str, size: &str) -> Result {
    let (.., solve) =
        KINDS.into_iter().find(|kind| kind.0 == name).ok_or("there is no such kind")?;
    let Outcome { seconds, iterations, checked } = solve(size.parse()?)?;
    let peak = measure::peak_memory().map_or("unknown".into(), |peak| format!("{peak:.0}"));
    let checked = checked.map(|error| format!("{error:.1e}")).unwrap_or_default();
    println!("{seconds} | {iterations} | {peak} | {checked}");
    Ok(())
}

fn solver() -> Result<Solver> {
    Ok(Solver::new(Backend::Cpu)?)
}

fn solved(problem: &Problem) -> Result<Outcome> {
    Ok(Outcome::of(&solver()?.solve(problem)?.converged()?))
}

fn towns(len: usize, dimension: usize) -> Result<[Matrix; 2]> {
    let cloud = |seed| problems::towns(len, dimension, seed);
    Ok([cloud(1)?, cloud(2)?])
}

/// At an ε of three squared spacings.
fn sharp(len: usize, dimension: usize) -> Result<Outcome> {
    checked(towns(len, dimension)?, Some(3.0 * (len as f64).powf(-2.0 / dimension as f64)))
}

fn blobs(len: usize) -> Result<Outcome> {
    let rng = &mut Rng::with_seed(0);
    checked([problems::blobs(len, 3, rng)?, problems::blobs(len, 3, rng)?], Some(1e-3))
}

fn cauchy(len: usize) -> Result<Outcome> {
    let rng = &mut Rng::with_seed(3);
    let mut draw = |_| (std::f64::consts::PI * (rng.f64() - 0.5)).tan();
    let mut cloud = || Matrix::new(len, 2, (0..2 * len).map(&mut draw).collect());
    checked([cloud()?, cloud()?], None)
}

fn checked([x, y]: [Matrix; 2], epsilon: Option<f64>) -> Result<Outcome> {
    const SAMPLE: usize = 200;
    let problem = Problem::new(Geometry::points(x.clone(), y.clone(), Cost::SquaredEuclidean)?);
    let solution = solver()?.solve(&epsilon.into_iter().fold(problem, Problem::epsilon))?;
    let solution = solution.converged()?;
    let epsilon = solution.report().epsilon;
    let of_side = |x: &Matrix, f: &[f64], y: &Matrix, g: &[f64]| {
        let lack = |i: usize| {
            let cost =
                |j| x.row(i).iter().zip(y.row(j)).map(|(x, y)| (x - y) * (x - y)).sum::<f64>();
            let exponents = (0..y.rows()).map(|j| (f[i] + g[j] - cost(j)) / epsilon);
            let sum: f64 = exponents.filter(|&exponent| exponent > -40.0).map(f64::exp).sum();
            (sum / y.rows() as f64 - 1.0).abs()
        };
        (0..SAMPLE).map(|k| lack(k * x.rows() / SAMPLE)).sum::<f64>() / SAMPLE as f64
    };
    let [f, g] = [solution.source_potential(), solution.target_potential()];
    let error = of_side(&x, f, &y, g) + of_side(&y, g, &x, f);
    Ok(Outcome { checked: Some(error), ..Outcome::of(&solution) })
}

fn wide(shape: [usize; 2], dimension: usize) -> Result<Outcome> {
    solved(&problems::clouds(shape, dimension, Cost::SquaredEuclidean, 4)?)
}

fn exact(len: usize) -> Result<Outcome> {
    let [x, y] = towns(len, 2)?;
    let problem = Problem::new(Geometry::points(x, y, Cost::SquaredEuclidean)?);
    let solution = solver()?.exact(&problem)?.converged()?;
    let seconds = solution.solve_time().as_secs_f64();
    Ok(Outcome { seconds, iterations: solution.iterations(), checked: None })
}

/// A line of this many cells, and two bumps on a floor.
fn bumps(len: usize, cost: Cost) -> Result<(Geometry, [Vec<f64>; 2])> {
    let bump = |[centre, width]: [f64; 2]| {
        let height = |k: usize| 0.02 + (-((k as f64 / len as f64 - centre) / width).powi(2)).exp();
        (0..len).map(height).collect()
    };
    Ok((Geometry::grid(&[len], &[1.0 / len as f64], cost)?, [[0.25, 0.12], [0.65, 0.07]].map(bump)))
}

fn line(len: usize, cost: Cost) -> Result<Outcome> {
    let (line, [a, b]) = bumps(len, cost)?;
    solved(&Problem::new(line).source_weights(&a).target_weights(&b).normalize(true))
}

fn barycenter(len: usize) -> Result<Outcome> {
    let (line, bumps) = bumps(len, Cost::SquaredEuclidean)?;
    let problem = BarycenterProblem::histograms(line, Matrix::new(2, len, bumps.concat())?);
    let found = solver()?.barycenter(&problem)?.converged()?;
    let seconds = found.solve_time().as_secs_f64();
    Ok(Outcome { seconds, iterations: found.report().iterations, checked: None })
}

/// At an ε of one squared cell.
fn grid(shape: &[usize]) -> Result<Outcome> {
    solved(&problems::waves(shape, 1.0)?.epsilon(1.0))
}

fn volume(cells: usize) -> Result<Outcome> {
    grid(&[(cells as f64).cbrt().round() as usize; 3])
}

fn stored(len: usize) -> Result<Outcome> {
    let costs = problems::uniform(len, len, &mut Rng::with_seed(5))?;
    solved(&Problem::new(Geometry::cost_matrix(costs)?).epsilon(0.01))
}

/// 21 entries a row that spread over two decades, scaled to an error of 10⁻⁶.
fn band(rows: usize, is_symmetric: bool) -> Result<Outcome> {
    let entry = |i: usize, j: usize| {
        let [first, second] = if is_symmetric { [i.min(j), i.max(j)] } else { [i, j] };
        let draw = Rng::with_seed((first * rows + second) as u64).f64();
        (i, j, 100f64.powf(draw) / (1 + i.abs_diff(j)) as f64)
    };
    let row = |i: usize| (i.saturating_sub(10)..rows.min(i + 11)).map(move |j| entry(i, j));
    let kernel = Geometry::sparse_kernel((rows, rows), (0..rows).flat_map(row))?;
    let solver = solver()?.settings(Settings::default().tolerance(1e-6));
    Ok(Outcome::of(&solver.solve(&Problem::new(kernel))?.converged()?))
}

/// Pairs among a hundred clouds.
fn batch(count: usize, points: usize, dimension: usize) -> Result<Outcome> {
    let rng = &mut Rng::with_seed(6);
    let clouds = (0..100).map(|_| Ok(problems::blobs(points, dimension, rng)?.into()));
    let clouds: Vec<std::sync::Arc<Matrix>> = clouds.collect::<Result<_>>()?;
    let mut pick = || clouds[rng.usize(..clouds.len())].clone();
    let pair =
        |_| Ok(Problem::new(Geometry::shared_points(pick(), pick(), Cost::SquaredEuclidean)?));
    let solutions = solver()?.solve_batch(&(0..count).map(pair).collect::<Result<Vec<_>>>()?)?;
    let outcome = Outcome::of(&solutions[0]);
    solutions.into_iter().try_for_each(|solution| solution.converged().map(drop))?;
    Ok(outcome)
}
