//! Arrays in files. What a file holds is known by its content, never by its name.

mod grey;
mod npy;
mod text;
mod write;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub use grey::write_tiles;
pub use write::ArrayOutput;

use crate::console;
use crate::failure::{Failure, Result};

/// The most numbers in one array, read or written: 4 GiB of f64.
pub const MAX_VALUES: usize = 1 << 29;
/// The largest input that is held in memory to be parsed: text, an image, or a pipe.
const MAX_BYTES: u64 = 4 << 30;

/// What is wrong with a file. [`read`] puts the file's name before it.
type Cause = String;
type Parsed<T> = std::result::Result<T, Cause>;

/// Numbers in C order. There is at least one.
#[derive(Debug, PartialEq)]
pub struct Array {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
    /// In lower case. Empty unless the file has a header.
    pub column_names: Vec<String>,
}

impl Array {
    fn new(shape: Vec<usize>, values: Vec<f64>) -> Self {
        Self { shape, values, column_names: Vec::new() }
    }

    /// Text has no way to hold a plain list but as a row or a column.
    pub fn is_line(&self) -> bool {
        matches!(self.shape[..], [] | [_] | [1, _] | [_, 1])
    }
}

/// What a file is read for. It decides which values are allowed, and settles some ambiguous tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Points,
    Costs,
    Kernel,
    Histogram,
    Weights { count: usize },
    Potentials,
}

impl Role {
    /// The rule that `value` breaks, if any. The library checks too, but knows no file or line.
    fn objection(self, value: f64) -> Option<&'static str> {
        let finite = value.is_finite();
        let mass = finite && value >= 0.0;
        let (allowed, rule) = match self {
            Self::Points => (finite, "coordinates must be finite"),
            Self::Costs => {
                (finite || value == f64::INFINITY, "costs must be finite, or inf to forbid a pair")
            }
            Self::Kernel => (mass, "a kernel must be finite and not negative"),
            Self::Histogram => (mass, "a histogram must be finite and not negative"),
            Self::Weights { .. } => (mass, "weights must be finite and not negative"),
            Self::Potentials => (finite, "potentials must be finite"),
        };
        (!allowed).then_some(rule)
    }
}

/// Reads the array at `path`, and tells the user of any guess that this took.
pub fn read(path: &Path, role: Role) -> Result<Array> {
    let mut notes = Vec::new();
    let array = open(path, role, &mut notes).map_err(|cause| Failure::file(path, cause))?;
    for note in notes {
        console::note(format_args!("note: {}: {note}", path.display()));
    }
    Ok(array)
}

/// A shape for messages, such as `3 × 2`.
pub fn describe(shape: &[usize]) -> String {
    if shape.is_empty() {
        return "1".to_owned();
    }
    let sides: Vec<_> = shape.iter().map(usize::to_string).collect();
    sides.join(" × ")
}

fn open(path: &Path, role: Role, notes: &mut Vec<String>) -> Parsed<Array> {
    if path.is_dir() {
        return Err("is a folder, not a file".into());
    }
    let file = File::open(path).map_err(unreadable)?;
    let metadata = file.metadata().map_err(unreadable)?;
    let size = metadata.is_file().then_some(metadata.len());
    parse(file, size, role, notes)
}

/// `size` is `None` for a pipe.
fn parse(
    mut input: impl Read,
    size: Option<u64>,
    role: Role,
    notes: &mut Vec<String>,
) -> Parsed<Array> {
    let mut head = Vec::new();
    input.by_ref().take(4096).read_to_end(&mut head).map_err(unreadable)?;
    let input = head.as_slice().chain(input);

    if head.starts_with(npy::MAGIC) {
        return match size {
            Some(size) => npy::read(input, size, role),
            None => {
                let bytes = read_whole(input, None)?;
                npy::read(bytes.as_slice(), bytes.len() as u64, role)
            }
        };
    }
    if grey::is_image(&head) {
        return match role {
            Role::Histogram => grey::read(&read_whole(input, size)?, notes),
            _ => Err("is an image; only `--grid` and `transfer` read images".into()),
        };
    }
    if let Some(format) = foreign_format(&head) {
        return Err(format!("is {format}; save the array as .npy or as delimited text"));
    }
    text::read(&read_whole(input, size)?, role, notes)
}

fn foreign_format(head: &[u8]) -> Option<&'static str> {
    const SIGNATURES: [(&[u8], &str); 8] = [
        (b"PK\x03\x04", "a zip archive, such as .npz, .xlsx or .pt"),
        (b"\x1f\x8b", "compressed with gzip"),
        (b"\xd0\xcf\x11\xe0", "an Excel workbook"),
        (b"\x89HDF", "an HDF5 file"),
        (b"MATLAB 5.0 MAT", "a MATLAB file"),
        (b"MATLAB 7.3 MAT", "a MATLAB file"),
        (b"PAR1\x15", "a Parquet file"),
        (b"%PDF-", "a PDF document"),
    ];
    let known = SIGNATURES.iter().find(|(signature, _)| head.starts_with(signature));
    match known {
        Some(&(_, format)) => Some(format),
        None => (!text::is_text(head)).then_some("in a binary format that is not supported"),
    }
}

fn read_whole(input: impl Read, size: Option<u64>) -> Parsed<Vec<u8>> {
    let too_large = || format!("is larger than the limit of {} GiB", MAX_BYTES >> 30);
    let size = size.unwrap_or(0);
    if size > MAX_BYTES {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    reserve(&mut bytes, usize::try_from(size).map_err(|_| too_large())?)?;
    input.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(too_large());
    }
    Ok(bytes)
}

fn check_count(count: usize) -> Parsed<()> {
    if count > MAX_VALUES {
        return Err(format!("holds more than the limit of {MAX_VALUES} numbers"));
    }
    Ok(())
}

/// Makes room for `more` items, where `Vec::reserve` would abort.
fn reserve<T>(items: &mut Vec<T>, more: usize) -> Parsed<()> {
    items.try_reserve(more).map_err(|_| {
        let mebibytes = (items.len() + more).saturating_mul(size_of::<T>()) >> 20;
        format!("needs {mebibytes} MiB, which is more memory than there is")
    })
}

fn unreadable(error: io::Error) -> Cause {
    format!("cannot be read: {error}")
}

#[cfg(test)]
mod tests;
