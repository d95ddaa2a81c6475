//! Seeded draws from a list of masses.

use crate::error::{Error, Result, require};
use crate::linalg::scramble;

/// The running totals of the masses.
pub(crate) struct Draws(Vec<f64>);

impl Draws {
    pub fn new(masses: impl Iterator<Item = f64>) -> Result<Self> {
        let mut total = 0.0;
        let totals = masses.map(|mass| {
            total += mass;
            total
        });
        let totals = totals.collect();
        require!(total > 0.0 && total.is_finite(), "the plan has no mass to draw pairs from");
        Ok(Self(totals))
    }

    /// An empty list with room for so many pairs.
    pub fn room_for(count: usize) -> Result<Vec<(usize, usize)>> {
        let mut pairs = Vec::new();
        pairs.try_reserve_exact(count).map_err(|_| {
            Error::TooLarge(format!("there is no memory for a sample of {count} pairs"))
        })?;
        Ok(pairs)
    }

    /// The index of a mass. Each seed and number of a draw gives an independent one.
    pub fn pick(&self, seed: u64, draw: u64) -> usize {
        let bits = scramble(scramble(seed) ^ scramble(!draw)) >> 11;
        let total = self.0[self.0.len() - 1];
        // It is under the total, so a mass of 0 is never picked.
        let place = (bits as f64 / (1u64 << 53) as f64 * total).min(total.next_down());
        self.0.partition_point(|&sum| sum <= place)
    }
}
