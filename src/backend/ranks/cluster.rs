//! The processes that solve one problem together, and all that they say to each other.
//!
//! Every exchange begins with a *roll call* of five numbers. A rank that has failed answers the next
//! roll call with its error, whichever exchange the others are at. So no rank waits for one that has left.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::error::{Error, Result, require};
use crate::geometry::halves;
use crate::peers::Peers;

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
    /// The error that all ranks have been told of. While it lasts, every exchange returns it at
    /// once.
    fault: Mutex<Option<(Error, FaultScope)>>,
    communicator: C,
}

/// How long a fault lasts.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum FaultScope {
    /// It arose within a call of the library, and lasts until all ranks have returned from that
    /// call.
    Call,
    /// The failed rank has passed it to [`Cluster::agree`]. It lasts until the other ranks call that
    /// too.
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
        self.settle(outcome, FaultScope::Agreement)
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

    /// The same ranks, for the layers that know no more of them.
    pub(crate) fn peers(&self) -> Arc<dyn Peers> {
        Arc::new(self.clone())
    }

    /// Requires that each of these things, given by its name and its digest, is the same on all ranks.
    pub(crate) fn require_same(&self, things: &[(&str, u64)]) -> Result<()> {
        let own: Vec<f64> = things.iter().flat_map(|(_, digest)| halves(*digest)).collect();
        let mut first = own.clone();
        self.broadcast(&mut first)?;
        for ((name, _), (own, first)) in things.iter().zip(own.chunks(2).zip(first.chunks(2))) {
            require!(own == first, "it differs from rank 0 in {name}, which all ranks must share");
        }
        Ok(())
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

    /// Whether a condition holds on any rank.
    pub(crate) fn any(&self, holds: bool) -> Result<bool> {
        <dyn Peers>::any(self, holds)
    }

    /// Gives every rank the values of rank 0.
    pub(crate) fn broadcast(&self, values: &mut [f64]) -> Result<()> {
        if self.rank() > 0 {
            values.fill(0.0);
        }
        self.sum(values)
    }

    /// Makes sure that all ranks are at the same step, for which this number stands.
    pub(crate) fn require_step(&self, step: u32) -> Result<()> {
        self.roll_call(-1.0 - f64::from(step), None)
    }

    /// Tells the others of an error that cannot be returned from where it arose.
    pub(crate) fn fail(&self, error: &Error) {
        self.keep_error(self.roll_call(0.0, Some((error, FaultScope::Call))));
    }

    /// Makes sure that the error of an exchange, which cannot be returned, is the fault.
    fn keep_error(&self, outcome: Result<()>) {
        if let Err(error) = outcome {
            self.fault().get_or_insert((error, FaultScope::Call));
        }
    }

    fn fault(&self) -> MutexGuard<'_, Option<(Error, FaultScope)>> {
        self.0.fault.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn settle<T>(&self, outcome: Result<T>, scope: FaultScope) -> Result<T> {
        let shared = self.roll_call(0.0, outcome.as_ref().err().map(|error| (error, scope)));
        self.fault().take_if(|(_, own)| *own <= scope);
        shared.and(outcome)
    }

    fn reduce(&self, values: &mut [f64], reduction: Reduction) -> Result<()> {
        self.roll_call((1 + 2 * values.len() + reduction as usize) as f64, None)?;
        self.transmit(values, reduction)
    }

    /// The values of all ranks, end to end. A rank that `keeps` nothing holds only a piece at a time.
    fn collect(&self, own: &[f64], keeps: bool) -> Result<Vec<f64>> {
        let parts = self.parts(own.len())?;
        let place = &parts[self.rank()];
        let total = parts[self.size() - 1].end;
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
                self.fault().insert((error, FaultScope::Always)).0.clone()
            },
        )
    }

    fn roll_call(&self, step: f64, failure: Option<(&Error, FaultScope)>) -> Result<()> {
        self.check()?;
        let (failure, scope) = failure.unzip();
        let precedence = failure.map_or(0, |_| self.size() - self.rank());
        let [survives, has_agreed] =
            [None, Some(FaultScope::Agreement)].map(|it| f64::from(scope == it));
        let mut roll = [precedence as f64, survives, has_agreed, step, -step];
        self.transmit(&mut roll, Reduction::Max)?;
        let [precedence, has_survivors, has_agreed, highest, lowest] = roll;
        let error = match failure {
            Some(error) if self.size() == 1 => error.clone(),
            _ if precedence > 0.0 => {
                let rank = self.size() - precedence as usize;
                let (kind, message) = self.share_error(failure.filter(|_| rank == self.rank()))?;
                kind(if has_survivors > 0.0 { format!("rank {rank}: {message}") } else { message })
            }
            _ if highest == -lowest => return Ok(()),
            _ => Error::System(
                "the ranks are out of step; all must make the same calls in the same order, with \
                 the same build of the solver on the same kind of processor"
                    .into(),
            ),
        };
        let scope = if has_agreed > 0.0 { FaultScope::Agreement } else { FaultScope::Call };
        Err(self.fault().insert((error, scope)).0.clone())
    }

    /// Sends the error of the one rank that passes a `failure` to all ranks.
    fn share_error(&self, failure: Option<&Error>) -> Result<(Kind, String)> {
        let (kind, message) = failure.map_or((0, String::new()), kind_and_message);
        let mut head = [kind as f64, message.len() as f64];
        self.transmit(&mut head, Reduction::Sum)?;
        let mut bytes: Vec<f64> = message.bytes().map(f64::from).collect();
        bytes.resize(head[1] as usize, 0.0);
        self.transmit(&mut bytes, Reduction::Sum)?;
        let bytes: Vec<u8> = bytes.into_iter().map(|byte| byte as u8).collect();
        Ok((KINDS[head[0] as usize % KINDS.len()], String::from_utf8_lossy(&bytes).into_owned()))
    }
}

impl Peers for Cluster {
    fn is_first(&self) -> bool {
        self.rank() == 0
    }

    fn pool_sums(&self, values: &mut [f64]) {
        self.keep_error(self.reduce(values, Reduction::Sum));
    }

    fn pool_maxima(&self, values: &mut [f64]) {
        self.keep_error(self.reduce(values, Reduction::Max));
    }

    fn pool_minima(&self, values: &mut [f64]) {
        let negate = |values: &mut [f64]| {
            for value in values {
                *value = -*value;
            }
        };
        negate(values);
        self.pool_maxima(values);
        negate(values);
    }

    fn all_gather(&self, own: &[f64]) -> Result<Vec<f64>> {
        self.collect(own, true)
    }

    fn check(&self) -> Result<()> {
        self.fault().as_ref().map_or(Ok(()), |(error, _)| Err(error.clone()))
    }

    fn end_call(&self, outcome: Result<()>) -> Result<()> {
        self.settle(outcome, FaultScope::Call)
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
fn kind_and_message(error: &Error) -> (usize, String) {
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
