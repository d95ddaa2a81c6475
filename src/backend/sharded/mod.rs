//! Engines that are made of engines. docs/cluster.md explains the method.
//!
//! One problem is split by the rows of its source. Each *shard* holds some rows and the whole target, on
//! one device. The host's iteration runs on top of them, with a `kernel` that merges their sums over
//! the columns. A batch is split by problems instead.

mod batch;
mod device;
mod engine;
mod kernel;
mod merge;
mod shard;
mod teams;
mod threads;

pub(crate) use merge::merge;
pub(crate) use teams::{Devices, Ranks};
