//! Opens files, and keeps an account of how they were read.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::array::{Array, Content, describe};
use super::limits::{Parsed, read_whole, unreadable};
use super::reading::{Options, Reading, Role};
use super::{format, npy};
use crate::console;
use crate::failure::{Failure, Result};

#[derive(Default)]
pub struct Reader {
    /// Each file's name as it was given, its shape, and how it was read.
    accounts: Vec<(PathBuf, String, Vec<String>)>,
}

impl Reader {
    /// An array under its likelier reading.
    pub fn array(&mut self, path: &Path, role: Role) -> Result<Array> {
        let mut array = self.undecided(path, role, Options::default())?;
        let [width, _] = array.widths();
        self.settle(path, &mut array, width);
        Ok(array)
    }

    /// An array that is still to be [settled](Reader::settle).
    pub fn undecided(&mut self, path: &Path, role: Role, options: Options) -> Result<Array> {
        dense(self.content(path, role, options)?, role).map_err(|cause| Failure::file(path, cause))
    }

    /// As [`Reader::undecided`], but a sparse matrix stays so.
    pub fn content(&mut self, path: &Path, role: Role, options: Options) -> Result<Content> {
        let mut reading = Reading { options, ..reading_of(path, role) };
        let content = open(path)
            .and_then(|(file, size)| parse(file, size, &mut reading))
            .map_err(|cause| Failure::file(path, cause))?;
        let shape = match &content {
            Content::Dense(array) => describe(&array.full_shape()),
            Content::Sparse(triplets) => {
                format!("{} with {} entries", describe(&triplets.shape), triplets.entries.len())
            }
        };
        self.record(path, shape, reading);
        Ok(content)
    }

    pub fn weights(
        &mut self,
        file: &WeightsFile,
        count: usize,
        labels: &[String],
    ) -> Result<Array> {
        let (array, reading) =
            file.parse(count, labels).map_err(|cause| Failure::file(&file.path, cause))?;
        self.record(&file.path, describe(&array.shape), reading);
        Ok(array)
    }

    /// Ends the doubt about an array's first column, by one of its [widths](Array::widths).
    pub fn settle(&mut self, path: &Path, array: &mut Array, width: usize) {
        if array.doubt.take().is_none() || array.shape[1] == width {
            return;
        }
        array.label_rows();
        note(
            path,
            "column 1 is taken for the labels of the rows; if it is data, add --label-columns 0",
        );
        if let Some((_, shape, findings)) = self
            .accounts
            .iter_mut()
            .find(|(own, shape, _)| own == path && *shape != describe(&array.shape))
        {
            *shape = describe(&array.shape);
            findings.push("row labels in column 1".into());
        }
    }

    /// Adds to the latest account of a file.
    pub fn remark(&mut self, path: &Path, finding: impl Into<String>) {
        if let Some((.., findings)) = self.accounts.iter_mut().rfind(|(own, ..)| own == path) {
            findings.push(finding.into());
        }
    }

    /// A sentence for each file.
    pub fn accounts(self) -> Vec<String> {
        self.accounts
            .into_iter()
            .map(|(path, shape, findings)| {
                format!("{}: {shape} ({})", path.display(), findings.join("; "))
            })
            .collect()
    }

    fn record(&mut self, path: &Path, shape: String, reading: Reading) {
        for text in reading.notes.iter() {
            note(path, text);
        }
        self.accounts.push((path.to_owned(), shape, reading.findings));
    }
}

/// Its bytes are kept, because how many weights it holds may settle how another file is read.
pub struct WeightsFile {
    path: PathBuf,
    bytes: Vec<u8>,
}

impl WeightsFile {
    pub fn open(path: &Path) -> Result<Self> {
        let bytes = open(path).and_then(|(file, size)| read_whole(file, size));
        Ok(Self {
            path: path.to_owned(),
            bytes: bytes.map_err(|cause| Failure::file(path, cause))?,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether it can be read as this many weights, for one problem or for each of several.
    pub fn holds(&self, count: usize) -> bool {
        self.parse(count, &[]).is_ok_and(|(array, _)| {
            array.values.len() == count || array.shape.get(1) == Some(&count)
        })
    }

    fn parse(&self, count: usize, labels: &[String]) -> Parsed<(Array, Reading)> {
        let mut reading =
            Reading { points: labels.to_vec(), ..reading_of(&self.path, Role::Weights { count }) };
        let content =
            format::parse(self.bytes.as_slice(), Some(self.bytes.len() as u64), &mut reading)?;
        Ok((dense(content, reading.role)?, reading))
    }
}

/// The file that an argument names. `data.npz:x` stands for a part of `data.npz`, unless a file has that name.
pub fn file_of(path: &Path) -> &Path {
    split(path).0
}

fn split(path: &Path) -> (&Path, Option<&str>) {
    let parts = path
        .to_str()
        .and_then(|text| text.rsplit_once(':'))
        .filter(|(file, _)| !path.exists() && Path::new(file).is_file());
    parts.map_or((path, None), |(file, member)| (Path::new(file), Some(member)))
}

fn reading_of(path: &Path, role: Role) -> Reading {
    let (file, member) = split(path);
    let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let extension = name
        .trim_end_matches(".gz")
        .rsplit_once('.')
        .map_or("", |(_, extension)| extension)
        .to_owned();
    Reading { member: member.map(String::from), extension, ..Reading::new(role) }
}

/// With its size, unless it is a pipe.
fn open(path: &Path) -> Parsed<(File, Option<u64>)> {
    if path.is_dir() {
        return Err("is a folder, not a file".into());
    }
    let file = File::open(file_of(path)).map_err(unreadable)?;
    let metadata = file.metadata().map_err(unreadable)?;
    Ok((file, metadata.is_file().then_some(metadata.len())))
}

fn parse(mut file: File, size: Option<u64>, reading: &mut Reading) -> Parsed<Content> {
    match size.map(|size| npy::read_share(&mut file, size, reading)).transpose()?.flatten() {
        Some(rows) => Ok(Content::Dense(rows)),
        None => format::parse(file, size, reading),
    }
}

fn dense(content: Content, role: Role) -> Parsed<Array> {
    match content {
        Content::Dense(array) => Ok(array),
        Content::Sparse(triplets) => {
            let array = Array::new(triplets.shape.into(), triplets.dense(role)?);
            Ok(Array { labels: triplets.labels, ..array })
        }
    }
}

fn note(path: &Path, text: &str) {
    console::note(format_args!("note: {}: {text}", path.display()));
}
