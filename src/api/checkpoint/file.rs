//! The one file of a folder for checkpoints, which is replaced whole or not at all.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

const NAME: &str = "checkpoint";
/// Only a process that is killed while it writes leaves this behind, and the next one replaces it.
const UNFINISHED: &str = "checkpoint.unfinished";

/// Makes sure that the folder can be written to, and returns the file if there is one.
pub(super) fn open(folder: &Path) -> io::Result<Option<File>> {
    fs::create_dir_all(folder)?;
    File::create(folder.join(UNFINISHED))?;
    fs::remove_file(folder.join(UNFINISHED))?;
    match File::open(folder.join(NAME)) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

pub(super) fn write(folder: &Path, bytes: &[u8]) -> io::Result<()> {
    let outcome = replace(folder, bytes);
    if outcome.is_err() {
        let _ = fs::remove_file(folder.join(UNFINISHED));
    }
    outcome
}

fn replace(folder: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = File::create(folder.join(UNFINISHED))?;
    file.write_all(bytes)?;
    // Without this, a power cut could leave the new name on a file that has no content yet.
    file.sync_all()?;
    drop(file);
    fs::rename(folder.join(UNFINISHED), folder.join(NAME))
}
