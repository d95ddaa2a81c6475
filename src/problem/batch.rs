//! Prepares the problems of a batch side by side.

use crate::error::{Result, each_problem};
use crate::platform::threads::prelude::*;

/// From this many problems on, threads prepare them.
const MANY_PROBLEMS: usize = 16;

/// As [`each_problem`], for a check that may run on any thread and in any order.
pub(crate) fn each_in_parallel<P: Sync, T: Send>(
    problems: &[P],
    check: impl Fn(&P) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    if problems.len() < MANY_PROBLEMS {
        return each_problem(problems, check);
    }
    let named =
        |(index, problem)| check(problem).map_err(|error| error.in_batch(index, problems.len()));
    // Collecting the results directly would return any of the errors, and not the first.
    let outcomes: Vec<_> = problems.par_iter().enumerate().map(named).collect();
    outcomes.into_iter().collect()
}
