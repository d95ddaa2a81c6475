//! What a solution's plan does: its products, its map and its spectrum.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::Solution;
use crate::backend::merge;
use crate::error::{Error, Result, require};
use crate::geometry::{CenteredGeometry, Side, no_points};
use crate::linalg::Matrix;
use crate::platform::{Waiting, block_on};
use crate::protocol::{Averages, Quantity, Query, Readout};
use crate::run::Spectrum;

impl Solution {
    /// P·V, where `values` has a row for each target point.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Geometry, Problem};
    ///
    /// let problem = Problem::new(Geometry::cost_matrix(&[[0.0, 1.0], [1.0, 0.0]])?);
    /// let solution = sinkhorn_wgpu::solve(&problem)?.converged()?;
    /// let row_sums = solution.apply(&[[1.0], [1.0]])?;
    /// assert!((row_sums[(0, 0)] - 0.5).abs() < 1e-3);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// If `values` has another number of rows or is not finite, or the device fails.
    pub fn apply(&self, values: impl Into<Matrix>) -> Result<Matrix> {
        block_on(self.product(Side::Source, &values.into(), Waiting::Blocking))
    }

    /// [`Solution::apply`] as a future, which yields while a GPU works.
    ///
    /// # Errors
    /// As [`Solution::apply`].
    pub async fn apply_async(&self, values: impl Into<Matrix>) -> Result<Matrix> {
        self.product(Side::Source, &values.into(), Waiting::Yielding).await
    }

    /// Pᵀ·V, where `values` has a row for each source point.
    ///
    /// # Errors
    /// If `values` has another number of rows or is not finite, or the device fails.
    pub fn apply_transpose(&self, values: impl Into<Matrix>) -> Result<Matrix> {
        block_on(self.product(Side::Target, &values.into(), Waiting::Blocking))
    }

    /// [`Solution::apply_transpose`] as a future, which yields while a GPU works.
    ///
    /// # Errors
    /// As [`Solution::apply_transpose`].
    pub async fn apply_transpose_async(&self, values: impl Into<Matrix>) -> Result<Matrix> {
        self.product(Side::Target, &values.into(), Waiting::Yielding).await
    }

    /// The mass that each source point sends and each target point receives: P·1 and Pᵀ·1. They differ
    /// from the weights by the marginal error, and in an unbalanced problem by what was made or lost.
    ///
    /// # Errors
    /// If the device fails.
    pub fn marginals(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        let of = |side: Side| {
            let averages = block_on(self.averages(side, Ok(Quantity::Nothing), Waiting::Blocking))?;
            Ok::<_, Error>(self.problem.geometry.unsort(side, self.marginal(side, &averages), 1))
        };
        // The target's comes first, since on a cluster the other ranks wait for it.
        let target = of(Side::Target)?;
        Ok((of(Side::Source)?, target))
    }

    /// For each target point, the mean of the source's `values` over the mass that it receives. That is
    /// [`Solution::apply_transpose`] over the marginal, but points without mass have a mean too.
    ///
    /// # Errors
    /// As [`Solution::apply_transpose`].
    pub fn push(&self, values: impl Into<Matrix>) -> Result<Matrix> {
        self.carry(Side::Target, &values.into())
    }

    /// For each source point, the mean of the target's `values` over the mass that it sends.
    ///
    /// # Errors
    /// As [`Solution::apply`].
    pub fn pull(&self, values: impl Into<Matrix>) -> Result<Matrix> {
        self.carry(Side::Source, &values.into())
    }

    fn carry(&self, side: Side, values: &Matrix) -> Result<Matrix> {
        let averages = block_on(self.averages(side, self.factor(side, values), Waiting::Blocking))?;
        Ok(unsorted(&self.problem.geometry, side, averages.means))
    }

    /// The barycentric map: for each source point or cell, the mean of where its mass goes. Points
    /// without weight are mapped too. A large ε shrinks it, and [`Solution::map_note`] tells by how much.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Cost, Geometry, Problem};
    ///
    /// let geometry = Geometry::points(&[[0.0], [1.0]], &[[10.0], [12.0]], Cost::SquaredEuclidean)?;
    /// let solution = sinkhorn_wgpu::solve(&Problem::new(geometry).epsilon(0.1))?.converged()?;
    /// assert!((solution.map()?[(1, 0)] - 12.0).abs() < 1e-3);
    /// assert!((solution.map_at(&[[0.5]])?[(0, 0)] - 11.0).abs() < 1e-3);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the problem is a cost matrix or a kernel, or the device fails.
    pub fn map(&self) -> Result<Matrix> {
        block_on(self.conditional_means(Side::Source, Waiting::Blocking))
    }

    /// [`Solution::map`] as a future, which yields while a GPU works.
    ///
    /// # Errors
    /// As [`Solution::map`].
    pub async fn map_async(&self) -> Result<Matrix> {
        self.conditional_means(Side::Source, Waiting::Yielding).await
    }

    /// The barycentric map at new source points, one a row.
    ///
    /// # Errors
    /// If the problem is a cost matrix or a kernel, the points are not valid in its geometry, or
    /// the device fails.
    pub fn map_at(&self, points: impl Into<Matrix>) -> Result<Matrix> {
        block_on(self.map_points(points.into(), Waiting::Blocking))
    }

    /// [`Solution::map_at`] as a future, which yields while a GPU works.
    ///
    /// # Errors
    /// As [`Solution::map_at`].
    pub async fn map_at_async(&self, points: impl Into<Matrix>) -> Result<Matrix> {
        self.map_points(points.into(), Waiting::Yielding).await
    }

    async fn map_points(&self, points: Matrix, waiting: Waiting) -> Result<Matrix> {
        let potentials = [vec![0.0; points.rows()], self.iterate.potentials[1].clone()];
        let problem = self.problem.with_source(points)?;
        let (quantity, origin) =
            Quantity::positions(&problem, Side::Target).ok_or_else(|| no_points("a map"))?;
        let query = Query::average(Side::Source, quantity);
        let readout = self.resident.query_other(&problem, &potentials, query, waiting).await?;
        Ok(shifted(readout.averages.means, &origin))
    }

    /// ϑ², the rate at which plain Sinkhorn converges near this plan: the second singular value,
    /// squared, of the plan scaled by its own marginals. It takes Lanczos' iteration some tens of
    /// products with the plan, and works for a solve that was cut short as well.
    ///
    /// For an unbalanced problem it is multiplied by τₐτᵦ, with τ = ρ/(ρ + ε).
    ///
    /// # Errors
    /// If the device fails.
    pub fn theta_squared(&self) -> Result<f64> {
        match &self.share {
            Some(share) => share.peers.conclude(share.whole.theta_squared()),
            None => block_on(self.plain_rate(Waiting::Blocking)),
        }
    }

    /// [`Solution::theta_squared`] of a solution that has all its rows.
    pub(crate) async fn plain_rate(&self, waiting: Waiting) -> Result<f64> {
        let stats = &self.problem.stats;
        let (mut spectrum, mut query) = Spectrum::new(self.resident.processor.roundoff());
        loop {
            match spectrum.observe(self.query(query, waiting).await?) {
                ControlFlow::Continue(next) => query = next,
                ControlFlow::Break(value) => return Ok(value * stats.damping(stats.epsilon)),
            }
        }
    }

    /// P·V for the source, and Pᵀ·V for the target.
    pub(crate) async fn product(
        &self,
        side: Side,
        values: &Matrix,
        waiting: Waiting,
    ) -> Result<Matrix> {
        let mut averages = self.averages(side, self.factor(side, values), waiting).await?;
        for (i, mass) in self.marginal(side, &averages).into_iter().enumerate() {
            for mean in averages.means.row_mut(i).iter_mut() {
                *mean *= mass;
            }
        }
        Ok(unsorted(&self.problem.geometry, side, averages.means))
    }

    /// The user's values, checked and sorted, for a product that has a row for each point of `side`.
    fn factor(&self, side: Side, values: &Matrix) -> Result<Quantity> {
        let geometry = &self.problem.geometry;
        let other = side.other();
        let width = values.columns();
        require!(
            values.rows() == geometry.len(other),
            "the values have {} rows, but there are {} {other} points",
            values.rows(),
            geometry.len(other)
        );
        if let Some((i, k, value)) = values.first_not(f64::is_finite) {
            require!(
                false,
                "the values have {value:?} at row {i}, column {k}; they must be finite"
            );
        }
        let sorted = Matrix::from_parts(
            values.rows(),
            width,
            geometry.sort(other, values.as_slice(), width),
        );
        Ok(Quantity::Values { values: Arc::new(sorted), every_pair: true })
    }

    /// On a cluster, those for the target are over the rows of all ranks, and so is an error.
    async fn averages(
        &self,
        side: Side,
        quantity: Result<Quantity>,
        waiting: Waiting,
    ) -> Result<Averages> {
        let own = match quantity {
            Ok(quantity) if self.problem.len(Side::Source) == 0 => {
                let channels = quantity.channels(self.problem.geometry.dimension());
                Ok(Averages::of_nothing(self.problem.len(side), channels))
            }
            Ok(quantity) => {
                let query = Query::average(side, quantity);
                self.query(query, waiting).await.map(|readout| readout.averages)
            }
            Err(error) => Err(error),
        };
        let Some(share) = self.share.as_ref().filter(|_| side == Side::Target) else { return own };
        share.peers.conclude(own.map(|own| {
            let shape = [own.means.rows(), own.means.columns()];
            merge(&*share.peers, &[own], shape, None)
        }))
    }

    /// Asks its backend about the plan, in the backend's order and units.
    pub(crate) async fn query(&self, query: Query, waiting: Waiting) -> Result<Readout> {
        self.resident.query(&self.problem, &self.iterate.potentials, query, waiting).await
    }

    /// For each point of `side`, in the user's order, a mean over the mass that it sends.
    pub(super) async fn means(
        &self,
        side: Side,
        quantity: Quantity,
        waiting: Waiting,
    ) -> Result<Matrix> {
        let averages = self.averages(side, Ok(quantity), waiting).await?;
        Ok(unsorted(&self.problem.geometry, side, averages.means))
    }

    /// That mean for values of about one size, with a row for each of the other side's points.
    pub(crate) async fn mean_of(
        &self,
        side: Side,
        values: &Matrix,
        waiting: Waiting,
    ) -> Result<Matrix> {
        let width = values.columns();
        let sorted = self.problem.geometry.sort(side.other(), values.as_slice(), width);
        let mut centred = Matrix::from_parts(values.rows(), width, sorted);
        let centre = centred.mean_row(&self.problem.weights[side.other()]);
        centred.subtract_from_rows(&centre);
        Ok(shifted(self.means(side, Quantity::bounded(centred), waiting).await?, &centre))
    }

    /// That mean for the other side's points.
    pub(crate) async fn conditional_means(&self, side: Side, waiting: Waiting) -> Result<Matrix> {
        let (quantity, origin) =
            Quantity::positions(&self.problem, side.other()).ok_or_else(|| no_points("a map"))?;
        Ok(shifted(self.means(side, quantity, waiting).await?, &origin))
    }
}

fn unsorted(geometry: &CenteredGeometry, side: Side, rows: Matrix) -> Matrix {
    let len = rows.rows();
    let width = rows.columns();
    Matrix::from_parts(len, width, geometry.unsort(side, rows.into_vec(), width))
}

pub(super) fn shifted(mut points: Matrix, origin: &[f64]) -> Matrix {
    for (x, origin) in points.as_mut_slice().iter_mut().zip(origin.iter().cycle()) {
        *x += origin;
    }
    points
}
