//! A sparse matrix, stored by rows, in parts that threads fill and read side by side.

use super::add_scaled;
use crate::platform::threads::prelude::*;

/// The entries from which a product is worth threads.
const PARALLEL_ENTRIES: usize = 30_000;

/// Some rows of a [`SparseMatrix`], in any order.
#[derive(Default)]
pub(crate) struct SparseRows {
    /// Each row's index, and where its entries end.
    rows: Vec<(usize, usize)>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl SparseRows {
    /// Adds those of the values for the columns from `first` on that reach their cutoffs.
    #[inline]
    pub fn extend_above<const N: usize>(
        &mut self,
        first: usize,
        values: &[f64; N],
        cutoffs: &[f64],
    ) {
        let reaching = values.iter().zip(&cutoffs[..N]).enumerate();
        let mut kept = reaching
            .fold(0u32, |kept, (k, (value, cutoff))| kept | u32::from(value >= cutoff) << k);
        while kept != 0 {
            self.columns.push(first as u32 + kept.trailing_zeros());
            self.values.push(values[kept.trailing_zeros() as usize]);
            kept &= kept - 1;
        }
    }

    pub fn push(&mut self, column: usize, value: f64) {
        self.columns.push(column as u32);
        self.values.push(value);
    }

    /// Makes the entries since the last row those of this one, and counts them.
    pub fn end_row(&mut self, row: usize) -> usize {
        let start = self.rows.last().map_or(0, |(_, end)| *end);
        self.rows.push((row, self.values.len()));
        self.values.len() - start
    }

    fn iter(&self) -> impl Iterator<Item = (usize, &[u32], &[f64])> {
        self.rows.iter().scan(0, |start, &(row, end)| {
            let entries = std::mem::replace(start, end)..end;
            Some((row, &self.columns[entries.clone()], &self.values[entries]))
        })
    }
}

pub(crate) struct SparseMatrix {
    shape: [usize; 2],
    parts: Vec<SparseRows>,
}

impl SparseMatrix {
    pub fn new(shape: [usize; 2], parts: Vec<SparseRows>) -> Self {
        Self { shape, parts }
    }

    pub fn shape(&self) -> [usize; 2] {
        self.shape
    }

    pub fn entries(&self) -> usize {
        self.parts.iter().map(|part| part.values.len()).sum()
    }

    /// Each row that is stored, with its columns and values.
    pub fn rows(&self) -> impl Iterator<Item = (usize, &[u32], &[f64])> {
        self.parts.iter().flat_map(SparseRows::iter)
    }

    /// Returns y = A·x and Aᵀ·z, where zᵢ = `respond(i, yᵢ)`, in one pass over the entries.
    pub fn there_and_back(
        &self,
        x: &[f64],
        respond: impl Fn(usize, f64) -> f64 + Sync,
    ) -> [Vec<f64>; 2] {
        let product = |part: &SparseRows| {
            let mut there = Vec::with_capacity(part.rows.len());
            let mut back = vec![0.0; x.len()];
            for (row, columns, values) in part.iter() {
                let terms = columns.iter().zip(values).map(|(&j, value)| value * x[j as usize]);
                let sum: f64 =
                    terms.fold([0.0; 4], |[a, b, c, d], term| [b, c, d, a + term]).iter().sum();
                let response = respond(row, sum);
                for (&j, value) in columns.iter().zip(values) {
                    back[j as usize] += value * response;
                }
                there.push(sum);
            }
            (there, back)
        };
        let products: Vec<_> = match self.entries() >= PARALLEL_ENTRIES {
            true => self.parts.par_iter().map(product).collect(),
            false => self.parts.iter().map(product).collect(),
        };
        let [mut there, mut back] = self.shape.map(|len| vec![0.0; len]);
        for (part, (sums, share)) in self.parts.iter().zip(products) {
            for (&(row, _), sum) in part.rows.iter().zip(sums) {
                there[row] = sum;
            }
            add_scaled(&mut back, 1.0, &share);
        }
        [there, back]
    }
}
