//! The C interface of sinkhorn-wgpu. `tools/header` makes `sinkhorn.h` from the public items here,
//! with their comments, and puts the rules in `cbindgen.toml` at its top.
//!
//! Those rules are the caller's side of every `unsafe` function. They also let a pointer to one value
//! arrive as an `Option` of a reference or of a `Box`. An enum arrives as a `MaybeUninit`, since C may
//! pass any number for it.

#![expect(non_camel_case_types, reason = "the types have the names that C sees")]
#![expect(clippy::missing_safety_doc, reason = "the header states the rules once")]
#![warn(clippy::undocumented_unsafe_blocks)]

pub mod result;

mod arguments;
mod rows;

pub mod matrix;
pub mod option;

pub mod geometry;

pub mod problem;

pub mod solver;

pub mod solution;

pub mod picture;

pub mod transfer;
