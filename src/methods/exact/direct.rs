//! The instances that need no list of pairs: points on a line, and small assignments.

use fearless_simd::{Level, dispatch, f64x8, prelude::*};

use super::instance::{Instance, Plan};
use super::masses::north_west;
use super::search::{points, table};
use crate::geometry::Side;

/// An assignment with up to this many pairs is solved on all of them.
const MOST_PAIRS: usize = 600 * 600;
/// Columns that are looked at side by side.
const LANES: usize = 8;

/// On a line every cost here is a convex function of the displacement, so mass keeps its order.
pub(super) fn on_a_line(instance: &Instance) -> Option<Plan> {
    let geometry = &instance.geometry;
    if geometry.dimension() != 1 || instance.kept != [0; 2] {
        return None;
    }
    let metric = geometry.metric()?;
    let [x, y] = Side::BOTH.map(|side| points(geometry, side, &instance.members[side]).into_vec());
    let flows = north_west(Side::BOTH.map(|side| {
        let place = [&x, &y][side];
        let mut masses: Vec<_> = instance.units[side].iter().copied().enumerate().collect();
        masses.sort_by(|a, b| place[a.0].total_cmp(&place[b.0]));
        masses
    }));
    let cost = |i: usize, j: usize| metric.of([x[i] - y[j]]);
    let [mut f, mut g] = instance.shape().map(|len| vec![0.0; len]);
    let [mut last_i, mut last_j] = [flows[0].0, flows[0].1];
    for &(i, j, _) in &flows {
        if i != last_i {
            // Where both points are new, f has a range, in which it changes as little as it can.
            let lowest = cost(i, j) - cost(last_i, j) + f[last_i];
            let highest = cost(i, last_j) - g[last_j];
            f[i] = if j == last_j { highest } else { f[last_i].max(lowest).min(highest) };
        }
        g[j] = cost(i, j) - f[i];
        [last_i, last_j] = [i, j];
    }
    Some(Plan { flows, potentials: [f, g] })
}

/// Whether it is small, and each point of the shorter side is to get one partner of its own.
pub(super) fn is_small_assignment(instance: &Instance) -> bool {
    let [m, n] = instance.shape();
    m.saturating_mul(n) <= MOST_PAIRS
        && instance.kept[instance.longer().other()] == 0
        && instance.units.iter().flatten().all(|&units| units == instance.units[0][0])
}

/// Shortest augmenting paths, as Jonker and Volgenant (1987). `None` if forbidden pairs leave no plan.
pub(super) fn assign(instance: &Instance) -> Option<Plan> {
    let [m, n] = instance.shape();
    let side = if m <= n { Side::Source } else { Side::Target };
    let mut costs = table(&instance.geometry, [&instance.members[0], &instance.members[1]], side);
    // A row's last lanes may reach into the next row.
    costs.extend([0.0; LANES]);
    let mut assignment = Assignment::new(&costs, [m.min(n), m.max(n)]);
    dispatch!(Level::new(), simd => assignment.solve(simd))?;
    let Assignment { f, mut g, column_of, .. } = assignment;
    g.truncate(m.max(n));
    let flows = column_of.into_iter().enumerate().map(|(own, other)| {
        let [i, j] = side.pair(own, other);
        (i, j, instance.units[0][0])
    });
    Some(Plan { flows: flows.collect(), potentials: side.pair(f, g) })
}

/// There are at least as many columns as rows. Columns are padded to whole lanes with a g of −∞.
struct Assignment<'a> {
    costs: &'a [f64],
    width: usize,
    f: Vec<f64>,
    g: Vec<f64>,
    column_of: Vec<usize>,
    row_of: Vec<usize>,
    /// ∞ for a column that has a row, and otherwise 0.
    taken: Vec<f64>,
    /// The shortest path so far to each column that is not settled, and the row that it comes from.
    distances: Vec<f64>,
    sources: Vec<f64>,
    /// The columns whose distance is final, with it and their g. Meanwhile their g is −∞.
    settled: Vec<(usize, f64, f64)>,
}

impl<'a> Assignment<'a> {
    fn new(costs: &'a [f64], [height, width]: [usize; 2]) -> Self {
        let padded = width.next_multiple_of(LANES);
        let mut g = vec![f64::NEG_INFINITY; padded];
        g[..width].fill(0.0);
        Self {
            costs,
            width,
            f: vec![0.0; height],
            g,
            column_of: vec![0; height],
            row_of: vec![0; width],
            taken: vec![0.0; padded],
            distances: vec![0.0; padded],
            sources: vec![0.0; padded],
            settled: Vec::with_capacity(width),
        }
    }

    #[inline(always)]
    fn solve<S: Simd>(&mut self, simd: S) -> Option<()> {
        // Columns that stay empty must all have the same potential, so only a square starts from minima.
        if self.f.len() == self.width {
            self.g[..self.width].fill(f64::MAX);
            for row in self.costs.chunks_exact(self.width).take(self.width) {
                for (g, &cost) in self.g.iter_mut().zip(row) {
                    *g = if cost < *g { cost } else { *g };
                }
            }
        }
        for row in 0..self.f.len() {
            self.augment(simd, row)?;
        }
        Some(())
    }

    /// Dijkstra's search from a new row to a free column, and the exchange along that path.
    #[inline(always)]
    fn augment<S: Simd>(&mut self, simd: S, start: usize) -> Option<()> {
        self.distances.fill(f64::INFINITY);
        let mut row = start;
        let mut distance = 0.0;
        let mut column = loop {
            let column = self.relax(simd, row, distance - self.f[row])?;
            distance = std::mem::replace(&mut self.distances[column], f64::INFINITY);
            if self.taken[column] == 0.0 {
                break column;
            }
            let g = std::mem::replace(&mut self.g[column], f64::NEG_INFINITY);
            self.settled.push((column, distance, g));
            row = self.row_of[column];
        };
        self.f[start] = distance;
        for (column, own, g) in self.settled.drain(..) {
            self.g[column] = g - (distance - own);
            self.f[self.row_of[column]] += distance - own;
        }
        self.taken[column] = f64::INFINITY;
        loop {
            let row = self.sources[column] as usize;
            self.row_of[column] = row;
            column = std::mem::replace(&mut self.column_of[row], column);
            if row == start {
                return Some(());
            }
        }
    }

    /// Tries the paths through a row, and returns the nearest column. Among equals that is a free one.
    #[inline(always)]
    fn relax<S: Simd>(&mut self, simd: S, row: usize, base: f64) -> Option<usize> {
        let load = |lanes: &[f64; LANES]| f64x8::load_array_ref(simd, lanes);
        let costs = self.costs[row * self.width..].as_chunks().0;
        let given = costs.iter().zip(self.g.as_chunks().0).zip(self.taken.as_chunks().0);
        let paths = self.distances.as_chunks_mut().0.iter_mut().zip(self.sources.as_chunks_mut().0);
        let source = f64x8::splat(simd, row as f64);
        let [mut nearest, mut nearest_free] = [f64x8::splat(simd, f64::INFINITY); 2];
        let [mut places, mut first] = [f64x8::splat(simd, 0.0); 2];
        for (((costs, g), taken), (distances, sources)) in given.zip(paths) {
            let through = load(costs) - load(g) + base;
            let distance = through.min(load(distances));
            through.simd_lt(load(distances)).select(source, load(sources)).store_array(sources);
            distance.store_array(distances);
            places = distance.simd_lt(nearest).select(first, places);
            nearest = nearest.min(distance);
            nearest_free = nearest_free.min(distance + load(taken));
            first += LANES as f64;
        }
        let least = nearest.reduce_min();
        if least == f64::INFINITY {
            return None;
        }
        let lane_of = |lanes: f64x8<S>| lanes.simd_eq(least).to_bitmask().trailing_zeros() as usize;
        if lane_of(nearest_free) < LANES {
            let mut columns = (lane_of(nearest_free)..self.width).step_by(LANES);
            return columns.find(|&j| self.distances[j] + self.taken[j] == least);
        }
        Some(places[lane_of(nearest)] as usize + lane_of(nearest))
    }
}
