//! Threads that stand in for the ranks of a cluster.

use std::ops::{ControlFlow, Range};
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use sinkhorn_wgpu::{
    Cluster, Communicator, Problem, Progress, Reduction, Result, Solution, Solver,
};

use super::case::Case;

/// A rank that waits this long would have waited for ever.
const PATIENCE: Duration = Duration::from_secs(120);

struct Thread {
    rank: usize,
    /// To each rank, and from each.
    senders: Vec<Sender<Vec<f64>>>,
    receivers: Mutex<Vec<Receiver<Vec<f64>>>>,
    id: std::thread::ThreadId,
}

impl Communicator for Thread {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.senders.len()
    }

    fn all_reduce(&self, values: &mut [f64], reduction: Reduction) -> Result<(), String> {
        assert_eq!(std::thread::current().id(), self.id);
        self.senders.iter().for_each(|sender| _ = sender.send(values.to_vec()));
        for (rank, receiver) in self.receivers.lock().unwrap().iter().enumerate() {
            let theirs = receiver.recv_timeout(PATIENCE).map_err(|error| error.to_string())?;
            assert_eq!(theirs.len(), values.len());
            for (value, theirs) in values.iter_mut().zip(theirs) {
                *value = match reduction {
                    _ if rank == 0 => theirs,
                    Reduction::Sum => *value + theirs,
                    Reduction::Max => value.max(theirs),
                };
            }
        }
        Ok(())
    }
}

/// What each of so many ranks makes of its cluster.
pub fn on_ranks<T: Send>(size: usize, work: impl Fn(&Cluster) -> T + Sync) -> Vec<T> {
    let mut ends: Vec<(Vec<_>, Vec<_>)> = (0..size).map(|_| Default::default()).collect();
    for (from, to) in (0..size).flat_map(|from| (0..size).map(move |to| (from, to))) {
        let (sender, receiver) = channel();
        ends[from].0.push(sender);
        ends[to].1.push(receiver);
    }
    std::thread::scope(|scope| {
        let (work, ranks) = (&work, ends.into_iter().enumerate());
        let threads = Vec::from_iter(ranks.map(|(rank, (senders, receivers))| {
            scope.spawn(move || {
                let (receivers, id) = (receivers.into(), std::thread::current().id());
                work(&Cluster::new(Thread { rank, senders, receivers, id }))
            })
        }));
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// The rows of this rank, where each has as many as `counts` says.
pub fn own_rows(counts: &[usize], cluster: &Cluster) -> Range<usize> {
    let start = counts[..cluster.rank()].iter().sum();
    start..start + counts[cluster.rank()]
}

/// Some rows of a case, at the default ε.
pub fn share(case: &Case, rows: Range<usize>) -> Problem {
    Problem::new(case.geometry().rows(rows.clone()).unwrap())
        .source_weights(&case.weights[0][rows])
        .target_weights(&case.weights[1])
        .rho(case.rho[0], case.rho[1])
}

pub fn carry_on(_: &Progress) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

pub fn solve(solver: &Solver, cluster: &Cluster, problem: &Problem) -> Result<Solution> {
    solver.solve_distributed(cluster, problem, carry_on)
}

/// The whole problem's marginal error, by its definition, from the solutions of its ranks.
pub fn real_error(case: &Case, shares: &[Solution]) -> f64 {
    let f: Vec<f64> = shares.iter().flat_map(|share| share.source_potential()).copied().collect();
    case.measure([&f, shares[0].target_potential()]).0
}
