//! The results of Lehmann, von Renesse, Sambale and Uschmajew, *A note on overrelaxation in the
//! Sinkhorn algorithm*, as functions.
//!
//! Plain Sinkhorn converges at the rate ϑ², where ϑ is the second singular value of
//! diag(a)^−½ P diag(b)^−½ at the solution. [`Solution::theta_squared`](crate::Solution::theta_squared)
//! measures it, the functions of `theta_squared` here say what overrelaxation makes of it, and
//! [`Bounds`] says what is known before solving.
//!
//! ```
//! use sinkhorn_wgpu::theory;
//!
//! let omega = theory::optimal_omega(0.99)?;
//! assert!((omega - 2.0 / 1.1).abs() < 1e-12);
//! // One such iteration does the work of twenty plain ones.
//! assert!(theory::rate(0.99, omega)? < 0.99f64.powi(19));
//! # Ok::<(), sinkhorn_wgpu::Error>(())
//! ```

mod bounds;
mod contraction;
mod local;

pub use bounds::Bounds;
pub use contraction::{birkhoff_ratio, global_omega_max, global_rate, hilbert_distance};
pub(crate) use local::check_omega;
pub use local::{faster_omega_max, optimal_omega, optimal_rate, rate};
