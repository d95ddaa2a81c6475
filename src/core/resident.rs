//! Puts queries to a plan that has been solved for, in an engine that stays loaded between them.

use std::sync::{Arc, Mutex, Weak};

use super::call::Call;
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

/// An engine may hold a whole kernel, so only this many that were made for queries are kept.
const MOST_KEPT: usize = 4;

/// Puts away an engine that was made for a query, and frees the one that was put away longest ago.
fn keep(engine: Box<dyn Engine>, owners: &SharedEngine) {
    type Place = Weak<Mutex<Option<Box<dyn Engine>>>>;
    static KEPT: Mutex<Vec<Place>> = Mutex::new(Vec::new());

    *lock(owners) = Some(engine);
    let newest = Arc::downgrade(owners);
    // This never waits: in a forked process, the lock may be held by a thread that is gone.
    let Ok(mut kept) = KEPT.try_lock() else { return };
    kept.retain(|place| place.strong_count() > 0 && !place.ptr_eq(&newest));
    kept.push(newest);
    if kept.len() > MOST_KEPT
        && let Some(oldest) = kept.remove(0).upgrade()
    {
        lock(&oldest).take();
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

    /// For the results of a call, whose CPU stands in for a failed device if it may also finish its solves.
    pub fn of_call(call: &Call, processor: Processor, device: Arc<str>) -> Self {
        Self {
            falls_back: call.choice.refines() && processor.is_gpu(),
            ..Self::new(processor, call.settings.tolerance, device)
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
            // If this future is dropped, so is the engine, which may have a request out.
            let Some(mut engine) = lock(owners).take() else { continue };
            match read(&mut *engine, index, query.clone(), waiting).await {
                Ok(readout) if Arc::ptr_eq(owners, &self.own) => {
                    self.put_away(engine, owners);
                    return Ok(readout);
                }
                Ok(readout) => {
                    *lock(owners) = Some(engine);
                    return Ok(readout);
                }
                Err(error) if self.falls_back && error.is_the_devices() => {}
                Err(error) => return Err(error),
            }
        }
        let (engine, readout) =
            self.load_and_read(None, problem, potentials, query, waiting).await?;
        self.put_away(engine, &self.own);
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
        keep(engine, &self.spare);
        Ok(readout)
    }

    fn put_away(&self, engine: Box<dyn Engine>, owners: &SharedEngine) {
        if self.processor.has_peers() {
            // A rank that had lost its engine would load the problem while the others answer.
            *lock(owners) = Some(engine);
        } else {
            keep(engine, owners);
        }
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
    engine.submit(vec![(index, Request::Read(query))])?;
    match engine.replies(waiting).await?.pop() {
        Some(Reply::Readout(readout)) => Ok(readout),
        _ => Err(Error::Device("a query went unanswered".into())),
    }
}
