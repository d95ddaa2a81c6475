//! The ways to drive a method: a [`Solver`] blocks on it or awaits it, and an app steps a [`Job`].

mod analysis;
mod barycenter;
mod checkpoint;
mod derivative;
mod distributed;
mod divergence;
mod exact;
mod gromov;
mod job;
mod pairs;
mod solver;
#[cfg(test)]
mod tests;
mod warm;

pub use job::{DeviceProblem, Job, JobState, MethodJob, Outputs};
pub use solver::{Solver, solve};
