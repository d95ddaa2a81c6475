//! Decides when to save, and turns problems into records and back. On a cluster, rank 0 has the file.

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::file;
use super::format::{self, DAMAGED, Record};
use crate::cluster::Cluster;
use crate::control::ResumePoint;
use crate::error::{Error, Result};
use crate::geometry::{Side, halves};
use crate::platform::Instant;
use crate::problem::NormalizedProblem;
use crate::protocol::Engine;
use crate::run::{Journal, Occasion, ProblemState, Snapshot, snapshots};

/// The default ε is a sum, whose rounding depends on the number of ranks.
const EPSILON_ROUNDING: f64 = 1e-9;

type Open = fn(&Checkpoints, &mut [ProblemState], &Cluster) -> Result<Arc<dyn Journal>>;

/// Where and how often a solver saves.
#[derive(Clone, Debug)]
pub(in crate::api) struct Checkpoints {
    folder: PathBuf,
    interval: Duration,
    /// A pointer, so that a program which asks for no checkpoints links none of this.
    open: Open,
}

impl Checkpoints {
    pub fn new(folder: PathBuf, interval: Duration) -> Self {
        Self { folder, interval, open }
    }

    /// Moves the problems on to where they were saved, and returns what saves them from there on.
    pub fn open(&self, states: &mut [ProblemState], cluster: &Cluster) -> Result<Arc<dyn Journal>> {
        (self.open)(self, states, cluster)
    }

    fn refusal(&self, cause: impl fmt::Display) -> Error {
        Error::InvalidInput(format!(
            "the checkpoint in {} {cause}; choose another folder, or remove it to start afresh",
            self.folder.display()
        ))
    }

    /// The numbers of the file, if there is one.
    fn read(&self) -> Result<Vec<f64>> {
        let bytes = file::open(&self.folder).map_err(|error| {
            Error::System(format!(
                "checkpoints cannot be kept in {}: {error}",
                self.folder.display()
            ))
        })?;
        let numbers = |bytes: Vec<u8>| match format::from_bytes(&bytes) {
            Ok(numbers) if numbers.is_empty() => Err(self.refusal(DAMAGED)),
            outcome => outcome.map_err(|cause| self.refusal(cause)),
        };
        bytes.map_or(Ok(Vec::new()), numbers)
    }
}

fn open(
    checkpoints: &Checkpoints,
    states: &mut [ProblemState],
    cluster: &Cluster,
) -> Result<Arc<dyn Journal>> {
    let problems: Vec<_> = states.iter().flat_map(|state| state.problem.clone()).collect();
    let record = |problem: &NormalizedProblem| {
        Ok(Record {
            digest: halves(problem.digest()?),
            epsilon: problem.stats.epsilon,
            reached: None,
        })
    };
    let mut records = problems.iter().map(record).collect::<Result<Vec<_>>>()?;
    let numbers = if cluster.rank() == 0 { checkpoints.read() } else { Ok(Vec::new()) };
    let numbers = cluster.all_gather(&numbers?)?;
    if !numbers.is_empty() {
        let saved = format::from_numbers(&numbers).ok_or_else(|| checkpoints.refusal(DAMAGED))?;
        require_same(&saved, &records).map_err(|cause| checkpoints.refusal(cause))?;
        for ((state, problem), saved) in states.iter_mut().zip(&problems).zip(&saved) {
            resume(state, problem, saved).ok_or_else(|| checkpoints.refusal(DAMAGED))?;
        }
        records = saved;
    }
    let now = Instant::now();
    Ok(Arc::new(CheckpointWriter {
        places: problems.iter().map(identity).zip(0..).collect(),
        _problems: problems,
        checkpoints: checkpoints.clone(),
        cluster: cluster.clone(),
        book: Mutex::new(Book { records, saved_at: now, round_ended_at: now, is_closed: false }),
    }))
}

/// The error completes a sentence about the file.
fn require_same(saved: &[Record], wanted: &[Record]) -> Result<(), String> {
    let differs = |(saved, wanted): (&Record, &Record)| saved.digest != wanted.digest;
    if saved.len() != wanted.len() || saved.iter().zip(wanted).any(differs) {
        return Err("belongs to another problem: its points, costs, weights or rho differ".into());
    }
    let mut epsilons =
        saved.iter().zip(wanted).map(|(saved, wanted)| (saved.epsilon, wanted.epsilon));
    match epsilons.find(|(saved, wanted)| (saved / wanted - 1.0).abs() > EPSILON_ROUNDING) {
        Some((saved, wanted)) => {
            Err(format!("belongs to another problem: its epsilon is {saved}, not {wanted}"))
        }
        None => Ok(()),
    }
}

/// The problem at the ε of a resume_point's potentials.
fn at_stage(problem: &NormalizedProblem, resume_point: &ResumePoint) -> Option<NormalizedProblem> {
    let mut problem = problem.clone();
    problem.stats.epsilon = resume_point.history.last()?.epsilon;
    Some(problem)
}

/// None if the record does not fit the problem.
fn resume(state: &mut ProblemState, problem: &NormalizedProblem, saved: &Record) -> Option<()> {
    let Some((mut resume_point, potentials)) = saved.reached.clone() else { return Some(()) };
    Side::BOTH.iter().all(|&side| potentials[side].len() == problem.len(side)).then_some(())?;
    // Stages differ by powers of two, so this gives the very ε of each.
    resume_point.history.iter_mut().for_each(|sample| {
        sample.epsilon = sample.epsilon / saved.epsilon * problem.stats.epsilon;
    });
    let iterate = at_stage(problem, &resume_point)?.normalise(|side, i| potentials[side][i]);
    state.resume(resume_point, iterate);
    Some(())
}

/// Equal for the copies of a problem that its runs are given.
fn identity(problem: &NormalizedProblem) -> usize {
    Arc::as_ptr(&problem.weights[0]).addr()
}

struct CheckpointWriter {
    checkpoints: Checkpoints,
    cluster: Cluster,
    /// The place of each problem's record, by its identity, which lasts as long as the problem does.
    places: HashMap<usize, usize>,
    _problems: Vec<NormalizedProblem>,
    book: Mutex<Book>,
}

struct Book {
    records: Vec<Record>,
    saved_at: Instant,
    round_ended_at: Instant,
    /// After a cancellation nothing more is saved.
    is_closed: bool,
}

impl Journal for CheckpointWriter {
    fn note(
        &self,
        states: &mut dyn Iterator<Item = (usize, &ProblemState)>,
        engine: &mut dyn Engine,
        occasion: Occasion,
    ) -> Result<()> {
        let (mut book, now) =
            (self.book.lock().unwrap_or_else(PoisonError::into_inner), Instant::now());
        // It saves now if the interval would be over after another round like the last.
        let round = now - std::mem::replace(&mut book.round_ended_at, now);
        let is_due = now - book.saved_at + round >= self.checkpoints.interval;
        if book.is_closed || (occasion == Occasion::Round && !self.cluster.any(is_due)?) {
            return Ok(());
        }
        book.is_closed = occasion == Occasion::Cancellation;
        let snapshots = snapshots(states, engine)?;
        if snapshots.is_empty() {
            return Ok(());
        }
        book.saved_at = now;
        if self.cluster.rank() == 0 {
            snapshots.into_iter().for_each(|snapshot| _ = self.enter(snapshot, &mut book.records));
            self.write(&book.records);
        }
        Ok(())
    }
}

impl CheckpointWriter {
    /// A problem that has diverged keeps its last record.
    fn enter(&self, snapshot: Snapshot, records: &mut [Record]) -> Option<()> {
        let Snapshot { problem, resume_point, iterate } = snapshot;
        let potentials = at_stage(problem, &resume_point)?.restore(&iterate);
        potentials.iter().flatten().all(|potential| potential.is_finite()).then_some(())?;
        let record = &mut records[*self.places.get(&identity(problem))?];
        (record.epsilon, record.reached) =
            (problem.stats.epsilon, Some((resume_point, potentials)));
        Some(())
    }

    /// A full disk is no reason to lose the solve as well.
    fn write(&self, records: &[Record]) {
        let folder = &self.checkpoints.folder;
        if let Err(error) = file::write(folder, &format::to_bytes(&format::to_numbers(records))) {
            log::warn!("a checkpoint could not be saved in {}: {error}", folder.display());
        }
    }
}
