//! Output files: checked before the work starts, and written whole or not at all.

mod leftovers;
mod temporary;

use std::error::Error;
use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::failure::{Failure, Result};
use crate::interrupt;
pub use leftovers::{Leftover, quit};
use temporary::Temporary;

/// The files of one command. No output may replace an input or another output.
pub struct Outputs {
    inputs: Vec<PathBuf>,
    claimed: Vec<PathBuf>,
}

impl Outputs {
    pub fn protecting(inputs: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        Self {
            inputs: inputs.into_iter().filter_map(|path| fs::canonicalize(path).ok()).collect(),
            claimed: Vec::new(),
        }
    }

    /// Makes sure that `path` can be written later, and leaves nothing on disk.
    pub fn claim(&mut self, path: &Path) -> Result<Output> {
        let unwritable = |error| Failure::file(path, format_args!("cannot be written: {error}"));
        let existing = fs::metadata(path).ok();
        let ends_in_separator = path.to_string_lossy().ends_with(std::path::is_separator);
        if ends_in_separator || existing.as_ref().is_some_and(fs::Metadata::is_dir) {
            return Err(Failure::file(path, "is a folder; name a file to write"));
        }
        if existing.as_ref().is_some_and(|entry| !entry.is_file()) {
            return Ok(Output { path: path.to_owned(), file: None });
        }

        let file = resolve(path).map_err(unwritable)?;
        self.take_name(path, &file)?;
        // A rename would replace even a file that its owner has made read-only.
        match OpenOptions::new().write(true).open(&file) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(unwritable(error)),
            _ => {}
        }
        Temporary::beside(&file).map_err(unwritable)?;
        Ok(Output { path: path.to_owned(), file: Some(file) })
    }

    /// Keeps inputs and outputs apart from a file that the library writes, and checks for itself.
    pub fn reserve(&mut self, path: &Path) -> Result<()> {
        resolve(path).map_or(Ok(()), |file| self.take_name(path, &file))
    }

    /// `file` is what `path` resolves to.
    fn take_name(&mut self, path: &Path, file: &Path) -> Result<()> {
        let is_among = |files: &[PathBuf]| files.iter().any(|other| other == file);
        if is_among(&self.inputs) {
            return Err(Failure::file(
                path,
                "is an input, and would be replaced; choose another name",
            ));
        }
        if is_among(&self.claimed) {
            return Err(Failure::file(
                path,
                "is named for two outputs; choose another name for one",
            ));
        }
        self.claimed.push(file.to_owned());
        Ok(())
    }
}

/// A path that was found writable.
pub struct Output {
    path: PathBuf,
    /// The regular file behind `path`. `None` for a pipe or a device, which is written in place.
    file: Option<PathBuf>,
}

/// What filling an output gives: any encoder's error fits.
pub type Written = std::result::Result<(), Box<dyn Error>>;

impl Output {
    /// The path as the user gave it.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether this is a pipe or a device.
    pub fn is_stream(&self) -> bool {
        self.file.is_none()
    }

    /// Writes what `fill` produces. If anything fails, a file already at the path is untouched.
    pub fn write(&self, fill: impl FnOnce(&mut BufWriter<&File>) -> Written) -> Result<()> {
        match self.try_write(fill) {
            Err(error) if !is_closed_pipe(error.as_ref()) => Err(Failure::other(format_args!(
                "{}: cannot be written: {error}",
                self.path.display()
            ))),
            _ => Ok(()),
        }
    }

    fn try_write(&self, fill: impl FnOnce(&mut BufWriter<&File>) -> Written) -> Written {
        let fill = |file: &File| -> Written {
            let mut writer = BufWriter::with_capacity(1 << 16, file);
            fill(&mut writer)?;
            Ok(writer.flush()?)
        };
        let Some(file) = &self.file else {
            return fill(&OpenOptions::new().write(true).open(&self.path)?);
        };
        let _ = interrupt::catch();
        let temporary = Temporary::beside(file)?;
        temporary.adopt_permissions(file);
        fill(temporary.file())?;
        Ok(temporary.persist(file)?)
    }
}

/// A folder for outputs. Dropping this removes the folders that it made, if they are still empty.
pub struct NewFolder {
    /// The outermost first.
    made: Vec<Leftover>,
}

impl NewFolder {
    pub fn create(path: &Path) -> Result<Self> {
        let is_missing = |folder: &&Path| folder.symlink_metadata().is_err();
        let missing: Vec<_> = path.ancestors().take_while(is_missing).collect();
        let folder = Self { made: missing.into_iter().rev().map(Leftover::new).collect() };
        fs::create_dir_all(path).map_err(|error| {
            Failure::file(path, format_args!("cannot be made a folder: {error}"))
        })?;
        Ok(folder)
    }
}

impl Drop for NewFolder {
    fn drop(&mut self) {
        for folder in self.made.iter().rev() {
            let _ = fs::remove_dir(folder.path());
        }
    }
}

fn is_closed_pipe(error: &(dyn Error + 'static)) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}

/// The one name of the file at `path`, which need not exist. Links are followed, not replaced.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    match fs::canonicalize(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            let path = std::path::absolute(path)?;
            let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else {
                return Err(error);
            };
            if let Ok(target) = fs::read_link(&path) {
                return resolve(&folder.join(target));
            }
            let folder = fs::canonicalize(folder).map_err(|_| {
                io::Error::other(format!("there is no folder {}", folder.display()))
            })?;
            Ok(folder.join(name))
        }
        resolved => resolved,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_that_fails_keeps_the_old_file_and_leaves_no_other() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("result");
        fs::write(&path, "old").unwrap();
        let output = Outputs::protecting(["elsewhere"]).claim(&path).unwrap();

        let failure = output.write(|file| {
            file.write_all(&[0; 1 << 17])?;
            Err("the disk is full".into())
        });
        assert!(failure.unwrap_err().to_string().contains("the disk is full"));
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);

        output.write(|file| Ok(file.write_all(b"new")?)).unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
    }
}
