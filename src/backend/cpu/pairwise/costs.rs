//! A problem's costs, laid out for the vector loops.

use std::sync::{Mutex, OnceLock};

use fearless_simd::Level;

use crate::backend::cpu::simd::aligned::Aligned;
use crate::backend::cpu::simd::float::Float;
use crate::backend::cpu::simd::strip::{CHUNK, ROWS, tabulate};
use crate::backend::host::PARALLEL_WORK;
use crate::backend::units::cost_unit;
use crate::geometry::{CenteredGeometry, Metric, Side};
use crate::platform::lock;
use crate::platform::threads::{self, prelude::*};
use crate::problem::NormalizedProblem;

/// From this dimension on, costs are computed in bands of rows.
const WIDE: usize = 8;
/// The rows of a band, and of one that is a matrix product.
const BAND: usize = 32;
pub(super) const PRODUCT_BAND: usize = 192;

/// Reduced costs in multiples of `unit`. Each side is padded to whole chunks.
pub(crate) struct Costs<T> {
    pub geometry: CenteredGeometry,
    pub unit: f64,
    pub metric: Option<Metric>,
    /// For clouds, each side's coordinates by chunk, then axis, then point. For stored costs, the
    /// matrix with that side as its rows; the transpose is seldom needed.
    arrays: [OnceLock<Aligned<T>>; 2],
    /// For wide clouds, all the source's bands, where they are worth their memory.
    table: Option<OnceLock<Aligned<T>>>,
    /// For wide clouds whose squares are expanded, each side's points as [factors](Costs::factors).
    factors: Option<[OnceLock<Vec<T>>; 2]>,
    /// Memory for the matrix with each side as its rows, from an earlier problem of the same shape.
    spare: Mutex<[Aligned<T>; 2]>,
}

impl<T: Float> Costs<T> {
    /// `affords` is asked whether there is memory for a table, if one would pay.
    pub fn new(problem: &NormalizedProblem, expands: bool, affords: impl FnOnce() -> bool) -> Self {
        Self {
            factors: (expands && problem.geometry.dimension() >= WIDE).then(Default::default),
            geometry: problem.geometry.clone(),
            unit: cost_unit(problem.stats.epsilon),
            metric: problem.geometry.cloud_metric(),
            arrays: Default::default(),
            table: (problem.geometry.dimension() >= WIDE && affords()).then(OnceLock::new),
            spare: Mutex::default(),
        }
    }

    /// Takes over the matrices of the costs that it replaces, to fill them anew.
    pub fn take_memory(&self, earlier: Self) {
        if earlier.geometry.shape() != self.geometry.shape() {
            return;
        }
        let matrices = match (earlier.metric, self.metric) {
            (None, None) => earlier.arrays.map(OnceLock::into_inner),
            (Some(_), Some(_)) => [earlier.table.and_then(OnceLock::into_inner), None],
            _ => return,
        };
        let mut spare = std::mem::take(&mut *lock(&earlier.spare));
        for (spare, matrix) in spare.iter_mut().zip(matrices) {
            *spare = matrix.unwrap_or(std::mem::take(spare));
        }
        *lock(&self.spare) = spare;
    }

    fn room_for_matrix(&self, side: Side) -> Aligned<T> {
        std::mem::take(&mut lock(&self.spare)[side])
    }

    pub fn is_wide(&self) -> bool {
        self.geometry.dimension() >= WIDE
    }

    pub fn is_expanded(&self) -> bool {
        self.factors.is_some()
    }

    pub fn band_rows(&self) -> usize {
        if self.is_expanded() && self.geometry.len(Side::Source) >= 4 * PRODUCT_BAND {
            PRODUCT_BAND
        } else {
            BAND
        }
    }

    /// Makes what a pass over this side's rows reads. Call it outside a parallel loop first.
    pub fn prepare(&self, side: Side) {
        if self.is_expanded() {
            self.factors(side);
        } else {
            self.array(side);
        }
    }

    /// A row for each point: (x, ‖x‖², 1) for the source and (−2y, 1, ‖y‖²) for the target, so that the
    /// product of two is their cost.
    fn factors(&self, side: Side) -> &[T] {
        let Some(places) = &self.factors else { return &[] };
        places[side].get_or_init(|| {
            let dimension = self.geometry.dimension();
            let per_length = 1.0 / self.unit.sqrt();
            let mut factors = vec![T::default(); self.padded(side) * (dimension + 2)];
            for (i, row) in
                factors.chunks_mut(dimension + 2).enumerate().take(self.geometry.len(side))
            {
                let scaled = self
                    .geometry
                    .point(side, i)
                    .map(|x| T::narrow((x * per_length).clamp(-T::FARTHEST, T::FARTHEST)));
                row.iter_mut().zip(scaled).for_each(|(to, x)| *to = x);
                let square = T::narrow(Metric::Squared.of(row.iter().map(|x| x.widen())));
                row[dimension..].copy_from_slice(&side.pair(square, T::narrow(1.0)));
                if side == Side::Target {
                    row[..dimension].iter_mut().for_each(|y| *y = T::narrow(-2.0 * y.widen()));
                }
            }
            factors
        })
    }

    /// The matrix with this side as its rows, if it is stored.
    pub fn stored(&self, side: Side) -> Option<&[T]> {
        match self.metric {
            None => Some(self.array(side)),
            Some(_) => {
                self.table.as_ref()?.get().filter(|_| side == Side::Source).map(Aligned::values)
            }
        }
    }

    /// Stores the costs of a wide cloud, which every ε of the warm-up would otherwise compute anew.
    /// Like [`Costs::array`], it holds no lock meanwhile.
    pub fn store(&self, level: Level) {
        let Some(place) = self.table.as_ref().filter(|place| place.get().is_none()) else { return };
        let rows = self.geometry.len(Side::Source);
        let width = self.padded(Side::Target);
        let mut table = self.room_for_matrix(Side::Source);
        let band = self.band_rows();
        let matrix = table.take(rows.next_multiple_of(ROWS) * width);
        let fill = |(k, matrix): (usize, &mut [T])| {
            self.band(level, Side::Source, k * band, &mut Vec::new(), matrix);
        };
        if (matrix.len() as f64) < PARALLEL_WORK {
            matrix.chunks_mut(band * width).enumerate().for_each(fill);
        } else {
            threads::join(|| self.prepare(Side::Source), || self.prepare(Side::Target));
            matrix.par_chunks_mut(band * width).enumerate().for_each(fill);
        }
        place.get_or_init(|| table);
    }

    /// Writes a cloud's costs from the band that starts at row `first`. `points` is room to work in.
    pub fn band(
        &self,
        level: Level,
        side: Side,
        first: usize,
        points: &mut Vec<[T; ROWS]>,
        matrix: &mut [T],
    ) {
        let Some(metric) = self.metric else { return };
        let rows =
            first..self.geometry.len(side).next_multiple_of(ROWS).min(first + self.band_rows());
        if self.is_expanded() {
            let inner = self.geometry.dimension() + 2;
            let product = &mut matrix[..rows.len() * self.padded(side.other())];
            return T::multiply(
                product,
                &self.factors(side)[rows.start * inner..rows.end * inner],
                self.factors(side.other()),
                inner,
                true,
            );
        }
        points.clear();
        for row in rows.step_by(ROWS) {
            points.extend(self.strip(side, row));
        }
        tabulate(
            level,
            metric,
            points,
            self.geometry.dimension(),
            self.array(side.other()),
            matrix,
        );
    }

    /// The coordinates of the strip that starts at `row`, by axis.
    pub fn strip(&self, side: Side, row: usize) -> impl Iterator<Item = [T; ROWS]> {
        let array = self.array(side);
        let dimension = self.geometry.dimension();
        let quads = array.as_chunks::<ROWS>().0;
        (0..dimension).map(move |axis| quads[place(row, axis, dimension) / ROWS])
    }

    pub fn padded(&self, side: Side) -> usize {
        self.geometry.len(side).next_multiple_of(CHUNK)
    }

    /// Call this outside a parallel loop first. It may run one itself, and a thread that waits for
    /// that loop may pick up work which asks for the same array, so no lock is held meanwhile.
    pub fn array(&self, side: Side) -> &[T] {
        if let Some(array) = self.arrays[side].get() {
            return array.values();
        }
        let array =
            self.metric.map_or_else(|| self.matrix(side), |metric| self.coordinates(side, metric));
        self.arrays[side].get_or_init(|| array).values()
    }

    fn coordinates(&self, side: Side, metric: Metric) -> Aligned<T> {
        let dimension = self.geometry.dimension();
        let per_length = 1.0 / metric.length(self.unit);
        let mut room = Aligned::default();
        let array = room.take(self.padded(side) * dimension);
        for i in 0..self.geometry.len(side) {
            for (axis, x) in self.geometry.point(side, i).enumerate() {
                array[place(i, axis, dimension)] =
                    T::narrow((x * per_length).clamp(-T::FARTHEST, T::FARTHEST));
            }
        }
        room
    }

    fn matrix(&self, side: Side) -> Aligned<T> {
        let rows = self.geometry.len(side);
        let columns = self.geometry.len(side.other());
        let width = self.padded(side.other());
        let mut room = self.room_for_matrix(side);
        let array = room.take(rows.next_multiple_of(ROWS) * width);
        let per_unit = 1.0 / self.unit;
        let fill = |(i, row): (usize, &mut [T])| {
            for (j, entry) in row[..columns].iter_mut().enumerate() {
                let [i, j] = side.pair(i, j);
                *entry = T::narrow(self.geometry.cost(i, j) * per_unit);
            }
        };
        if array.len() < 1 << 16 {
            array.chunks_mut(width).enumerate().take(rows).for_each(fill);
        } else {
            array.par_chunks_mut(width).enumerate().take(rows).for_each(fill);
        }
        room
    }
}

/// Where a coordinate lies in a cloud's array.
#[inline(always)]
pub(crate) fn place(i: usize, axis: usize, dimension: usize) -> usize {
    (i / CHUNK * dimension + axis) * CHUNK + i % CHUNK
}
