//! What a solve returns, and all that can be computed from it.

mod gradients;
mod products;
mod reader;
mod result;

pub use gradients::Gradients;
pub use result::Solution;
