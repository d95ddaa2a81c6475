//! The nodes of a look-up table, and its interpolation.

use fearless_simd::{f32x4, prelude::*};

use super::lattice::{LANES, Lattice};

/// A map from the source's coordinates to the reference's, both in the unit cube.
#[derive(Clone, PartialEq)]
pub(super) struct Table {
    pub lattice: Lattice,
    /// How far each node moves, padded for SIMD. No move leaves the unit cube.
    pub shifts: Vec<[f32; 4]>,
}

impl Table {
    /// How far colours move, by tetrahedral interpolation. Both are given channel by channel.
    #[inline(always)]
    pub fn look_up<S: Simd>(&self, simd: S, colors: &[[f32; LANES]; 3]) -> [[f32; LANES]; 3] {
        let tetrahedra = self.lattice.locate(simd, colors);
        let mut shifts = [[0.0; 4]; LANES];
        for (lane, slot) in shifts.iter_mut().enumerate() {
            let mut shift = f32x4::splat(simd, 0.0);
            for (nodes, weights) in tetrahedra.nodes.iter().zip(&tetrahedra.weights) {
                let corner = f32x4::load_array_ref(simd, &self.shifts[nodes[lane] as usize]);
                shift += corner * weights[lane];
            }
            *slot = shift.into();
        }
        let mut planes = [[0.0; LANES]; 3];
        for (channel, plane) in planes.iter_mut().enumerate() {
            for (value, shift) in plane.iter_mut().zip(&shifts) {
                *value = shift[channel];
            }
        }
        planes
    }
}
