//! A grid's coarser copies, and the ways of values between them.

use super::{Axis, Grid};

/// Smaller grids have no coarser copy, unless an axis is long. Shorter axes are not halved.
const FEWEST_CELLS: usize = 2048;
const LONG_AXIS: usize = 128;
const SHORTEST_AXIS: usize = 8;

impl Grid {
    /// The grid with every two cells merged along its finest axes, unless it is small.
    pub fn halved(&self) -> Option<Self> {
        let long = |axis: &Axis| axis.len >= SHORTEST_AXIS;
        let finest =
            self.axes.iter().filter(|axis| long(axis)).map(|axis| axis.spacing).reduce(f64::min)?;
        let halve = |&axis: &Axis| match long(&axis) && axis.spacing < 2.0 * finest {
            true => Axis { len: axis.len.div_ceil(2), spacing: 2.0 * axis.spacing },
            false => axis,
        };
        (self.cells() >= FEWEST_CELLS || self.axes.iter().any(|axis| axis.len >= LONG_AXIS))
            .then(|| Self { axes: self.axes.iter().map(halve).collect(), ..*self })
    }

    /// All its coarser copies, from fine to coarse.
    pub fn pyramid(&self) -> impl Iterator<Item = Self> + use<> {
        std::iter::successors(self.halved(), Self::halved)
    }

    /// The weights of the cells of its [halved](Grid::halved) copy.
    pub fn restrict(&self, coarse: &Self, weights: &[f64]) -> Vec<f64> {
        self.resample(coarse, weights, |i, len| {
            [(2 * i, 1.0), ((2 * i + 1).min(len - 1), f64::from(2 * i + 1 < len)), (2 * i, 0.0)]
        })
    }

    /// A potential on its halved copy, at its own cells. It is exact for the quadratics that
    /// potentials are close to.
    pub fn interpolate(&self, coarse: &Self, potential: &[f64]) -> Vec<f64> {
        coarse.resample(self, potential, |i, len| {
            let middle = (i / 2).clamp(1, len - 2);
            let x = (i as f64 - 0.5) / 2.0 - middle as f64;
            [
                (middle - 1, x * (x - 1.0) / 2.0),
                (middle, 1.0 - x * x),
                (middle + 1, x * (x + 1.0) / 2.0),
            ]
        })
    }

    /// The same by straight lines, which keep positive values positive and leave no trace of the coarse cells.
    pub fn interpolate_linearly(&self, coarse: &Self, values: &[f64]) -> Vec<f64> {
        coarse.resample(self, values, |i, len| {
            let neighbour =
                if i % 2 == 0 { (i / 2).saturating_sub(1) } else { (i / 2 + 1).min(len - 1) };
            [(i / 2, 0.75), (neighbour, 0.25), (neighbour, 0.0)]
        })
    }

    /// Along each axis whose length differs, `stencil(i, len)` says which of the `len` old cells make
    /// up the new cell i, and with which factors.
    fn resample(
        &self,
        to: &Self,
        values: &[f64],
        stencil: impl Fn(usize, usize) -> [(usize, f64); 3],
    ) -> Vec<f64> {
        let mut values = values.to_vec();
        let mut inner = self.cells();
        for (old, new) in self.axes.iter().zip(&to.axes) {
            inner /= old.len;
            if old.len == new.len {
                continue;
            }
            let mut next = Vec::with_capacity(values.len() / old.len * new.len);
            for slab in values.chunks(old.len * inner) {
                for parts in (0..new.len).map(|i| stencil(i, old.len)) {
                    let value = |k: usize| {
                        parts.iter().map(|(j, factor)| factor * slab[j * inner + k]).sum::<f64>()
                    };
                    next.extend((0..inner).map(value));
                }
            }
            values = next;
        }
        values
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Cost;

    #[test]
    fn mass_is_kept_and_quadratics_come_back() {
        let fine = Grid::new(&[33, 3, 40], &[1.0, 1.0, 1.5], Cost::SquaredEuclidean).unwrap();
        let coarse = fine.halved().unwrap();
        assert_eq!(coarse.axes.iter().map(|axis| axis.len).collect::<Vec<_>>(), [17, 3, 20]);
        let weights: Vec<f64> = (0..fine.cells()).map(|k| (k % 7) as f64).collect();
        assert_eq!(fine.restrict(&coarse, &weights).iter().sum::<f64>(), weights.iter().sum());

        let sample = |grid: &Grid, origin: [f64; 3]| -> Vec<f64> {
            let at = |cell| [0, 1, 2].map(|k| grid.coordinate(cell, k) + origin[k]);
            (0..grid.cells()).map(at).map(|[x, y, z]| x * x - 3.0 * x * z + y * z + z * z).collect()
        };
        let found = fine.interpolate(&coarse, &sample(&coarse, [0.5, 0.0, 0.75]));
        assert!(found.iter().zip(sample(&fine, [0.0; 3])).all(|(x, y)| (x - y).abs() < 1e-9));
    }
}
