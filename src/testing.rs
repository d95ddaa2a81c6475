//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

use crate::{Cost, Geometry, Matrix, Problem};

/// The same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(2026), failure_persistence: None, ..Config::default() }
}

/// None if `SINKHORN_SKIP_GPU_TESTS=1`.
pub fn gpu() -> Option<crate::Gpu> {
    let skips = std::env::var_os("SINKHORN_SKIP_GPU_TESTS").is_some_and(|value| value == "1");
    let open = || crate::Gpu::open().expect("install a driver, or set SINKHORN_SKIP_GPU_TESTS=1");
    (!skips).then(open)
}

/// Points in the unit cube, exact in f32.
pub fn cloud(len: usize, dimension: usize, seed: u64) -> Matrix {
    let mut rng = fastrand::Rng::with_seed(seed);
    Matrix::from_fn(len, dimension, |_, _| rng.f32().into())
}

pub fn clouds(shape: [usize; 2], dimension: usize, epsilon: f64) -> Problem {
    let geometry = Geometry::points(
        cloud(shape[0], dimension, 1),
        cloud(shape[1], dimension, 2),
        Cost::SquaredEuclidean,
    );
    Problem::new(geometry.unwrap()).epsilon(epsilon)
}
