//! The decisions of a solve: ω, the schedule of ε, and when to stop.
//!
//! Nothing here calls a backend. A backend describes itself by the `Speeds` and the `Autonomy` of the
//! protocol, and `prices` models how long its passes take.

mod controller;
mod escalation;
mod prices;
mod relaxation;
mod report;
mod settings;
mod shift;
mod stopping;
#[cfg(test)]
mod tests;
mod warmup;

pub(crate) use controller::{Controller, ResumePoint, STRIDE, Start};
pub(crate) use escalation::{Method, Outcome};
pub(crate) use prices::Prices;
pub use relaxation::Relaxation;
pub use report::{Progress, Report, Sample};
pub use settings::Settings;
pub(crate) use warmup::Warmup;
