//! Exact transport, which has no entropy.
//!
//! Near the optimum, a point's exact partners are among its few best by the reduced cost C − f − g. So:
//!
//! 1. Sweeps at a small ε give potentials that are nearly right ([`blur`]). Where they would not pay, the
//!    exact solution between every fourth point does ([`levels`]).
//! 2. Each point takes its best partners under them ([`search`]).
//! 3. A network simplex solves the problem on those pairs, from those potentials ([`simplex`]).
//! 4. A pass over all pairs adds those whose reduced cost is negative, and goes back to 3. If there is
//!    none, the potentials prove the plan optimal ([`pricing`]).
//!
//! Steps 3 and 4 are in f64 on the host. What comes before them only saves time.

mod blur;
mod direct;
mod forest;
mod instance;
mod levels;
mod masses;
mod pricing;
mod reduction;
mod result;
mod search;
mod simplex;
mod solve;
mod twins;

pub use result::ExactSolution;
pub(crate) use solve::solve;
