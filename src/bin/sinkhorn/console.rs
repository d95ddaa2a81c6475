//! Standard output and standard error. `println!` and `eprintln!` panic on a closed pipe.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::failure::{Failure, Result};

static IS_SILENT: AtomicBool = AtomicBool::new(false);

/// Drops all notes from here on, since another rank says the same.
#[cfg(feature = "mpi")]
pub fn silence() {
    IS_SILENT.store(true, Ordering::Relaxed);
}

/// Prints a result and a line break. A reader that has left, as `head` does, is no failure.
pub fn print(text: impl Display) -> Result<()> {
    match writeln!(io::stdout().lock(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::other(format_args!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Prints a message to standard error. If that fails, there is nowhere left to say so.
pub fn note(text: impl Display) {
    if !IS_SILENT.load(Ordering::Relaxed) {
        let _ = writeln!(io::stderr().lock(), "{text}");
    }
}

/// From here on the library's warnings become notes, such as that it fell back to the CPU.
pub fn show_warnings() {
    static WARNINGS: Warnings = Warnings { shown: Mutex::new(Vec::new()) };
    if log::set_logger(&WARNINGS).is_ok() {
        log::set_max_level(log::LevelFilter::Warn);
    }
}

struct Warnings {
    /// A batch may give the same warning for each of its problems.
    shown: Mutex<Vec<String>>,
}

impl log::Log for Warnings {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("sinkhorn_wgpu")
    }

    fn log(&self, record: &log::Record) {
        let warning = record.args().to_string();
        if self.enabled(record.metadata())
            && let Ok(mut shown) = self.shown.lock()
            && !shown.contains(&warning)
        {
            note(format_args!("note: {warning}"));
            shown.push(warning);
        }
    }

    fn flush(&self) {}
}
