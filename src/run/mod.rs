//! The only loop, and the stages that it takes each problem through:
//!
//! 1. `check`, for a problem in an app's buffers;
//! 2. `coarse`, for a sorted cloud that has no start;
//! 3. `sinkhorn`, the iteration itself, which the [`Controller`](crate::control::Controller) steers.
//!    It turns to `mixing`, `newton` or `spectrum` when that says so;
//! 4. `results`, if the host wants them.
//!
//! A stage makes requests and takes in replies. It never waits, and never touches a device.
//!
//! A `barycenter` goes through the same loop, as one problem in an engine that is made of another.

mod background;
mod barycenter;
mod check;
mod coarse;
mod frame;
mod journal;
mod mixing;
mod newton;
mod results;
mod rounds;
mod semi_dual;
mod sinkhorn;
mod spectrum;
mod stage;
mod state;

pub(crate) use barycenter::{BarycenterEngine, Couplings};
pub(crate) use check::BufferProblem;
pub(crate) use coarse::coarse_settings;
pub(crate) use frame::FrameProblem;
pub(crate) use journal::{Journal, Occasion, Snapshot};
pub(crate) use newton::SparseHessian;
pub(crate) use results::Results;
pub(crate) use rounds::Run;
pub(crate) use spectrum::Spectrum;
pub(crate) use stage::{Carryover, HostWork};
pub(crate) use state::ProblemState;
