//! How much a file may hold, and reads that keep to that.

use std::io::{self, Read};

use crate::memory;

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

pub fn read_whole(mut input: impl Read, size: Option<u64>) -> Parsed<Vec<u8>> {
    const CHUNK: usize = 1 << 16;
    let size = size.unwrap_or(0);
    if size > MAX_BYTES {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    reserve(&mut bytes, usize::try_from(size + CHUNK as u64).map_err(|_| too_large())?)?;
    while bytes.len() as u64 <= MAX_BYTES {
        reserve(&mut bytes, CHUNK)?;
        if input.by_ref().take(CHUNK as u64).read_to_end(&mut bytes).map_err(unreadable)? == 0 {
            return Ok(bytes);
        }
    }
    Err(too_large())
}

pub fn check_count(count: usize) -> Parsed<()> {
    if count > MAX_VALUES {
        return Err(format!("holds more than the limit of {MAX_VALUES} numbers"));
    }
    Ok(())
}

/// Makes room for `more` items, if the memory is there.
pub fn reserve<T>(items: &mut Vec<T>, more: usize) -> Parsed<()> {
    if items.capacity() - items.len() < more {
        // Growing by a quarter still takes linear time, and asks for little that is never used.
        let more = more.max(items.len() / 4);
        memory::require((more as u64).saturating_mul(size_of::<T>() as u64))?;
        items.try_reserve_exact(more).map_err(|_| "needs more memory than there is")?;
    }
    Ok(())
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
