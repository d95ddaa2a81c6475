//! Makes every panic trap at once. A module has nowhere to print, so its panics end in a trap anyway,
//! and the messages and the places that they prepare are a twentieth of what a page would download.

use walrus::ir::Value;
use walrus::{ConstExpr, DataKind, FunctionKind, Module};

/// The starts of the names of the functions that only panic. `equator` has faer's assertions.
const PANICS: [&str; 13] = [
    "alloc::alloc::handle_alloc_error",
    "alloc::raw_vec::capacity_overflow",
    "alloc::raw_vec::handle_error",
    "core::cell::panic_",
    "core::option::expect_failed",
    "core::option::unwrap_failed",
    "core::panicking::",
    "core::result::unwrap_failed",
    "core::slice::copy_from_slice_impl::len_mismatch_fail",
    "core::slice::index::slice_index_fail",
    "core::str::slice_error_fail",
    "equator::do_panic_impl",
    "std::thread::local::panic_access_error",
];
/// The bytes of a `core::panic::Location`: the address and the length of a file's name, a line and a column.
const LOCATION: usize = 16;

/// `wasm-opt` can then remove the code that computes their arguments.
pub fn replace_with_traps(module: &mut Module) {
    for function in module.funcs.iter_mut() {
        let name = without_crate_hash(function.name.as_deref().unwrap_or_default());
        if PANICS.iter().any(|start| name.starts_with(start))
            && let FunctionKind::Local(local) = &mut function.kind
        {
            let mut body = local.builder_mut().func_body();
            body.instrs_mut().clear();
            body.unreachable();
        }
    }
    let segments = Vec::from_iter(module.data.iter().map(|segment| segment.id()));
    for id in segments {
        let segment = module.data.get_mut(id);
        if let DataKind::Active { offset: ConstExpr::Value(Value::I32(base)), .. } = segment.kind {
            clear_locations(&mut segment.value, base as usize);
        }
    }
}

/// Turns `core[c5930c85]::panicking` into `core::panicking`.
fn without_crate_hash(name: &str) -> String {
    match name.split_once('[').zip(name.split_once(']')) {
        Some(((before, _), (_, after))) => format!("{before}{after}"),
        None => name.to_owned(),
    }
}

/// Only panics read them, and the files' names. `base` is the address of `bytes`.
fn clear_locations(bytes: &mut [u8], base: usize) {
    let mut unread = Vec::new();
    for start in (0..bytes.len().saturating_sub(LOCATION - 1)).step_by(4) {
        let [address, len] = [start, start + 4].map(|at| {
            u32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]]) as usize
        });
        let file = address.wrapping_sub(base)..address.wrapping_sub(base).saturating_add(len);
        if bytes.get(file.clone()).is_some_and(is_source_file) {
            unread.extend([start..start + LOCATION, file]);
        }
    }
    for range in unread {
        bytes[range].fill(0);
    }
}

fn is_source_file(name: &[u8]) -> bool {
    name.ends_with(b".rs") && name.iter().all(|byte| !byte.is_ascii_control())
}
