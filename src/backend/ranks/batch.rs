//! A batch on several devices, each with whole problems in an engine of its own.

use std::time::Duration;

use super::threads::{ask, side_by_side};
use crate::backend::host::Usage;
use crate::backend::processor::Processor;
use crate::error::Result;
use crate::problem::{Coarsening, NormalizedProblem};
use crate::protocol::{Autonomy, Engine, Mode, Reply, Request, Traffic};

pub(super) struct SplitBatch {
    engines: Vec<Box<dyn Engine>>,
    /// For each problem and level, its engine and its index there.
    places: Vec<(usize, usize)>,
    replies: Vec<Reply>,
}

impl SplitBatch {
    /// The `members` are GPUs, each with its speed.
    pub fn new(
        members: &[(Processor, f64)],
        problems: &[&NormalizedProblem],
        mode: Mode,
    ) -> Result<Self> {
        let speeds: Vec<f64> = members.iter().map(|(_, speed)| *speed).collect();
        let owners =
            assign(&Vec::from_iter(problems.iter().map(|problem| problem.work())), &speeds);
        let mut engines = Vec::new();
        let mut numbers = Vec::new();
        for (member, (processor, _)) in members.iter().enumerate() {
            numbers.push(engines.len());
            if owners.contains(&member) {
                let own = problems.iter().zip(&owners).filter(|(_, owner)| **owner == member);
                engines.push(processor.engine(own.map(|(problem, _)| *problem), mode)?);
            }
        }
        let mut places = Vec::new();
        let mut next = vec![0; engines.len()];
        for (problem, engine) in problems.iter().zip(owners.iter().map(|&owner| numbers[owner])) {
            let first = next[engine];
            next[engine] += 1 + problem.level_count(Coarsening::Large);
            places.extend((first..next[engine]).map(|index| (engine, index)));
        }
        Ok(Self { engines, places, replies: Vec::new() })
    }

    fn usage(&self) -> Usage {
        Usage::side_by_side(self.engines.iter().map(|engine| Usage::of(&**engine)))
    }
}

impl Engine for SplitBatch {
    fn submit(&mut self, requests: Vec<(usize, Request)>) -> Result<()> {
        let mut own = vec![Vec::new(); self.engines.len()];
        let mut order = Vec::new();
        for (index, request) in requests {
            let (engine, index) = self.places[index];
            own[engine].push((index, request));
            order.push(engine);
        }
        let answer = |(engine, requests): (&mut Box<dyn Engine>, Vec<_>)| {
            let replies =
                if requests.is_empty() { Vec::new() } else { ask(&mut **engine, requests)? };
            Ok(replies.into_iter())
        };
        let replies = side_by_side(self.engines.iter_mut().zip(own), answer);
        let mut replies = replies.into_iter().collect::<Result<Vec<_>>>()?;
        self.replies = order.into_iter().filter_map(|engine| replies[engine].next()).collect();
        Ok(())
    }

    fn poll(&mut self) -> Result<Option<Vec<Reply>>> {
        Ok(Some(std::mem::take(&mut self.replies)))
    }

    fn autonomy(&self, index: usize) -> Option<Autonomy> {
        let (engine, index) = self.places[index];
        self.engines[engine].autonomy(index)
    }

    fn traffic(&self) -> Traffic {
        self.usage().traffic
    }

    fn setup_time(&self) -> Duration {
        self.usage().setup_time
    }
}

/// Gives each piece of work, the largest first, to the device that would have it done soonest.
fn assign(works: &[f64], speeds: &[f64]) -> Vec<usize> {
    let mut largest_first = Vec::from_iter(0..works.len());
    largest_first.sort_by(|&a, &b| works[b].total_cmp(&works[a]));
    let mut owners = vec![0; works.len()];
    let mut loads = vec![0.0; speeds.len()];
    for problem in largest_first {
        let end = |device: usize| (loads[device] + works[problem]) / speeds[device];
        let soonest = (0..speeds.len()).min_by(|&a, &b| end(a).total_cmp(&end(b))).unwrap_or(0);
        owners[problem] = soonest;
        loads[soonest] += works[problem];
    }
    owners
}

#[cfg(test)]
mod tests {
    use super::assign;

    #[test]
    fn work_goes_where_it_is_done_soonest() {
        assert_eq!(assign(&[1.0; 40], &[1.0, 3.0]).iter().sum::<usize>(), 30);
        assert_eq!(assign(&[1.0, 9.0, 1.0], &[1.0, 2.0]), [0, 1, 0]);
    }
}
