//! What is asked: a geometry, weights and a regularisation, and their checked, normalised form.

mod builder;
mod coarse;
mod cost_scale;
mod feasibility;
mod normalized;
mod stats;

pub use builder::Problem;
pub(crate) use builder::check_regularisation;
pub(crate) use coarse::{is_large_cloud, level_shapes};
pub(crate) use normalized::{Iterate, NormalizedProblem, half_step_work, scale};
pub(crate) use stats::{ProblemStats, totals_match};
