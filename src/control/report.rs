use crate::error::{Error, Result, Status};

/// How the solve of one problem went.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// How it ended. This and the error describe the potentials that were returned.
    pub status: Status,
    /// Its iterations, the warm-up's included. Under [`Relaxation::Auto`](crate::Relaxation::Auto)
    /// every other pass over the pairs on the way to the potentials counts as one too, and a pass
    /// over some of them as that share of one.
    pub iterations: u32,
    /// The steps of Newton's method, which that rule turns to where sweeps would take longer.
    pub newton_steps: u32,
    /// (‖P1 − a‖₁ + ‖Pᵀ1 − b‖₁) / Σa, plus what rounding and skipped blocks can hide. In an
    /// unbalanced problem a·exp(−f/ρ) and b·exp(−g/ρ) take the places of a and b.
    pub marginal_error: f64,
    /// The regularisation, as given or by default.
    pub epsilon: f64,
    /// The ω that the solve settled on.
    pub omega: f64,
    /// The last estimate of ϑ², the rate of plain Sinkhorn, if there was time to make one.
    pub theta_squared: Option<f64>,
    /// One sample for each measurement, which is every few iterations.
    pub history: Vec<Sample>,
}

impl Report {
    pub(crate) fn require_convergence(&self) -> Result<()> {
        match *self {
            Self { status: Status::Converged, .. } => Ok(()),
            Self { status, iterations, marginal_error, .. } => {
                Err(Error::NotConverged { status, iterations, marginal_error })
            }
        }
    }
    pub(crate) fn unstarted(status: Status, epsilon: f64, omega: f64) -> Self {
        let marginal_error = f64::MAX;
        let history = Vec::new();
        Self {
            status,
            iterations: 0,
            newton_steps: 0,
            marginal_error,
            epsilon,
            omega,
            theta_squared: None,
            history,
        }
    }
}

/// The state of a solve at a measurement.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sample {
    /// The iterations so far.
    pub iteration: u32,
    /// The marginal error, for the problem at this `epsilon`.
    pub marginal_error: f64,
    /// It is larger than the problem's during the warm-up.
    pub epsilon: f64,
    /// The ω of the iterations since the last measurement. The default rule ends with a few at 1.
    pub omega: f64,
    /// The estimate of ϑ² so far.
    pub theta_squared: Option<f64>,
}

/// What a progress callback is told at each measurement. The first four fields describe the
/// problem with the largest error among those that just ran.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// Its iterations so far.
    pub iterations: u32,
    /// Its marginal error.
    pub marginal_error: f64,
    /// Its ω.
    pub omega: f64,
    /// Whether that error is of an easier problem than the one asked for.
    pub warming_up: bool,
    /// The problems that have ended.
    pub finished: usize,
    /// The problems that are being solved together.
    pub total: usize,
}
