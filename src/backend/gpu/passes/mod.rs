//! Turns requests into commands. `dispatch` queues single shaders, and each of the others the
//! passes for one kind of request. The folders of `shaders/` have the same names.

mod average;
pub(super) mod dispatch;
pub(super) mod download;
pub(super) mod exchange;
mod frame;
mod iterate;
mod partners;
mod project;
mod schedule;
mod sparse;
mod sweep;
mod upload;
