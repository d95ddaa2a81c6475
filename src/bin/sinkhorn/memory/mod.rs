//! Refuses work for which the memory is not there, before the system would end the program for it.

mod allocator;
mod limits;

use std::fs;

/// For less than this, asking the system would take longer than the work.
const NEGLIGIBLE: u64 = 8 << 20;

/// Makes sure that so many more bytes can be had. The error completes a sentence about what needs them.
pub fn require(bytes: u64) -> Result<(), String> {
    if bytes < NEGLIGIBLE {
        return Ok(());
    }
    match limits::tightest(&|path| fs::read_to_string(path).ok()) {
        Some(limit) if limit.left < bytes => Err(format!(
            "needs about {} more memory, but {} leaves only {}",
            describe(bytes),
            limit.name,
            describe(limit.left)
        )),
        _ => Ok(()),
    }
}

fn describe(bytes: u64) -> String {
    match bytes >> 30 {
        0 => format!("{} MiB", bytes >> 20),
        _ => format!("{:.2} GiB", bytes as f64 / f64::from(1 << 30)),
    }
}
