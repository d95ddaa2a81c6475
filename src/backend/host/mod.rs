//! The iteration that the `cpu`, `reference` and `ranks` engines share, around a [`Kernel`] of their own.

mod engine;
mod iteration;
mod kernel;
mod safeguard;
pub(crate) mod separable;
mod step;

pub(crate) use engine::{HostEngine, MakeKernel};
pub(crate) use iteration::Iteration;
pub(crate) use kernel::{Kernel, PARALLEL_WORK, Respond, Usage, responses};
pub(crate) use safeguard::overshoot;
