//! All that the layers outside `backend::ranks` know of a distributed solve.

use std::fmt;

use crate::error::Result;

/// The other processes that hold rows of the same problem. All must make the same calls in the same order.
///
/// The `pool` methods are called deep inside sums, and return no error. If one fails, the values stay
/// this process's own and the error is kept, as a buffered writer keeps one. From then on nothing is sent,
/// and the next request to the engine returns that error, as do the other methods here.
pub(crate) trait Peers: fmt::Debug + Send + Sync {
    /// Whether this is the one process that reads and writes files.
    fn is_first(&self) -> bool;

    /// Replaces each value by its sum over all processes.
    fn pool_sums(&self, values: &mut [f64]);

    /// Replaces each value by the largest that any process has.
    fn pool_maxima(&self, values: &mut [f64]);

    /// Replaces each value by the least that any process has.
    fn pool_minima(&self, values: &mut [f64]);

    /// The values of all processes, end to end.
    fn all_gather(&self, own: &[f64]) -> Result<Vec<f64>>;

    /// The error that has been kept, if there is one. The other processes are not asked.
    fn check(&self) -> Result<()>;

    /// Ends a call of the user's. If it has failed in any process, all get that error.
    fn end_call(&self, outcome: Result<()>) -> Result<()>;
}

impl dyn Peers + '_ {
    /// [`Peers::end_call`] for a call that has a result.
    pub fn conclude<T>(&self, outcome: Result<T>) -> Result<T> {
        self.end_call(outcome.as_ref().map(|_| ()).map_err(Clone::clone))?;
        outcome
    }

    /// Whether a condition holds in any process.
    pub fn any(&self, holds: bool) -> Result<bool> {
        let mut flag = [f64::from(holds)];
        self.pool_maxima(&mut flag);
        self.check()?;
        Ok(flag[0] > 0.0)
    }
}
