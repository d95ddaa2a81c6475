//! The `sinkhorn` program, run as a user runs it.

mod analyze;
mod arguments;
mod barycenter;
mod batches;
mod devices;
mod grids;
mod outputs;
mod problems;
#[cfg(unix)]
mod signals;
mod solve;
mod support;
mod tables;
