//! The ways to call the run: a [`Solver`] waits for it, and a [`Job`] is stepped by an app.

mod analysis;
mod barycenter;
mod batch;
mod checkpoint;
mod choice;
mod distributed;
mod divergence;
mod futures;
mod job;
mod solver;
mod symmetric;
#[cfg(test)]
mod tests;

pub use analysis::Analysis;
pub use barycenter::Barycenter;
pub use divergence::Divergence;
pub use job::{DeviceProblem, Job, JobState, Outputs};
pub use solver::{Solver, solve};
