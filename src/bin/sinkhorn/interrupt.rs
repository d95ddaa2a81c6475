//! Ctrl-C, and the other signal that would end the program in the midst of a write.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::console;
use crate::output::quit;

/// What a shell reports for a program that SIGINT ended.
const INTERRUPTED_STATUS: i32 = 130;

static IS_SOLVING: AtomicBool = AtomicBool::new(false);
static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// From here on, Ctrl-C removes what is unfinished before it quits. It fails if there is a handler already.
pub fn catch() -> &'static Result<(), ctrlc::Error> {
    static CAUGHT: OnceLock<Result<(), ctrlc::Error>> = OnceLock::new();
    CAUGHT.get_or_init(|| {
        ctrlc::set_handler(|| {
            if !IS_SOLVING.load(Ordering::Relaxed) || IS_INTERRUPTED.swap(true, Ordering::Relaxed) {
                quit(INTERRUPTED_STATUS);
            }
            console::note("\nstopping within a few iterations; Ctrl-C again quits without results");
        })
    })
}

/// From here on, the first Ctrl-C only asks the solve to stop. Before, there was nothing to save.
pub fn stop_solve_first() {
    IS_SOLVING.store(true, Ordering::Relaxed);
    if let Err(error) = catch() {
        console::note(format_args!("note: Ctrl-C will quit without results: {error}"));
    }
}

pub fn is_requested() -> bool {
    IS_INTERRUPTED.load(Ordering::Relaxed)
}

/// Makes a write beyond `ulimit -f` fail as one to a full disk does. Threads that start later inherit this.
pub fn survive_file_size_limit() {
    #[cfg(unix)]
    let _ = nix::sys::signal::SigSet::from(nix::sys::signal::SIGXFSZ).thread_block();
}
