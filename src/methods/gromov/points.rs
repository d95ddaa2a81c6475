//! Squared distances between points, which need no matrix.
//!
//! For centred clouds, Z = XᵀPY and nᵢ = ‖xᵢ‖² less its mean, the cost of a plan is
//! constant − 4·Σ Pᵢⱼ·nᵢ·mⱼ − 8·‖Z‖². Its gradient is −4·nᵢ·mⱼ − 16·xᵢᵀZyⱼ, which is a squared distance
//! between two new clouds but for terms in one index (Houry, Feydy and Vialard, arXiv 2602.06658).

use crate::geometry::Side;
use crate::linalg::{Matrix, add_scaled, dot, singular_vectors};

pub(super) struct Cloud {
    /// Centred.
    pub points: Matrix,
    /// XᵀX under the weights.
    pub covariance: Matrix,
    /// Each point's squared length, less their mean, and the variance of those.
    squares: Vec<f64>,
    square_variance: f64,
    /// Of the squared distances between its points.
    pub mean: f64,
    pub variance: f64,
}

impl Cloud {
    /// The weights total 1.
    pub fn new(mut points: Matrix, weights: &[f64]) -> Self {
        points.subtract_from_rows(&points.mean_row(weights));
        let covariance = points.weighted_product(weights, &points);
        let mean_square = points.mean_square(weights);
        let squares: Vec<_> =
            (0..points.rows()).map(|i| dot(points.row(i), points.row(i)) - mean_square).collect();
        let square_variance =
            squares.iter().zip(weights).map(|(square, weight)| weight * square * square).sum();
        let variance =
            2.0 * square_variance + 4.0 * dot(covariance.as_slice(), covariance.as_slice());
        Self { points, covariance, squares, square_variance, mean: 2.0 * mean_square, variance }
    }

    /// Turned so that its covariance is diagonal and falling, which changes no distance.
    pub fn on_principal_axes(points: &Matrix, weights: &[f64]) -> Self {
        let centred = Self::new(points.clone(), weights);
        let (axes, ..) = singular_vectors(&centred.covariance);
        Self::new(centred.points.times(&axes), weights)
    }

    /// Each point, and then its square.
    pub fn with_squares(&self) -> Matrix {
        self.points.beside(&Matrix::from_parts(self.squares.len(), 1, self.squares.clone()))
    }

    /// A·values, for the squared distances A between its points.
    pub fn distances_times(&self, values: &[f64]) -> Vec<f64> {
        let total: f64 = values.iter().sum();
        let moment = self.points.mean_row(values);
        let constant = dot(&self.squares, values) + self.mean * total;
        let rows = self.squares.iter().enumerate();
        rows.map(|(i, square)| square * total + constant - 2.0 * dot(self.points.row(i), &moment))
            .collect()
    }

    /// For each point, the mean fourth power of its distances to the others.
    pub fn mean_fourth_powers(&self, weights: &[f64]) -> Vec<f64> {
        let skew = self.points.mean_row(&Vec::from_iter(
            self.squares.iter().zip(weights).map(|(square, weight)| square * weight),
        ));
        let spread = self.points.times(&self.covariance);
        let of_point = |(i, square): (usize, &f64)| {
            let x = self.points.row(i);
            (square + self.mean).powi(2)
                + self.square_variance
                + 4.0 * (dot(x, spread.row(i)) - dot(x, &skew))
        };
        self.squares.iter().enumerate().map(of_point).collect()
    }

    /// The gradient of the cost by its points, for a plan of mass 1 that stays as it is. `partners` has,
    /// for each point, the mean of the other cloud's [`Cloud::with_squares`] over the mass that it sends.
    pub fn gradient(&self, weights: &[f64], other: &Self, partners: &Matrix) -> Matrix {
        let last = other.points.columns();
        let positions = Matrix::from_fn(partners.rows(), last, |i, axis| partners[(i, axis)]);
        let cross = positions.weighted_product(weights, &self.points);
        let mut slopes = self.points.times(&self.covariance);
        add_scaled(slopes.as_mut_slice(), -1.0, positions.times(&cross).as_slice());
        for i in 0..slopes.rows() {
            let stretch = self.squares[i] + self.mean - other.mean - partners[(i, last)];
            add_scaled(slopes.row_mut(i), stretch / 2.0, self.points.row(i));
        }
        // Moving all points alike changes nothing, since the cloud is centred first.
        slopes.subtract_from_rows(&slopes.mean_row(weights));
        Matrix::from_fn(slopes.rows(), slopes.columns(), |i, axis| {
            16.0 * weights[i] * slopes[(i, axis)]
        })
    }
}

/// Two clouds whose squared distances are `share` × the gradient at Z, but for terms in one index.
/// Both get half of each factor, so that partners lie near each other and the potentials stay small.
pub(super) fn embed(clouds: &[Cloud; 2], cross_covariance: &Matrix, share: f64) -> [Matrix; 2] {
    let (left, values, right) = singular_vectors(cross_covariance);
    let vectors = [left, right];
    Side::BOTH.map(|side| {
        let own = &clouds[side];
        let other = &clouds[side.other()];
        let axes = Matrix::from_fn(own.points.columns(), values.len(), |axis, k| {
            vectors[side][(axis, k)] * (8.0 * share * values[k]).sqrt()
        });
        let is_flat = own.square_variance == 0.0 || other.square_variance == 0.0;
        let balance =
            if is_flat { 0.0 } else { (other.square_variance / own.square_variance).sqrt().sqrt() };
        let factor = (2.0 * share).sqrt() * balance;
        own.points
            .times(&axes)
            .beside(&Matrix::from_fn(own.squares.len(), 1, |i, _| factor * own.squares[i]))
    })
}
