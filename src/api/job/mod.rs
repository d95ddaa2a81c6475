//! A solve that an app steps from its own frame loop.

mod device_problem;
mod method;
mod outputs;
mod prepared;
mod steps;

pub use device_problem::DeviceProblem;
pub use method::MethodJob;
pub use outputs::Outputs;
pub use steps::{Job, JobState};
