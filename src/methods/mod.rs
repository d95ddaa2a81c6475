//! What is built on Sinkhorn's iteration. Each method is an `async fn` that puts problems into a
//! [`Core`](crate::core::Core), solves them, and reads their plans. None knows a backend.
//!
//! docs/architecture.md shows how to add one.

pub(crate) mod analysis;
pub(crate) mod barycenter;
pub(crate) mod derivative;
pub(crate) mod divergence;
pub(crate) mod exact;
pub(crate) mod gromov;
mod outer;
pub(crate) mod pairs;
pub(crate) mod symmetric;

pub use analysis::Analysis;
pub use barycenter::Barycenter;
pub use derivative::{Derivative, Upstream};
pub use divergence::Divergence;
pub use exact::ExactSolution;
pub use gromov::GromovSolution;
pub use pairs::AllPairs;
