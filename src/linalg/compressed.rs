//! A sparse matrix in compressed rows.

use std::ops::Range;

use crate::platform::sort_by;
use crate::platform::threads::prelude::*;

/// Within a row, the columns rise.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CompressedRows {
    pub width: usize,
    /// Where each row's entries start, and where the last one's end.
    pub starts: Vec<usize>,
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
}

impl CompressedRows {
    /// From (row, column, value) in any order, all within the shape. It goes through them twice, and keeps
    /// repeated ones.
    pub fn new(
        [height, width]: [usize; 2],
        entries: impl Iterator<Item = (u32, u32, f64)> + Clone,
    ) -> Self {
        let mut starts = vec![0; height + 2];
        entries.clone().for_each(|(i, ..)| starts[i as usize + 2] += 1);
        for i in 2..starts.len() {
            starts[i] += starts[i - 1];
        }
        let mut columns = vec![0; starts[height + 1]];
        let mut values = vec![0.0; starts[height + 1]];
        entries.for_each(|(i, j, value)| {
            let next = &mut starts[i as usize + 1];
            columns[*next] = j;
            values[*next] = value;
            *next += 1;
        });
        starts.pop();
        for ends in starts.windows(2).filter(|ends| ends[1] > ends[0] + 1) {
            let columns = &mut columns[ends[0]..ends[1]];
            let values = &mut values[ends[0]..ends[1]];
            if !columns.is_sorted() {
                let mut row: Vec<_> = columns.iter().copied().zip(values.iter().copied()).collect();
                sort_by(&mut row, |a, b| a.0.cmp(&b.0));
                row.into_iter().enumerate().for_each(|(k, entry)| (columns[k], values[k]) = entry);
            }
        }
        Self { width, starts, columns, values }
    }

    pub fn height(&self) -> usize {
        self.starts.len() - 1
    }

    /// The places of a row's entries.
    #[inline]
    pub fn places(&self, i: usize) -> Range<usize> {
        self.starts[i]..self.starts[i + 1]
    }

    /// The places of those in some columns.
    pub fn places_within(&self, i: usize, columns: &Range<usize>) -> Range<usize> {
        let place = |column: usize| {
            self.starts[i]
                + self.columns[self.places(i)].partition_point(|&j| (j as usize) < column)
        };
        place(columns.start)..place(columns.end)
    }

    #[inline]
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + Clone + use<'_> {
        self.columns[self.places(i)]
            .iter()
            .zip(&self.values[self.places(i)])
            .map(|(&j, &value)| (j as usize, value))
    }

    pub fn get(&self, i: usize, j: usize) -> Option<f64> {
        let place = self.columns[self.places(i)].binary_search(&u32::try_from(j).ok()?).ok()?;
        Some(self.values[self.starts[i] + place])
    }

    pub fn transposed(&self) -> Self {
        let entries = (0..self.height())
            .flat_map(|i| self.row(i).map(move |(j, value)| (j as u32, i as u32, value)));
        Self::new([self.width, self.height()], entries)
    }

    pub fn is_symmetric(&self) -> bool {
        // Row j's entries are met in the order of their columns.
        let mut next = self.starts.clone();
        let mut is_mirrored = |i: usize, (j, value): (usize, f64)| {
            let place = next[j];
            next[j] += 1;
            place < self.starts[j + 1]
                && (self.columns[place] as usize, self.values[place]) == (i, value)
        };
        self.width == self.height()
            && (0..self.width).all(|i| self.row(i).all(|entry| is_mirrored(i, entry)))
    }

    /// Adds up the entries of one place, and returns the first place that had several.
    pub fn merge_repeats(&mut self) -> Option<[usize; 2]> {
        let rows = (0..self.height()).into_par_iter().with_min_len(1 << 12);
        let first = rows.find_map_first(|i| {
            self.columns[self.places(i)]
                .windows(2)
                .find(|two| two[0] == two[1])
                .map(|two| [i, two[0] as usize])
        })?;
        let mut kept = 0;
        let mut start = 0;
        for i in 0..self.height() {
            for place in std::mem::replace(&mut start, self.starts[i + 1])..self.starts[i + 1] {
                if kept > self.starts[i] && self.columns[kept - 1] == self.columns[place] {
                    self.values[kept - 1] += self.values[place];
                } else {
                    self.columns[kept] = self.columns[place];
                    self.values[kept] = self.values[place];
                    kept += 1;
                }
            }
            self.starts[i + 1] = kept;
        }
        self.columns.truncate(kept);
        self.values.truncate(kept);
        Some(first)
    }
}
