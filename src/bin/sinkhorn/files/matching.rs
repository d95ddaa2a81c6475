//! Writing a matching: for each source the number of its target, or its name.

use std::io::Write;
use std::path::Path;

use npyz::WriterBuilder;

use super::write::{Format, Labels, format_of};
use crate::failure::{Failure, Result};
use crate::output::{Output, Outputs, Written};

/// What stands for the target of a source that sends nothing.
const UNMATCHED: i64 = -1;

/// A file that was found fit for the matchings of a batch.
pub struct MatchingOutput {
    output: Output,
    /// The number of sources, after that of the problems if they are stacked.
    shape: Vec<usize>,
    /// That of a text file. Without one, the file is NumPy's.
    delimiter: Option<char>,
    labels: Labels,
}

impl MatchingOutput {
    pub fn claim(
        outputs: &mut Outputs,
        path: &Path,
        shape: Vec<usize>,
        labels: Labels,
    ) -> Result<Self> {
        let output = outputs.claim(path)?;
        let delimiter = match format_of(path) {
            Some(Format::Npy) => None,
            Some(Format::Text(delimiter)) => Some(delimiter),
            _ => {
                let cause = "names no format for a matching; use .npy, .csv, .tsv or .txt";
                return Err(Failure::file(path, cause));
            }
        };
        Ok(Self { output, shape, delimiter, labels })
    }

    /// `plans` has the entries of each problem's plan.
    pub fn write(&self, plans: &[Vec<(usize, usize, f64)>]) -> Result<()> {
        let sources = self.shape[self.shape.len() - 1];
        let mut matchings = Vec::new();
        for (index, entries) in plans.iter().enumerate() {
            matchings.push(targets(entries, sources).map_err(|cause| {
                let cause = format_args!(
                    "the plan is not one to one: {cause}. --plan FILE.mtx holds any plan"
                );
                Failure::file(self.output.path(), cause).in_batch(index, plans.len())
            })?);
        }
        self.output.write(|file| match (self.delimiter, &self.shape[..]) {
            (None, _) => self.write_npy(file, matchings.concat()),
            (Some(delimiter), [_]) if self.labels.are_given() => {
                self.write_names(file, &matchings[0], delimiter)
            }
            (Some(_), [_]) => write_numbers(file, &matchings, '\n'),
            (Some(delimiter), _) => write_numbers(file, &matchings, delimiter),
        })
    }

    fn write_npy(&self, file: impl Write, targets: Vec<i64>) -> Written {
        let shape: Vec<u64> = self.shape.iter().map(|&side| side as u64).collect();
        let mut writer =
            npyz::WriteOptions::new().default_dtype().shape(&shape).writer(file).begin_nd()?;
        writer.extend(targets)?;
        Ok(writer.finish()?)
    }

    fn write_names(&self, file: &mut impl Write, targets: &[i64], delimiter: char) -> Written {
        writeln!(file, "source{delimiter}target")?;
        for (i, &j) in targets.iter().enumerate() {
            let target = usize::try_from(j).map(|j| self.labels.cell(1, j)).unwrap_or_default();
            writeln!(file, "{}{delimiter}{target}", self.labels.cell(0, i))?;
        }
        Ok(())
    }
}

/// Each source's target, or else why the entries are no matching.
fn targets(
    entries: &[(usize, usize, f64)],
    sources: usize,
) -> std::result::Result<Vec<i64>, String> {
    let mut targets = vec![UNMATCHED; sources];
    let mut taken = std::collections::HashSet::new();
    for &(i, j, _) in entries {
        if targets[i] != UNMATCHED {
            return Err(format!("source {i}, counted from 0, sends to several targets"));
        }
        if !taken.insert(j) {
            return Err(format!("target {j}, counted from 0, receives from several sources"));
        }
        targets[i] = j as i64;
    }
    Ok(targets)
}

fn write_numbers(file: &mut impl Write, matchings: &[Vec<i64>], between: char) -> Written {
    for targets in matchings {
        let cells: Vec<_> = targets.iter().map(i64::to_string).collect();
        writeln!(file, "{}", cells.join(&between.to_string()))?;
    }
    Ok(())
}
