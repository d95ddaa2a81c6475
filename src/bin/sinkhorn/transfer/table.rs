//! A saved table, which is applied in place of a reference.

use std::fs;
use std::path::Path;

use sinkhorn_wgpu::color::{Lut, Transfer};

use crate::failure::{Failure, Result};

/// Above the size of the largest lattice that the format allows.
const MOST_BYTES: u64 = 1 << 30;

/// The format has no signature, so it is known by the file's name.
pub fn is_table(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("cube"))
}

/// The table in a `.cube` file, at the strengths of `transfer`.
pub fn read(transfer: Transfer, path: &Path) -> Result<Lut> {
    let unreadable = |error| Failure::file(path, format_args!("cannot be read: {error}"));
    if fs::metadata(path).map_err(unreadable)?.len() > MOST_BYTES {
        return Err(Failure::file(path, "is too large to be a .cube table"));
    }
    let bytes = fs::read(path).map_err(unreadable)?;
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    transfer
        .read_cube(&text)
        .map_err(|cause| Failure::file(path, format_args!("is no valid .cube table: {cause}")))
}
