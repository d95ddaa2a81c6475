//! How large a problem's costs are.

use fearless_simd::{Level, dispatch};

use crate::geometry::{CenteredGeometry, Metric, Side};
use crate::peers::Peers;
use crate::platform::threads::prelude::*;

/// Up to this many pairs, all of them enter the default ε. Beyond it a quarter as many are drawn.
const PAIRS: usize = 1 << 20;
/// The points a side that enter the typical cost.
const QUANTILES: usize = 16;
/// Gaps are looked for among this many equal ranges of distance.
const RANGES: usize = 64;
/// The columns whose costs are computed side by side.
const TILE: usize = 32;

/// A point with weight: its index and its offset.
type Point = (usize, f64);

/// Sums over the finite costs. They are taken about the first, so that a large mean does not cancel
/// the variance.
#[derive(Default)]
struct Moments {
    first: Option<f64>,
    count: f64,
    sum: f64,
    squares: f64,
}

impl Moments {
    #[inline]
    fn add(&mut self, cost: f64) {
        if cost.is_finite() {
            let excess = cost - *self.first.get_or_insert(cost);
            self.count += 1.0;
            self.sum += excess;
            self.squares += excess * excess;
        }
    }

    /// The moments of all processes together.
    fn pooled(self, peers: &dyn Peers) -> Self {
        let own = self.first.unwrap_or(0.0);
        let mut first = [self.first.unwrap_or(f64::INFINITY)];
        peers.pool_minima(&mut first);
        let first = Some(first[0]).filter(|first| first.is_finite());
        let shift = own - first.unwrap_or(0.0);
        let sum = self.sum + self.count * shift;
        let mut sums = [self.count, sum, self.squares + shift * (self.sum + sum)];
        peers.pool_sums(&mut sums);
        let [count, sum, squares] = sums;
        Self { first, count, sum, squares }
    }

    /// All pairs of two clouds. Pair by pair they would take longer than the solve.
    #[inline(always)]
    fn of_clouds(
        geometry: &CenteredGeometry,
        metric: Metric,
        rows: &[Point],
        columns: &[Point],
    ) -> Self {
        let first = geometry.cost(rows[0].0, columns[0].0) + rows[0].1 + columns[0].1;
        let source = geometry.cloud(Side::Source);
        let mut axes = vec![[0.0; TILE]; geometry.dimension()];
        let [mut counts, mut sums, mut squares] = [[0.0; TILE]; 3];
        for tile in columns.chunks(TILE) {
            let mut offsets = [f64::INFINITY; TILE];
            for (k, &(j, offset)) in tile.iter().enumerate() {
                offsets[k] = offset;
                for (ys, y) in axes.iter_mut().zip(geometry.point(Side::Target, j)) {
                    ys[k] = y;
                }
            }
            for &(i, offset) in rows {
                let mut costs = [0.0; TILE];
                for (ys, x) in axes.iter().zip(source.row(i)) {
                    for k in 0..TILE {
                        costs[k] += metric.term(ys[k] - x);
                    }
                }
                if metric.has_root() {
                    for cost in costs.iter_mut() {
                        *cost = cost.sqrt();
                    }
                }
                for k in 0..TILE {
                    let excess = costs[k] + offset + offsets[k] - first;
                    let (count, excess) =
                        if excess.is_finite() { (1.0, excess) } else { (0.0, 0.0) };
                    counts[k] += count;
                    sums[k] += excess;
                    squares[k] += excess * excess;
                }
            }
        }
        let [count, sum, squares] = [counts, sums, squares].map(|lanes| lanes.iter().sum());
        Self { first: Some(first), count, sum, squares }
    }
}

/// 0.05 × the standard deviation of the costs between points that have weight, masks left out.
pub(crate) fn default_epsilon(geometry: &CenteredGeometry, weights: [&[f64]; 2]) -> f64 {
    let [rows, columns] = Side::BOTH.map(|side| {
        let weighted = (0..geometry.len(side)).filter(|&i| weights[side][i] > 0.0);
        weighted.map(|i| (i, geometry.offset(side, i))).collect::<Vec<_>>()
    });
    let held = geometry.held();
    let cost = |(i, row_offset): Point, (j, column_offset): Point| {
        if !held.contains(&i) || geometry.is_masked(i, j) {
            f64::INFINITY
        } else {
            geometry.cost(i, j) + row_offset + column_offset
        }
    };
    let mut moments = Moments::default();
    let few = rows.len().saturating_mul(columns.len()) <= PAIRS;
    if let Some(metric) = geometry.cloud_metric().filter(|_| few) {
        moments =
            dispatch!(Level::new(), _simd => Moments::of_clouds(geometry, metric, &rows, &columns));
    } else if geometry.original.sparse().is_some() {
        for &row in &rows {
            let weighted = geometry.row(row.0).filter(|&(j, _)| weights[1][j] > 0.0);
            for (j, _) in weighted {
                moments.add(cost(row, (j, geometry.offset(Side::Target, j))));
            }
        }
    } else if few || geometry.dimension() == 0 {
        for &row in rows.iter().filter(|(i, _)| held.contains(i)) {
            for &column in columns.iter() {
                moments.add(cost(row, column));
            }
        }
    } else {
        // Multiples of two irrationals cover the pairs more evenly than random draws would.
        let pick =
            |k: usize, step: f64, len: usize| ((k as f64 * step).fract() * len as f64) as usize;
        let draw = |k| {
            cost(
                rows[pick(k, 0.754_877_666_246_692_7, rows.len())],
                columns[pick(k, 0.569_840_290_998_053_2, columns.len())],
            )
        };
        let costs: Vec<f64> = (0..PAIRS / 4).into_par_iter().map(draw).collect();
        for cost in costs {
            moments.add(cost);
        }
    }
    if let Some(peers) = geometry.peers() {
        moments = moments.pooled(&**peers);
    }
    let Moments { first, count, sum, squares } = moments;
    let deviation = (squares / count - (sum / count).powi(2)).sqrt();
    let mean = (first.unwrap_or(0.0) + sum / count + geometry.centering.constant).abs();
    // Costs that are all equal, up to rounding, give the same plan at every ε.
    let usable = |scale: &f64| scale.is_normal() && *scale > 1e-14 * mean;
    (0.05 * [deviation, mean].into_iter().find(usable).unwrap_or(1.0)).max(1e-250)
}

/// An estimate of the mean reduced cost under a⊗b, from a few quantiles of each measure.
pub(crate) fn typical_cost(geometry: &CenteredGeometry, weights: [&[f64]; 2]) -> f64 {
    let [rows, columns] = weights.map(|weights| {
        let mut picked = Vec::with_capacity(QUANTILES);
        let mut below = 0.0;
        for (i, weight) in weights.iter().enumerate() {
            // The odd phase keeps uniform weights away from ties, which rounding would decide.
            let passed = |mass: f64| (mass * QUANTILES as f64 + 0.437).floor();
            let share = passed(below + weight) - passed(below);
            below += weight;
            if share > 0.0 {
                picked.push((i, share));
            }
        }
        picked
    });
    let mut total = 0.0;
    let mut shares = f64::MIN_POSITIVE;
    for &(i, row_share) in rows.iter().filter(|(i, _)| geometry.held().contains(i)) {
        // Chosen columns would miss a sparse row's entries.
        let own = geometry.original.sparse().map(|costs| {
            Vec::from_iter(costs.row(i).map(|(j, _)| (j, 1.0 / costs.places(i).len() as f64)))
        });
        for &(j, column_share) in own.as_ref().unwrap_or(&columns) {
            let cost = geometry.cost(i, j);
            let share = row_share * column_share;
            if cost.is_finite() && !geometry.is_masked(i, j) {
                total += share * cost;
                shares += share;
            }
        }
    }
    let mut sums = [total, shares];
    geometry.pool(&mut sums);
    sums[0] / sums[1]
}

/// The cost of crossing the widest empty space between groups of points, as seen from three points
/// that lie far apart. Mass that has to cross it costs that much, however little of it there is.
pub(crate) fn widest_gap(geometry: &CenteredGeometry, weights: [&[f64]; 2]) -> f64 {
    let metric = geometry.metric().unwrap_or(Metric::Squared);
    let held = geometry.held();
    let mut from = weights[0].iter().position(|&weight| weight > 0.0);
    let mut widest = 0.0;
    for side in [Side::Source, Side::Target, Side::Source] {
        let Some(point) = from else { break };
        let distance = |other: usize| {
            let [i, j] = side.pair(point, other);
            let counts = weights[side.other()][other] > 0.0
                && held.contains(&i)
                && !geometry.is_masked(i, j);
            if counts { metric.length(geometry.cost(i, j).max(0.0)) } else { -1.0 }
        };
        let mut lengths: Vec<f64> = (0..geometry.len(side.other())).map(distance).collect();
        if let Some(peers) = geometry.peers() {
            peers.pool_maxima(&mut lengths);
        }
        let distances: Vec<_> =
            lengths.into_iter().enumerate().filter(|(_, length)| *length >= 0.0).collect();
        let Some(&(farthest, span)) = distances.iter().max_by(|a, b| a.1.total_cmp(&b.1)) else {
            break;
        };
        let mut is_taken = [false; RANGES + 1];
        for (_, length) in distances.iter() {
            is_taken[(length / span * RANGES as f64) as usize] = true;
        }
        let empty = is_taken.split(|&taken| taken).skip(1).map(<[bool]>::len).max().unwrap_or(0);
        from = Some(farthest);
        widest = metric.of([empty as f64 * span / RANGES as f64]).max(widest);
    }
    widest
}
