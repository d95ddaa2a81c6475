//! A checkpoint as numbers, and those as bytes. docs/files.md describes the format, and every later
//! release has to read it.

use std::io::{BufReader, ErrorKind, Read};

use crate::control::{ResumePoint, Sample};
use crate::geometry::{digest, halves};

const MAGIC: &[u8; 20] = b"sinkhorn checkpoint\n";
const VERSION: u32 = 1;

/// One problem of a checkpoint.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Record {
    /// [`NormalizedProblem::digest`](crate::problem::NormalizedProblem::digest), in halves.
    pub digest: [f64; 2],
    pub epsilon: f64,
    /// With f and g as the user would see them. They depend on no centering, order or backend.
    pub reached: Option<(ResumePoint, [Vec<f64>; 2])>,
}

pub(super) fn to_numbers(records: &[Record]) -> Vec<f64> {
    let mut numbers = vec![records.len() as f64];
    let or_nan = |x: Option<f64>| x.unwrap_or(f64::NAN);
    for Record { digest, epsilon, reached } in records {
        let samples = reached.as_ref().map_or(0, |(resume_point, _)| resume_point.history.len());
        numbers.extend([digest[0], digest[1], *epsilon, samples as f64]);
        let Some((resume_point, potentials)) = reached else { continue };
        for &Sample { iteration, marginal_error, epsilon, omega, theta_squared } in
            &resume_point.history
        {
            numbers.extend([
                iteration.into(),
                marginal_error,
                epsilon,
                omega,
                or_nan(theta_squared),
            ]);
        }
        let ResumePoint { iterations, newton_steps, repeats, stage_goal, omega, .. } =
            *resume_point;
        numbers.extend([iterations, newton_steps, repeats].map(f64::from));
        numbers.extend([stage_goal, omega, or_nan(resume_point.settled_estimate)]);
        for potential in potentials {
            numbers.push(potential.len() as f64);
            numbers.extend(potential);
        }
    }
    numbers
}

/// None if they make no checkpoint.
pub(super) fn from_numbers(numbers: &[f64]) -> Option<Vec<Record>> {
    let mut rest = numbers.iter().copied();
    Numbers(&mut rest).records().filter(|_| rest.len() == 0)
}

pub(super) fn to_bytes(numbers: &[f64]) -> Vec<u8> {
    let checked = numbers.iter().copied().chain(checksum(numbers));
    let mut bytes = [&MAGIC[..], &VERSION.to_le_bytes()].concat();
    bytes.extend(checked.flat_map(f64::to_le_bytes));
    bytes
}

pub(super) const DAMAGED: &str = "is damaged";

/// The numbers of a file, of which no more is read than its records take. The error completes a
/// sentence about the file.
pub(super) fn read(file: impl Read) -> Result<Vec<f64>, String> {
    let mut input = BufReader::new(file);
    if next_bytes(&mut input)?.as_ref() != Some(MAGIC) {
        return Err("is not one of this solver's".into());
    }
    let version = u32::from_le_bytes(next_bytes(&mut input)?.ok_or(DAMAGED)?);
    if version != VERSION {
        return Err(format!(
            "has the format {version}, but this release reads only format {VERSION}"
        ));
    }
    let mut numbers = Vec::new();
    let mut failure = None;
    let mut kept = std::iter::from_fn(|| {
        let bytes = next_bytes(&mut input).map_err(|cause| failure = Some(cause)).ok()??;
        numbers.push(f64::from_le_bytes(bytes));
        numbers.last().copied()
    });
    let stored = Numbers(&mut kept).records().and_then(|_| Some([kept.next()?, kept.next()?]));
    numbers.truncate(numbers.len().saturating_sub(2));
    if stored == Some(checksum(&numbers)) && next_bytes::<1>(&mut input)?.is_none() {
        return Ok(numbers);
    }
    Err(failure.unwrap_or(DAMAGED.into()))
}

/// None if the file ends before them.
fn next_bytes<const N: usize>(input: &mut impl Read) -> Result<Option<[u8; N]>, String> {
    let mut bytes = [0; N];
    match input.read_exact(&mut bytes) {
        Ok(()) => Ok(Some(bytes)),
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(None),
        Err(error) => Err(format!("cannot be read: {error}")),
    }
}

fn checksum(numbers: &[f64]) -> [f64; 2] {
    halves(digest(numbers.iter().flat_map(|number| halves(number.to_bits()))))
}

/// Those that are left to read.
struct Numbers<'a>(&'a mut dyn Iterator<Item = f64>);

impl Numbers<'_> {
    fn next(&mut self, is_valid: impl Fn(f64) -> bool) -> Option<f64> {
        self.0.next().filter(|&number| is_valid(number))
    }

    fn count(&mut self) -> Option<u32> {
        self.next(|number| f64::from(number as u32) == number).map(|number| number as u32)
    }

    fn positive(&mut self) -> Option<f64> {
        self.next(|number| number > 0.0 && number.is_finite())
    }

    fn omega(&mut self) -> Option<f64> {
        self.next(|omega| omega > 0.0 && omega < 2.0)
    }

    fn estimate(&mut self) -> Option<Option<f64>> {
        self.next(|_| true).map(|estimate| Some(estimate).filter(|estimate| !estimate.is_nan()))
    }

    fn potential(&mut self) -> Option<Vec<f64>> {
        (0..self.count()?).map(|_| self.next(f64::is_finite)).collect()
    }

    fn sample(&mut self) -> Option<Sample> {
        Some(Sample {
            iteration: self.count()?,
            marginal_error: self.next(|error| error >= 0.0)?,
            epsilon: self.positive()?,
            omega: self.omega()?,
            theta_squared: self.estimate()?,
        })
    }

    fn records(&mut self) -> Option<Vec<Record>> {
        (0..self.count()?).map(|_| self.record()).collect()
    }

    fn record(&mut self) -> Option<Record> {
        let digest = [self.count()?, self.count()?].map(f64::from);
        let epsilon = self.positive()?;
        let history: Vec<_> = (0..self.count()?).map(|_| self.sample()).collect::<Option<_>>()?;
        if history.is_empty() {
            return Some(Record { digest, epsilon, reached: None });
        }
        let resume_point = ResumePoint {
            history,
            iterations: self.count()?,
            newton_steps: self.count()?,
            repeats: self.count()?,
            stage_goal: self.positive()?,
            omega: self.omega()?,
            settled_estimate: self.estimate()?,
        };
        let reached = Some((resume_point, [self.potential()?, self.potential()?]));
        Some(Record { digest, epsilon, reached })
    }
}
