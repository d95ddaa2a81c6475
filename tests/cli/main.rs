//! The `sinkhorn` program, run as a user runs it.

mod analyze;
mod arguments;
mod barycenter;
mod batches;
mod devices;
#[cfg(all(unix, feature = "mpi"))]
mod distributed;
mod exact;
mod grids;
mod gromov;
#[cfg(target_os = "linux")]
mod limits;
mod long_runs;
mod outputs;
mod problems;
#[cfg(unix)]
mod signals;
mod solve;
mod stored;
mod support;
mod tables;
