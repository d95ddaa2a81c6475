//! The kernel for clouds and stored costs.

mod averages;
mod costs;
mod fused;
mod kernel;
mod pass;
mod products;
mod screen;
mod store;

pub(super) use costs::Costs;
pub(super) use kernel::Pairwise;
