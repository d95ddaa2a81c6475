//! All that the program asks of MPI.

use std::sync::atomic::{AtomicU64, Ordering};

use mpi::Threading;
use mpi::collective::{CommunicatorCollectives, SystemOperation};
use mpi::topology::{Communicator as _, SimpleCommunicator};
use sinkhorn_wgpu::{Cluster, Communicator, Reduction};

use super::Ranks;
use crate::console;
use crate::failure::{Failure, Result};

/// [`Ranks::traffic`].
static TRAFFIC: [AtomicU64; 2] = [AtomicU64::new(0), AtomicU64::new(0)];

struct World {
    rank: usize,
    size: usize,
}

impl Communicator for World {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    /// If it fails, MPI itself ends all ranks.
    fn all_reduce(
        &self,
        values: &mut [f64],
        reduction: Reduction,
    ) -> std::result::Result<(), String> {
        let operation = match reduction {
            Reduction::Sum => SystemOperation::sum(),
            Reduction::Max => SystemOperation::max(),
        };
        let own = values.to_vec();
        SimpleCommunicator::world().all_reduce_into(&own[..], &mut *values, operation);
        TRAFFIC[0].fetch_add(1, Ordering::Relaxed);
        TRAFFIC[1].fetch_add(size_of_val(values) as u64, Ordering::Relaxed);
        Ok(())
    }
}

/// Does the work as one of MPI's ranks. If it fails on any, it fails on all, and the first says why.
pub fn together<T>(work: impl FnOnce(&Ranks) -> Result<T>) -> Result<T> {
    let (universe, _) = mpi::initialize_with_threading(Threading::Funneled)
        .ok_or_else(|| Failure::other("MPI has been started already"))?;
    // Unwinding would end in MPI_Finalize, which waits for ranks that are waiting for this one.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
    let world = universe.world();
    let ranks = Ranks {
        cluster: Cluster::new(World { rank: world.rank() as usize, size: world.size() as usize }),
        local_rank: world.split_shared(world.rank()).rank() as usize,
        traffic: || TRAFFIC.each_ref().map(|count| count.load(Ordering::Relaxed)),
    };
    if !ranks.is_first() {
        console::silence();
    }
    let outcome = ranks.cluster.agree(work(&ranks).map_err(Into::into)).map_err(Failure::from);
    // A launcher ends all ranks as soon as one has left with an error, so none may leave before this is said.
    if let Err(failure) = &outcome {
        console::note(format_args!("error: {failure}"));
        console::silence();
    }
    world.barrier();
    outcome
}
