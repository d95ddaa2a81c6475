//! Keeps the best partners that one point has been offered.

use fearless_simd::{f64x8, prelude::*};

use crate::linalg::scramble;

/// Values that are compared side by side.
const LANES: usize = 32;

#[derive(Clone, Copy)]
pub(super) struct Partner {
    /// The cost less the partner's potential.
    pub value: f64,
    pub cost: f64,
    pub index: u32,
}

pub(super) struct Best {
    /// By rising value.
    pub partners: Vec<Partner>,
    /// What a value has to be under to get in.
    pub threshold: f64,
    /// Differs from point to point, and says where to begin looking. Among equals the first are kept, so
    /// points that have the same ties get different partners.
    pub seed: usize,

    count: usize,
}

impl Best {
    pub fn new(count: usize) -> Self {
        Self { partners: Vec::with_capacity(count), threshold: f64::INFINITY, seed: 0, count }
    }

    /// Begins again, for this point.
    pub fn reset(&mut self, point: usize, threshold: f64, salt: u32) {
        self.partners.clear();
        self.threshold = threshold;
        self.seed = (scramble(point as u64 ^ (u64::from(salt) << 32)) >> 33) as usize;
    }

    #[inline(always)]
    pub fn offer(&mut self, index: usize, cost: f64, potential: f64) {
        let value = cost - potential;
        if value >= self.threshold {
            return;
        }
        let partner = Partner { value, cost, index: index as u32 };
        if self.partners.len() < self.count {
            self.partners.push(partner);
        }
        let mut place = self.partners.len() - 1;
        while place > 0 && self.partners[place - 1].value > value {
            self.partners[place] = self.partners[place - 1];
            place -= 1;
        }
        self.partners[place] = partner;
        if let Some(worst) = self.partners.get(self.count - 1) {
            self.threshold = worst.value;
        }
    }

    /// Offers a run of points from `first` on, given their potentials and lower bounds on their costs.
    /// `cost` gives the cost at a place in the run, and is asked only where the bound leaves a chance.
    #[inline(always)]
    pub fn scan<S: Simd>(
        &mut self,
        simd: S,
        first: usize,
        bounds: &[f64],
        potentials: &[f64],
        cost: impl Fn(usize) -> f64,
    ) {
        let mut vectors = [f64x8::splat(simd, f64::INFINITY); LANES / 8];
        let (whole, rest) = bounds.as_chunks::<LANES>();
        let (whole_potentials, rest_potentials) = potentials.as_chunks::<LANES>();
        for (bounds, potentials) in whole.iter().zip(whole_potentials) {
            for (k, least) in vectors.iter_mut().enumerate() {
                let load = |lanes: &[f64; LANES]| f64x8::from_slice(simd, &lanes[8 * k..8 * k + 8]);
                *least = least.min(load(bounds) - load(potentials));
            }
        }
        let mut minima = [0.0; LANES];
        for (least, lanes) in vectors.iter().zip(minima.as_chunks_mut().0) {
            least.store_array(lanes);
        }
        for ((least, bound), potential) in minima.iter_mut().zip(rest).zip(rest_potentials) {
            *least = least.min(bound - potential);
        }
        let mut open = below(simd, &minima, self.threshold);
        if open == 0 {
            return;
        }
        // The lanes that are most promising go first, so the threshold falls at once.
        let mut leading = 0;
        if open.count_ones() as usize > self.count {
            for (lane, &least) in minima.iter().enumerate() {
                let rank = below(simd, &minima, least).count_ones() as usize;
                leading |= u32::from(rank < self.count) << lane;
            }
        }
        leading &= open;
        open &= !leading;
        let chunks = bounds.len().div_ceil(LANES);
        let start = self.seed / LANES % chunks;
        let turn = (self.seed % LANES) as u32;
        let mut lanes =
            u64::from(leading.rotate_right(turn)) | u64::from(open.rotate_right(turn)) << LANES;
        while lanes != 0 {
            let lane = (lanes.trailing_zeros() + turn) as usize % LANES;
            lanes &= lanes - 1;
            if minima[lane] >= self.threshold {
                continue;
            }
            for chunk in (start..chunks).chain(0..start) {
                let place = chunk * LANES + lane;
                if place < bounds.len() && bounds[place] - potentials[place] < self.threshold {
                    self.offer(first + place, cost(place), potentials[place]);
                }
            }
        }
    }
}

/// A bit for each value that is under the threshold. There are 8, 16 or 32.
#[inline(always)]
pub(super) fn below<S: Simd>(simd: S, values: &[f64], threshold: f64) -> u32 {
    let mut bits = 0;
    for (k, lanes) in values.as_chunks().0.iter().enumerate() {
        bits |=
            (f64x8::load_array_ref(simd, lanes).simd_lt(threshold).to_bitmask() as u32) << (8 * k);
    }
    bits
}
