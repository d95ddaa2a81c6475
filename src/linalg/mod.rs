//! Linear algebra that knows nothing of transport.

mod lanczos;
mod matrix;

pub(crate) use lanczos::Lanczos;
pub(crate) use matrix::widen;
pub use matrix::{Matrix, Real};
