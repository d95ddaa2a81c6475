//! Puts queries to a finished plan, in the engine that solved for it where that is still to be had.

use std::sync::{Arc, Mutex, PoisonError};

use crate::backend::Processor;
use crate::error::{Error, Result};
use crate::platform::Waiting;
use crate::problem::NormalizedProblem;
use crate::protocol::{Engine, Mode, Query, Readout, Reply, Request};

/// An engine that the solutions of a batch share. It is taken out while one of them uses it.
pub(super) type SharedEngine = Arc<Mutex<Option<Box<dyn Engine>>>>;

/// Where a solution's products are computed.
#[derive(Clone)]
pub(super) struct Home {
    pub processor: Processor,
    pub tolerance: f64,
    /// The engine on a device that holds the problem and its potentials, and its index there. The
    /// host's engines are not kept: they are quick to make, and their kernels are large.
    pub resident: Option<(SharedEngine, usize)>,
    /// Whether the CPU stands in if the device fails.
    pub falls_back: bool,
}

pub(super) struct Reader<'a> {
    home: Home,
    problem: &'a NormalizedProblem,
    potentials: &'a [Vec<f64>; 2],
    waiting: Waiting,
    engine: Option<Box<dyn Engine>>,
}

impl<'a> Reader<'a> {
    pub fn new(
        mut home: Home,
        problem: &'a NormalizedProblem,
        potentials: &'a [Vec<f64>; 2],
        waiting: Waiting,
    ) -> Self {
        let engine = home
            .resident
            .as_ref()
            .and_then(|(shared, _)| shared.lock().unwrap_or_else(PoisonError::into_inner).take());
        // While another call has the engine, this one makes its own rather than wait.
        home.resident.take_if(|_| engine.is_none());
        Self { home, problem, potentials, waiting, engine }
    }

    pub async fn ask(&mut self, query: Query) -> Result<Readout> {
        loop {
            let error = match self.try_asking(query.clone()).await {
                Ok(readout) => return Ok(readout),
                Err(error) => error,
            };
            (self.engine, self.home.resident) = (None, None);
            if !(error.is_the_devices() && std::mem::take(&mut self.home.falls_back)) {
                return Err(error);
            }
            log::warn!("computing on the CPU instead, because {error}");
            self.home.processor = Processor::Cpu { double: false };
        }
    }

    async fn try_asking(&mut self, query: Query) -> Result<Readout> {
        let mut requests = Vec::new();
        let engine = match &mut self.engine {
            Some(engine) => engine,
            None => {
                requests.push(Request::Load {
                    problem: Box::new(self.problem.clone()),
                    keeps_potentials: false,
                });
                requests.push(Request::Set(Arc::new(self.potentials.clone())));
                let mode =
                    Mode { tolerance: self.home.tolerance, symmetric: false, is_strained: true };
                self.engine.insert(self.home.processor.engine([self.problem].into_iter(), mode)?)
            }
        };
        requests.push(Request::Read(query));
        // A future that was dropped may have left a request out.
        let mut replies = engine.replies(self.waiting).await?;
        for request in requests {
            engine.submit(vec![(
                self.home.resident.as_ref().map_or(0, |(_, index)| *index),
                request,
            )])?;
            replies = engine.replies(self.waiting).await?;
        }
        match replies.pop() {
            Some(Reply::Readout(readout)) => Ok(readout),
            _ => Err(Error::Device("a query went unanswered".into())),
        }
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        if let Some((shared, _)) = &self.home.resident {
            *shared.lock().unwrap_or_else(PoisonError::into_inner) = self.engine.take();
        }
    }
}
