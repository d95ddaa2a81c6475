//! Gives each problem its kernel, within a budget of memory.

use std::collections::HashMap;
use std::sync::Arc;

use fearless_simd::Level;

use super::grid::VectorPass;
use super::lattice::LatticeKernel;
use super::line::LineKernel;
use super::pairwise::{Costs, Pairwise};
use super::simd::float::Float;
use super::sparse::SparseKernel;
use crate::backend::host::separable::Separable;
use crate::backend::host::{HostEngine, MakeKernel};
use crate::backend::units::cost_unit;
use crate::geometry::LOW_DIMENSION;
use crate::linalg::PRODUCT_RUN;
use crate::problem::NormalizedProblem;
use crate::protocol::{Arithmetic, Mode};

/// The most that the stored kernels of a batch may take, in bytes. WebAssembly never gives memory back.
const KERNEL_MEMORY: usize = if cfg!(target_arch = "wasm32") { 1 << 28 } else { 1 << 30 };
/// The limit for points in low dimensions, whose kernel is quicker to compute than to fetch from
/// beyond the cache.
const CACHED_KERNEL_MEMORY: usize = 32 << 20;
/// At this tolerance or a looser one, a grid in f64 needs the range of f64, but only the digits of
/// f32.
const ROUGH_TOLERANCE: f64 = 1e-5;

pub(crate) fn engine(mode: Mode, double: bool) -> HostEngine {
    match double {
        true => HostEngine::new(mode, kernels_in::<f64>),
        false => HostEngine::new(mode, kernels_in::<f32>),
    }
}

fn kernels_in<T: Float>(mode: Mode) -> MakeKernel {
    let level = Level::new();
    let mut shared: HashMap<_, Arc<Costs<T>>> = HashMap::new();
    let mut spent = 0usize;
    Box::new(move |problem| {
        if let Some(grid) = problem.geometry.grid() {
            return match size_of::<T>() == 8 && mode.tolerance >= ROUGH_TOLERANCE {
                true => Box::new(Separable::new(grid.clone(), VectorPass::<f64, true>::new(level))),
                false => Box::new(Separable::new(grid.clone(), VectorPass::<T, false>::new(level))),
            };
        }
        if problem.geometry.original.sparse().is_some() {
            return Box::new(SparseKernel::new(problem, level));
        }
        // These two pay only for large clouds, which a page solves on its GPU. They would add to its download.
        if !cfg!(target_arch = "wasm32") {
            if let Some(kernel) = LineKernel::if_quicker(problem) {
                return Box::new(kernel);
            }
            if let Some(kernel) = LatticeKernel::<T>::if_quicker(problem, level, mode) {
                return Box::new(kernel);
            }
        }
        let expands =
            mode.expands(&problem.stats, Arithmetic { axes: PRODUCT_RUN, ..T::ARITHMETIC });
        let key =
            (problem.geometry.identity(), cost_unit(problem.stats.epsilon).to_bits(), expands);
        let (m, n) = problem.geometry.original.shape();
        let skippable = mode.skippable(problem);
        let bytes = m.saturating_mul(n).saturating_mul(size_of::<T>());
        let mut affords = || {
            let fits = spent.saturating_add(bytes) <= kernel_memory(problem);
            spent += if fits { bytes } else { 0 };
            fits
        };
        let keeps_powers = skippable == 0.0 && affords();
        let costs = shared
            .entry(key)
            .or_insert_with(|| Arc::new(Costs::new(problem, expands, affords)))
            .clone();
        Box::new(Pairwise::new(problem, costs, level, skippable, keeps_powers))
    })
}

fn kernel_memory(problem: &NormalizedProblem) -> usize {
    match problem.geometry.dimension() {
        1..=LOW_DIMENSION => CACHED_KERNEL_MEMORY,
        _ => KERNEL_MEMORY,
    }
}

/// The instruction set that the loops run on.
pub(crate) fn instruction_set() -> &'static str {
    let level = Level::new();
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let known = [
        (level.as_avx512().is_some(), "AVX-512"),
        (level.as_avx2().is_some(), "AVX2"),
        (level.as_sse2().is_some(), "SSE"),
    ];
    #[cfg(target_arch = "aarch64")]
    let known = [(level.as_neon().is_some(), "NEON")];
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")))]
    let known = [(!level.is_fallback(), "SIMD")];
    known.into_iter().find(|(present, _)| *present).map_or("scalar", |(_, name)| name)
}
