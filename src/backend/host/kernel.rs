//! The heavy sums, which is all that the host's backends differ in.

use std::any::Any;
use std::time::Duration;

use crate::error::Error;
use crate::geometry::Side;
use crate::protocol::{Arithmetic, Averages, Engine, Quantity, Traffic};

/// Work, in pairs, under which waking other threads costs more than it saves.
pub(crate) const PARALLEL_WORK: f64 = 1e5;

/// Applies exp(−C/ε) in the log domain. Each method takes the other side's `scores`, log weight
/// plus potential, which are −∞ where there is no weight.
pub(crate) trait Kernel: Any + Send {
    fn arithmetic(&self) -> Arithmetic;

    fn averages(
        &mut self,
        side: Side,
        epsilon: f64,
        scores: &[f64],
        quantity: &Quantity,
    ) -> Averages;

    /// The exact half-step: −log Σⱼ exp(scoreⱼ − Cᵢⱼ/ε).
    fn softmin(&mut self, side: Side, epsilon: f64, scores: &[f64], exact: &mut [f64]);

    /// The source's half-step into `exact[0]`. A kernel that can do so in the same pass also writes
    /// the target's into `exact[1]`, and returns true. It gets the source's new scores from
    /// `respond(row, exact)`.
    fn sweep(
        &mut self,
        epsilon: f64,
        scores: &[f64],
        _respond: &Respond,
        exact: [&mut [f64]; 2],
    ) -> bool {
        self.softmin(Side::Source, epsilon, scores, exact[0]);
        false
    }

    /// [`Kernel::sweep`] for a kernel that has only some of a problem's rows. Many columns then get
    /// next to no mass, and such tiny sums are dear to find exactly. So column j's half-step need
    /// only be right if it is at most `limits[j]`. The limits are infinite unless the kernel lowers
    /// them.
    fn sweep_part(
        &mut self,
        epsilon: f64,
        scores: &[f64],
        respond: &Respond,
        exact: [&mut [f64]; 2],
        _limits: &mut [f64],
    ) -> bool {
        self.sweep(epsilon, scores, respond, exact)
    }

    /// Finds the `columns` that are NaN, after a sweep that has found these `rows`.
    fn complete_columns(
        &mut self,
        epsilon: f64,
        respond: &Respond,
        rows: &[f64],
        columns: &mut [f64],
    ) {
        self.softmin(Side::Target, epsilon, &responses(respond, rows), columns);
    }

    /// Takes over the large buffers of the kernel that it replaces, if they suit it.
    fn take_memory(&mut self, _earlier: Box<dyn Any>) {}

    /// The error of its device, if that has failed. The kernel's results then mean nothing.
    fn failure(&self) -> Option<&Error> {
        None
    }

    fn usage(&self) -> Usage {
        Usage::default()
    }
}

/// What has been asked of devices.
#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    pub traffic: Traffic,
    pub setup_time: Duration,
}

impl Usage {
    pub fn of(engine: &dyn Engine) -> Self {
        Self { traffic: engine.traffic(), setup_time: engine.setup_time() }
    }

    /// Of devices that have worked at the same time.
    pub fn side_by_side(each: impl Iterator<Item = Self>) -> Self {
        each.fold(Self::default(), |mut all, one| {
            all.traffic.add(one.traffic);
            Self { setup_time: all.setup_time.max(one.setup_time), ..all }
        })
    }

    pub fn add(&mut self, later: Self) {
        self.traffic.add(later.traffic);
        self.setup_time += later.setup_time;
    }
}

pub(crate) type Respond<'a> = dyn Fn(usize, f64) -> f64 + Sync + 'a;

/// The source's new scores, after this half-step.
pub(crate) fn responses(respond: &Respond, exact: &[f64]) -> Vec<f64> {
    exact.iter().enumerate().map(|(i, &exact)| respond(i, exact)).collect()
}
