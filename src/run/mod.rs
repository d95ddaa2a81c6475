//! The only loop, and the stages that it takes each problem through:
//!
//! 1. `check`, for a problem in an app's buffers;
//! 2. `coarse`, for a sorted cloud that has no start;
//! 3. `sinkhorn`, the iteration itself, which the [`Controller`](crate::control::Controller) steers.
//!    It turns to `mixing`, `newton` or `spectrum` when that says so;
//! 4. `results`, if the host wants them.
//!
//! A stage makes requests and takes in replies. It never waits, and never touches a device.

mod check;
mod coarse;
mod mixing;
mod newton;
mod results;
mod rounds;
mod semi_dual;
mod sinkhorn;
mod spectrum;
mod stage;
mod state;

pub(crate) use check::BufferProblem;
pub(crate) use results::Results;
pub(crate) use rounds::Run;
pub(crate) use spectrum::Spectrum;
pub(crate) use stage::Carryover;
pub(crate) use state::ProblemState;
