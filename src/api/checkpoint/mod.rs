//! Saves a long solve now and then, and resumes it.

mod file;
mod format;
mod keeper;

pub(super) use keeper::Checkpoints;
