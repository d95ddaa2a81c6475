//! All that the library asks of the system beyond its thread pool: a clock, and ways to wait.

#[cfg(not(target_arch = "wasm32"))]
mod native;
mod waiting;
#[cfg(target_arch = "wasm32")]
mod web;

#[cfg(not(target_arch = "wasm32"))]
pub use native::{Instant, LONGEST_LATENCY, Poller, block_on};
pub use waiting::Waiting;
#[cfg(target_arch = "wasm32")]
pub use web::{Instant, LONGEST_LATENCY, Poller, block_on};
