//! Takes rows out of a geometry for a device, and joins those of a cluster's ranks into one geometry.

use std::ops::Range;
use std::sync::Arc;

use super::dense::Dense;
use super::ground::Centering;
use super::points::Points;
use super::slice::{Divisible, Slice};
use super::{CenteredGeometry, Geometry, Kind, LOW_DIMENSION, Side};
use crate::cluster::Cluster;
use crate::error::{Error, Result, require};
use crate::linalg::Matrix;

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
        let (whole, len) = (self.divisible()?, self.len(Side::Source));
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

    pub(super) fn of_rows(rows: Divisible) -> Self {
        Self::new(match rows {
            Divisible::Points(points) => Kind::Points(points),
            Divisible::Dense(dense) => Kind::Dense(dense),
        })
    }
}

impl CenteredGeometry {
    /// The geometry of which each rank has its `own` rows, centred for the weights of the whole.
    ///
    /// Points in few dimensions take no more room than their potentials. So every rank gets them all,
    /// and can sort them and make coarse copies. Anything else stays where it is, as a [`Slice`].
    pub fn joined(
        own: &Geometry,
        rows: Range<usize>,
        [a, b]: [&[f64]; 2],
        balanced: bool,
        cluster: &Cluster,
    ) -> Result<Self> {
        let (own, centering) = match own.divisible()? {
            Divisible::Points(Points { clouds: [x, y], cost }) if y.columns() <= LOW_DIMENSION => {
                let x = Matrix::new(a.len(), y.columns(), cluster.all_gather(x.as_slice())?)?;
                let whole = Kind::Points(Points { clouds: [Arc::new(x), y], cost });
                return Ok(Self::new(&Geometry::new(whole), [a, b], balanced));
            }
            Divisible::Points(points) => {
                let mut means = points.means(Some([&a[rows.clone()], b]));
                cluster.sum(&mut means[0])?;
                let centering = points.centering_about(means, balanced);
                (Divisible::Points(points), centering)
            }
            Divisible::Dense(dense) => {
                let mut mask = [dense.mask];
                cluster.min(&mut mask)?;
                // A failure is the cluster's fault from then on.
                let centering = dense.centering_among(balanced, |least| _ = cluster.min(least));
                (Divisible::Dense(Dense { mask: mask[0], ..dense }), centering)
            }
        };
        let part = Self {
            original: Geometry::of_rows(own.clone()),
            centering: centering.into(),
            order: None,
        };
        let offsets = Vec::from_iter((0..rows.len()).map(|i| part.offset(Side::Source, i)));
        let (mut source, target) =
            (part.cost_to_centre([&a[rows.clone()], &[]]), part.cost_to_centre([&[], b]));
        cluster.sum(&mut source[..1])?;
        cluster.max(&mut source[1..])?;
        let slice = Slice {
            own,
            rows,
            offsets: cluster.all_gather(&offsets)?,
            cost_to_centre: [source[0] + target[0], source[1].max(target[1])],
            cluster: cluster.clone(),
        };
        Ok(Self { original: Geometry::new(Kind::Slice(slice)), ..part })
    }

    /// Some of the rows that it [holds](Self::held), in the same centering and order. It must be
    /// [divisible](Geometry::divisible), or a [`Slice`].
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
