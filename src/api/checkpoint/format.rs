//! A checkpoint as numbers, and those as bytes. docs/files.md describes the format, and every later
//! release has to read it.

use crate::control::{ResumePoint, Sample};
use crate::geometry::{digest, halves};

const MAGIC: &[u8] = b"sinkhorn checkpoint\n";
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
    let (mut numbers, or_nan) =
        (vec![records.len() as f64], |x: Option<f64>| x.unwrap_or(f64::NAN));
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
    let mut rest = Numbers(numbers);
    let records = (0..rest.count()?).map(|_| rest.record()).collect();
    if rest.0.is_empty() { records } else { None }
}

pub(super) fn to_bytes(numbers: &[f64]) -> Vec<u8> {
    let checked = numbers.iter().copied().chain(checksum(numbers));
    let mut bytes = [MAGIC, &VERSION.to_le_bytes()].concat();
    bytes.extend(checked.flat_map(f64::to_le_bytes));
    bytes
}

pub(super) const DAMAGED: &str = "is damaged";

/// The error completes a sentence about the file.
pub(super) fn from_bytes(bytes: &[u8]) -> Result<Vec<f64>, String> {
    let rest = bytes.strip_prefix(MAGIC).ok_or("is not one of this solver's")?;
    let (&version, rest) = rest.split_first_chunk().ok_or(DAMAGED)?;
    let version = u32::from_le_bytes(version);
    if version != VERSION {
        return Err(format!(
            "has the format {version}, but this release reads only format {VERSION}"
        ));
    }
    let (words, []) = rest.as_chunks() else { return Err(DAMAGED.into()) };
    let mut numbers: Vec<f64> = words.iter().copied().map(f64::from_le_bytes).collect();
    let stored = numbers.split_off(numbers.len().saturating_sub(2));
    if stored == checksum(&numbers) { Ok(numbers) } else { Err(DAMAGED.into()) }
}

fn checksum(numbers: &[f64]) -> [f64; 2] {
    halves(digest(numbers.iter().flat_map(|number| halves(number.to_bits()))))
}

/// Those that are left to read.
struct Numbers<'a>(&'a [f64]);

impl Numbers<'_> {
    fn next(&mut self, is_valid: impl Fn(f64) -> bool) -> Option<f64> {
        self.0.split_off_first().copied().filter(|&number| is_valid(number))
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

    fn record(&mut self) -> Option<Record> {
        let (digest, epsilon) = ([self.count()?, self.count()?].map(f64::from), self.positive()?);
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
