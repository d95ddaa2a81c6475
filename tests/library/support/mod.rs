//! Backends, settings and assertions that the tests share.

pub mod app;
pub mod case;
pub mod data;
pub mod hard;
pub mod oracle;
pub mod ranks;

use std::fmt::Debug;
use std::ops::Range;
use std::sync::LazyLock;

use proptest::test_runner::{Config, RngSeed};
use sinkhorn_wgpu::{Backend, Gpu, Matrix, Problem, Relaxation, Settings, Solution, Solver};

pub fn skips_gpu() -> bool {
    std::env::var_os("SINKHORN_SKIP_GPU_TESTS").is_some_and(|value| value == "1")
}

/// One device for all tests, so that each shader is compiled once.
pub fn gpu() -> Option<&'static Gpu> {
    static GPU: LazyLock<Gpu> = LazyLock::new(|| {
        Gpu::open().unwrap_or_else(|error| panic!("{error}, or set SINKHORN_SKIP_GPU_TESTS=1"))
    });
    (!skips_gpu()).then(|| &*GPU)
}

/// The reference, the CPU, and the GPU unless `SINKHORN_SKIP_GPU_TESTS=1`.
pub fn backends() -> Vec<Backend> {
    [Backend::Reference].into_iter().chain(fast_backends()).collect()
}

pub fn fast_backends() -> Vec<Backend> {
    [Backend::Cpu].into_iter().chain((!skips_gpu()).then_some(Backend::Gpu)).collect()
}

pub fn solver(backend: Backend, settings: Settings) -> Solver {
    match backend {
        Backend::Gpu => gpu().unwrap().clone().into(),
        _ => Solver::new(backend).unwrap(),
    }
    .settings(settings)
}

pub fn solve(backend: Backend, settings: Settings, problem: &Problem) -> Solution {
    solver(backend, settings).solve(problem).unwrap()
}

#[track_caller]
pub fn converge(backend: Backend, tolerance: f64, problem: &Problem) -> Solution {
    match solve(backend, within(tolerance), problem).converged() {
        Ok(solution) => solution,
        Err(error) => panic!("{backend}: {error}"),
    }
}

/// The solution, to about the precision of f64.
#[track_caller]
pub fn exact(problem: &Problem) -> Solution {
    converge(Backend::Reference, 1e-12, problem)
}

pub fn within(tolerance: f64) -> Settings {
    Settings::default().tolerance(tolerance)
}

/// A fixed ω from the first iteration on.
pub fn fixed(omega: f64) -> Settings {
    Settings::default().relaxation(Relaxation::Fixed(omega)).warmup(false)
}

/// The paper's iteration: no warm-up and no safeguard.
pub fn unguarded(relaxation: Relaxation) -> Settings {
    Settings::default().relaxation(relaxation).warmup(false).safeguard(false)
}

pub fn exactly(iterations: u32, settings: Settings) -> Settings {
    settings.min_iterations(iterations).max_iterations(iterations)
}

/// The seeds of generated problems. `SINKHORN_HARD_PROBLEMS` asks for more than the usual few.
pub fn seeds(usual: u64) -> Range<u64> {
    0..std::env::var("SINKHORN_HARD_PROBLEMS").map_or(usual, |count| count.parse().unwrap())
}

/// The same cases on every run.
pub fn seeded(cases: u32) -> Config {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |cases| cases.parse().unwrap());
    Config { cases, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() }
}

pub fn geometric_mean(values: &[f64]) -> f64 {
    assert!(!values.is_empty());
    (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64, what: impl Debug) {
    assert!(
        (found - expected).abs() <= tolerance,
        "{what:?}: {found} is not within {tolerance:e} of {expected}"
    );
}

#[track_caller]
pub fn assert_all_near(found: &[f64], expected: &[f64], tolerance: f64, what: impl Debug) {
    assert_eq!(found.len(), expected.len(), "{what:?}");
    for (index, (&found, &expected)) in found.iter().zip(expected).enumerate() {
        assert_near(found, expected, tolerance, (&what, index));
    }
}

/// Two plans agree if they differ by at most `tolerance` in the 1-norm.
#[track_caller]
pub fn assert_same_plan(found: &Solution, expected: &Matrix, tolerance: f64) {
    let plan = found.plan().unwrap();
    assert_eq!((plan.rows(), plan.columns()), (expected.rows(), expected.columns()));
    let distance = plan.as_slice().iter().zip(expected.as_slice()).map(|(p, q)| (p - q).abs());
    assert_near(distance.sum(), 0.0, tolerance, found);
}
