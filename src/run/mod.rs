//! The only loop, and the stages that it takes each problem through:
//!
//! 1. `check`, for a problem in an app's buffers;
//! 2. `coarse`, for a large cloud that has no start;
//! 3. the iteration itself, which the [`Controller`](crate::control::Controller) steers, and which
//!    `spectrum` interrupts once under [`Relaxation::Spectral`](crate::Relaxation::Spectral);
//! 4. the results, if the host wants them.
//!
//! A stage makes requests and takes in replies. It never waits, and never touches a device.

mod check;
mod coarse;
mod rounds;
mod spectrum;
mod stage;
mod state;

pub(crate) use check::BufferProblem;
pub(crate) use rounds::Run;
pub(crate) use spectrum::Spectrum;
pub(crate) use stage::Carryover;
pub(crate) use state::ProblemState;
