//! How a call fails, and how a solve ends.

use std::fmt;

/// Why a call failed. Failing to converge is no error, but a [`Status`].
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument is wrong. The message names it, and the index where there is one.
    #[error("{0}")]
    InvalidInput(String),
    /// The job does not fit a limit of the device or of this library. Nothing was allocated.
    #[error("{0}")]
    TooLarge(String),
    /// No GPU could be opened.
    #[error("no usable GPU: {0}")]
    NoAdapter(String),
    /// The device has too little memory for the job. It can still take a smaller one.
    #[error("the GPU is out of memory: {0}")]
    OutOfMemory(String),
    /// The device was lost, or did not run work that it was given.
    #[error("the GPU failed: {0}")]
    Device(String),
    /// Something around the solve has failed: the link between the ranks of a cluster, one of those
    /// ranks, or the folder for checkpoints.
    #[error("{0}")]
    System(String),
    /// Returned only by [`Solution::converged`](crate::Solution::converged).
    #[error(
        "not converged ({status}): the marginal error is {marginal_error:.2e} after {iterations} iterations"
    )]
    #[non_exhaustive]
    NotConverged {
        /// How the solve ended.
        status: Status,
        /// The iterations that it took.
        iterations: u32,
        /// The error that remains.
        marginal_error: f64,
    },
}

/// The result of everything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// Whether the CPU would not have failed in this way.
    pub(crate) fn is_the_devices(&self) -> bool {
        matches!(self, Self::TooLarge(_) | Self::OutOfMemory(_) | Self::Device(_))
    }

    /// Names the problem that the error is about, if there are several.
    pub(crate) fn in_batch(self, index: usize, count: usize) -> Self {
        let named = |message| format!("problem {index}: {message}");
        match self {
            Self::InvalidInput(message) if count > 1 => Self::InvalidInput(named(message)),
            Self::TooLarge(message) if count > 1 => Self::TooLarge(named(message)),
            other => other,
        }
    }
}

/// Applies a check to each problem of a batch, and names the first that fails it.
pub(crate) fn each_problem<P, T>(
    problems: &[P],
    mut check: impl FnMut(&P) -> Result<T>,
) -> Result<Vec<T>> {
    let named =
        |(index, problem)| check(problem).map_err(|error| error.in_batch(index, problems.len()));
    problems.iter().enumerate().map(named).collect()
}

/// The one of `choices` that is displayed as `text`. The error lists them all.
pub(crate) fn by_name<T: Copy + fmt::Display>(text: &str, choices: &[T]) -> Result<T> {
    let mut names = String::new();
    for &choice in choices {
        let name = choice.to_string();
        if name == text {
            return Ok(choice);
        }
        names += if names.is_empty() { "" } else { ", " };
        names += &name;
    }
    Err(Error::InvalidInput(format!("must be one of {names}, not \"{text}\"")))
}

/// Returns [`Error::InvalidInput`] with a formatted message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::InvalidInput(format!($($message)+)));
        }
    };
}
pub(crate) use require;

/// How a solve ended. Only [`Converged`](Status::Converged) vouches for the result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[must_use]
pub enum Status {
    /// The marginal error is within the tolerance, with rounding allowed for.
    Converged,
    /// The limit on iterations came first.
    MaxIterations,
    /// The arithmetic cannot resolve an error as small as the tolerance, or a barycentre does not settle.
    Stalled,
    /// The error grew out of bounds, as it can without the safeguard.
    Diverged,
    /// The zeros of a kernel, or the infinite costs of a matrix, leave no plan with these marginals.
    /// The solve ends after one iteration, and [`Solution::note`](crate::Solution::note) says which
    /// rows and columns are to blame.
    NoSolution,
    /// The progress callback, or [`Job::cancel`](crate::Job::cancel), asked to stop.
    Cancelled,
    /// The buffers of a [`DeviceProblem`](crate::DeviceProblem) hold values that make no problem.
    InvalidInput,
}

impl Status {
    /// `converged`, `max_iterations`, or `stalled` for every other ending. This is the `status` that
    /// the program and the Python package report. `Display` tells all statuses apart.
    pub fn summary(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::MaxIterations => "max_iterations",
            _ => "stalled",
        }
    }

    /// Why a solve did not converge. The program and all bindings report this as `reason`.
    ///
    /// ```
    /// use sinkhorn_wgpu::Status;
    ///
    /// assert_eq!(Status::Converged.reason(), None);
    /// assert_eq!(Status::Diverged.summary(), "stalled");
    /// assert_eq!(Status::Diverged.reason(), Some("diverged"));
    /// ```
    pub fn reason(self) -> Option<&'static str> {
        Some(match self {
            Self::Converged => return None,
            Self::MaxIterations => "max_iterations",
            Self::Stalled => "precision",
            Self::Diverged => "diverged",
            Self::NoSolution => "no_solution",
            Self::Cancelled => "interrupted",
            Self::InvalidInput => "invalid_input",
        })
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Converged => "converged",
            Self::MaxIterations => "max_iterations",
            Self::Stalled => "stalled",
            Self::Diverged => "diverged",
            Self::NoSolution => "no_solution",
            Self::Cancelled => "cancelled",
            Self::InvalidInput => "invalid_input",
        })
    }
}
