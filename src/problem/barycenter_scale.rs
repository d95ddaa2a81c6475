//! The size of a barycentre's inputs, and the default ε that follows from it.
//!
//! One stray point can make up nearly all the variance of the costs. It would then set an ε that blurs
//! everything else away, so such points are left out of every scale here.

use super::Problem;
use crate::error::Result;
use crate::geometry::{Geometry, Metric, Side};
use crate::linalg::{Matrix, add_scaled, dot};
use crate::platform::sort_by;

/// The default ε off a grid, as a share of a [`Problem`]'s. A barycentre shows its blur.
const EPSILON_SHARE: f64 = 0.1;
/// A [`Problem`]'s default ε, as a share of the deviation of its costs.
const DEVIATION_SHARE: f64 = 0.05;
/// The most that the default ε is of the square of the barycentre's own spread.
const LARGEST_BLUR: f64 = 0.1;
/// A point is a stray if it costs `STRAY` times more to reach than this share of the mass does.
const BULK: f64 = 0.9;
const STRAY: f64 = 25.0;
/// The points of all clouds together whose costs are compared.
const SAMPLE: usize = 4096;
/// The costs of a stored row or column that tell how remote it is.
const PROBES: usize = 33;

/// A cloud without its stray points, about the mean of the rest.
pub(super) struct Bulk {
    sample: Matrix,
    /// The root mean square of its distances from that mean.
    pub spread: f64,
}

impl Bulk {
    /// For one of `count` clouds. Its masses total 1.
    pub fn of(cloud: &Matrix, masses: &[f64], count: usize) -> Self {
        let points = || (0..cloud.rows()).map(|i| cloud.row(i));
        let along = |axis: usize| Vec::from_iter(points().map(|point| point[axis]));
        let median: Vec<f64> =
            (0..cloud.columns()).map(|axis| quantile(&along(axis), masses, 0.5)).collect();
        let costs_from = |centre: &[f64]| Vec::from_iter(points().map(|point| cost(point, centre)));
        let masses = without_strays(&costs_from(&median), masses);
        let total: f64 = masses.iter().sum();
        let mut mean = vec![0.0; cloud.columns()];
        for (point, mass) in points().zip(&masses) {
            add_scaled(&mut mean, mass / total, point);
        }
        let kept: Vec<usize> = (0..masses.len()).filter(|&i| masses[i] > 0.0).collect();
        let drawn = draws(kept.len(), SAMPLE.div_ceil(count.max(2)));
        Self {
            sample: Matrix::from_fn(drawn.len(), mean.len(), |i, axis| {
                cloud[(kept[drawn[i]], axis)] - mean[axis]
            }),
            spread: (dot(&masses, &costs_from(&mean)) / total).sqrt(),
        }
    }

    /// The mean of the costs between two clouds, and the mean of their squares. Both are in this unit.
    fn moments(&self, other: &Self, unit: f64) -> [f64; 2] {
        let [x, y] = [&self.sample, &other.sample];
        let mut sums = [0.0; 2];
        for i in 0..x.rows() {
            for j in 0..y.rows() {
                let cost = cost(x.row(i), y.row(j)) / unit;
                sums[0] += cost;
                sums[1] += cost * cost;
            }
        }
        sums.map(|sum| sum / (x.rows() * y.rows()) as f64)
    }
}

/// The default ε for clouds, from the costs between every two of them. The weights total 1.
pub(super) fn epsilon_for_clouds(clouds: &[Bulk], weights: &[f64]) -> f64 {
    let spreads: Vec<f64> = clouds.iter().map(|cloud| cloud.spread).collect();
    let unit = spreads.iter().copied().fold(0.0, f64::max).powi(2);
    if !unit.is_normal() {
        // Every cloud is one point, and so any ε gives the same barycentre.
        return EPSILON_SHARE * DEVIATION_SHARE;
    }
    let pairs = (0..clouds.len()).flat_map(|k| (0..k).map(move |l| [k, l]));
    let mut sums = [0.0; 2];
    let mut count = 0.0;
    for [k, l] in pairs.chain((clouds.len() == 1).then_some([0, 0])) {
        add_scaled(&mut sums, 1.0, &clouds[k].moments(&clouds[l], unit));
        count += 1.0;
    }
    let [mean, square] = sums.map(|sum| sum / count);
    let deviation = (square - mean * mean).sqrt();
    // Costs that are all equal have a deviation of rounding alone.
    let scale = unit * if deviation > 1e-6 * mean { deviation } else { mean };
    // A wide input that counts for little must not blur a narrow barycentre.
    let largest = LARGEST_BLUR * dot(weights, &spreads).powi(2);
    (EPSILON_SHARE * DEVIATION_SHARE * scale).min(largest).max(1e-250)
}

/// The default ε for histograms on fixed points that are no grid.
pub(super) fn epsilon_for_histograms(geometry: &Geometry) -> Result<f64> {
    let whole = Problem::new(geometry.clone()).normalized()?;
    let centered = &whole.geometry;
    let cost = |[i, j]: [usize; 2]| {
        centered.cost(i, j) + centered.offset(Side::Source, i) + centered.offset(Side::Target, j)
    };
    let [rows, columns] = Side::BOTH.map(|side| {
        let probes = draws(whole.len(side.other()), PROBES);
        let shares = vec![1.0 / probes.len() as f64; probes.len()];
        let mut least = f64::INFINITY;
        let median_cost = |point: usize| {
            let costs = Vec::from_iter(probes.iter().map(|&other| cost(side.pair(point, other))));
            least = costs.iter().copied().fold(least, f64::min);
            quantile(&costs, &shares, 0.5)
        };
        let medians: Vec<f64> = (0..whole.len(side)).map(median_cost).collect();
        let excess: Vec<f64> = medians.iter().map(|median| median - least).collect();
        without_strays(&excess, &whole.weights[side])
    });
    let stats = if rows.contains(&0.0) || columns.contains(&0.0) {
        let bulk = Problem::new(geometry.clone()).source_weights(&rows).target_weights(&columns);
        bulk.normalize(true).normalized()?.stats
    } else {
        whole.stats
    };
    Ok((EPSILON_SHARE * stats.epsilon).max(1e-250))
}

fn cost(x: &[f64], y: &[f64]) -> f64 {
    Metric::Squared.of(x.iter().zip(y).map(|(x, y)| x - y))
}

/// The masses, which total 1, with 0 for the points that cost far more to reach than most.
fn without_strays(costs: &[f64], masses: &[f64]) -> Vec<f64> {
    let usual = quantile(costs, masses, BULK);
    let is_stray = |cost: f64| usual > 0.0 && cost > STRAY * usual;
    costs.iter().zip(masses).map(|(&cost, &mass)| if is_stray(cost) { 0.0 } else { mass }).collect()
}

/// The least value that this share of the masses, which total 1, does not exceed.
fn quantile(values: &[f64], masses: &[f64], share: f64) -> f64 {
    let mut sorted: Vec<(f64, f64)> = values.iter().copied().zip(masses.iter().copied()).collect();
    sort_by(&mut sorted, |a, b| a.0.total_cmp(&b.0));
    let mut below = 0.0;
    for &(value, mass) in &sorted {
        below += mass;
        // The margin keeps rounding from deciding the ties of equal masses.
        if below >= share - 1e-9 {
            return value;
        }
    }
    sorted[sorted.len() - 1].0
}

/// All indices under `len`, or `most` of them. Multiples of the golden ratio follow no lattice's rows.
fn draws(len: usize, most: usize) -> Vec<usize> {
    let draw = |k: usize| ((k as f64 * 0.618_033_988_749_895).fract() * len as f64) as usize;
    if len <= most { (0..len).collect() } else { (0..most).map(draw).collect() }
}
