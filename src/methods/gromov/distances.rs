//! A matrix of distances, loaded on the backend for products with it.

use std::sync::Arc;

use super::moments::Moments;
use crate::core::{Call, Posed, Solved};
use crate::error::Result;
use crate::geometry::{Geometry, Side};
use crate::linalg::{Matrix, add_scaled, dot};
use crate::platform::Waiting;
use crate::problem::Problem;
use crate::solution::Solution;

/// Is added to distances that span 0 to 1, to make them a kernel without zeros.
const FLOOR: f64 = 0.05;

pub(super) struct Distances {
    /// A positive matrix is the plan of its own kernel at potentials of 0. So backends multiply by
    /// (A − its least entry)/`span` + [`FLOOR`] as they do by any plan.
    kernel: Solution,
    span: f64,
    weights: Arc<[f64]>,
    is_symmetric: bool,
    /// Under the weights, and less the mean of all entries.
    pub row_means: Vec<f64>,
    pub column_means: Vec<f64>,
    pub mean: f64,
    pub variance: f64,
}

impl Distances {
    pub async fn load(call: &Call, matrix: &Matrix, weights: &Arc<[f64]>) -> Result<Self> {
        let len = matrix.rows();
        let row_means: Vec<_> = (0..len).map(|i| dot(matrix.row(i), weights)).collect();
        let mean = dot(&row_means, weights);
        let centred = |means: Vec<f64>| means.iter().map(|own| own - mean).collect();
        let squares = |i: usize| {
            let row = matrix.row(i).iter().zip(weights.iter());
            weights[i] * row.map(|(entry, weight)| weight * (entry - mean).powi(2)).sum::<f64>()
        };

        let least = matrix.as_slice().iter().copied().fold(f64::MAX, f64::min);
        let span =
            matrix.as_slice().iter().fold(f64::MIN_POSITIVE, |span, entry| span.max(entry - least));
        let positive = Matrix::from_fn(len, len, |i, k| (matrix[(i, k)] - least) / span + FLOOR);
        let ones = vec![1.0; len];
        let kernel =
            Problem::new(Geometry::kernel(positive)?).source_weights(&ones).target_weights(&ones);
        let posed = Posed::new(&kernel)?;
        Ok(Self {
            is_symmetric: posed.problem.is_symmetric(),
            kernel: Solution::new(Solved::at_start(call, posed).await),
            span,
            weights: weights.clone(),
            row_means: centred(row_means),
            column_means: centred(matrix.mean_row(weights)),
            mean,
            variance: (0..len).map(squares).sum(),
        })
    }

    /// The agreement is the mean of Ã·P·B̃ᵀ and Ãᵀ·P·B̃, which are the same for symmetric distances.
    pub async fn moments(
        [source, target]: &[Self; 2],
        plan: Matrix,
        waiting: Waiting,
    ) -> Result<Moments> {
        let product = async |side: Side| {
            let half = target.centred_product(side, plan.transposed(), waiting).await?;
            source.centred_product(side, half.transposed(), waiting).await
        };
        let mut agreement = product(Side::Source).await?;
        if !(source.is_symmetric && target.is_symmetric) {
            add_scaled(agreement.as_mut_slice(), 1.0, product(Side::Target).await?.as_slice());
            agreement.scale(0.5);
        }
        Ok(Moments { plan, agreement })
    }

    /// Ã·V for the side `Source`, and Ãᵀ·V for `Target`, where Ã = (I − 1aᵀ)·A·(I − a1ᵀ).
    async fn centred_product(
        &self,
        side: Side,
        mut values: Matrix,
        waiting: Waiting,
    ) -> Result<Matrix> {
        let totals = values.mean_row(&vec![1.0; values.rows()]);
        for (i, weight) in self.weights.iter().enumerate() {
            add_scaled(values.row_mut(i), -weight, &totals);
        }
        let mut product = self.kernel.product(side, &values, waiting).await?;
        product.subtract_from_rows(&product.mean_row(&self.weights));
        product.scale(self.span);
        Ok(product)
    }
}
