//! Puts queries to a plan that has been solved for, in an engine that stays loaded between them.

use std::sync::{Arc, Mutex};

use crate::backend::Processor;
use crate::error::{Error, Result};
use crate::platform::{Waiting, lock};
use crate::problem::NormalizedProblem;
use crate::protocol::{Engine, Mode, Query, Readout, Reply, Request};

/// An engine with several owners. Whoever uses it takes it out, and puts it back afterwards.
pub(crate) type SharedEngine = Arc<Mutex<Option<Box<dyn Engine>>>>;

/// Where a problem was solved, and the engines that answer queries about its plan.
#[derive(Clone)]
pub(crate) struct Resident {
    pub processor: Processor,
    /// A description of the hardware that solved, for people.
    pub device: Arc<str>,
    pub tolerance: f64,
    /// Whether the CPU stands in if the device fails.
    pub falls_back: bool,
    /// The engine that solved the problem, if it was kept, and the problem's index there.
    pub solved_in: Option<(SharedEngine, usize)>,
    /// Otherwise the first query loads the problem into this engine, for all later ones.
    own: SharedEngine,
    /// The engine of the last query about another problem, whose memory the next can use.
    spare: SharedEngine,
}

/// An engine that goes back to its owners when this is dropped, even with a future that is using it.
struct Borrowed<'a> {
    engine: Option<Box<dyn Engine>>,
    owners: &'a SharedEngine,
}

impl<'a> Borrowed<'a> {
    fn from(owners: &'a SharedEngine) -> Self {
        Self { engine: lock(owners).take(), owners }
    }
}

impl Drop for Borrowed<'_> {
    fn drop(&mut self) {
        if let Some(engine) = self.engine.take() {
            *lock(self.owners) = Some(engine);
        }
    }
}

impl Resident {
    pub fn new(processor: Processor, tolerance: f64, device: Arc<str>) -> Self {
        Self {
            processor,
            device,
            tolerance,
            falls_back: false,
            solved_in: None,
            own: Arc::default(),
            spare: Arc::default(),
        }
    }

    /// Asks about the plan that was solved for, which has this problem and these potentials.
    pub async fn query(
        &self,
        problem: &NormalizedProblem,
        potentials: &[Vec<f64>; 2],
        query: Query,
        waiting: Waiting,
    ) -> Result<Readout> {
        let solved_in = self.solved_in.iter().map(|(engine, index)| (engine, *index));
        for (owners, index) in solved_in.chain([(&self.own, 0)]) {
            let mut borrowed = Borrowed::from(owners);
            let Some(engine) = &mut borrowed.engine else { continue };
            match read(&mut **engine, index, query.clone(), waiting).await {
                Ok(readout) => return Ok(readout),
                Err(error) => {
                    borrowed.engine = None;
                    if !(self.falls_back && error.is_the_devices()) {
                        return Err(error);
                    }
                }
            }
        }
        let (engine, readout) =
            self.load_and_read(None, problem, potentials, query, waiting).await?;
        *lock(&self.own) = Some(engine);
        Ok(readout)
    }

    /// Asks about the plan of another problem, such as one with new source points.
    pub async fn query_other(
        &self,
        problem: &NormalizedProblem,
        potentials: &[Vec<f64>; 2],
        query: Query,
        waiting: Waiting,
    ) -> Result<Readout> {
        let spare = lock(&self.spare).take();
        let (engine, readout) =
            self.load_and_read(spare, problem, potentials, query, waiting).await?;
        *lock(&self.spare) = Some(engine);
        Ok(readout)
    }

    async fn load_and_read(
        &self,
        mut earlier: Option<Box<dyn Engine>>,
        problem: &NormalizedProblem,
        potentials: &[Vec<f64>; 2],
        query: Query,
        waiting: Waiting,
    ) -> Result<(Box<dyn Engine>, Readout)> {
        let mode = Mode { tolerance: self.tolerance, symmetric: false, prefers_extended: true };
        let mut stand_in = self.falls_back.then_some(Processor::Cpu { double: false });
        let mut processor = self.processor.clone();
        loop {
            let attempt = async {
                let mut engine = processor.engine_after(earlier.take(), &[problem], mode)?;
                let load =
                    Request::Load { problem: Box::new(problem.clone()), keeps_potentials: false };
                for request in [load, Request::Set(Arc::new(potentials.clone()))] {
                    engine.submit(vec![(0, request)])?;
                    engine.replies(waiting).await?;
                }
                let readout = read(&mut *engine, 0, query.clone(), waiting).await?;
                Ok::<_, Error>((engine, readout))
            };
            match (attempt.await, stand_in.take()) {
                (Err(error), Some(cpu)) if error.is_the_devices() => {
                    log::warn!("computing on the CPU instead, because {error}");
                    processor = cpu;
                }
                (outcome, _) => return outcome,
            }
        }
    }
}

async fn read(
    engine: &mut dyn Engine,
    index: usize,
    query: Query,
    waiting: Waiting,
) -> Result<Readout> {
    // A future that was dropped may have left a request out.
    engine.replies(waiting).await?;
    engine.submit(vec![(index, Request::Read(query))])?;
    match engine.replies(waiting).await?.pop() {
        Some(Reply::Readout(readout)) => Ok(readout),
        _ => Err(Error::Device("a query went unanswered".into())),
    }
}
