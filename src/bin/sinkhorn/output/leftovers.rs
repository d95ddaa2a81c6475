//! Unfinished files and empty folders, which are removed even if the program has to quit at once.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

/// In the order in which they were made.
static PATHS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// While this lives, [`quit`] removes the file or the empty folder at its path.
pub struct Leftover(PathBuf);

impl Leftover {
    pub fn new(path: &Path) -> Self {
        PATHS.lock().unwrap_or_else(PoisonError::into_inner).push(path.to_owned());
        Self(path.to_owned())
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Leftover {
    fn drop(&mut self) {
        PATHS.lock().unwrap_or_else(PoisonError::into_inner).retain(|path| *path != self.0);
    }
}

/// Ends the program from any thread, without waiting for the work in hand.
pub fn quit(status: i32) -> ! {
    // This very thread holds the lock if it ran out of memory while it added a path.
    let paths = PATHS.try_lock();
    for path in paths.iter().flat_map(|paths| paths.iter().rev()) {
        let _ = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
    }
    std::process::exit(status)
}
