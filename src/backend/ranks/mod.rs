//! Solves on several devices and in several processes. docs/cluster.md explains the method.
//!
//! A problem is split by the rows of its source. Each process, or *rank*, has some rows, and shares them
//! among its devices. A *shard* is one device's rows with the whole target. The host's iteration runs on top
//! of the shards, with a `kernel` that merges their sums over the columns. One machine's GPUs are a cluster
//! of one rank, which can also split a batch by problems.
//!
//! The rest of the library sees the other ranks only as [`Peers`](crate::peers::Peers).

mod batch;
mod cluster;
mod device;
mod engine;
mod join;
mod kernel;
mod merge;
mod scans;
mod shard;
mod symmetric;
mod teams;
mod threads;

pub use cluster::{Cluster, Communicator, Reduction};
pub(crate) use join::{Joined, join_gromov};
pub(crate) use merge::merge;
pub(crate) use scans::Scans;
pub(crate) use teams::{Devices, Ranks};
