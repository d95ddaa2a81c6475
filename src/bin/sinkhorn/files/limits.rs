//! How much a file may hold, and reads that keep to that.

use std::io::{self, Read};

/// The most numbers in one array, read or written: 4 GiB of f64.
pub const MAX_VALUES: usize = 1 << 29;
/// The largest input that is held in memory to be parsed, or that is unpacked.
pub const MAX_BYTES: u64 = 4 << 30;

/// What is wrong with a file. Its reader puts the file's name before it.
pub type Cause = String;
pub type Parsed<T> = std::result::Result<T, Cause>;

pub fn too_large() -> Cause {
    format!("is larger than the limit of {} GiB", MAX_BYTES >> 30)
}

pub fn read_whole(input: impl Read, size: Option<u64>) -> Parsed<Vec<u8>> {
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

pub fn check_count(count: usize) -> Parsed<()> {
    if count > MAX_VALUES {
        return Err(format!("holds more than the limit of {MAX_VALUES} numbers"));
    }
    Ok(())
}

/// Makes room for `more` items, where `Vec::reserve` would abort.
pub fn reserve<T>(items: &mut Vec<T>, more: usize) -> Parsed<()> {
    items.try_reserve(more).map_err(|_| {
        let mebibytes = (items.len() + more).saturating_mul(size_of::<T>()) >> 20;
        format!("needs {mebibytes} MiB, which is more memory than there is")
    })
}

pub fn unreadable(error: io::Error) -> Cause {
    format!("cannot be read: {error}")
}

/// For the errors of other crates, whose messages may have several lines.
pub fn broken(format: &str, error: impl std::fmt::Display) -> Cause {
    format!(
        "is a broken {format}: {}",
        error.to_string().lines().next().unwrap_or("").replace('\r', "")
    )
}
