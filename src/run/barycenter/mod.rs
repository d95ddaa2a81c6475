//! Barycentres. docs/barycenters.md has the method.

mod couplings;
mod debiasing;
mod engine;
mod support;

pub(crate) use couplings::Couplings;
pub(crate) use engine::BarycenterEngine;
pub(crate) use support::Support;
