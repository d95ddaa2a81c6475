//! The public handle on a geometry of any kind.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::dense::{Dense, Table, Values};
use super::ground::{Centering, GroundCost};
use super::points::{Points, check_cloud};
use super::slice::Slice;
use super::sparse::Sparse;
use super::{Cost, Grid, Side};
use crate::error::{Error, Result, require};
use crate::linalg::{CompressedRows, Matrix};

/// Where the mass lies, and what moving it costs.
///
/// A clone is a new handle on the same data. Problems made from clones of one geometry share it. On
/// a device they share stored costs and points of over three dimensions, which are the bulky kinds.
#[derive(Clone)]
pub struct Geometry(Arc<Shared>);

struct Shared {
    kind: Kind,
    /// The grid that it was made from. A line's kind does not show it.
    cells: Option<Grid>,
    /// The centerings that depend on no weights: for unbalanced problems, then for balanced ones.
    centerings: [OnceLock<Arc<Centering>>; 2],
}

/// What all kinds have in common is in [`GroundCost`]. Code that depends on how the costs are stored,
/// such as a backend choosing its kernel, matches on this.
pub(crate) enum Kind {
    Points(Points),
    Dense(Dense),
    Sparse(Sparse),
    Grid(Grid),
    Slice(Slice),
}

impl Geometry {
    /// Two point clouds, one point a row. Costs are computed as they are needed, so memory is
    /// linear in the number of points.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Cost, Geometry};
    ///
    /// let source = [[0.0f32, 0.0], [1.0, 0.0], [0.0, 1.0]];
    /// let geometry = Geometry::points(&source, &[[0.5, 0.5]], Cost::Euclidean)?;
    /// assert_eq!(geometry.shape(), (3, 1));
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a cloud is empty, the dimensions differ, a coordinate is not finite, or a point is zero
    /// under [`Cost::Cosine`].
    pub fn points(
        source: impl Into<Matrix>,
        target: impl Into<Matrix>,
        cost: Cost,
    ) -> Result<Self> {
        Self::shared_points(Arc::new(source.into()), Arc::new(target.into()), cost)
    }

    /// [`Geometry::points`] for clouds that are in many geometries, and are to be stored once.
    ///
    /// # Errors
    /// As [`Geometry::points`].
    pub fn shared_points(source: Arc<Matrix>, target: Arc<Matrix>, cost: Cost) -> Result<Self> {
        Ok(Self::new(Kind::Points(Points::new([source, target], cost)?)))
    }

    /// Stored costs, with a row for each source point. An infinite cost forbids its pair.
    ///
    /// # Errors
    /// If the matrix is empty, or holds NaN or −∞.
    pub fn cost_matrix(costs: impl Into<Matrix>) -> Result<Self> {
        Ok(Self::new(Kind::Dense(Dense::of_costs(costs.into().into())?)))
    }

    /// A [cost matrix](Geometry::cost_matrix) that is kept in f32, in half the memory. `costs` holds its rows
    /// in turn.
    ///
    /// # Errors
    /// As [`Geometry::cost_matrix`], and if `costs` does not fill the shape.
    pub fn cost_matrix_f32((rows, columns): (usize, usize), costs: Vec<f32>) -> Result<Self> {
        require!(
            rows.checked_mul(columns) == Some(costs.len()),
            "{} values do not fill a {rows} × {columns} matrix",
            costs.len()
        );
        let costs = Table::new([rows, columns], Values::Single(costs));
        Ok(Self::new(Kind::Dense(Dense::of_costs(costs)?)))
    }

    /// A nonnegative matrix K, to be scaled so that its rows and columns sum to the weights.
    /// This is transport at the cost −log K with ε = 1; the answer is in
    /// [`Solution::scalings`](crate::Solution::scalings).
    ///
    /// # Errors
    /// If the matrix is empty, or an entry is negative or not finite.
    pub fn kernel(kernel: impl Into<Matrix>) -> Result<Self> {
        Ok(Self::new(Kind::Dense(Dense::of_kernel(kernel.into())?)))
    }

    /// A [kernel](Geometry::kernel) of this shape that is 0 but for some entries, each a row, a column and
    /// a value. They count from 0, and may come in any order; repeated ones add up. Time and memory follow
    /// their number.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Geometry, Problem};
    ///
    /// let kernel = Geometry::sparse_kernel((2, 2), [(0, 1, 4.0), (1, 0, 4.0), (1, 1, 1.0)])?;
    /// let problem = Problem::new(kernel).source_weights(&[1.0, 2.0]).target_weights(&[1.0, 2.0]);
    /// let (u, v) = sinkhorn_wgpu::solve(&problem)?.converged()?.scalings()?;
    /// assert!((u[0] - 0.25).abs() < 1e-2 && (u[0] - v[0]).abs() < 1e-12);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the shape is empty, or an entry lies outside it, is negative or is not finite.
    pub fn sparse_kernel(
        shape: (usize, usize),
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Result<Self> {
        Ok(Self::new(Kind::Sparse(Sparse::new(shape, entries, true)?)))
    }

    /// Costs for some pairs, given as for [`Geometry::sparse_kernel`]. All other pairs are forbidden. An entry
    /// of 0 is a pair that costs nothing.
    ///
    /// # Errors
    /// If the shape is empty, or an entry lies outside it, is repeated, or is NaN or −∞.
    pub fn sparse_costs(
        shape: (usize, usize),
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Result<Self> {
        Ok(Self::new(Kind::Sparse(Sparse::new(shape, entries, false)?)))
    }

    /// One regular grid of 1, 2 or 3 axes that carries both measures. Cells are in C order, and
    /// cell (i, j, k) lies at (i·`spacing[0]`, j·`spacing[1]`, k·`spacing[2]`). The kernel is
    /// applied one axis at a time, so an iteration on N × N cells costs N³ rather than N⁴.
    ///
    /// # Errors
    /// If an axis is empty, a spacing is not positive, or the cost is neither
    /// [`Cost::SquaredEuclidean`] nor [`Cost::Cityblock`].
    pub fn grid(shape: &[usize], spacing: &[f64], cost: Cost) -> Result<Self> {
        let grid = Grid::new(shape, spacing, cost)?;
        if shape.iter().filter(|&&len| len > 1).count() > 1 {
            return Ok(Self::new(Kind::Grid(grid)));
        }
        // A line has nothing to separate, and point clouds have the better kernels.
        let cells = Arc::new(grid.points());
        let kind = Kind::Points(Points { clouds: [cells.clone(), cells], cost });
        Ok(Self(Arc::new(Shared { kind, cells: Some(grid), centerings: Default::default() })))
    }

    /// The numbers of source and of target points.
    pub fn shape(&self) -> (usize, usize) {
        self.ground().shape().into()
    }

    pub(crate) fn new(kind: Kind) -> Self {
        let cells = if let Kind::Grid(grid) = &kind { Some(grid.clone()) } else { None };
        Self(Arc::new(Shared { kind, cells, centerings: Default::default() }))
    }

    pub(crate) fn cells(&self) -> Option<&Grid> {
        self.0.cells.as_ref()
    }

    pub(crate) fn kind(&self) -> &Kind {
        &self.0.kind
    }

    #[inline(always)]
    pub(crate) fn ground(&self) -> &dyn GroundCost {
        match self.kind() {
            Kind::Points(points) => points,
            Kind::Dense(dense) => dense,
            Kind::Sparse(sparse) => sparse,
            Kind::Grid(grid) => grid,
            Kind::Slice(slice) => slice,
        }
    }

    /// The costs, if they are stored.
    pub(crate) fn dense(&self) -> Option<&Dense> {
        if let Kind::Dense(dense) = self.kind() { Some(dense) } else { None }
    }

    /// The costs, if they are stored for some pairs only.
    pub(crate) fn sparse(&self) -> Option<&CompressedRows> {
        if let Kind::Sparse(sparse) = self.kind() { Some(&sparse.costs) } else { None }
    }

    pub(crate) fn is_kernel(&self) -> bool {
        match self.kind() {
            Kind::Dense(dense) => dense.is_kernel,
            Kind::Sparse(sparse) => sparse.is_kernel,
            _ => false,
        }
    }

    /// Whether some pair may be forbidden.
    pub(crate) fn forbids(&self) -> bool {
        let (m, n) = self.shape();
        self.dense().is_some_and(|dense| dense.forbids)
            || self.sparse().is_some_and(|costs| costs.values.len() < m.saturating_mul(n))
    }

    /// The columns and costs of a row's allowed pairs, if costs are stored.
    pub(crate) fn allowed(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + Clone + use<'_> {
        let dense = self.dense().into_iter().flat_map(move |dense| dense.costs.row(i).enumerate());
        dense
            .filter(|(_, cost)| cost.is_finite())
            .chain(self.sparse().into_iter().flat_map(move |costs| costs.row(i)))
    }

    /// The cost of one pair, as the user has it. It is infinite if the pair is forbidden, or another rank's.
    pub(crate) fn cost(&self, i: usize, j: usize) -> f64 {
        match self.kind() {
            Kind::Points(points) => points.cost_between(i, j),
            Kind::Dense(dense) => dense.costs.get(i, j),
            Kind::Sparse(sparse) => sparse.costs.get(i, j).unwrap_or(f64::INFINITY),
            Kind::Grid(grid) => grid.reduced_cost(&Centering::default(), i, j),
            Kind::Slice(_) => f64::INFINITY,
        }
    }

    /// The least of the stored costs that stand for infinity, if there are any.
    pub(crate) fn mask(&self) -> Option<f64> {
        let mask = match self.kind() {
            Kind::Dense(dense) => dense.mask,
            Kind::Sparse(sparse) => sparse.mask,
            _ => return None,
        };
        mask.is_finite().then_some(mask)
    }

    /// The pairs that a pass over all of them visits.
    pub(crate) fn pairs(&self) -> f64 {
        let (m, n) = self.shape();
        self.sparse().map_or(m as f64 * n as f64, |costs| costs.values.len().max(1) as f64)
    }

    pub(crate) fn len(&self, side: Side) -> usize {
        self.ground().shape()[side]
    }

    /// The centering that all problems on this geometry can share.
    pub(super) fn shared_centering(&self, balanced: bool) -> Arc<Centering> {
        let make = || Arc::new(self.ground().centering(None, balanced));
        self.0.centerings[usize::from(balanced)].get_or_init(make).clone()
    }

    /// One side against itself, if the geometry says what that costs.
    pub(crate) fn mirrored(&self, side: Side) -> Option<Self> {
        if self.ground().is_symmetric() && self.ground().cost().is_some() {
            return Some(self.clone());
        }
        let (cloud, cost) = self.ground().positions(side).zip(self.ground().cost())?;
        Some(Self::new(Kind::Points(Points { clouds: [cloud.clone(), cloud], cost })))
    }

    /// The same target, seen from other source points.
    pub(super) fn with_source(&self, points: Matrix) -> Result<Self> {
        let target = self.ground().positions(Side::Target).zip(self.ground().cost());
        let (target, cost) = target.ok_or_else(|| no_points("a map"))?;
        check_cloud(&points, "new", cost)?;
        require!(
            points.columns() == target.columns(),
            "the new points have dimension {}, but the problem's have dimension {}",
            points.columns(),
            target.columns()
        );
        Ok(Self::new(Kind::Points(Points { clouds: [Arc::new(points), target], cost })))
    }
}

/// The error for asking stored costs for something that needs points.
pub(crate) fn no_points(what: &str) -> Error {
    Error::InvalidInput(format!("{what} needs points or a grid; a cost matrix or kernel has none"))
}

impl fmt::Debug for Geometry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Geometry({})", self.ground())
    }
}
