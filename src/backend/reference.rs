//! The definitions, in scalar f64. Tests hold the other backends to these.

use super::host::separable::{AxisPass, Carried, Separable, Term};
use super::host::{HostEngine, Kernel};
use crate::geometry::{Axis, CenteredGeometry, Kind, Metric, Side};
use crate::linalg::Matrix;
use crate::protocol::{Arithmetic, Averages, Mode, Quantity};

pub(crate) fn engine(mode: Mode) -> HostEngine {
    HostEngine::new(mode, |_| {
        Box::new(|problem| match problem.geometry.kind() {
            Kind::Grid(grid) => Box::new(Separable::new(grid.clone(), ScalarPass)),
            _ => Box::new(Pairwise::new(&problem.geometry)),
        })
    })
}

/// Returns log Σ exp(term), and leaves in each term its share of that sum.
fn softmax(terms: &mut [f64]) -> f64 {
    let largest = terms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if largest == f64::NEG_INFINITY {
        terms.fill(0.0);
        return largest;
    }
    for term in terms.iter_mut() {
        *term = (*term - largest).exp();
    }
    let sum: f64 = terms.iter().sum();
    for term in terms.iter_mut() {
        *term /= sum;
    }
    largest + sum.ln()
}

/// Σ shareⱼ·value(j), over the terms that have a share.
fn expectation(shares: &[f64], value: impl Fn(usize) -> f64) -> f64 {
    shares
        .iter()
        .enumerate()
        .filter(|(_, share)| **share > 0.0)
        .map(|(j, share)| share * value(j))
        .sum()
}

struct Pairwise {
    geometry: CenteredGeometry,
    clouds: Option<(Metric, [Matrix; 2])>,
}

impl Pairwise {
    fn new(geometry: &CenteredGeometry) -> Self {
        let clouds = geometry
            .cloud_metric()
            .map(|metric| (metric, Side::BOTH.map(|side| geometry.cloud(side))));
        Self { geometry: geometry.clone(), clouds }
    }

    /// From point `i` of `side` to point `j` of the other.
    fn cost(&self, side: Side, i: usize, j: usize) -> f64 {
        let [i, j] = side.pair(i, j);
        match &self.clouds {
            Some((metric, [x, y])) => metric.of(x.row(i).iter().zip(y.row(j)).map(|(x, y)| x - y)),
            None => self.geometry.cost(i, j),
        }
    }

    fn value(&self, quantity: &Quantity, side: Side, i: usize, j: usize, channel: usize) -> f64 {
        match quantity {
            Quantity::Nothing => 0.0,
            Quantity::Values { values, .. } => values[(j, channel)],
            Quantity::Position => {
                self.clouds.as_ref().map_or(0.0, |(_, clouds)| clouds[side.other()][(j, channel)])
            }
            Quantity::Cost => self.cost(side, i, j) + self.geometry.offset(side.other(), j),
            Quantity::Slope => self.clouds.as_ref().map_or(0.0, |(metric, clouds)| {
                metric.slope(
                    clouds[side][(i, channel)] - clouds[side.other()][(j, channel)],
                    self.cost(side, i, j),
                )
            }),
        }
    }
}

impl Kernel for Pairwise {
    fn arithmetic(&self) -> Arithmetic {
        Arithmetic::DOUBLE
    }

    fn averages(
        &mut self,
        side: Side,
        epsilon: f64,
        scores: &[f64],
        quantity: &Quantity,
    ) -> Averages {
        let mut exact = vec![0.0; self.geometry.len(side)];
        let mut means = Matrix::zeros(exact.len(), quantity.channels(self.geometry.dimension()));
        let mut terms = scores.to_vec();
        for (i, exact) in exact.iter_mut().enumerate() {
            for (j, term) in terms.iter_mut().enumerate() {
                *term = scores[j] - self.cost(side, i, j) / epsilon;
            }
            *exact = -softmax(&mut terms);
            for (channel, mean) in means.row_mut(i).iter_mut().enumerate() {
                *mean = expectation(&terms, |j| self.value(quantity, side, i, j, channel));
            }
        }
        Averages { exact, means }
    }

    fn softmin(&mut self, side: Side, epsilon: f64, scores: &[f64], exact: &mut [f64]) {
        exact.copy_from_slice(&self.averages(side, epsilon, scores, &Quantity::Nothing).exact);
    }
}

struct ScalarPass;

impl AxisPass for ScalarPass {
    const ARITHMETIC: Arithmetic = Arithmetic::DOUBLE;

    fn apply(
        &self,
        axis: Axis,
        metric: Metric,
        epsilon: f64,
        scores: &[f64],
        carried: Option<Carried>,
        [sums, means]: [&mut [f64]; 2],
    ) {
        let lines = scores.len() / axis.len;
        let mut terms = vec![0.0; axis.len];
        for line in 0..lines {
            for i in 0..axis.len {
                let apart = |j: usize| (i as f64 - j as f64) * axis.spacing;
                for (j, term) in terms.iter_mut().enumerate() {
                    *term = scores[j * lines + line] - metric.of([apart(j)]) / epsilon;
                }
                sums[line * axis.len + i] = softmax(&mut terms);
                if let Some(Carried { values, term }) = carried {
                    means[line * axis.len + i] = expectation(&terms, |j| {
                        values[j * lines + line] + Term::value(term, metric, apart(j))
                    });
                }
            }
        }
    }
}
