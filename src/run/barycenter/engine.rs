//! An engine whose problems are barycentres, so that the usual loop and controller can steer them.
//! Each of its iterations is a round in another engine, which holds their transports.

use std::pin::Pin;
use std::time::Duration;

use super::Couplings;
use crate::backend::Processor;
use crate::error::Result;
use crate::platform::Waiting;
use crate::problem::Coarsening;
use crate::protocol::{Burst, Engine, Mode, Reply, Request, Traffic};

/// A request to a barycentre, on its way to its reply.
struct OpenRequest {
    barycenter: usize,
    /// None once it has its reply.
    burst: Option<Burst>,
    done: u32,
    reply: Reply,
}

pub(crate) struct BarycenterEngine<'a> {
    inner: Box<dyn Engine>,
    /// Each with the indices of its transports in the inner engine.
    barycenters: Vec<(&'a mut Couplings, Vec<usize>)>,
    open_requests: Vec<OpenRequest>,
    /// Whether the inner engine has yet to answer the loading of the transports.
    is_loading: bool,
}

impl<'a> BarycenterEngine<'a> {
    pub fn new(
        processor: &Processor,
        barycenters: Vec<&'a mut Couplings>,
        mode: Mode,
    ) -> Result<Self> {
        let mut inner = processor
            .engine(barycenters.iter().flat_map(|couplings| couplings.problem.problems()), mode)?;
        let mut loads = Vec::new();
        let mut next = 0;
        let place = |couplings: &'a mut Couplings| {
            let indices = couplings.problem.problems().map(|problem| {
                loads.push((
                    next,
                    Request::Load { problem: Box::new(problem.clone()), keeps_potentials: false },
                ));
                let after = next + 1 + problem.level_count(Coarsening::Large);
                std::mem::replace(&mut next, after)
            });
            let indices = indices.collect();
            (couplings, indices)
        };
        let barycenters = barycenters.into_iter().map(place).collect();
        inner.submit(loads)?;
        Ok(Self { inner, barycenters, open_requests: Vec::new(), is_loading: true })
    }

    /// Sends the next iteration of each burst. The first after a restart has no column step.
    fn iterate(&mut self) -> Result<()> {
        let mut requests = Vec::new();
        for open in &self.open_requests {
            let (Some(burst), (couplings, indices)) =
                (&open.burst, &mut self.barycenters[open.barycenter])
            else {
                continue;
            };
            let restarts = open.done == 0 && burst.restart.is_some();
            if open.done == 0 {
                couplings.begin(burst);
            }
            if !restarts {
                couplings.step(burst);
            }
            requests.extend(
                indices
                    .iter()
                    .copied()
                    .zip(couplings.requests(burst, if restarts { 1.0 } else { burst.omega })),
            );
        }
        if requests.is_empty() { Ok(()) } else { self.inner.submit(requests) }
    }

    fn observe(&mut self, replies: Vec<Reply>) {
        let mut evaluations = replies.into_iter().filter_map(|reply| match reply {
            Reply::Evaluation(measurement, evaluation) => Some((measurement, evaluation)),
            _ => None,
        });
        for open in &mut self.open_requests {
            let (Some(burst), (couplings, indices)) =
                (open.burst, &mut self.barycenters[open.barycenter])
            else {
                continue;
            };
            let mut measurement =
                couplings.observe(evaluations.by_ref().take(indices.len()).collect());
            open.done += 1;
            if open.done == 1 {
                couplings.snapshot();
            }
            if open.done == burst.iterations || measurement.error() < burst.target {
                [measurement.sides[0].variance, measurement.sides[1].variance] =
                    couplings.variances();
                measurement.iterations = open.done;
                open.burst = None;
                open.reply = Reply::Measurement(measurement);
            }
        }
    }
}

impl Engine for BarycenterEngine<'_> {
    /// Only bursts take any work: the results are in the [`Couplings`] already.
    fn submit(&mut self, requests: Vec<(usize, Request)>) -> Result<()> {
        let open = |(barycenter, request)| {
            let burst = if let Request::Iterate(burst) = request { Some(burst) } else { None };
            OpenRequest { barycenter, burst, done: 0, reply: Reply::Done }
        };
        self.open_requests = requests.into_iter().map(open).collect();
        if self.is_loading { Ok(()) } else { self.iterate() }
    }

    fn poll(&mut self) -> Result<Option<Vec<Reply>>> {
        while self.open_requests.iter().any(|open| open.burst.is_some()) {
            let Some(replies) = self.inner.poll()? else { return Ok(None) };
            if !std::mem::take(&mut self.is_loading) {
                self.observe(replies);
            }
            self.iterate()?;
        }
        Ok(Some(self.open_requests.drain(..).map(|open| open.reply).collect()))
    }

    fn wait(&mut self, waiting: Waiting) -> Pin<Box<dyn Future<Output = Result<()>> + Send + '_>> {
        self.inner.wait(waiting)
    }

    fn traffic(&self) -> Traffic {
        self.inner.traffic()
    }

    fn setup_time(&self) -> Duration {
        self.inner.setup_time()
    }
}
