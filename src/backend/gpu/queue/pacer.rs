//! Submits a queue in parts that no watchdog objects to, for callers that have no frame loop.

use std::time::Duration;

use wgpu::SubmissionIndex;

use super::commands::{Launch, Queue, Spent};
use super::signal::Signal;
use crate::backend::gpu::device::faults::{guarded, wait_for};
use crate::backend::gpu::device::handle::Gpu;
use crate::error::Result;
use crate::platform::{Instant, LONGEST_LATENCY, Waiting};

/// The pairs in the first submit: some tens of milliseconds on a phone. A discrete GPU gets four times as many.
const FIRST_BUDGET: u64 = 1 << 26;
/// The budget falls if a submit takes longer than this, and rises while a full one takes under a fifth.
/// A software device has no watchdog, and gets ten times as long.
const SLOW: Duration = Duration::from_millis(50);
/// The most that one round multiplies the budget by. Only the end of a round shows whether its work
/// really ran.
const UNPROVEN_RISE: u64 = 8;

/// The pairs in a submit, as the device's speed suggests.
#[derive(Clone, Copy, Debug)]
struct Budget {
    pairs: u64,
    /// The highest budget that rounds have reached in which no problem stopped early.
    proven: u64,
    /// At this budget the slowest device of its kind still takes well under half a second.
    ceiling: u64,
    slow: Duration,
}

impl Budget {
    fn adapt(&mut self, took: Duration, was_full: bool) {
        if took > self.slow {
            let share = (self.slow / 2).div_duration_f64(took);
            self.pairs = ((self.pairs as f64 * share) as u64).max(FIRST_BUDGET / 64);
        } else if took < self.slow / 5 && was_full {
            self.pairs = (self.pairs * 2).min(self.proven * UNPROVEN_RISE).min(self.ceiling);
        }
    }

    /// The work of a problem that has stopped early returns at once, and makes a device look faster than it is.
    fn settle(&mut self, stopped_early: bool) {
        self.proven = if stopped_early { self.proven.min(self.pairs) } else { self.pairs };
        self.pairs = self.proven;
    }
}

struct Submit {
    index: SubmissionIndex,
    done: Signal,
    was_full: bool,
}

pub(crate) struct Pacer {
    /// One budget for sweeps over every pair, and one for sweeps that skip blocks. Both kinds are
    /// priced by all their pairs, so the second runs faster for its price.
    budgets: [Budget; 2],
    /// Which of the two budgets this round uses.
    pub skips_blocks: bool,
    /// The submit of the last fetch.
    fetched_in: Option<SubmissionIndex>,
    /// The part of a wait that may not be the device's work. No wait so far has been shorter.
    latency: Duration,
}

impl Pacer {
    pub fn new(gpu: &Gpu) -> Self {
        let (pairs, ceiling) =
            if gpu.is_discrete() { (4 * FIRST_BUDGET, 1 << 33) } else { (FIRST_BUDGET, 1 << 30) };
        let slow = if gpu.is_software() { 10 * SLOW } else { SLOW };
        Self {
            budgets: [Budget { pairs, proven: pairs, ceiling, slow }; 2],
            skips_blocks: false,
            fetched_in: None,
            latency: LONGEST_LATENCY,
        }
    }

    fn budget(&mut self) -> &mut Budget {
        &mut self.budgets[usize::from(self.skips_blocks)]
    }

    /// Ends a round of requests.
    pub fn settle(&mut self, stopped_early: bool) {
        self.budget().settle(stopped_early);
    }

    /// Submits all that can be recorded, and waits for its fetch. The device has the next submit
    /// before it ends the last, and goes on with what follows the fetch.
    pub async fn run(&mut self, queue: &mut Queue, waiting: Waiting) -> Result<()> {
        let mut previous = None;
        let mut clock = Instant::now();
        while queue.can_record() {
            let pairs = self.budget().pairs;
            let submit = self.submit(queue, pairs)?;
            if let Some(earlier) = previous.replace(submit) {
                let was_full = earlier.was_full;
                earlier.wait(&queue.gpu, waiting).await?;
                let took = self.work_in(std::mem::replace(&mut clock, Instant::now()).elapsed());
                self.budget().adapt(took, was_full);
            }
        }
        let Some((index, arrived)) = self.fetched_in.clone().zip(queue.in_flight().cloned()) else {
            return Ok(());
        };
        let device = queue.gpu.device().clone();
        let signal = arrived.clone();
        queue.gpu.poller().run(waiting, move || {
            wait_for(&device, &index).unwrap_or_else(|error| signal.set(Err(error)))
        })?;
        arrived.wait().await?;
        self.latency = self.latency.min(clock.elapsed());
        Ok(())
    }

    /// The part of a wait that was the device's work. Counting a browser's latency as work would cut
    /// the budget to nothing, and multiply the waits.
    fn work_in(&mut self, wait: Duration) -> Duration {
        self.latency = self.latency.min(wait);
        wait - self.latency
    }

    /// Some drivers compile a shader at its first dispatch, which is no measure of their speed.
    pub async fn rehearse(
        &mut self,
        queue: &mut Queue,
        idle: Launch,
        waiting: Waiting,
    ) -> Result<()> {
        let traffic = queue.traffic;
        queue.prepend(idle);
        let submit = self.submit(queue, 0)?;
        queue.traffic = traffic;
        submit.wait(&queue.gpu, waiting).await
    }

    fn submit(&mut self, queue: &mut Queue, budget: u64) -> Result<Submit> {
        let gpu = queue.gpu.clone();
        let mut spent = Spent::default();
        let was_free = queue.in_flight().is_none();
        let descriptor = wgpu::CommandEncoderDescriptor { label: Some("sinkhorn") };
        let (sender, done) = Signal::new();
        let index = guarded(gpu.device(), || {
            let mut encoder = gpu.device().create_command_encoder(&descriptor);
            queue.record(&mut encoder, budget, &mut spent)?;
            encoder.on_submitted_work_done(|| sender.send(Ok(())));
            Ok(gpu.queue().submit([encoder.finish()]))
        })??;
        queue.traffic.submits += 1;
        if was_free && queue.in_flight().is_some() {
            self.fetched_in = Some(index.clone());
        }
        Ok(Submit { index, done, was_full: spent.is_exhausted })
    }
}

impl Submit {
    /// Waits for this submit. wgpu ties its callback to the queue's latest submit, which may be a
    /// later one of the app's. So the poll that finds this submit done sets the signal itself.
    async fn wait(self, gpu: &Gpu, waiting: Waiting) -> Result<()> {
        let device = gpu.device().clone();
        let Self { index, done, .. } = self;
        let signal = done.clone();
        gpu.poller().run(waiting, move || signal.set(wait_for(&device, &index)))?;
        done.wait().await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FRESH: Budget =
        Budget { pairs: FIRST_BUDGET, proven: FIRST_BUDGET, ceiling: 1 << 33, slow: SLOW };

    #[test]
    fn only_work_that_ran_raises_the_budget_for_good() {
        let mut budget = FRESH;
        for (stopped_early, expected) in
            [(true, FIRST_BUDGET), (false, 8 * FIRST_BUDGET), (true, 8 * FIRST_BUDGET)]
        {
            for _ in 0..20 {
                budget.adapt(Duration::ZERO, true);
            }
            assert_eq!(budget.pairs, UNPROVEN_RISE * budget.proven);
            budget.settle(stopped_early);
            assert_eq!(budget.pairs, expected);
        }
    }

    #[test]
    fn a_slow_submit_cuts_the_budget_in_proportion() {
        let mut budget = Budget { pairs: 1 << 33, ..FRESH };
        budget.adapt(64 * SLOW, true);
        assert_eq!(budget.pairs, 1 << 26);
    }
}
