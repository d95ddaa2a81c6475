use std::time::Duration;

use crate::backend::Backend;
use crate::control::Report;
use crate::error::{Result, Status};
use crate::solution::Measure;

/// The answer to a [`BarycenterProblem`](crate::BarycenterProblem), converged or not.
#[derive(Clone, Debug)]
#[must_use = "a solve may end without converging: look at its status"]
pub struct Barycenter {
    pub(super) measure: Measure,
    pub(super) report: Report,
    pub(super) note: Option<String>,
    pub(super) backend: Backend,
    pub(super) device: String,
    pub(super) solve_time: Duration,
}

impl Barycenter {
    /// The barycentre itself. Its masses total 1.
    pub fn measure(&self) -> &Measure {
        &self.measure
    }

    /// How the solve ended. Unless a [tolerance](crate::Settings::tolerance) was given,
    /// [`Status::Converged`] says that the barycentre itself is estimated to be within 2% of the exact
    /// one: in the 1-norm for histograms, and as a share of the inputs' spread for clouds.
    pub fn status(&self) -> Status {
        self.report.status
    }

    /// The barycentre itself, if it has converged.
    ///
    /// # Errors
    /// [`Error::NotConverged`](crate::Error::NotConverged) for any other status.
    pub fn converged(self) -> Result<Self> {
        self.report.require_convergence().map(|()| self)
    }

    /// How the solve went. For histograms, the marginal error is the weighted mean of those of the plans
    /// from each input to the barycentre, plus that of the plan which debiases it. For clouds, an iteration
    /// is one move of all points, and the error is the length of the next move over the inputs' spread,
    /// plus the largest marginal error among the plans behind it.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// A sentence for people, if the plans have met their marginals but the barycentre has not settled.
    pub fn note(&self) -> Option<&str> {
        self.note.as_deref()
    }

    /// As [`Solution::backend`](crate::Solution::backend).
    pub fn backend(&self) -> Backend {
        self.backend
    }

    /// As [`Solution::device`](crate::Solution::device).
    pub fn device(&self) -> &str {
        &self.device
    }

    /// As [`Solution::solve_time`](crate::Solution::solve_time).
    pub fn solve_time(&self) -> Duration {
        self.solve_time
    }
}
