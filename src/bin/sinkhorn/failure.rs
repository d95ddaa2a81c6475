//! How a command ends, and the exit status that says so.

use std::fmt::{self, Display};
use std::path::Path;
use std::process::ExitCode;

use sinkhorn_wgpu::Error;

pub type Result<T> = std::result::Result<T, Failure>;

/// How a command ended that wrote its results.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Done,
    NotConverged,
}

impl Outcome {
    pub fn converged_if(converged: bool) -> Self {
        if converged { Self::Done } else { Self::NotConverged }
    }

    pub fn exit_code(self) -> ExitCode {
        match self {
            Self::Done => ExitCode::SUCCESS,
            Self::NotConverged => ExitCode::from(3),
        }
    }
}

/// Why a command ended without its results.
#[derive(Debug)]
pub struct Failure {
    message: String,
    status: u8,
}

impl Failure {
    /// Bad input or usage, which the user can mend. Its status is the one clap uses.
    pub fn input(message: impl Display) -> Self {
        Self { message: message.to_string(), status: 2 }
    }

    /// Bad input, for which the file at `path` is to blame.
    pub fn file(path: &Path, cause: impl Display) -> Self {
        Self::input(format_args!("{}: {cause}", path.display()))
    }

    /// A fault of the machine, such as a full disk or a lost device.
    pub fn other(message: impl Display) -> Self {
        Self { message: message.to_string(), status: 1 }
    }

    /// Names the problem that failed, if there are several.
    pub fn in_batch(mut self, index: usize, count: usize) -> Self {
        if count > 1 {
            self.message = format!("problem {index}: {}", self.message);
        }
        self
    }

    pub fn exit_code(&self) -> ExitCode {
        ExitCode::from(self.status)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::InvalidInput(_) | Error::TooLarge(_) => Self::input(error),
            _ => Self::other(error),
        }
    }
}

/// For telling the other ranks.
impl From<Failure> for Error {
    fn from(Failure { message, status }: Failure) -> Self {
        if status == 2 { Self::InvalidInput(message) } else { Self::System(message) }
    }
}

impl Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}
