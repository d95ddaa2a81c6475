//! Where an estimate was too low, a refused allocation ends the program with an error, and not with an abort.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::output::quit;

/// That of work which is over a limit.
const STATUS: i32 = 2;

#[global_allocator]
static ALLOCATOR: Checked = Checked;

struct Checked;

// SAFETY: every call goes to `System` as it is, and its result comes back as it is. Nothing unwinds.
unsafe impl GlobalAlloc for Checked {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        checked(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

#[inline]
fn checked(block: *mut u8, bytes: usize) -> *mut u8 {
    if block.is_null() {
        give_up(bytes);
    }
    block
}

/// It allocates nothing. Of several threads that run out at once, the first ends the program.
#[cold]
fn give_up(bytes: usize) -> ! {
    static HAS_GIVEN_UP: AtomicBool = AtomicBool::new(false);
    if HAS_GIVEN_UP.swap(true, Ordering::Relaxed) {
        std::thread::sleep(std::time::Duration::from_secs(5));
        std::process::abort();
    }
    let mebibytes = bytes.div_ceil(1 << 20);
    let _ = writeln!(io::stderr(), "error: out of memory: the system refused {mebibytes} MiB more");
    quit(STATUS)
}
