//! Result codes, their messages, and the barrier that no panic crosses.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use sinkhorn_wgpu::{Error, Result};

/// Whether a call has worked. Failing to converge is no error, but a `sinkhorn_status`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(u32)]
pub enum sinkhorn_result {
    Ok = 0,
    /// An argument is null, has the wrong size, or holds a wrong value.
    InvalidInput = 1,
    /// The job is beyond a limit of the device, of the library or of the host's memory.
    TooLarge = 2,
    /// No GPU could be opened.
    NoAdapter = 3,
    /// The GPU has too little memory for the job. It can still take a smaller one.
    OutOfMemory = 4,
    /// The GPU was lost, or did not run its work.
    Device = 5,
    /// A fault in the library. Please report it, with its message.
    Internal = 6,
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// The library's version, such as "0.1.0". The string is never freed.
#[unsafe(no_mangle)]
pub extern "C" fn sinkhorn_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Why the last call that failed on this thread did, in UTF-8, or "" if none has. The string is the
/// library's, and lasts until another call fails on this thread or the thread ends.
#[unsafe(no_mangle)]
pub extern "C" fn sinkhorn_last_error() -> *const c_char {
    LAST_ERROR.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// Runs the body of a C function, and turns its error or its panic into a code and a message.
pub(crate) fn guard(body: impl FnOnce() -> Result<()>) -> sinkhorn_result {
    // A panic leaves no handle half changed: each setter assigns once, as its last step.
    let (code, message) = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => return sinkhorn_result::Ok,
        Ok(Err(error)) => (code_of(&error), error.to_string()),
        Err(panic) => {
            let formatted = panic.downcast_ref::<String>().map(String::as_str);
            let reason = formatted.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
            (sinkhorn_result::Internal, format!("internal error: {reason}"))
        }
    };
    // A thread that is ending has no place for a message any more.
    let _ = LAST_ERROR.try_with(|last| last.replace(c_string(&message)));
    code
}

pub(crate) fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

fn code_of(error: &Error) -> sinkhorn_result {
    match error {
        Error::InvalidInput(_) => sinkhorn_result::InvalidInput,
        Error::TooLarge(_) => sinkhorn_result::TooLarge,
        Error::NoAdapter(_) => sinkhorn_result::NoAdapter,
        Error::OutOfMemory(_) => sinkhorn_result::OutOfMemory,
        Error::Device(_) => sinkhorn_result::Device,
        _ => sinkhorn_result::Internal,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_code_and_a_message() {
        assert_eq!(guard(|| panic!("a\0fault")), sinkhorn_result::Internal);
        assert_eq!(LAST_ERROR.take().to_str(), Ok("internal error: a fault"));
    }
}
