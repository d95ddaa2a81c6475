//! `--distributed`: the processes that `mpirun` or `srun` has started.

#[cfg(feature = "mpi")]
mod world;

use std::ops::Range;

use sinkhorn_wgpu::Cluster;

#[cfg(feature = "mpi")]
pub use world::together;

use crate::files::Share;

pub struct Ranks {
    pub cluster: Cluster,
    /// This process's number among those on its machine.
    pub local_rank: usize,
    /// Counts the all-reduces so far, and the bytes that this rank has put into them.
    pub traffic: fn() -> [u64; 2],
}

impl Ranks {
    /// Whether this is the one that prints and writes.
    pub fn is_first(&self) -> bool {
        self.cluster.rank() == 0
    }

    pub fn share(&self) -> Share {
        Share { index: self.cluster.rank(), count: self.cluster.size() }
    }

    /// This rank's of so many rows.
    pub fn rows(&self, total: usize) -> Range<usize> {
        self.share().of(total)
    }
}

#[cfg(not(feature = "mpi"))]
pub fn together<T>(
    _: impl FnOnce(&Ranks) -> crate::failure::Result<T>,
) -> crate::failure::Result<T> {
    Err(crate::failure::Failure::input(
        "--distributed needs a build with MPI: install an MPI library and libclang, and add `--features mpi` to `cargo install`",
    ))
}
