//! The nodes of a look-up table, and its interpolation.

use fearless_simd::{f32x4, f32x16, prelude::*};
use nalgebra::Vector3;

use super::lattice::{Colors, LANES, Lattice};

/// A map from the source's coordinates to the reference's, both in the unit cube.
#[derive(Clone, PartialEq)]
pub(super) struct Table {
    pub lattice: Lattice,
    /// How far each node moves, padded for SIMD. No move leaves the unit cube.
    pub shifts: Vec<[f32; 4]>,
}

impl Table {
    pub fn color(&self, node: usize) -> Vector3<f64> {
        self.lattice.color(node).into()
    }

    /// Where a node moves to.
    pub fn target(&self, node: usize) -> Vector3<f64> {
        self.color(node) + Vector3::from_row_slice(&self.shifts[node][..3]).cast()
    }

    pub fn set_target(&mut self, node: usize, target: Vector3<f64>) {
        self.shifts[node] = (target - self.color(node)).cast::<f32>().push(0.0).into();
    }

    /// How far colours move, by tetrahedral interpolation.
    #[inline(always)]
    pub fn look_up<S: Simd>(&self, simd: S, colors: Colors<S>) -> Colors<S> {
        let tetrahedra = self.lattice.locate(simd, colors);
        let [a, b, c, d] = tetrahedra.nodes;
        let [u, v, w, x] = tetrahedra.weights;
        let table = self.shifts.as_slice();
        let mut shifts = [[0.0; 4]; LANES];
        for (lane, shift) in shifts.iter_mut().enumerate() {
            *shift = (f32x4::load_array_ref(simd, &table[a[lane] as usize]) * u[lane]
                + f32x4::load_array_ref(simd, &table[b[lane] as usize]) * v[lane]
                + f32x4::load_array_ref(simd, &table[c[lane] as usize]) * w[lane]
                + f32x4::load_array_ref(simd, &table[d[lane] as usize]) * x[lane])
                .into();
        }

        // From a vector for each four pixels to one for each channel.
        let mut quads = [f32x16::splat(simd, 0.0); 4];
        for (quad, shifts) in quads.iter_mut().zip(shifts.as_flattened().as_chunks().0) {
            *quad = f32x16::load_array_ref(simd, shifts);
        }
        let [a, b, c, d] = quads;
        let red_blue = a.unzip_low(b);
        let more = c.unzip_low(d);
        let green = a.unzip_high(b).unzip_low(c.unzip_high(d));
        [red_blue.unzip_low(more), green, red_blue.unzip_high(more)]
    }
}
