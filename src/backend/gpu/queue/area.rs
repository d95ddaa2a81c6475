//! The work of a shader, and how it is cut to fit a budget.

use std::ops::Range;

use crate::backend::gpu::memory::layout::FEWEST_BLOCKS_PER_SPLIT;

/// Workgroups of rows, by blocks of columns. Work that visits no columns has one such block.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Area {
    pub groups: Range<u32>,
    pub window: Range<u32>,
    /// The workgroups that share a window, and the most blocks that each may take.
    pub splits: u32,
    pub widest: u32,
    /// The groups of rows that fill the device.
    pub enough: u32,
    /// The pairs that one workgroup spends on one block.
    pub price: u64,
}

impl Area {
    pub fn flat(groups: Range<u32>, price: u64) -> Self {
        Self { groups, window: 0..1, splits: 1, widest: 1, enough: 1, price }
    }

    pub fn cost(&self) -> u64 {
        (self.groups.len() as u64 * self.window.len() as u64).saturating_mul(self.price)
    }

    /// Cuts the area in three: the part to dispatch first, the rest of the window for those same
    /// rows, and the other rows. The first part costs at most `budget`, unless a single workgroup on
    /// a single block costs more. The window is narrowed only if too few rows would otherwise be
    /// left to fill the device.
    pub fn cut(&self, budget: u64, most_groups: u32) -> [Self; 3] {
        let cells = (budget / self.price).max(1);
        let full = self.window.len().min((self.splits * self.widest) as usize) as u64;
        let narrowest = full.min((self.splits * FEWEST_BLOCKS_PER_SPLIT).into()).min(cells);
        let groups = self.groups.len().min(most_groups as usize) as u64;
        let width = (cells / groups.min(self.enough.into())).clamp(narrowest, full);
        let row = self.groups.start + groups.min(cells / width) as u32;
        let column = self.window.start + width as u32;
        let part = |groups, window| Self { groups, window, ..self.clone() };
        [
            part(self.groups.start..row, self.window.start..column),
            part(self.groups.start..row, column..self.window.end),
            part(row..self.groups.end, self.window.clone()),
        ]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn dispatches_keep_to_their_limits_and_cover_each_cell_once(
            groups in 1..40u32,
            blocks in 1..60u32,
            splits in 1..6u32,
            widest in 1..9u32,
            enough in 1..50u32,
            budget in 0..5000u64,
            most_groups in 1..50u32,
        ) {
            let price = 7;
            let mut visits = vec![0; (groups * blocks) as usize];
            let mut left = vec![Area { groups: 0..groups, window: 0..blocks, splits, widest, enough, price }];
            while let Some(area) = left.pop() {
                let [now, rest @ ..] = area.cut(budget, most_groups);
                prop_assert!(now.cost() > 0 && now.cost() <= budget.max(price));
                prop_assert!(now.groups.len() as u32 <= most_groups);
                prop_assert!((now.window.len() as u32).div_ceil(splits) <= widest);
                for group in now.groups {
                    for block in now.window.clone() { visits[(group * blocks + block) as usize] += 1; }
                }
                left.extend(rest.into_iter().filter(|area| area.cost() > 0));
            }
            prop_assert!(visits.iter().all(|&count| count == 1));
        }
    }
}
