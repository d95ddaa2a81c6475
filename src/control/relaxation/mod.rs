//! How ω is chosen.

mod adaptive;
mod one_shot;
mod rule;
mod steps;

pub(crate) use adaptive::FINISH_FROM;
pub use rule::Relaxation;
pub(crate) use rule::Rule;
pub(crate) use steps::Observation;
