//! Decides when to save, and turns problems into records and back. On a cluster, rank 0 has the file.

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::file;
use super::format::{self, DAMAGED, Record};
use crate::control::ResumePoint;
use crate::core::Core;
use crate::error::{Error, Result, require};
use crate::geometry::{Side, halves};
use crate::peers::Peers;
use crate::platform::{Instant, lock};
use crate::problem::NormalizedProblem;
use crate::run::{Journal, Occasion, Snapshot};

/// The default ε is a sum, whose rounding depends on the number of ranks.
const EPSILON_ROUNDING: f64 = 1e-9;

/// Where and how often a solver saves.
#[derive(Clone, Debug)]
pub(in crate::api) struct Checkpoints {
    folder: PathBuf,
    interval: Duration,
}

impl Checkpoints {
    pub fn new(folder: PathBuf, interval: Duration) -> Self {
        Self { folder, interval }
    }

    /// Moves the problems on to where they were saved, and returns what saves them from there on.
    pub fn open(&self, core: &mut Core, peers: Option<Arc<dyn Peers>>) -> Result<Arc<dyn Journal>> {
        require!(!cfg!(target_arch = "wasm32"), "a browser has no folder to keep checkpoints in");
        open(self, core, peers)
    }

    fn refusal(&self, cause: impl fmt::Display) -> Error {
        Error::InvalidInput(format!(
            "the checkpoint in {} {cause}; choose another folder, or remove it to start afresh",
            self.folder.display()
        ))
    }

    /// The numbers of the file, if there is one.
    fn read(&self) -> Result<Vec<f64>> {
        let file = file::open(&self.folder).map_err(|error| {
            Error::System(format!(
                "checkpoints cannot be kept in {}: {error}",
                self.folder.display()
            ))
        })?;
        file.map_or(Ok(Vec::new()), format::read).map_err(|cause| self.refusal(cause))
    }
}

fn open(
    checkpoints: &Checkpoints,
    core: &mut Core,
    peers: Option<Arc<dyn Peers>>,
) -> Result<Arc<dyn Journal>> {
    let problems: Vec<_> =
        (0..core.len()).filter_map(|place| core.problem(place).cloned()).collect();
    let record = |problem: &NormalizedProblem| {
        Ok(Record {
            digest: halves(problem.digest()?),
            epsilon: problem.stats.epsilon,
            reached: None,
        })
    };
    let mut records = problems.iter().map(record).collect::<Result<Vec<_>>>()?;
    let numbers = match &peers {
        None => checkpoints.read()?,
        Some(peers) if peers.is_first() => peers.all_gather(&checkpoints.read()?)?,
        Some(peers) => peers.all_gather(&[])?,
    };
    if !numbers.is_empty() {
        let saved = format::from_numbers(&numbers).ok_or_else(|| checkpoints.refusal(DAMAGED))?;
        require_same(&saved, &records).map_err(|cause| checkpoints.refusal(cause))?;
        for (place, (problem, saved)) in problems.iter().zip(&saved).enumerate() {
            resume(core, place, problem, saved).ok_or_else(|| checkpoints.refusal(DAMAGED))?;
        }
        records = saved;
    }
    let now = Instant::now();
    Ok(Arc::new(CheckpointWriter {
        places: problems.iter().map(identity).zip(0..).collect(),
        _problems: problems,
        checkpoints: checkpoints.clone(),
        peers,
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

/// The problem at the ε of a resume point's potentials.
fn at_stage(problem: &NormalizedProblem, resume_point: &ResumePoint) -> Option<NormalizedProblem> {
    let mut problem = problem.clone();
    problem.stats.epsilon = resume_point.history.last()?.epsilon;
    Some(problem)
}

/// None if the record does not fit the problem.
fn resume(
    core: &mut Core,
    place: usize,
    problem: &NormalizedProblem,
    saved: &Record,
) -> Option<()> {
    let Some((mut resume_point, potentials)) = saved.reached.clone() else { return Some(()) };
    Side::BOTH.iter().all(|&side| potentials[side].len() == problem.len(side)).then_some(())?;
    // Stages differ by powers of two, so this gives the very ε of each.
    for sample in &mut resume_point.history {
        sample.epsilon = sample.epsilon / saved.epsilon * problem.stats.epsilon;
    }
    let iterate = at_stage(problem, &resume_point)?.normalise(|side, i| potentials[side][i]);
    core.resume(place, resume_point, iterate);
    Some(())
}

/// Equal for the copies of a problem that its runs are given.
fn identity(problem: &NormalizedProblem) -> usize {
    Arc::as_ptr(&problem.weights[0]).addr()
}

struct CheckpointWriter {
    checkpoints: Checkpoints,
    peers: Option<Arc<dyn Peers>>,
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
    fn is_due(&self, occasion: Occasion) -> Result<bool> {
        let mut book = lock(&self.book);
        let now = Instant::now();
        // It saves now if the interval would be over after another round like the last.
        let round = now - std::mem::replace(&mut book.round_ended_at, now);
        let is_due = now - book.saved_at + round >= self.checkpoints.interval;
        let is_due_anywhere = || self.peers.as_ref().map_or(Ok(is_due), |peers| peers.any(is_due));
        if book.is_closed || (occasion == Occasion::Round && !is_due_anywhere()?) {
            return Ok(false);
        }
        book.is_closed = occasion == Occasion::Cancellation;
        Ok(true)
    }

    fn save(&self, snapshots: Vec<Snapshot>) {
        if snapshots.is_empty() {
            return;
        }
        let mut book = lock(&self.book);
        book.saved_at = book.round_ended_at;
        if self.peers.as_ref().is_none_or(|peers| peers.is_first()) {
            for snapshot in snapshots {
                self.enter(snapshot, &mut book.records);
            }
            self.write(&book.records);
        }
    }
}

impl CheckpointWriter {
    /// A problem that has diverged keeps its last record.
    fn enter(&self, snapshot: Snapshot, records: &mut [Record]) -> Option<()> {
        let Snapshot { problem, resume_point, iterate } = snapshot;
        let potentials = at_stage(&problem, &resume_point)?.restore(&iterate);
        potentials.iter().flatten().all(|potential| potential.is_finite()).then_some(())?;
        let record = &mut records[*self.places.get(&identity(&problem))?];
        record.epsilon = problem.stats.epsilon;
        record.reached = Some((resume_point, potentials));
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
