//! Takes rows out of a geometry for a device or a rank.

use std::ops::Range;
use std::sync::Arc;

use super::ground::Centering;
use super::slice::Divisible;
use super::{CenteredGeometry, Geometry, Kind, Side};
use crate::error::{Error, Result, require};

impl Geometry {
    /// The same target, seen from some of the source's points or rows. There may be none, as for a
    /// rank of a [distributed solve](crate::Solver::solve_distributed) that has no share. Stored costs
    /// are not copied.
    ///
    /// ```
    /// use sinkhorn_wgpu::Geometry;
    ///
    /// let costs = Geometry::cost_matrix(&[[0.0, 1.0], [1.0, 0.0], [2.0, 2.0]])?;
    /// assert_eq!(costs.rows(1..3)?.shape(), (2, 2));
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// If it is a grid or a sparse matrix, or has no such rows.
    pub fn rows(&self, rows: Range<usize>) -> Result<Self> {
        let whole = self.divisible()?;
        let len = self.len(Side::Source);
        require!(
            rows.start <= rows.end && rows.end <= len,
            "the rows {rows:?} do not lie among the {len} of the source"
        );
        Ok(Self::of_rows(whole.rows(rows)))
    }

    pub(crate) fn divisible(&self) -> Result<Divisible> {
        match self.kind() {
            Kind::Points(points) if self.cells().is_none() => Ok(Divisible::Points(points.clone())),
            Kind::Dense(dense) => Ok(Divisible::Dense(dense.clone())),
            _ => Err(Error::InvalidInput(
                "only points and dense matrices can be split by rows; a pass over a grid or a sparse \
                 matrix takes less time than joining its parts would"
                    .into(),
            )),
        }
    }

    pub(crate) fn of_rows(rows: Divisible) -> Self {
        Self::new(match rows {
            Divisible::Points(points) => Kind::Points(points),
            Divisible::Dense(dense) => Kind::Dense(dense),
        })
    }
}

impl CenteredGeometry {
    /// Some of the rows that it [holds](Self::held), in the same centering and order. It must be
    /// [divisible](Geometry::divisible), or a [`Slice`](super::Slice).
    pub fn rows(&self, rows: Range<usize>) -> Self {
        let first = self.held().start;
        let own = rows.start - first..rows.end - first;
        let part = match self.kind() {
            Kind::Slice(slice) if rows == slice.rows => slice.own.clone(),
            Kind::Slice(slice) => slice.own.rows(own.clone()),
            _ if rows.len() == self.len(Side::Source) => return self.clone(),
            Kind::Dense(dense) => Divisible::Dense(dense.rows(own.clone())),
            Kind::Points(points) => {
                Divisible::Points(points.rows(rows.map(|i| self.user_index(Side::Source, i))))
            }
            Kind::Grid(_) | Kind::Sparse(_) => unreachable!("it is not split by rows"),
        };
        let Centering { centres, minima: [source, target], constant } = &*self.centering;
        let minima = [source.get(own.clone()).unwrap_or_default().to_vec(), target.clone()];
        Self {
            original: Geometry::of_rows(part),
            centering: Arc::new(Centering {
                centres: centres.clone(),
                minima,
                constant: *constant,
            }),
            order: self.order.as_ref().map(|order| order.with_source(own.len())),
        }
    }
}
