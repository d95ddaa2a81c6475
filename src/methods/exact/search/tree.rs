//! The search among points of few dimensions, in a tree of cells.
//!
//! A cell is skipped if a lower bound on C(x, y) − g(y) over its points is too high. Both terms may be
//! steep where their difference is flat, so the bound takes the tangent of the cost at the cell's centre
//! and a plane that was fitted to g, whose slopes cancel. Cells lie along their points' principal axes,
//! so that those on a curve or a surface are thin.

use std::array::from_fn;

use fearless_simd::{f64x8, prelude::*};
use nalgebra::{Matrix3, Vector3};

use super::best::{Best, below};
use crate::geometry::{LOW_DIMENSION, Metric};
use crate::linalg::Matrix;
use crate::platform::threads::prelude::*;

/// The children of a cell, which are bounded side by side.
const FAN: usize = 8;
/// The points in a cell that has no children.
const LEAF: usize = 16;

type Point = [f64; LOW_DIMENSION];
type Lanes = [f64; FAN];

/// Where `FAN` sibling cells lie.
#[derive(Clone, Default)]
struct Cells {
    centre: [Lanes; LOW_DIMENSION],
    axes: [[Lanes; LOW_DIMENSION]; LOW_DIMENSION],
    /// How far the points reach along each axis, backwards and forwards.
    extent: [[Lanes; 2]; LOW_DIMENSION],
}

/// For `FAN` sibling cells, planes that lie above g. Under a squared cost they lie above g less the square
/// of the distance from the centre, which is the part of the cost that its tangent misses.
#[derive(Clone)]
struct Planes {
    height: Lanes,
    slopes: [Lanes; LOW_DIMENSION],
}

/// Points in a [`SpatialOrder`](crate::geometry::SpatialOrder).
pub(super) struct Tree {
    metric: Metric,
    /// By axis, and padded to whole leaves.
    leaves: Vec<[[f64; LEAF]; LOW_DIMENSION]>,
    len: usize,
    /// From the leaves up.
    levels: Vec<Vec<Cells>>,
}

/// A tree with the potentials of its points.
pub(super) struct Fitted<'a> {
    tree: &'a Tree,
    potential: &'a [f64],
    levels: Vec<Vec<Planes>>,
}

/// A cell that is still to be visited.
#[derive(Clone, Copy)]
pub(super) struct Visit {
    bound: f64,
    level: u32,
    cell: u32,
}

fn padded(point: &[f64]) -> Point {
    from_fn(|axis| point.get(axis).copied().unwrap_or(0.0))
}

fn cell_size(level: usize) -> usize {
    LEAF * FAN.pow(level as u32)
}

impl Cells {
    /// A point's coordinates along the axes of one cell.
    #[inline]
    fn local(&self, lane: usize, point: Point) -> Point {
        let apart: Point = from_fn(|k| point[k] - self.centre[k][lane]);
        from_fn(|axis| (0..LOW_DIMENSION).map(|k| self.axes[axis][k][lane] * apart[k]).sum())
    }

    fn enclose(&mut self, lane: usize, points: impl ExactSizeIterator<Item = Point> + Clone) {
        let vectors = points.clone().map(Vector3::from);
        let centre = vectors.clone().sum::<Vector3<f64>>() / points.len() as f64;
        let scatter: Matrix3<f64> = vectors.map(|y| (y - centre) * (y - centre).transpose()).sum();
        let scaled = scatter / scatter.trace().max(f64::MIN_POSITIVE);
        let axes = scaled.try_symmetric_eigen(1e-6, 30).map(|eigen| eigen.eigenvectors);
        // The bound needs axes that are orthonormal to the last digits, but not that they are principal.
        let is_orthonormal =
            |axes: &Matrix3<f64>| (axes.tr_mul(axes)).is_identity(8.0 * f64::EPSILON);
        let axes = axes.filter(is_orthonormal).unwrap_or_else(Matrix3::identity);
        for k in 0..LOW_DIMENSION {
            self.centre[k][lane] = centre[k];
            for axis in 0..LOW_DIMENSION {
                self.axes[axis][k][lane] = axes[(k, axis)];
            }
        }
        for point in points {
            let local = self.local(lane, point);
            for ([back, forth], along) in self.extent.iter_mut().zip(local) {
                back[lane] = back[lane].min(along);
                forth[lane] = forth[lane].max(along);
            }
        }
    }

    /// For each cell, a lower bound on the cost from `x` less the potential.
    #[inline(always)]
    fn bounds<S: Simd>(&self, simd: S, planes: &Planes, metric: Metric, x: Point) -> Lanes {
        let load = |lanes: &Lanes| f64x8::load_array_ref(simd, lanes);
        let [cx, cy, cz] = &self.centre;
        let apart @ [dx, dy, dz] = [load(cx) - x[0], load(cy) - x[1], load(cz) - x[2]];
        let cost = costs_of(metric, apart);
        let one = f64x8::splat(simd, 1.0);
        let gradient = match metric {
            Metric::Squared => [dx + dx, dy + dy, dz + dz],
            Metric::Euclidean => {
                let inverse = one / (cost + 1e-150);
                [dx * inverse, dy * inverse, dz * inverse]
            }
            Metric::Cityblock => [one.copysign(dx), one.copysign(dy), one.copysign(dz)],
        };
        let mut fall = f64x8::splat(simd, 0.0);
        for (([ax, ay, az], [back, forth]), plane) in
            self.axes.iter().zip(&self.extent).zip(&planes.slopes)
        {
            let slope = load(ax) * gradient[0] + load(ay) * gradient[1] + load(az) * gradient[2]
                - load(plane);
            fall += (slope * load(back)).min(slope * load(forth));
        }
        // The factors make up for rounding.
        let bounds = cost * (1.0 - 8.0 * f64::EPSILON) + fall * (1.0 + 8.0 * f64::EPSILON);
        (bounds - load(&planes.height)).to_array()
    }
}

#[inline(always)]
fn costs_of<S: Simd>(metric: Metric, [x, y, z]: [f64x8<S>; LOW_DIMENSION]) -> f64x8<S> {
    match metric {
        Metric::Squared => x * x + y * y + z * z,
        Metric::Euclidean => (x * x + y * y + z * z).sqrt(),
        Metric::Cityblock => x.abs() + y.abs() + z.abs(),
    }
}

impl Tree {
    pub fn new(points: &Matrix, metric: Metric) -> Self {
        let len = points.rows();
        let leaf = |leaf: usize| {
            let point = |k: usize| points.row((leaf * LEAF + k).min(len - 1));
            from_fn(|axis| from_fn(|k| point(k).get(axis).copied().unwrap_or(0.0)))
        };
        let leaves = (0..len.div_ceil(LEAF)).map(leaf).collect();
        let mut tree = Self { metric, leaves, len, levels: Vec::new() };
        while tree.levels.last().is_none_or(|top| top.len() > 1) {
            let level = tree.levels.len();
            let siblings = |parent: usize| {
                let mut cells = Cells::default();
                for (lane, members) in tree.children(level, parent) {
                    cells.enclose(lane, members.map(|j| tree.point(j)));
                }
                cells
            };
            let parents = (0..len.div_ceil(cell_size(level + 1))).into_par_iter();
            let cells = parents.with_min_len(8 >> level.min(3)).map(siblings).collect();
            tree.levels.push(cells);
        }
        tree
    }

    #[inline]
    fn point(&self, j: usize) -> Point {
        from_fn(|axis| self.leaves[j / LEAF][axis][j % LEAF])
    }

    /// The lanes and the points of those cells of a level that have this parent.
    fn children(
        &self,
        level: usize,
        parent: usize,
    ) -> impl Iterator<Item = (usize, std::ops::Range<usize>)> {
        let size = cell_size(level);
        let starts = (parent * FAN * size..self.len).step_by(size).take(FAN);
        starts.map(move |start| start..self.len.min(start + size)).enumerate()
    }

    pub fn fit<'a>(&'a self, potential: &'a [f64]) -> Fitted<'a> {
        let level = |(level, cells): (usize, &Vec<Cells>)| {
            let siblings = cells.par_iter().enumerate().with_min_len(8 >> level.min(3));
            siblings.map(|(parent, cells)| self.planes(level, parent, cells, potential)).collect()
        };
        Fitted {
            tree: self,
            potential,
            levels: self.levels.iter().enumerate().map(level).collect(),
        }
    }

    fn planes(&self, level: usize, parent: usize, cells: &Cells, potential: &[f64]) -> Planes {
        let mut planes = Planes { height: [f64::NEG_INFINITY; FAN], slopes: Default::default() };
        let curvature = f64::from(self.metric == Metric::Squared);
        for (lane, members) in self.children(level, parent) {
            let base = potential[members.start];
            let samples = members.map(|j| {
                let local = cells.local(lane, self.point(j));
                (
                    local,
                    potential[j]
                        - base
                        - curvature * (local[0].powi(2) + local[1].powi(2) + local[2].powi(2)),
                )
            });
            // Along principal axes, least squares finds each slope on its own.
            let mut sums = [[0.0, f64::MIN_POSITIVE]; LOW_DIMENSION];
            for (local, value) in samples.clone() {
                for ([product, square], along) in sums.iter_mut().zip(local) {
                    *product += along * value;
                    *square += along * along;
                }
            }
            let widest = sums.iter().fold(0.0, |widest, [_, square]| square.max(widest));
            let slopes = sums.map(|[product, square]| product / (square + 1e-12 * widest));
            let slopes = slopes.map(|slope| if slope.is_finite() { slope } else { 0.0 });
            let above = |(local, value): (Point, f64)| {
                let rise: f64 = (0..LOW_DIMENSION).map(|axis| slopes[axis] * local[axis]).sum();
                value - rise + 8.0 * f64::EPSILON * (value.abs() + rise.abs())
            };
            planes.height[lane] = base + samples.map(above).fold(f64::NEG_INFINITY, f64::max);
            for (lanes, slope) in planes.slopes.iter_mut().zip(slopes) {
                lanes[lane] = slope;
            }
        }
        planes
    }
}

impl Fitted<'_> {
    /// Offers `best` every point that may be a partner of `x`. The stack is scratch memory.
    #[inline(always)]
    pub fn search<S: Simd>(&self, simd: S, x: &[f64], best: &mut Best, stack: &mut Vec<Visit>) {
        let metric = self.tree.metric;
        let x = padded(x);
        stack.push(Visit { bound: f64::NEG_INFINITY, level: self.levels.len() as u32, cell: 0 });
        while let Some(Visit { bound, level, cell }) = stack.pop() {
            if bound >= best.threshold {
                continue;
            }
            let cell = cell as usize;
            let Some(level) = (level as usize).checked_sub(1) else {
                self.search_leaf(simd, x, cell, best);
                continue;
            };
            let bounds =
                self.tree.levels[level][cell].bounds(simd, &self.levels[level][cell], metric, x);
            // The most promising child goes on top.
            let bottom = stack.len();
            let turn = (best.seed >> (4 + 3 * level % 27)) % FAN;
            let mut open = below(simd, &bounds, best.threshold);
            open = (open | open << FAN) >> turn & ((1 << FAN) - 1);
            while open != 0 {
                let lane = (open.trailing_zeros() as usize + turn) % FAN;
                open &= open - 1;
                let bound = bounds[lane];
                let visit = Visit { bound, level: level as u32, cell: (cell * FAN + lane) as u32 };
                let mut place = stack.len();
                stack.push(visit);
                while place > bottom && stack[place - 1].bound < bound {
                    stack[place] = stack[place - 1];
                    place -= 1;
                }
                stack[place] = visit;
            }
        }
    }

    #[inline(always)]
    fn search_leaf<S: Simd>(&self, simd: S, x: Point, leaf: usize, best: &mut Best) {
        let rest = &self.potential[leaf * LEAF..];
        let potentials = match rest.first_chunk::<LEAF>() {
            Some(whole) => *whole,
            None => from_fn(|k| rest.get(k).copied().unwrap_or(f64::NEG_INFINITY)),
        };
        let [xs, ys, zs] = &self.tree.leaves[leaf];
        let [mut costs, mut values] = [[0.0; LEAF]; 2];
        for half in [0..8, 8..LEAF] {
            let load = |lanes: &[f64; LEAF]| f64x8::from_slice(simd, &lanes[half.clone()]);
            let cost =
                costs_of(self.tree.metric, [load(xs) - x[0], load(ys) - x[1], load(zs) - x[2]]);
            cost.store_slice(&mut costs[half.clone()]);
            (cost - load(&potentials)).store_slice(&mut values[half.clone()]);
        }
        let turn = best.seed % LEAF;
        let mut open = below(simd, &values, best.threshold);
        open = (open | open << LEAF) >> turn & ((1 << LEAF) - 1);
        while open != 0 {
            let k = (open.trailing_zeros() as usize + turn) % LEAF;
            open &= open - 1;
            best.offer(leaf * LEAF + k, costs[k], potentials[k]);
        }
    }
}
