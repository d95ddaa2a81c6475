//! The processes that solve one problem together, and all that they say to each other.
//!
//! Every exchange begins with a *roll call* of five numbers. A rank that has failed answers the next
//! roll call with its error, whichever exchange the others are at. So no rank waits for one that has left.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::error::{Error, Result};

/// The most numbers in one call of a communicator. MPI counts them in 32 bits.
const PIECE: usize = 1 << 22;

/// How an [all-reduce](Communicator::all_reduce) combines the ranks' numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reduction {
    /// Their sum.
    Sum,
    /// The largest of them.
    Max,
}

/// What a [`Cluster`] needs of MPI, or of anything else that can do an all-reduce.
pub trait Communicator: Send + Sync + 'static {
    /// This process's number, from 0.
    fn rank(&self) -> usize;

    /// How many processes there are.
    fn size(&self) -> usize;

    /// Replaces each value by its reduction over all ranks, with the very same bits on each of them.
    /// It is called on the thread that called the solver, with the same length on every rank.
    ///
    /// # Errors
    /// With a sentence for people, if the ranks cannot be reached.
    fn all_reduce(&self, values: &mut [f64], reduction: Reduction) -> Result<(), String>;
}

struct Alone;

impl Communicator for Alone {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn all_reduce(&self, _: &mut [f64], _: Reduction) -> Result<(), String> {
        Ok(())
    }
}

/// The processes, or *ranks*, of a [distributed solve](crate::Solver::solve_distributed).
///
/// Its methods that can fail are *collective*: all ranks call them, in the same order. A rank whose
/// own work fails in between goes straight to [`Cluster::agree`]. That ends the call which the others are
/// in with its error, and they go to `agree` too.
#[derive(Clone)]
pub struct Cluster(Arc<Shared<dyn Communicator>>);

struct Shared<C: ?Sized> {
    /// What all ranks have heard of. While it lasts, every exchange returns it at once.
    fault: Mutex<Option<(Error, Lasting)>>,
    communicator: C,
}

/// How long a fault lasts.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Lasting {
    /// It arose within a call of the library, and all ranks return from that with it.
    Call,
    /// It was handed to [`Cluster::agree`], where its rank has already been. The others have yet to get there.
    Agreement,
    /// The communicator has failed.
    Always,
}

impl Cluster {
    /// The ranks that this communicator reaches.
    pub fn new(communicator: impl Communicator) -> Self {
        Self(Arc::new(Shared { fault: Mutex::new(None), communicator }))
    }

    /// This process's number, from 0.
    pub fn rank(&self) -> usize {
        self.0.communicator.rank()
    }

    /// How many processes there are.
    pub fn size(&self) -> usize {
        self.0.communicator.size()
    }

    /// Returns each rank's own `outcome` if all have succeeded.
    ///
    /// # Errors
    /// On every rank, that of the first which has failed. It names that rank, unless all have.
    pub fn agree<T>(&self, outcome: Result<T>) -> Result<T> {
        self.settle(outcome, Lasting::Agreement)
    }

    /// Replaces each value by its sum over the ranks.
    ///
    /// # Errors
    /// If another rank has failed, or has another number of values.
    pub fn sum(&self, values: &mut [f64]) -> Result<()> {
        self.reduce(values, Reduction::Sum)
    }

    /// The values of all ranks, end to end, on rank 0. The others get none.
    ///
    /// # Errors
    /// If another rank has failed.
    pub fn gather(&self, own: &[f64]) -> Result<Vec<f64>> {
        self.collect(own, self.rank() == 0)
    }

    pub(crate) fn alone() -> Self {
        Self::new(Alone)
    }

    /// As [`Cluster::agree`], at the end of a collective call of the library.
    pub(crate) fn conclude<T>(&self, outcome: Result<T>) -> Result<T> {
        self.settle(outcome, Lasting::Call)
    }

    /// The values of all ranks, end to end, on each of them.
    pub(crate) fn all_gather(&self, own: &[f64]) -> Result<Vec<f64>> {
        self.collect(own, true)
    }

    /// Each rank's part of a list, of which this one has `len` items.
    pub(crate) fn parts(&self, len: usize) -> Result<Vec<Range<usize>>> {
        let mut lens = vec![0.0; self.size()];
        lens[self.rank()] = len as f64;
        self.sum(&mut lens)?;
        let part = |end: &mut usize, len: f64| {
            let start = std::mem::replace(end, *end + len as usize);
            Some(start..*end)
        };
        Ok(lens.into_iter().scan(0, part).collect())
    }

    pub(crate) fn max(&self, values: &mut [f64]) -> Result<()> {
        self.reduce(values, Reduction::Max)
    }

    pub(crate) fn min(&self, values: &mut [f64]) -> Result<()> {
        values.iter_mut().for_each(|value| *value = -*value);
        let outcome = self.max(values);
        values.iter_mut().for_each(|value| *value = -*value);
        outcome
    }

    /// Whether it holds on some rank.
    pub(crate) fn any(&self, holds: bool) -> Result<bool> {
        let mut flag = [f64::from(holds)];
        self.max(&mut flag).map(|()| flag[0] > 0.0)
    }

    /// Gives every rank the values of rank 0.
    pub(crate) fn broadcast(&self, values: &mut [f64]) -> Result<()> {
        if self.rank() > 0 {
            values.fill(0.0);
        }
        self.sum(values)
    }

    /// Makes sure that all ranks are at the same step, for which this number stands.
    pub(crate) fn keep_step(&self, step: u32) -> Result<()> {
        self.roll_call(-1.0 - f64::from(step), None)
    }

    /// Tells the others of an error that cannot be returned from where it arose.
    pub(crate) fn fail(&self, error: &Error) {
        // It is kept as the fault.
        let _ = self.roll_call(0.0, Some((error, Lasting::Call)));
    }

    /// The fault, if there has been one. The other ranks are not asked.
    pub(crate) fn check(&self) -> Result<()> {
        self.fault().as_ref().map_or(Ok(()), |(error, _)| Err(error.clone()))
    }

    fn fault(&self) -> MutexGuard<'_, Option<(Error, Lasting)>> {
        self.0.fault.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn settle<T>(&self, outcome: Result<T>, lasting: Lasting) -> Result<T> {
        let shared = self.roll_call(0.0, outcome.as_ref().err().map(|error| (error, lasting)));
        self.fault().take_if(|(_, own)| *own <= lasting);
        shared.and(outcome)
    }

    fn reduce(&self, values: &mut [f64], reduction: Reduction) -> Result<()> {
        self.roll_call((1 + 2 * values.len() + reduction as usize) as f64, None)?;
        self.transmit(values, reduction)
    }

    /// A rank that `keeps` nothing holds only a piece at a time.
    fn collect(&self, own: &[f64], keeps: bool) -> Result<Vec<f64>> {
        let parts = self.parts(own.len())?;
        let (place, total) = (&parts[self.rank()], parts[self.size() - 1].end);
        let mut all = Vec::with_capacity(if keeps { total } else { 0 });
        for start in (0..total).step_by(PIECE) {
            let value = |k: usize| if place.contains(&k) { own[k - place.start] } else { 0.0 };
            let mut piece: Vec<f64> = (start..total.min(start + PIECE)).map(value).collect();
            self.transmit(&mut piece, Reduction::Sum)?;
            all.extend(piece.into_iter().filter(|_| keeps));
        }
        Ok(all)
    }

    fn transmit(&self, values: &mut [f64], reduction: Reduction) -> Result<()> {
        let mut pieces = values.chunks_mut(PIECE).filter(|_| self.size() > 1);
        pieces.try_for_each(|piece| self.0.communicator.all_reduce(piece, reduction)).map_err(
            |cause| {
                let error = Error::System(format!("the other ranks cannot be reached: {cause}"));
                self.fault().insert((error, Lasting::Always)).0.clone()
            },
        )
    }

    fn roll_call(&self, step: f64, failure: Option<(&Error, Lasting)>) -> Result<()> {
        // Saying so here leaves all exchanges out of what a page downloads.
        if cfg!(target_arch = "wasm32") {
            return Err(Error::System("a browser has no ranks, checkpoints or second GPU".into()));
        }
        self.check()?;
        let (failure, lasting) = failure.unzip();
        let precedence = failure.map_or(0, |_| self.size() - self.rank());
        let [survives, has_agreed] =
            [None, Some(Lasting::Agreement)].map(|it| f64::from(lasting == it));
        let mut roll = [precedence as f64, survives, has_agreed, step, -step];
        self.transmit(&mut roll, Reduction::Max)?;
        let [precedence, has_survivors, has_agreed, highest, lowest] = roll;
        let error = match failure {
            Some(error) if self.size() == 1 => error.clone(),
            _ if precedence > 0.0 => {
                let rank = self.size() - precedence as usize;
                let (kind, message) = self.hear(failure.filter(|_| rank == self.rank()))?;
                kind(if has_survivors > 0.0 { format!("rank {rank}: {message}") } else { message })
            }
            _ if highest == -lowest => return Ok(()),
            _ => Error::System(
                "the ranks are out of step; all must make the same calls in the same order, with \
                 the same build of the solver on the same kind of processor"
                    .into(),
            ),
        };
        let lasting = if has_agreed > 0.0 { Lasting::Agreement } else { Lasting::Call };
        Err(self.fault().insert((error, lasting)).0.clone())
    }

    /// Passes on the error of the one rank that gives any.
    fn hear(&self, failure: Option<&Error>) -> Result<(Kind, String)> {
        let (kind, message) = failure.map_or((0, String::new()), taken_apart);
        let mut head = [kind as f64, message.len() as f64];
        self.transmit(&mut head, Reduction::Sum)?;
        let mut bytes: Vec<f64> = message.bytes().map(f64::from).collect();
        bytes.resize(head[1] as usize, 0.0);
        self.transmit(&mut bytes, Reduction::Sum)?;
        let bytes: Vec<u8> = bytes.into_iter().map(|byte| byte as u8).collect();
        Ok((KINDS[head[0] as usize % KINDS.len()], String::from_utf8_lossy(&bytes).into_owned()))
    }
}

type Kind = fn(String) -> Error;

const KINDS: [Kind; 6] = [
    Error::System,
    Error::InvalidInput,
    Error::TooLarge,
    Error::NoAdapter,
    Error::OutOfMemory,
    Error::Device,
];

/// An error's place in [`KINDS`], and its message.
fn taken_apart(error: &Error) -> (usize, String) {
    let message = match error {
        Error::NoAdapter(cause) | Error::OutOfMemory(cause) | Error::Device(cause) => cause.clone(),
        _ => error.to_string(),
    };
    (KINDS.iter().position(|kind| kind(message.clone()) == *error).unwrap_or(0), message)
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Cluster(rank {} of {})", self.rank(), self.size())
    }
}
