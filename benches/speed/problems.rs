//! Problems from a seed, or from folders.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use fastrand::Rng;
use serde_json::Value;
use sinkhorn_wgpu::{Cost, Geometry, Matrix, Problem};

use crate::Result;

pub type Set = Vec<(String, Problem)>;

/// Points in the unit cube.
pub fn uniform(count: usize, dimension: usize, rng: &mut Rng) -> Result<Matrix> {
    Ok(Matrix::new(count, dimension, (0..count * dimension).map(|_| rng.f64()).collect())?)
}

fn normal(rng: &mut Rng) -> f64 {
    let radius = (-2.0 * (1.0 - rng.f64()).ln()).sqrt();
    radius * (std::f64::consts::TAU * rng.f64()).cos()
}

/// Half of the points fill the unit cube, and half lie in three stretched clusters. One in 200 is an
/// outlier, and one in 50 repeats another. The clusters depend only on the seed.
pub fn towns(count: usize, dimension: usize, seed: u64) -> Result<Matrix> {
    let rng = &mut Rng::with_seed(seed);
    let centres = uniform(3, dimension, rng)?;
    let widths = uniform(3, dimension, rng)?;
    let mut values = Vec::with_capacity(count * dimension);
    for i in 0..count {
        let town = rng.usize(..3);
        for axis in 0..dimension {
            let centre = 0.2 + 0.6 * centres[(town, axis)];
            let width = 0.04 + 0.08 * widths[(town, axis)];
            values.push(match i {
                _ if i % 200 == 0 => 2.0 * rng.f64() - 0.5,
                _ if i % 50 == 1 => values[(i - 1) * dimension + axis],
                _ if i % 2 == 0 => rng.f64(),
                _ => centre + width * normal(rng),
            });
        }
    }
    Ok(Matrix::new(count, dimension, values)?)
}

/// Points around five centres in the unit cube, with a standard deviation of 0.1.
pub fn blobs(count: usize, dimension: usize, rng: &mut Rng) -> Result<Matrix> {
    let centres = uniform(5, dimension, rng)?;
    let mut values = Vec::with_capacity(count * dimension);
    for _ in 0..count {
        for centre in centres.row(rng.usize(..5)) {
            values.push(centre + 0.1 * normal(rng));
        }
    }
    Ok(Matrix::new(count, dimension, values)?)
}

/// Two clouds of [`blobs`], with equal weights.
pub fn clouds([m, n]: [usize; 2], dimension: usize, cost: Cost, seed: u64) -> Result<Problem> {
    let rng = &mut Rng::with_seed(seed);
    Ok(Problem::new(Geometry::points(blobs(m, dimension, rng)?, blobs(n, dimension, rng)?, cost)?))
}

/// Two pictures of smooth waves on the unit square.
pub fn pictures(side: usize) -> Result<Problem> {
    waves(&[side; 2], 1.0 / side as f64)
}

/// The same on any grid.
pub fn waves(shape: &[usize], spacing: f64) -> Result<Problem> {
    let picture = |frequencies: [f64; 3]| -> Vec<f64> {
        let along = |cells: Vec<f64>, (&len, frequency): (&usize, f64)| {
            let wave = move |k: usize| (frequency * k as f64 / len as f64).sin();
            cells.into_iter().flat_map(|cell| (0..len).map(move |k| cell * wave(k))).collect()
        };
        shape.iter().zip(frequencies).fold(vec![1.0], along).into_iter().map(|x| 1.05 + x).collect()
    };
    Ok(Problem::new(Geometry::grid(shape, &vec![spacing; shape.len()], Cost::SquaredEuclidean)?)
        .source_weights(&picture([4.0, 7.0, 5.0]))
        .target_weights(&picture([11.0, 3.0, 8.0]))
        .normalize(true))
}

/// The files `NAME-SIDE.npy` of a folder, each a pair of square images, on cells that are 1 apart.
pub fn image_pairs(folder: &Path, side: usize) -> Result<Set> {
    let mut pairs = Set::new();
    for entry in
        std::fs::read_dir(folder).map_err(|error| format!("{}: {error}", folder.display()))?
    {
        let entry = entry?;
        if let Some(name) =
            entry.file_name().to_string_lossy().strip_suffix(&format!("-{side}.npy"))
        {
            let (images, grid) = (
                array(&entry.path())?,
                Geometry::grid(&[side; 2], &[1.0; 2], Cost::SquaredEuclidean)?,
            );
            let (source, target) = images.as_slice().split_at(images.as_slice().len() / 2);
            pairs.push((
                name.into(),
                Problem::new(grid).source_weights(source).target_weights(target).normalize(true),
            ));
        }
    }
    pairs.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(pairs)
}

/// The generated problems, then a set for each folder in `SINKHORN_BENCH_PROBLEMS`, which is a list
/// like `PATH`.
pub fn sets() -> Result<Vec<(&'static str, Set)>> {
    let recipes = [
        (1, Cost::SquaredEuclidean, 1e-3),
        (2, Cost::SquaredEuclidean, 1e-2),
        (2, Cost::SquaredEuclidean, 1e-3),
        (2, Cost::Cityblock, 1e-2),
        (3, Cost::SquaredEuclidean, 3e-3),
        (3, Cost::Euclidean, 1e-2),
        (8, Cost::SquaredEuclidean, 1e-2),
        (32, Cost::Cosine, 2e-3),
    ];
    let mut generated = vec![("32 × 32 grid, ε = 0.002".into(), pictures(32)?.epsilon(2e-3))];
    for (seed, (dimension, cost, epsilon)) in (0..).zip(recipes) {
        let problem = clouds([700, 900], dimension, cost, seed)?.epsilon(epsilon);
        generated.push((format!("{dimension}-D, {cost:?}, ε = {epsilon}"), problem));
    }
    let mut sets = vec![("generated", generated)];
    if let Some(folders) = std::env::var_os("SINKHORN_BENCH_PROBLEMS") {
        for folder in std::env::split_paths(&folders) {
            sets.push(("from the folder", from_folder(&folder)?));
        }
    }
    Ok(sets)
}

/// The problems that a folder's expected.json names.
fn from_folder(folder: &Path) -> Result<Set> {
    let index: serde_json::Map<String, Value> =
        serde_json::from_reader(open(&folder.join("expected.json"))?)?;
    let problem = |(name, facts): (String, Value)| {
        let problem = load(&folder.join(&name), &facts)?;
        Ok((name, problem))
    };
    index.into_iter().map(problem).collect()
}

/// Reads the weights a.npy and b.npy, and costs.npy or else the points x.npy and y.npy.
/// `facts` holds ε, and the points' cost unless that is `sqeuclidean`.
pub fn load(folder: &Path, facts: &Value) -> Result<Problem> {
    let epsilon = facts["epsilon"].as_f64().ok_or(format!("{}: no epsilon", folder.display()))?;
    let [a, b] = ["a.npy", "b.npy"].map(|name| array(&folder.join(name)));
    Ok(Problem::new(geometry(folder, &facts["cost"])?)
        .source_weights(a?.as_slice())
        .target_weights(b?.as_slice())
        .epsilon(epsilon))
}

fn geometry(folder: &Path, cost: &Value) -> Result<Geometry> {
    let stored = folder.join("costs.npy");
    if stored.exists() {
        return Ok(Geometry::cost_matrix(array(&stored)?)?);
    }
    let cost = match if cost.is_null() { Some("sqeuclidean") } else { cost.as_str() } {
        Some("sqeuclidean") => Cost::SquaredEuclidean,
        Some("euclidean") => Cost::Euclidean,
        Some("cityblock") => Cost::Cityblock,
        Some("cosine") => Cost::Cosine,
        _ => return Err(format!("{}: unknown cost {cost}", folder.display()).into()),
    };
    let [x, y] = ["x.npy", "y.npy"].map(|name| array(&folder.join(name)));
    Ok(Geometry::points(x?, y?, cost)?)
}

fn open(path: &Path) -> Result<BufReader<File>> {
    Ok(BufReader::new(File::open(path).map_err(|error| format!("{}: {error}", path.display()))?))
}

fn array(path: &Path) -> Result<Matrix> {
    let file = npyz::NpyFile::new(open(path)?)?;
    if file.order() != npyz::Order::C {
        return Err(format!("{}: the array must be in C order", path.display()).into());
    }
    let (rows, columns) = (
        file.shape().first().map_or(1, |&rows| rows as usize),
        file.shape().iter().skip(1).product::<u64>() as usize,
    );
    let values = match file.dtype().descr().trim_matches(['\'', '<', '>']) {
        "f4" => file.into_vec::<f32>()?.into_iter().map(f64::from).collect(),
        "u4" => file.into_vec::<u32>()?.into_iter().map(f64::from).collect(),
        _ => file.into_vec()?,
    };
    Ok(Matrix::new(rows, columns, values)?)
}
