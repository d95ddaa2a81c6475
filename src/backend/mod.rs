//! The backends, each an [`Engine`](crate::protocol::Engine).

mod cpu;
pub(crate) mod gpu;
mod host;
mod processor;
mod reference;
mod sharded;
mod units;

pub(crate) use cpu::{CellShares, Scanner, entries_above};
pub(crate) use host::{PARALLEL_WORK, overshoot};
pub use processor::Backend;
pub(crate) use processor::Processor;
pub(crate) use sharded::{Devices, Ranks, merge};
