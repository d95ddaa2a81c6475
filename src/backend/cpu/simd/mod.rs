//! Loops over vectors.

pub(super) mod aligned;
pub(super) mod float;
pub(super) mod strip;
