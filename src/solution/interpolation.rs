//! The measures on the way from a solution's source to its target.

use super::Solution;
use crate::error::{Result, require};
use crate::geometry::{Side, no_points};
use crate::linalg::Matrix;
use crate::platform::{Waiting, block_on};
use crate::problem::scale;

/// Mass at some places: an [interpolation](Solution::interpolate) or a [barycentre](crate::Barycenter).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measure {
    /// The mass at each place.
    pub masses: Vec<f64>,
    /// The places, one a row; `None` if they are the geometry's own cells or target points.
    pub points: Option<Matrix>,
}

impl Solution {
    /// The measure that lies a share `t` of the way from the source to the target, when mass moves in
    /// straight lines along the [map](Solution::map).
    ///
    /// Between clouds it is the source's points, moved. On a grid it is a histogram on that grid, made
    /// from both ends, so that 0 gives the source and 1 the target.
    ///
    /// ```
    /// use sinkhorn_wgpu::{Cost, Geometry, Problem};
    ///
    /// let problem = Problem::new(Geometry::grid(&[5], &[1.0], Cost::SquaredEuclidean)?)
    ///     .source_weights(&[1.0, 0.0, 0.0, 0.0, 0.0])
    ///     .target_weights(&[0.0, 0.0, 0.0, 0.0, 1.0]);
    /// let halfway = sinkhorn_wgpu::solve(&problem)?.converged()?.interpolate(0.5)?;
    /// assert!(halfway.masses[2] > 0.999);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// If `t` is not between 0 and 1, the problem is a cost matrix or a kernel, or the device fails.
    pub fn interpolate(&self, t: f64) -> Result<Measure> {
        block_on(self.measure_at(t, Waiting::Blocking))
    }

    /// [`Solution::interpolate`] as a future, which yields while a GPU works.
    ///
    /// # Errors
    /// As [`Solution::interpolate`].
    pub async fn interpolate_async(&self, t: f64) -> Result<Measure> {
        self.measure_at(t, Waiting::Yielding).await
    }

    async fn measure_at(&self, t: f64, waiting: Waiting) -> Result<Measure> {
        require!((0.0..=1.0).contains(&t), "t is {t:?}; it must lie between 0 and 1");
        let geometry = &self.problem.geometry.original;
        let map = |side| self.conditional_means(side, waiting);
        // What a point sends, which in an unbalanced problem is not its weight.
        let masses = |side: Side, share: f64| -> Vec<f64> {
            let weights = self.problem.user_weights(side).into_iter().enumerate();
            weights.map(|(i, weight)| share * scale(weight, self.tilt(side, i))).collect()
        };
        let Some(grid) = geometry.cells() else {
            let source = geometry
                .ground()
                .positions(Side::Source)
                .ok_or_else(|| no_points("an interpolation"))?;
            let mut points = map(Side::Source).await?;
            for (y, x) in points.as_mut_slice().iter_mut().zip(source.as_slice()) {
                *y = (1.0 - t) * x + t * *y;
            }
            return Ok(Measure { masses: masses(Side::Source, 1.0), points: Some(points) });
        };
        let mut histogram = vec![0.0; grid.cells()];
        for (side, way) in [(Side::Source, t), (Side::Target, 1.0 - t)] {
            grid.splat(&masses(side, 1.0 - way), &map(side).await?, way, &mut histogram);
        }
        Ok(Measure { masses: histogram, points: None })
    }
}
