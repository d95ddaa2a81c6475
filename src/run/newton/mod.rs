//! Newton's method on the sparse plan, on the host and in f64.
//!
//! The plans that sweeps cannot finish are nearly disconnected graphs. Those have few entries that
//! matter, and are cheap to factor.

mod hessian;
mod plan;
mod steps;
mod system;

pub(crate) use hessian::SparseHessian;
pub(super) use plan::{estimate_entries, most_memory};
pub(super) use steps::Newton;
