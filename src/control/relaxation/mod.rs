//! How ω is chosen.

mod adaptive;
mod leg;
mod one_shot;
mod rule;

pub(crate) use adaptive::FINISH_FROM;
pub(crate) use leg::Observation;
pub use rule::Relaxation;
pub(crate) use rule::Rule;
