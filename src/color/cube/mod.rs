//! `.cube` files, in Adobe's form and in that of DaVinci Resolve.

mod read;
mod write;

pub(super) use read::read;
pub(super) use write::write;
