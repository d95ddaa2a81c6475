//! Work that waits to be recorded, and what comes back from it.

pub(super) mod area;
pub(super) mod commands;
pub(crate) mod lent_encoder;
pub(super) mod pacer;
mod readback;
mod signal;
