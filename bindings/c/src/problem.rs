//! Problems of transport, and of barycentres.

use std::mem::MaybeUninit;

use sinkhorn_wgpu::{BarycenterProblem, Problem, Result};

use crate::arguments::{array, create, free, member, not_null};
use crate::geometry::sinkhorn_geometry;
use crate::matrix::{Numbers, read_matrix, read_vector, sinkhorn_matrix};
use crate::option::sinkhorn_option;
use crate::result::{guard, sinkhorn_result};

/// What is to be solved: a transport or a barycentre. The solve checks its weights and its options.
pub struct sinkhorn_problem(pub(crate) Asked);

pub(crate) enum Asked {
    /// `rho` is the source's and the target's, which the library sets together.
    Transport {
        problem: Problem,
        rho: [f64; 2],
    },
    Barycenter(BarycenterProblem),
}

/// Transport between weights on a geometry. They are vectors of m and of n, and either may be null for
/// equal weights with a total of 1. Problems on one geometry share its memory.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_problem_new(
    geometry: Option<&sinkhorn_geometry>,
    source_weights: Option<&sinkhorn_matrix>,
    target_weights: Option<&sinkhorn_matrix>,
    out: Option<&mut MaybeUninit<*mut sinkhorn_problem>>,
) -> sinkhorn_result {
    create(out, || {
        let mut problem = Problem::new(not_null("geometry", geometry)?.0.clone());
        // Weights keep their type, since its rounding decides how far their totals may differ.
        if source_weights.is_some() {
            // SAFETY: The caller vouches for the memory that its matrix describes.
            problem = match unsafe { read_vector("source_weights", source_weights) }? {
                Numbers::F32(weights) => problem.source_weights(&weights),
                Numbers::F64(weights) => problem.source_weights(&weights),
            };
        }
        if target_weights.is_some() {
            // SAFETY: Likewise.
            problem = match unsafe { read_vector("target_weights", target_weights) }? {
                Numbers::F32(weights) => problem.target_weights(&weights),
                Numbers::F64(weights) => problem.target_weights(&weights),
            };
        }
        Ok(sinkhorn_problem(Asked::Transport { problem, rho: [f64::INFINITY; 2] }))
    })
}

/// The barycentre of k `histograms`, k x m, as masses on the geometry's n targets. `shares` is a vector
/// of k that says how much each counts, or null for equal shares.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_problem_new_histogram_barycenter(
    geometry: Option<&sinkhorn_geometry>,
    histograms: Option<&sinkhorn_matrix>,
    shares: Option<&sinkhorn_matrix>,
    out: Option<&mut MaybeUninit<*mut sinkhorn_problem>>,
) -> sinkhorn_result {
    create(out, || {
        let geometry = not_null("geometry", geometry)?.0.clone();
        // SAFETY: The caller vouches for the memory that its matrix describes.
        let histograms = unsafe { read_matrix("histograms", histograms) }?;
        // SAFETY: Likewise.
        unsafe { with_shares(BarycenterProblem::histograms(geometry, histograms), shares) }
    })
}

/// The barycentre of an array of `count` clouds under the squared distance, as so many `points` of equal
/// mass. `shares` is a vector of `count`, or null for equal shares.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_problem_new_cloud_barycenter(
    clouds: *const sinkhorn_matrix,
    count: usize,
    shares: Option<&sinkhorn_matrix>,
    points: usize,
    out: Option<&mut MaybeUninit<*mut sinkhorn_problem>>,
) -> sinkhorn_result {
    create(out, || {
        let mut copies = Vec::new();
        // SAFETY: The caller vouches for `count` matrices.
        for (index, cloud) in unsafe { array("clouds", clouds, count) }?.iter().enumerate() {
            // SAFETY: The caller vouches for the memory that each describes.
            copies.push(unsafe { read_matrix(&format!("clouds[{index}]"), Some(cloud)) }?);
        }
        // SAFETY: Likewise.
        unsafe { with_shares(BarycenterProblem::clouds(copies, points), shares) }
    })
}

/// # Safety
/// `shares` must describe readable memory.
unsafe fn with_shares(
    mut problem: BarycenterProblem,
    shares: Option<&sinkhorn_matrix>,
) -> Result<sinkhorn_problem> {
    if shares.is_some() {
        // SAFETY: The caller vouches for it.
        problem = problem.weights(&unsafe { read_vector("shares", shares) }?.widened());
    }
    Ok(sinkhorn_problem(Asked::Barycenter(problem)))
}

/// Sets an option of a problem. A barycentre has only EPSILON and DEBIAS.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_problem_set(
    problem: Option<&mut sinkhorn_problem>,
    option: MaybeUninit<sinkhorn_option>,
    value: f64,
) -> sinkhorn_result {
    guard(|| {
        let sinkhorn_problem(asked) = not_null("problem", problem)?;
        // SAFETY: It comes from C.
        let option = unsafe { member("option", option) }?;
        match asked {
            Asked::Transport { problem, rho } => {
                let old = problem.clone();
                *problem = match option {
                    sinkhorn_option::Epsilon => old.epsilon(value),
                    sinkhorn_option::Mass => old.mass(value),
                    sinkhorn_option::Normalize => old.normalize(option.switch(value)?),
                    sinkhorn_option::SourceRho => {
                        rho[0] = value;
                        old.rho(value, rho[1])
                    }
                    sinkhorn_option::TargetRho => {
                        rho[1] = value;
                        old.rho(rho[0], value)
                    }
                    _ => return Err(option.is_not_of("a problem of transport")),
                };
            }
            Asked::Barycenter(problem) => {
                *problem = match option {
                    sinkhorn_option::Epsilon => problem.clone().epsilon(value),
                    sinkhorn_option::Debias => problem.clone().debias(option.switch(value)?),
                    _ => return Err(option.is_not_of("a barycentre")),
                };
            }
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn sinkhorn_problem_free(problem: Option<Box<sinkhorn_problem>>) {
    free(problem);
}
