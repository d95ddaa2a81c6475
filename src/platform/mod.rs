//! All that the library asks of the system: threads, a clock, and ways to wait.

mod lock;
#[cfg(not(target_arch = "wasm32"))]
mod native;
#[cfg(target_arch = "wasm32")]
pub mod threads;
mod waiting;
#[cfg(target_arch = "wasm32")]
mod web;

pub use lock::lock;
#[cfg(not(target_arch = "wasm32"))]
pub use native::{Instant, LONGEST_LATENCY, Poller, block_on, sort_by, spawn};
#[cfg(not(target_arch = "wasm32"))]
pub use rayon as threads;
pub use waiting::Waiting;
#[cfg(target_arch = "wasm32")]
pub use web::{Instant, LONGEST_LATENCY, Poller, block_on, sort_by, spawn};
