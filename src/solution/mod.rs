//! What a solve returns, and all that can be computed from it.

mod draws;
mod gradients;
mod interpolation;
mod plan;
mod products;
mod result;
mod share;
mod shrinkage;

pub(crate) use draws::Draws;
pub use gradients::Gradients;
pub use interpolation::Measure;
pub(crate) use plan::empty_plan;
pub use result::Solution;
