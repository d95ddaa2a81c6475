//! The backends, each an [`Engine`](crate::protocol::Engine).

mod cpu;
pub(crate) mod gpu;
mod host;
mod processor;
mod ranks;
mod reference;
mod units;

pub(crate) use cpu::{CellShares, entries_above, exponentiate};
pub(crate) use host::{PARALLEL_WORK, overshoot};
pub use processor::Backend;
pub(crate) use processor::Processor;
pub use ranks::{Cluster, Communicator, Reduction};
pub(crate) use ranks::{Devices, Joined, Ranks, Scans, join_gromov, merge};
