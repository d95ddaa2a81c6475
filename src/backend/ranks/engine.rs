//! Problems and their coarse levels, split by rows over devices and ranks.
//!
//! Requests and replies are about the whole problem, and are the same on every rank. So the run and the
//! controller above it know nothing of ranks. Below it, each rank iterates on its own rows.

use std::ops::Range;
use std::time::Duration;

use super::cluster::Cluster;
use super::device::DeviceKernel;
use super::kernel::{ShardedKernel, of_rows};
use super::shard::Shard;
use super::symmetric::{GatheredKernel, gathered};
use crate::backend::host::{HostEngine, Iteration, Kernel, Usage};
use crate::backend::processor::Processor;
use crate::backend::{cpu, reference};
use crate::error::Result;
use crate::geometry::Side;
use crate::peers::Peers;
use crate::problem::NormalizedProblem;
use crate::protocol::{Engine, Measurement, Mode, Query, Readout, Reply, Request, Sums, Traffic};

/// Sorted clouds are cut at multiples of this, so that the blocks which kernels skip stay compact.
const GRAIN: usize = 64;

pub(super) struct ShardedEngine {
    mode: Mode,
    /// This rank's processors, and their shares of its rows.
    members: Vec<(Processor, f64)>,
    cluster: Cluster,
    /// Each rank's share of a problem that all of them hold whole.
    shares: Vec<f64>,
    /// Makes the kernels of a member that is no GPU.
    host: Option<HostEngine>,
    levels: Vec<Option<Level>>,
    /// What the levels that have been freed had asked of their devices.
    spent: Usage,
    replies: Vec<Reply>,
}

struct Level {
    /// The rows that this rank iterates on.
    rows: Range<usize>,
    iteration: Iteration,
}

impl ShardedEngine {
    pub fn new(
        members: Vec<(Processor, f64)>,
        cluster: Cluster,
        shares: Vec<f64>,
        mode: Mode,
    ) -> Self {
        let (levels, spent, replies) = Default::default();
        Self { mode, members, cluster, shares, host: None, levels, spent, replies }
    }

    fn load(&mut self, problem: &NormalizedProblem) -> Result<Level> {
        let rows = match problem.geometry.peers() {
            Some(_) => problem.geometry.held(),
            None => split(problem, &self.shares).swap_remove(self.cluster.rank()),
        };
        let own = problem.rows(rows.clone());
        let shares: Vec<f64> = self.members.iter().map(|(_, share)| *share).collect();
        let mut shards = Vec::new();
        for (member, rows) in split(&own, &shares).into_iter().enumerate() {
            if !rows.is_empty() {
                let part = own.rows(rows.clone());
                shards.push(Shard::new(rows, &part, self.kernel(member, &part)?));
            }
        }
        let is_on_cpu = matches!(self.members[0].0, Processor::Cpu { .. });
        let kernel = ShardedKernel::new(&own, shards, self.cluster.clone(), is_on_cpu);
        let has_peers = self.cluster.size() > 1;
        if has_peers && self.mode.symmetric {
            let kernel = GatheredKernel::new(problem, kernel, rows, self.cluster.clone());
            let iteration = Iteration::new(problem, self.mode, Box::new(kernel));
            return Ok(Level { rows: 0..problem.len(Side::Source), iteration });
        }
        let mut iteration = Iteration::new(&own, self.mode, Box::new(kernel));
        iteration.peers = has_peers.then(|| self.cluster.peers());
        Ok(Level { rows, iteration })
    }

    fn kernel(&mut self, member: usize, rows: &NormalizedProblem) -> Result<Box<dyn Kernel>> {
        let mode = self.mode;
        let host = &mut self.host;
        Ok(match &self.members[member].0 {
            Processor::Gpu(gpu) => Box::new(DeviceKernel::new(gpu, rows, mode)?),
            Processor::Cpu { double } => {
                host.get_or_insert_with(|| cpu::engine(mode, *double)).kernel(rows)
            }
            Processor::Reference => {
                host.get_or_insert_with(|| reference::engine(mode)).kernel(rows)
            }
            Processor::Team(_) => unreachable!("a team's members are single processors"),
        })
    }

    fn serve(&mut self, index: usize, request: Request) -> Result<Reply> {
        self.cluster.require_step(step(index, &request))?;
        if let Request::Load { problem, .. } = &request {
            self.levels.resize_with(self.levels.len().max(index + 1), || None);
            self.levels[index] = Some(self.load(problem)?);
            return Ok(Reply::Done);
        }
        let cluster = &self.cluster;
        let place = &mut self.levels[index];
        let Level { rows, iteration } = place.as_mut().expect("a level is loaded first");
        let reply = match request {
            Request::Set(potentials) => {
                let [f, mut g] = [potentials[0][rows.clone()].to_vec(), potentials[1].clone()];
                cluster.broadcast(&mut g)?;
                iteration.set(&[f, g]);
                Reply::Done
            }
            Request::Iterate(burst) => {
                Reply::Measurement(agreed(cluster, self.mode, iteration.run_burst(&burst))?)
            }
            Request::Evaluate(burst, mut g) => {
                g.as_deref_mut().map(|g| cluster.broadcast(g)).transpose()?;
                let (measurement, mut evaluation) = iteration.evaluate(&burst, g.as_deref());
                evaluation.potentials[0] = cluster.all_gather(&evaluation.potentials[0])?;
                Reply::Evaluation(agreed(cluster, self.mode, measurement)?, evaluation)
            }
            Request::Read(query) => {
                let readout = read(cluster, rows, iteration, &query)?;
                // A solution goes on reading the problem itself.
                if let Some(level) = place.take_if(|_| query.is_last && index > 0) {
                    self.spent.add(level.iteration.usage());
                }
                Reply::Readout(readout)
            }
            _ => unreachable!("only a job has buffers, and it runs on their device"),
        };
        cluster.check().map(|()| reply)
    }

    fn usage(&self) -> Usage {
        let mut usage = self.spent;
        for level in self.levels.iter().flatten() {
            usage.add(level.iteration.usage());
        }
        usage
    }
}

impl Engine for ShardedEngine {
    fn submit(&mut self, requests: Vec<(usize, Request)>) -> Result<()> {
        let replies = requests.into_iter().map(|(index, request)| self.serve(index, request));
        self.replies = replies.collect::<Result<_>>()?;
        Ok(())
    }

    fn poll(&mut self) -> Result<Option<Vec<Reply>>> {
        Ok(Some(std::mem::take(&mut self.replies)))
    }

    fn traffic(&self) -> Traffic {
        self.usage().traffic
    }

    fn setup_time(&self) -> Duration {
        self.usage().setup_time
    }
}

/// Cuts a problem's rows in proportion to the shares.
fn split(problem: &NormalizedProblem, shares: &[f64]) -> Vec<Range<usize>> {
    let len = problem.len(Side::Source);
    let total = shares.iter().sum::<f64>();
    let grain = if problem.is_sorted && len >= 8 * GRAIN * shares.len() { GRAIN } else { 1 };
    let part = |(start, below): &mut (usize, f64), share: &f64| {
        *below += share;
        let grains = (len as f64 * *below / total / grain as f64).round() as usize;
        let end = if *below < total { len.min(grains * grain) } else { len };
        Some(std::mem::replace(start, end)..end)
    };
    shares.iter().scan((0, 0.0), part).collect()
}

/// A number that differs between any two requests which lead to different exchanges.
fn step(index: usize, request: &Request) -> u32 {
    let kind = match request {
        Request::Set(_) => 1,
        Request::Read(_) => 2,
        Request::Evaluate(_, g) => 3 + u32::from(g.is_some()),
        Request::Iterate(burst) => 5 + 2 * burst.iterations + u32::from(burst.restart.is_some()),
        _ => 0,
    };
    64 * kind + index as u32
}

fn read(
    cluster: &Cluster,
    rows: &Range<usize>,
    iteration: &mut Iteration,
    query: &Query,
) -> Result<Readout> {
    let average = query.average.as_ref().map(|(side, quantity)| match side {
        Side::Source => (*side, quantity.clone()),
        Side::Target => (*side, of_rows(quantity, rows)),
    });
    let mut readout = iteration.read(&Query { average, ..*query });
    if iteration.peers.is_none() {
        return Ok(readout);
    }
    readout.vectors[0] = cluster.all_gather(&readout.vectors[0])?;
    if let Some((Side::Source, _)) = query.average {
        readout.averages = gathered(cluster, &readout.averages)?;
    }
    Ok(readout)
}

/// The measurement that every rank's controller gets. Each rank has found the target's sums by itself, and
/// in a symmetric problem the source's too. Their last digits depend on its mathematical library.
fn agreed(cluster: &Cluster, mode: Mode, mut measurement: Measurement) -> Result<Measurement> {
    let first = if mode.symmetric { 0 } else { 1 };
    for sums in &mut measurement.sides[first..] {
        let Sums { mass, error, mean, size, variance, unresolved_mass, .. } = sums;
        let places = [mass, error, mean, size, variance, unresolved_mass];
        let mut values = places.each_ref().map(|place| **place);
        cluster.broadcast(&mut values)?;
        for (place, value) in places.into_iter().zip(values) {
            *place = value;
        }
    }
    Ok(measurement)
}

#[cfg(test)]
mod tests {
    use super::split;
    use crate::testing::clouds;

    #[test]
    fn rows_follow_the_shares() {
        let problem = |len| clouds([len, 200], 2, 1e-3).normalized().unwrap();
        assert_eq!(split(&problem(100), &[1.0, 0.0, 3.0]), [0..25, 25..25, 25..100]);
        assert_eq!(split(&problem(1), &[1.0, 3.0, 0.0]), [0..0, 0..1, 1..1]);
        assert_eq!(split(&problem(2000).sorted(), &[0.1, 0.2]), [0..640, 640..2000]);
    }
}
