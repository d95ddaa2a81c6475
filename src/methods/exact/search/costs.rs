//! The search that suits each kind of geometry.

use std::ops::Range;
use std::sync::OnceLock;

use fearless_simd::{Level, Simd, dispatch};

use super::best::Best;
use super::entries::{Clouds, fill_stored, table};
use super::tree::{Fitted, Tree};
use crate::geometry::{CenteredGeometry, Geometry, LOW_DIMENSION, Metric, Side};
use crate::linalg::{CompressedRows, dot, multiply};
use crate::platform::threads::prelude::*;

/// The points whose partners are looked for together, and the partners that they try at a time.
const STRIP: usize = 128;
const TILE: usize = 512;
/// Up to this many costs are computed once and kept.
const LARGEST_TABLE: usize = 1 << 17;

/// A row and a column, by their places among the members, and their cost.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pair {
    pub row: u32,
    pub column: u32,
    pub cost: f64,
}

impl Pair {
    /// Its point on one side.
    pub fn point(&self, side: Side) -> usize {
        [self.row, self.column][side] as usize
    }
}

/// What to look for.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    /// The side whose points get partners.
    pub side: Side,
    /// The other side's.
    pub potential: &'a [f64],
    /// For each point, what the cost less the partner's potential has to be under.
    pub ceilings: Option<&'a [f64]>,
    /// The most partners for a point.
    pub count: usize,

    /// Each value breaks ties in another way.
    pub salt: u32,
}

impl<'a> Wanted<'a> {
    /// The very best partner of each point.
    pub fn best(side: Side, potential: &'a [f64]) -> Self {
        Self { side, potential, ceilings: None, count: 1, salt: 0 }
    }

    fn begin(&self, point: usize, best: &mut Best) {
        best.reset(
            point,
            self.ceilings.map_or(f64::INFINITY, |ceilings| ceilings[point]),
            self.salt,
        );
    }

    fn end(&self, point: usize, best: &Best, pairs: &mut Vec<Pair>) {
        pairs.extend(best.partners.iter().map(|partner| {
            let [row, column] = self.side.pair(point as u32, partner.index);
            Pair { row, column, cost: partner.cost }
        }));
    }

    /// Runs a search for each of these points in turn.
    #[inline(always)]
    fn each(&self, points: Range<usize>, mut search: impl FnMut(usize, &mut Best)) -> Vec<Pair> {
        let mut best = Best::new(self.count);
        let mut pairs =
            Vec::with_capacity(if self.ceilings.is_some() { 0 } else { points.len() * self.count });
        for point in points {
            self.begin(point, &mut best);
            search(point, &mut best);
            self.end(point, &best, &mut pairs);
        }
        pairs
    }

    /// Runs the searches of these points together. `fill` writes lower bounds on their costs to some
    /// partners, and `cost` gives a point's true cost to a partner from that bound.
    #[inline(always)]
    fn by_tiles<S: Simd>(
        &self,
        simd: S,
        points: Range<usize>,
        fill: impl Fn(Range<usize>, &mut [f64]),
        cost: impl Fn([usize; 2], f64) -> f64,
    ) -> Vec<Pair> {
        let mut bests: Vec<_> = points.clone().map(|_| Best::new(self.count)).collect();
        for (point, best) in points.clone().zip(&mut bests) {
            self.begin(point, best);
        }
        let len = self.potential.len();
        let tiles = len.div_ceil(TILE);
        let mut bounds = vec![0.0; points.len() * TILE.min(len)];
        // Each strip begins at another tile, so that ties are spread over all.
        for tile in
            (0..tiles).map(|tile| (tile + points.start / STRIP + self.salt as usize) % tiles)
        {
            let others = tile * TILE..len.min((tile + 1) * TILE);
            let bounds = &mut bounds[..points.len() * others.len()];
            fill(others.clone(), bounds);
            for ((point, best), row) in
                points.clone().zip(&mut bests).zip(bounds.chunks(others.len()))
            {
                let cost = |k: usize| cost(self.side.pair(point, others.start + k), row[k]);
                best.scan(simd, others.start, row, &self.potential[others.clone()], cost);
            }
        }
        let mut pairs = Vec::new();
        for (point, best) in points.zip(&bests) {
            self.end(point, best, &mut pairs);
        }
        pairs
    }
}

/// The costs between some of a geometry's points, its *members*. Those of clouds are reduced ones.
pub(crate) struct Costs {
    shape: [usize; 2],
    kind: Kind,
}

enum Kind {
    /// Few enough to keep, by rows and by columns.
    Table(Vec<f64>, OnceLock<Vec<f64>>),
    Dense(Geometry, [Vec<u32>; 2]),
    /// By rows and by columns.
    Sparse(Box<[CompressedRows; 2]>),
    /// Points of few dimensions, with a tree for each side that has been searched.
    Narrow(Clouds, Box<[OnceLock<Tree>; 2]>),
    /// Points of many, with their squared lengths.
    Wide(Clouds, [Vec<f64>; 2]),
}

impl Costs {
    /// Each side has some members. Those of few dimensions should have been [sorted](super::sort).
    pub fn new(geometry: &CenteredGeometry, members: [&[u32]; 2]) -> Self {
        let shape = members.map(<[u32]>::len);
        let kind = if let Some(sparse) = geometry.original.sparse() {
            let rows = restrict(sparse, members);
            let columns = rows.transposed();
            Kind::Sparse(Box::new([rows, columns]))
        } else if shape[0].saturating_mul(shape[1]) <= LARGEST_TABLE {
            Kind::Table(table(geometry, members, Side::Source), OnceLock::new())
        } else {
            match Clouds::new(geometry, members) {
                None => Kind::Dense(geometry.original.clone(), members.map(<[u32]>::to_vec)),
                Some(clouds) if geometry.dimension() <= LOW_DIMENSION => {
                    Kind::Narrow(clouds, Box::default())
                }
                Some(clouds) => {
                    let squares = clouds.points.each_ref().map(|points| {
                        (0..points.rows()).map(|i| dot(points.row(i), points.row(i))).collect()
                    });
                    Kind::Wide(clouds, squares)
                }
            }
        };
        Self { shape, kind }
    }

    /// It is infinite if the pair is forbidden.
    pub fn cost(&self, i: usize, j: usize) -> f64 {
        match &self.kind {
            Kind::Table(costs, _) => costs[i * self.shape[1] + j],
            Kind::Dense(geometry, [rows, columns]) => {
                geometry.cost(rows[i] as usize, columns[j] as usize)
            }
            Kind::Sparse(costs) => costs[0].get(i, j).unwrap_or(f64::INFINITY),
            Kind::Narrow(clouds, _) | Kind::Wide(clouds, _) => clouds.cost([i, j]),
        }
    }

    /// About the nanoseconds that a search takes.
    pub fn work(&self) -> u64 {
        let [m, n] = self.shape.map(|len| len as u64);
        match &self.kind {
            Kind::Sparse(costs) => 4 * costs[0].values.len() as u64,
            Kind::Narrow(..) => 1000 * m.max(n),
            _ => m * n,
        }
    }

    /// For each point of `side`, the largest potential up to `ceiling` that the other side's allows: its
    /// c-transform. A point with no allowed pair and no ceiling gets 0.
    pub fn transform(&self, side: Side, potential: &[f64], ceiling: f64) -> Vec<f64> {
        let mut least = vec![if ceiling.is_finite() { ceiling } else { 0.0 }; self.shape[side]];
        for pair in self.partners(Wanted::best(side, potential)) {
            least[pair.point(side)] = ceiling.min(pair.cost - potential[pair.point(side.other())]);
        }
        least
    }

    /// Point by point, and for each from the best on.
    pub fn partners(&self, wanted: Wanted) -> Vec<Pair> {
        let len = self.shape[wanted.side];
        let other = wanted.side.other();
        let fitted = match &self.kind {
            Kind::Table(..) => {
                return dispatch!(Level::new(), simd => self.search(simd, 0..len, None, &wanted));
            }
            Kind::Narrow(Clouds { points, metric }, trees) => Some(
                trees[other]
                    .get_or_init(|| Tree::new(&points[other], *metric))
                    .fit(wanted.potential),
            ),
            _ => None,
        };
        let strip = |strip: usize| {
            let points = strip * STRIP..len.min((strip + 1) * STRIP);
            dispatch!(Level::new(), simd => self.search(simd, points, fitted.as_ref(), &wanted))
        };
        (0..len.div_ceil(STRIP)).into_par_iter().map(strip).collect::<Vec<_>>().concat()
    }

    /// The closures are inlined, so that their loops get the vector instructions of the dispatch.
    #[inline(always)]
    fn search<S: Simd>(
        &self,
        simd: S,
        own: Range<usize>,
        fitted: Option<&Fitted>,
        wanted: &Wanted,
    ) -> Vec<Pair> {
        let Wanted { side, potential, .. } = *wanted;
        match &self.kind {
            Kind::Table(by_rows, by_columns) => {
                let [m, n] = self.shape;
                let transposed =
                    || (0..n).flat_map(|j| (0..m).map(move |i| by_rows[i * n + j])).collect();
                let table =
                    if side == Side::Source { by_rows } else { by_columns.get_or_init(transposed) };
                wanted.each(
                    own,
                    #[inline(always)]
                    |point, best| {
                        let costs = &table[point * potential.len()..][..potential.len()];
                        best.scan(simd, 0, costs, potential, |j| costs[j]);
                    },
                )
            }
            Kind::Dense(geometry, members) => wanted.by_tiles(
                simd,
                own.clone(),
                #[inline(always)]
                |others, costs| {
                    fill_stored(
                        geometry,
                        side,
                        &members[side][own.clone()],
                        &members[side.other()][others],
                        costs,
                    );
                },
                |_, cost| cost,
            ),
            Kind::Sparse(costs) => wanted.each(own, |point, best| {
                let costs = &costs[side];
                let Range { start, end } = costs.places(point);
                let turn = start + best.seed % (end - start).max(1);
                for place in (turn..end).chain(start..turn) {
                    let partner = costs.columns[place] as usize;
                    best.offer(partner, costs.values[place], potential[partner]);
                }
            }),
            Kind::Narrow(clouds, _) => {
                let mut stack = Vec::new();
                wanted.each(
                    own,
                    #[inline(always)]
                    |point, best| {
                        if let Some(fitted) = fitted {
                            fitted.search(simd, clouds.points[side].row(point), best, &mut stack);
                        }
                    },
                )
            }
            Kind::Wide(clouds, squares) => wanted.by_tiles(
                simd,
                own.clone(),
                #[inline(always)]
                |others, bounds| match clouds.metric {
                    Metric::Squared | Metric::Euclidean => {
                        expand(clouds, squares, side, [own.clone(), others], bounds)
                    }
                    _ => clouds.fill(side, own.clone(), others, bounds),
                },
                #[inline(always)]
                |pair, _| clouds.cost(pair),
            ),
        }
    }
}

/// Bounds the costs from below by ‖x‖² + ‖y‖² − 2x·y, less all that rounding can have added to that.
#[inline(always)]
fn expand(
    clouds: &Clouds,
    squares: &[Vec<f64>; 2],
    side: Side,
    [own, others]: [Range<usize>; 2],
    bounds: &mut [f64],
) {
    let dimension = clouds.points[0].columns();
    let coordinates = |side: Side, points: &Range<usize>| {
        &clouds.points[side].as_slice()[points.start * dimension..points.end * dimension]
    };
    multiply(bounds, coordinates(side, &own), coordinates(side.other(), &others), dimension, true);
    let shrink = 1.0 - (dimension + 4) as f64 * f64::EPSILON;
    for (square, row) in squares[side][own].iter().zip(bounds.chunks_mut(others.len())) {
        for (bound, other) in row.iter_mut().zip(&squares[side.other()][others.clone()]) {
            let sum = (shrink * (square + other) - 2.0 * *bound).max(0.0);
            *bound = if clouds.metric.has_root() { sum.sqrt() } else { sum };
        }
    }
}

/// The entries between members.
fn restrict(costs: &CompressedRows, members: [&[u32]; 2]) -> CompressedRows {
    let mut places = vec![None; costs.width];
    for (place, &j) in (0..).zip(members[1]) {
        places[j as usize] = Some(place);
    }
    let places = &places;
    let entries = (0..).zip(members[0]).flat_map(|(place, &i)| {
        costs.row(i as usize).filter_map(move |(j, cost)| Some((place, places[j]?, cost)))
    });
    CompressedRows::new(members.map(<[u32]>::len), entries)
}
