//! What a solve returns, and all that can be computed from it.

mod gradients;
mod interpolation;
mod plan;
mod products;
mod result;
mod share;

pub use gradients::Gradients;
pub use interpolation::Measure;
pub use result::Solution;
