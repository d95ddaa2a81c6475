//! Barycentres. docs/barycenters.md has the method.

mod couplings;
mod debiasing;
mod engine;

pub(crate) use couplings::Couplings;
pub(crate) use engine::BarycenterEngine;
