#![doc = include_str!("../docs/overview.md")]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

// Each module imports only those above it, and no two files import each other. The `layers` test
// reads this list.
mod error;

mod platform;

mod linalg;

mod peers;

mod geometry;

mod problem;

pub mod theory;

mod protocol;

mod control;

mod backend;

mod run;

mod core;

mod solution;

mod methods;

mod api;

#[cfg(feature = "color")]
pub mod color;

#[cfg(test)]
mod testing;

pub use api::{DeviceProblem, Job, JobState, MethodJob, Outputs, Solver, solve};
pub use backend::gpu::{DeviceArray, Gpu};
pub use backend::{Backend, Cluster, Communicator, Reduction};
pub use control::{Progress, Relaxation, Report, Sample, Settings};
pub use error::{Error, Result, Status};
pub use geometry::{Cost, Geometry};
pub use linalg::{Matrix, Real};
pub use methods::{
    AllPairs, Analysis, Barycenter, Derivative, Divergence, ExactSolution, GromovSolution, Upstream,
};
pub use problem::{BarycenterProblem, GromovProblem, PairValue, PairsProblem, Problem};
pub use protocol::Traffic;
pub use solution::{Gradients, Measure, Solution};
pub use {nalgebra, wgpu};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
