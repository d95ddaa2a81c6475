//! A grid's kernel as one pass for each axis, for backends that run on the host.

use super::Kernel;
use crate::geometry::{Axis, Grid, Metric, Side};
use crate::linalg::Matrix;
use crate::protocol::{Arithmetic, Averages, Quantity};

/// What a pass adds to the value that it averages.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Term {
    Nothing,
    Cost,
    Slope,
}

impl Term {
    /// The term that a quantity's channel gains along an axis.
    pub fn of(quantity: &Quantity, channel: usize, axis: usize) -> Self {
        match quantity {
            Quantity::Cost => Self::Cost,
            Quantity::Slope if channel == axis => Self::Slope,
            _ => Self::Nothing,
        }
    }

    pub fn value(self, metric: Metric, apart: f64) -> f64 {
        match self {
            Self::Nothing => 0.0,
            Self::Cost => metric.of([apart]),
            Self::Slope => metric.slope(apart, apart.abs()),
        }
    }
}

/// A mean that travels through the passes beside the scores.
#[derive(Clone, Copy)]
pub(crate) struct Carried<'a> {
    pub values: &'a [f64],
    pub term: Term,
}

pub(crate) trait AxisPass: Send {
    const ARITHMETIC: Arithmetic;

    /// Writes log Σⱼ exp(scoreⱼ − cost/ε) along the array's slowest axis, and the means of what is
    /// carried. That axis is the fastest of the result, so after one pass for each, the cells are
    /// in their own order again.
    fn apply(
        &self,
        axis: Axis,
        metric: Metric,
        epsilon: f64,
        scores: &[f64],
        carried: Option<Carried>,
        results: [&mut [f64]; 2],
    );
}

pub(crate) struct Separable<P> {
    grid: Grid,
    pass: P,
    /// Room for the sums and the means between two passes.
    spare: [Vec<f64>; 2],
}

impl<P: AxisPass> Separable<P> {
    pub fn new(grid: Grid, pass: P) -> Self {
        Self { spare: [(); 2].map(|()| vec![0.0; grid.cells()]), grid, pass }
    }

    /// Writes the exact half-step, and returns the means of one channel of a quantity.
    fn apply(
        &mut self,
        epsilon: f64,
        scores: &[f64],
        channel: Option<(&Quantity, usize)>,
        exact: &mut [f64],
    ) -> Vec<f64> {
        let mut means = match channel {
            Some((Quantity::Position, k)) => {
                (0..scores.len()).map(|j| self.grid.coordinate(j, k)).collect()
            }
            Some((Quantity::Values { values, .. }, k)) => {
                (0..scores.len()).map(|j| values[(j, k)]).collect()
            }
            Some(_) => vec![0.0; scores.len()],
            None => Vec::new(),
        };
        let [spare, next_means] = &mut self.spare;
        // The two arrays take turns, so that the last pass writes to `exact`.
        let mut from = &mut spare[..];
        let mut to = &mut *exact;
        if self.grid.axes.len().is_multiple_of(2) {
            std::mem::swap(&mut from, &mut to);
        }
        for (index, &axis) in self.grid.axes.iter().enumerate() {
            let carried = channel.map(|(quantity, k)| Carried {
                values: &means,
                term: Term::of(quantity, k, index),
            });
            let scores = if index == 0 { scores } else { &*from };
            self.pass.apply(axis, self.grid.metric, epsilon, scores, carried, [to, next_means]);
            std::mem::swap(&mut from, &mut to);
            if channel.is_some() {
                std::mem::swap(&mut means, next_means);
            }
        }
        for exact in exact.iter_mut() {
            *exact = -*exact;
        }
        means
    }
}

impl<P: AxisPass + 'static> Kernel for Separable<P> {
    fn arithmetic(&self) -> Arithmetic {
        P::ARITHMETIC
    }

    fn averages(
        &mut self,
        side: Side,
        epsilon: f64,
        scores: &[f64],
        quantity: &Quantity,
    ) -> Averages {
        let mut exact = vec![0.0; scores.len()];
        let channels = 0..quantity.channels(self.grid.axes.len());
        let means: Vec<_> = channels
            .map(|k| self.apply(epsilon, scores, Some((quantity, k)), &mut exact))
            .collect();
        if means.is_empty() {
            self.softmin(side, epsilon, scores, &mut exact);
        }
        Averages { exact, means: Matrix::from_fn(scores.len(), means.len(), |i, k| means[k][i]) }
    }

    fn softmin(&mut self, _: Side, epsilon: f64, scores: &[f64], exact: &mut [f64]) {
        self.apply(epsilon, scores, None, exact);
    }
}
