//! Converts between JavaScript's values and the library's. `js/` has the types that users see.
//!
//! It is built once with each feature, into modules that a page downloads only when it needs them.

#![cfg_attr(
    not(all(feature = "entropic", feature = "exact", feature = "job")),
    allow(dead_code, reason = "another module uses it")
)]

#[cfg(feature = "exact")]
mod analysis;
mod color;
#[cfg(feature = "entropic")]
mod entropic;
#[cfg(feature = "exact")]
mod exact;
mod fields;
#[cfg(feature = "job")]
mod job;
mod problem;
mod products;
mod results;
mod solver;
mod task;
