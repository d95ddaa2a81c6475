//! Finds the entries of the plan that matter. On a cluster each rank scans its rows, and gets those of
//! all others, so that all take the same steps.

use std::ops::Range;
use std::sync::Arc;

use super::merge::merge;
use crate::backend::cpu::Scanner;
use crate::linalg::{SparseMatrix, SparseRows};
use crate::peers::Peers;
use crate::problem::NormalizedProblem;
use crate::protocol::Averages;

/// The entries in a part of a gathered matrix, which one thread multiplies by.
const PART: usize = 1 << 18;

/// If the other ranks cannot be reached, a scan finds nothing. That ends Newton's method, and the next
/// request to the engine returns the error.
pub(crate) struct Scans {
    /// None without rows.
    scanner: Option<Scanner>,
    shape: [usize; 2],
    rows: Range<usize>,
    peers: Option<Arc<dyn Peers>>,
}

impl Scans {
    pub fn new(problem: &NormalizedProblem, depth: f64) -> Self {
        let rows = problem.geometry.held();
        let peers = problem.geometry.peers().cloned();
        let scanner = match peers {
            None => Some(Scanner::new(problem, depth)),
            Some(_) if rows.is_empty() => None,
            Some(_) => Some(Scanner::new(&problem.rows(rows.clone()), depth)),
        };
        Self { scanner, shape: problem.geometry.shape(), rows, peers }
    }

    /// As [`Scanner::scan`].
    pub fn scan(
        &mut self,
        epsilon: f64,
        g: &[f64],
        most: usize,
    ) -> Option<(SparseMatrix, Vec<f64>)> {
        let own = match &mut self.scanner {
            Some(scanner) => scanner.scan(epsilon, g, most),
            None => Some((SparseMatrix::new([0; 2], Vec::new()), Vec::new())),
        };
        let Some(peers) = &self.peers else { return own };
        let mut entries =
            [own.as_ref().map_or(f64::INFINITY, |(matrix, _)| matrix.entries() as f64)];
        peers.pool_sums(&mut entries);
        let (matrix, peaks) = own.filter(|_| entries[0] <= most as f64)?;
        let mut packed = Vec::new();
        for (i, columns, values) in matrix.rows() {
            packed.extend([self.rows.start + i, values.len()].map(|count| count as f64));
            packed.extend(columns.iter().zip(values).flat_map(|(&j, &value)| [j.into(), value]));
        }
        drop(matrix);
        let matrix = unpacked(self.shape, &peers.all_gather(&packed).ok()?);
        Some((matrix, peers.all_gather(&peaks).ok()?))
    }

    /// As [`Scanner::column_response`].
    pub fn column_response(&mut self, epsilon: f64, f: &[f64]) -> Vec<f64> {
        let nothing = Averages::of_nothing(self.shape[1], 0);
        let response =
            |scanner: &mut Scanner| scanner.column_response(epsilon, &f[self.rows.clone()]);
        let exact = self.scanner.as_mut().map_or(nothing.exact.clone(), response);
        let Some(peers) = &self.peers else { return exact };
        let own = [Averages { exact, ..nothing }];
        merge(&**peers, &own, [self.shape[1], 0], None).exact
    }
}

/// Each row is its index and its number of entries, and then the column and the value of each.
fn unpacked(shape: [usize; 2], packed: &[f64]) -> SparseMatrix {
    let mut pairs = packed.as_chunks().0.iter();
    let mut parts = Vec::new();
    let mut filled = PART;
    while let Some(&[i, len]) = pairs.next() {
        if filled >= PART {
            parts.push(SparseRows::default());
            filled = 0;
        }
        let last = parts.len() - 1;
        for &[j, value] in pairs.by_ref().take(len as usize) {
            parts[last].push(j as usize, value);
        }
        filled += parts[last].end_row(i as usize);
    }
    SparseMatrix::new(shape, parts)
}
