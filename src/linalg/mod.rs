//! Linear algebra that knows nothing of transport.

mod compressed;
mod conjugate;
mod dense;
mod lanczos;
mod laplacian;
mod matrix;
mod rows;
mod scramble;
mod sparse;

pub(crate) use compressed::CompressedRows;
pub(crate) use conjugate::{ConjugateGradients, conjugate_gradients};
pub(crate) use dense::{
    Cholesky, PRODUCT_RUN, add_scaled, difference, dot, largest_size, multiply, solve_truncated,
};
pub(crate) use lanczos::Lanczos;
pub(crate) use laplacian::{Laplacian, backbone};
pub(crate) use matrix::widen;
pub use matrix::{Matrix, Real};
pub(crate) use rows::singular_vectors;
pub(crate) use scramble::scramble;
pub(crate) use sparse::{SparseMatrix, SparseRows};
