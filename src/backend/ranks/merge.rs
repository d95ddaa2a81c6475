//! Makes one half-step for the columns out of those over each shard's rows.

use std::ops::RangeInclusive;

use crate::linalg::{Matrix, add_scaled};
use crate::peers::Peers;
use crate::protocol::Averages;

/// A sum in this range has lost nothing to underflow, and its means cannot overflow.
const SAFE: RangeInclusive<f64> = 1e-100..=1e100;

/// Merges this rank's `parts`, each with `n` columns and so many `channels`, with those of all others.
///
/// Sums of exponentials need a common reference to stay in range. A `guess` of the result, which must be
/// the same on all ranks, serves as that, and then one all-reduce does it all. Without a good one,
/// another comes first, to find each column's largest part.
pub(crate) fn merge(
    peers: &dyn Peers,
    parts: &[Averages],
    [n, channels]: [usize; 2],
    guess: Option<&[f64]>,
) -> Averages {
    if let Some(guess) = guess {
        let sums = sums(peers, parts, channels, guess);
        let is_safe = |j: usize| {
            SAFE.contains(&sums[(j, 0)]) || (guess[j], sums[(j, 0)]) == (f64::INFINITY, 0.0)
        };
        if (0..n).all(is_safe) {
            return averages(&sums, guess);
        }
    }
    let least = |j: usize| parts.iter().fold(f64::INFINITY, |least, part| part.exact[j].min(least));
    let mut reference: Vec<f64> = (0..n).map(least).collect();
    peers.pool_minima(&mut reference);
    averages(&sums(peers, parts, channels, &reference), &reference)
}

/// For each column j: s = Σ exp(`reference[j]` − exact) over all parts, and then the same sum with
/// each term times its part's means.
fn sums(peers: &dyn Peers, parts: &[Averages], channels: usize, reference: &[f64]) -> Matrix {
    let mut sums = Matrix::zeros(reference.len(), 1 + channels);
    for Averages { exact, means } in parts {
        for (j, exact) in exact.iter().enumerate().filter(|(_, exact)| **exact < f64::INFINITY) {
            let share = (reference[j] - exact).exp();
            let row = sums.row_mut(j);
            row[0] += share;
            add_scaled(&mut row[1..], share, means.row(j));
        }
    }
    peers.pool_sums(sums.as_mut_slice());
    sums
}

fn averages(sums: &Matrix, reference: &[f64]) -> Averages {
    let mean = |j, k| if sums[(j, 0)] > 0.0 { sums[(j, 1 + k)] / sums[(j, 0)] } else { 0.0 };
    Averages {
        exact: (0..sums.rows()).map(|j| reference[j] - sums[(j, 0)].ln()).collect(),
        means: Matrix::from_fn(sums.rows(), sums.columns() - 1, mean),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::Cluster;

    #[test]
    fn a_guess_of_any_quality_gives_the_same_sums() {
        let part = |exact: [f64; 3], mean: f64| Averages {
            exact: exact.into(),
            means: Matrix::from_fn(3, 1, |_, _| mean),
        };
        let never = f64::INFINITY;
        let guesses = [[1e4, 0.0, never], [0.0; 3], [2e4, 0.0, never], [never; 3]];
        for guess in guesses.iter().map(|guess| Some(&guess[..])).chain([None]) {
            let parts = [part([1e4, never, never], 1.0), part([1e4, -2.0, never], 3.0)];
            let Averages { exact, means } = merge(&Cluster::alone(), &parts, [3, 1], guess);
            assert!((exact[0] - (1e4 - 2f64.ln())).abs() < 1e-11 && (exact[1] + 2.0).abs() < 1e-15);
            assert_eq!(exact[2], never);
            assert!(
                means.as_slice().iter().zip([2.0, 3.0, 0.0]).all(|(a, b)| (a - b).abs() < 1e-15)
            );
        }
    }
}
