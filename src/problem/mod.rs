//! What is asked: a geometry, weights and a regularisation, and their checked, normalised form.

mod barycenter;
mod barycenter_scale;
mod batch;
mod builder;
mod coarse;
mod cost_scale;
mod exact;
pub(crate) mod feasibility;
mod flow;
mod gromov;
mod lattice;
mod masks;
mod normalized;
mod pairs;
mod rows;
mod stats;

pub use barycenter::BarycenterProblem;
pub(crate) use barycenter::{Clouds, Histograms, NormalizedBarycenter};
pub(crate) use batch::each_in_parallel;
pub use builder::Problem;
pub(crate) use builder::check_regularisation;
pub(crate) use coarse::{CoarseCopy, Coarsening, is_large_cloud};
pub(crate) use exact::ExactProblem;
pub use gromov::GromovProblem;
pub(crate) use gromov::Spaces;
pub(crate) use lattice::Lattice;
pub(crate) use normalized::{Iterate, NormalizedProblem, half_step_work, scale};
pub(crate) use pairs::Pairs;
pub use pairs::{PairValue, PairsProblem};
pub(crate) use stats::{ProblemStats, totals_match};
