//! Writing arrays and sparse matrices, in the format that the file's name asks for.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use npyz::WriterBuilder;

use super::array::describe;
use super::clouds::write_ply;
use super::limits::MAX_VALUES;
use super::text::number;
use crate::failure::{Failure, Result};
use crate::output::{Output, Outputs, Written};

/// What a text output has around its numbers. With neither rows nor columns it has nothing.
#[derive(Clone, Default)]
pub struct Labels {
    pub corner: String,
    /// Those of the rows and those of the columns. A side without any is numbered from 0.
    pub sides: [Arc<[String]>; 2],
}

impl Labels {
    pub(super) fn are_given(&self) -> bool {
        self.sides.iter().any(|side| !side.is_empty())
    }

    pub(super) fn cell(&self, side: usize, index: usize) -> String {
        self.sides[side].get(index).map_or_else(|| index.to_string(), |label| as_cell(label))
    }
}

/// In quotes where it needs them. A spreadsheet would run a cell that starts like a formula.
fn as_cell(label: &str) -> String {
    let is_formula =
        label.trim_start().starts_with(['=', '+', '-', '@']) && number(label).is_none();
    let text = if is_formula { format!("'{label}") } else { label.to_owned() };
    let is_plain =
        !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "._-'".contains(c));
    if is_plain { text } else { format!("\"{}\"", text.replace('"', "\"\"")) }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    Npy,
    /// With what stands between the values of a row.
    Text(char),
    Ply,
    Market,
}

pub(super) fn format_of(path: &Path) -> Option<Format> {
    Some(match path.extension().unwrap_or_default().to_ascii_lowercase().to_str()? {
        "npy" => Format::Npy,
        "csv" | "" => Format::Text(','),
        "tsv" => Format::Text('\t'),
        "txt" | "dat" | "xyz" => Format::Text(' '),
        "ply" => Format::Ply,
        "mtx" => Format::Market,
        _ => return None,
    })
}

/// A file that was found fit for an array of a known shape.
pub struct ArrayOutput {
    output: Output,
    shape: Vec<usize>,
    format: Format,
    pub labels: Labels,
    /// For PLY.
    pub faces: Arc<[Vec<u32>]>,
}

impl ArrayOutput {
    /// Whether the name asks for a format that can hold any table.
    pub fn is_named(path: &Path) -> bool {
        matches!(format_of(path), Some(Format::Npy | Format::Text(_)))
    }

    /// `are_points` allows PLY.
    pub fn claim(
        outputs: &mut Outputs,
        path: &Path,
        shape: Vec<usize>,
        are_points: bool,
    ) -> Result<Self> {
        let output = outputs.claim(path)?;
        let size = describe(&shape);
        let refuse = |cause: String| Err(Failure::file(path, cause));
        let fits_ply = are_points && matches!(shape[..], [_, 2 | 3]);
        let format = match format_of(path) {
            Some(Format::Ply) if !fits_ply => {
                return refuse(format!(
                    "PLY holds one cloud in 2 or 3 dimensions, not an array of {size}; use .npy"
                ));
            }
            Some(Format::Text(_)) if shape.len() > 2 => {
                return refuse(format!("text cannot hold an array of {size}; use .npy"));
            }
            None | Some(Format::Market) => {
                let last = if fits_ply { ", .txt or .ply" } else { " or .txt" };
                return refuse(format!("names no array format; use .npy, .csv, .tsv{last}"));
            }
            Some(format) => format,
        };
        if shape.iter().fold(1, |count: usize, &side| count.saturating_mul(side)) > MAX_VALUES {
            return refuse(format!(
                "would hold {size} numbers, and the limit is {MAX_VALUES}; a .mtx file holds only the entries of a plan that matter, and the potentials of --out describe all of it"
            ));
        }
        Ok(Self { output, shape, format, labels: Labels::default(), faces: Arc::default() })
    }

    /// Writes the values of `parts` end to end. Only one part is in memory at a time.
    pub fn write<Part: AsRef<[f64]>>(
        &self,
        mut parts: impl Iterator<Item = sinkhorn_wgpu::Result<Part>>,
    ) -> Result<()> {
        let width = self.shape.get(1).copied().unwrap_or(1);
        self.output.write(|file| match self.format {
            Format::Text(delimiter) => parts.try_for_each(|part| {
                write_rows(file, part?.as_ref(), width, delimiter, &self.labels)
            }),
            Format::Ply => {
                parts.try_for_each(|part| write_ply(file, part?.as_ref(), width, &self.faces))
            }
            Format::Npy | Format::Market => write_npy(file, &self.shape, parts),
        })
    }
}

/// A file that was found fit for the entries of a sparse matrix.
pub struct EntriesOutput {
    output: Output,
    format: Format,
}

impl EntriesOutput {
    /// Whether the name alone asks for entries.
    pub fn is_named(path: &Path) -> bool {
        format_of(path) == Some(Format::Market)
    }

    pub fn claim(outputs: &mut Outputs, path: &Path) -> Result<Self> {
        let format = format_of(path).filter(|&format| format != Format::Ply);
        Ok(Self {
            output: outputs.claim(path)?,
            format: format.ok_or_else(|| {
                Failure::file(
                    path,
                    "names no format for a sparse plan; use .mtx, .csv, .tsv, .txt or .npy",
                )
            })?,
        })
    }

    pub fn write(
        &self,
        [m, n]: [usize; 2],
        labels: &Labels,
        entries: &[(usize, usize, f64)],
    ) -> Result<()> {
        self.output.write(|file| match self.format {
            Format::Text(delimiter) => {
                let names =
                    if labels.are_given() { ["source", "target"] } else { ["row", "column"] };
                writeln!(file, "{}{delimiter}{}{delimiter}mass", names[0], names[1])?;
                Ok(entries.iter().try_for_each(|&(i, j, mass)| {
                    writeln!(
                        file,
                        "{}{delimiter}{}{delimiter}{mass:?}",
                        labels.cell(0, i),
                        labels.cell(1, j)
                    )
                })?)
            }
            Format::Market => {
                writeln!(
                    file,
                    "%%MatrixMarket matrix coordinate real general\n{m} {n} {}",
                    entries.len()
                )?;
                Ok(entries
                    .iter()
                    .try_for_each(|&(i, j, mass)| writeln!(file, "{} {} {mass:?}", i + 1, j + 1))?)
            }
            Format::Npy | Format::Ply => write_npy(
                file,
                &[entries.len(), 3],
                entries.iter().map(|&(i, j, mass)| Ok([i as f64, j as f64, mass])),
            ),
        })
    }
}

fn write_npy<Part: AsRef<[f64]>>(
    file: impl Write,
    shape: &[usize],
    parts: impl Iterator<Item = sinkhorn_wgpu::Result<Part>>,
) -> Written {
    let shape: Vec<u64> = shape.iter().map(|&side| side as u64).collect();
    let mut writer =
        npyz::WriteOptions::<f64>::new().default_dtype().shape(&shape).writer(file).begin_nd()?;
    for part in parts {
        writer.extend(part?.as_ref().iter().copied())?;
    }
    Ok(writer.finish()?)
}

fn write_rows(
    file: &mut impl Write,
    values: &[f64],
    width: usize,
    delimiter: char,
    labels: &Labels,
) -> Written {
    if labels.are_given() {
        write!(file, "{}", as_cell(&labels.corner))?;
        (0..width).try_for_each(|column| write!(file, "{delimiter}{}", labels.cell(1, column)))?;
        writeln!(file)?;
    }
    for (index, value) in values.iter().enumerate() {
        if index % width == 0 && labels.are_given() {
            write!(file, "{}{delimiter}", labels.cell(0, index / width))?;
        }
        let end = if (index + 1) % width == 0 { '\n' } else { delimiter };
        // The shortest digits that read back to the same value, with an exponent where it is long.
        write!(file, "{value:?}{end}")?;
    }
    Ok(())
}
