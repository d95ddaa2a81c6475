//! Moves a histogram's mass along a map, and puts it back on its grid.
//!
//! A cell is taken as a box that the map stretches and shears. Moving only its centre would leave
//! holes wherever the map spreads mass out.

use std::array::from_fn;

use super::Grid;
use crate::linalg::Matrix;

/// The most pieces that a cell is cut into along an axis, so that upright boxes can follow a shear.
const MOST_PIECES: f64 = 4.0;

/// In cells. The axes that a grid lacks have one cell.
type Position = [f64; 3];

impl Grid {
    /// Adds to `histogram` the `masses`, each moved this `share` of the way to its row of `map`.
    pub fn splat(&self, masses: &[f64], map: &Matrix, share: f64, histogram: &mut [f64]) {
        let lens: [usize; 3] = from_fn(|k| self.axes.get(k).map_or(1, |axis| axis.len));
        let strides = [lens[1] * lens[2], lens[2], 1];
        let index = |cell: usize, k: usize| cell / strides[k] % lens[k];
        let moved = |cell: usize| -> Position {
            from_fn(|k| {
                self.axes.get(k).map_or(0.0, |axis| {
                    (1.0 - share) * index(cell, k) as f64 + share * map[(cell, k)] / axis.spacing
                })
            })
        };
        for (cell, &mass) in masses.iter().enumerate().filter(|(_, mass)| **mass > 0.0) {
            let centre = moved(cell);
            // Of the steps to both neighbours the shorter counts, as the other may cross a tear.
            let edges = from_fn(|k| {
                let neighbours = [
                    (index(cell, k) > 0).then(|| cell - strides[k]),
                    (index(cell, k) + 1 < lens[k]).then(|| cell + strides[k]),
                ];
                let steps =
                    neighbours.into_iter().flatten().filter(|&other| masses[other] > 0.0).map(
                        |other| {
                            let there = moved(other);
                            let sign = if other > cell { 1.0 } else { -1.0 };
                            from_fn(|axis| sign * (there[axis] - centre[axis]))
                        },
                    );
                steps
                    .min_by(|a, b| length(a).total_cmp(&length(b)))
                    .unwrap_or(from_fn(|axis| f64::from(axis == k)))
            });
            deposit(mass, centre, edges, lens, histogram);
        }
    }
}

fn length(step: &Position) -> f64 {
    step.iter().map(|x| x.abs()).sum()
}

/// Spreads mass over the parallelepiped with this centre and these edges.
fn deposit(
    mass: f64,
    centre: Position,
    edges: [Position; 3],
    lens: [usize; 3],
    histogram: &mut [f64],
) {
    let counts: [f64; 3] =
        from_fn(|k| (4.0 * (length(&edges[k]) - edges[k][k].abs())).ceil().clamp(1.0, MOST_PIECES));
    let widths: Position = from_fn(|axis| (0..3).map(|k| edges[k][axis].abs() / counts[k]).sum());
    let pieces = counts.iter().product::<f64>();
    for piece in 0..pieces as usize {
        let place =
            |k: usize| (piece as f64 / counts[..k].iter().product::<f64>()).floor() % counts[k];
        let [x, y, z] = from_fn(|axis| {
            let offset: f64 =
                (0..3).map(|k| edges[k][axis] * ((place(k) + 0.5) / counts[k] - 0.5)).sum();
            overlaps(centre[axis] + offset, widths[axis], lens[axis])
        });
        for (i, first) in x {
            for (j, second) in y.clone() {
                for (k, third) in z.clone() {
                    histogram[(i * lens[1] + j) * lens[2] + k] +=
                        mass / pieces * first * second * third;
                }
            }
        }
    }
}

/// The cells that an interval covers, each with its share. What lies beyond an end goes to the last cell.
fn overlaps(middle: f64, width: f64, len: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
    let width = width.clamp(1e-3, len as f64);
    let start = middle + 0.5 - width / 2.0;
    let end = middle + 0.5 + width / 2.0;
    (start.floor() as isize..end.ceil() as isize).map(move |cell| {
        (
            cell.clamp(0, len as isize - 1) as usize,
            (end.min(cell as f64 + 1.0) - start.max(cell as f64)) / width,
        )
    })
}
