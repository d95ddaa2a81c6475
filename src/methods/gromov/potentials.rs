//! The potentials for the cost's own gradient. The last transport's costs differ from that by terms in one
//! index, which are found from the means of its rows and columns.

use super::moments::Moments;
use super::objective::Objective;
use super::points::Cloud;
use crate::error::Result;
use crate::geometry::Side;
use crate::linalg::{Matrix, add_scaled, dot};
use crate::platform::Waiting;
use crate::problem::Spaces;
use crate::solution::Solution;

/// `transport` has solved the cost as it is linearised at `moments`.
pub(super) async fn potentials(
    spaces: &Spaces,
    objective: &Objective,
    moments: &Moments,
    transport: &Solution,
    waiting: Waiting,
) -> Result<[Vec<f64>; 2]> {
    let shares = &objective.shares;
    let mut found = transport.potentials.clone();
    for side in Side::BOTH {
        add_scaled(&mut found[side], -1.0, &objective.added_costs(moments, side));
    }
    for within in orientations(spaces, objective) {
        let squares = Side::BOTH.map(|side| within[side].squares_times(&shares[side]));
        for side in Side::BOTH {
            let other = side.other();
            let means = within[other].transposed_times(&shares[other]);
            let means = Matrix::from_parts(means.len(), 1, means);
            let sent = transport.mean_of(side, &means, waiting).await?.into_vec();
            let sent: Vec<_> =
                sent.iter().zip(&*shares[side]).map(|(x, share)| x * share).collect();
            // This side's means of Σₖₗ (Aᵢₖ − Bⱼₗ)²·Pₖₗ. Both sides' have the overall mean, which counts once.
            let mut gradient = squares[side].clone();
            add_scaled(&mut gradient, -2.0, &within[side].times(&sent));
            let constant = match side {
                Side::Source => dot(&squares[other], &shares[other]),
                Side::Target => -dot(&gradient, &shares[side]),
            };
            for (potential, mean) in found[side].iter_mut().zip(gradient) {
                *potential += objective.quadratic_share() * (mean + constant);
            }
        }
    }
    let mean = dot(&found[0], &shares[0]);
    for (potentials, shift) in found.iter_mut().zip([-mean, mean]) {
        for potential in potentials {
            *potential += shift;
        }
    }
    Ok(found)
}

/// The distances A within one set.
enum Within<'a> {
    Points(Box<Cloud>),
    Matrix(&'a Matrix),
    Transposed(&'a Matrix),
}

/// The gradient has a term for A and B, and one for their transposes.
fn orientations<'a>(spaces: &'a Spaces, objective: &Objective) -> [[Within<'a>; 2]; 2] {
    [Within::Matrix, Within::Transposed].map(|oriented| {
        Side::BOTH.map(|side| match spaces {
            Spaces::Points(points) => {
                Within::Points(Box::new(Cloud::new(points[side].clone(), &objective.shares[side])))
            }
            Spaces::Distances(matrices) => oriented(&matrices[side]),
        })
    })
}

impl Within<'_> {
    fn times(&self, values: &[f64]) -> Vec<f64> {
        match *self {
            Self::Points(ref cloud) => cloud.distances_times(values),
            Self::Matrix(a) => (0..a.rows()).map(|i| dot(a.row(i), values)).collect(),
            Self::Transposed(a) => a.mean_row(values),
        }
    }

    fn transposed_times(&self, values: &[f64]) -> Vec<f64> {
        match *self {
            Self::Points(_) => self.times(values),
            Self::Matrix(a) => Self::Transposed(a).times(values),
            Self::Transposed(a) => Self::Matrix(a).times(values),
        }
    }

    /// With each entry squared, and for the set's own weights.
    fn squares_times(&self, weights: &[f64]) -> Vec<f64> {
        let squared = |a: &Matrix| Matrix::from_fn(a.rows(), a.rows(), |i, k| a[(i, k)].powi(2));
        match *self {
            Self::Points(ref cloud) => cloud.mean_fourth_powers(weights),
            Self::Matrix(a) => Within::Matrix(&squared(a)).times(weights),
            Self::Transposed(a) => Within::Transposed(&squared(a)).times(weights),
        }
    }
}
