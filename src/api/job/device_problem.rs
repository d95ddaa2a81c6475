use crate::backend::gpu::{DeviceArray, Input, Weights};
use crate::error::{Result, require};
use crate::geometry::{Cost, Geometry, Side};
use crate::problem::{Problem, ProblemStats, check_regularisation};
use crate::protocol::Mode;
use crate::run::BufferProblem;

/// A problem whose points or weights lie in the app's own buffers, for [`Job::from_buffers`].
///
/// Sizes, usages, ε and ρ are checked when the job is made. The values are checked on the device,
/// each time that they are read, and end the problem as
/// [`Status::InvalidInput`](crate::Status::InvalidInput) if
/// - a coordinate is NaN, infinite or absurdly large for this ε, or a point is zero under
///   [`Cost::Cosine`];
/// - a weight is NaN, negative or above 10²⁵, or a side's weights total less than 10⁻³⁰;
/// - a point has weight, but a cost matrix forbids all its pairs with points that have any;
/// - the totals of a balanced problem differ by more than one part in 10⁵, without
///   [`normalize`](DeviceProblem::normalize).
///
/// [`Job::from_buffers`]: crate::Job::from_buffers
#[derive(Clone, Debug)]
#[must_use]
pub struct DeviceProblem {
    points: Points,
    weights: [Option<DeviceArray>; 2],
    normalize: bool,
    epsilon: f64,
    rho: [f64; 2],
}

#[derive(Clone, Debug)]
enum Points {
    Host(Geometry),
    Device { arrays: [DeviceArray; 2], len: [usize; 2], dimension: usize, cost: Cost },
}

impl DeviceProblem {
    /// Two clouds on the device, of `shape.0` and `shape.1` points with `dimension` coordinates
    /// each. The weights are uniform, of total 1, until others are given.
    pub fn points(
        source: DeviceArray,
        target: DeviceArray,
        shape: (usize, usize),
        dimension: usize,
        cost: Cost,
        epsilon: f64,
    ) -> Self {
        Self::on(
            Points::Device { arrays: [source, target], len: shape.into(), dimension, cost },
            epsilon,
        )
    }

    /// A geometry from the host, such as a grid, for weights that are on the device.
    pub fn new(geometry: Geometry, epsilon: f64) -> Self {
        Self::on(Points::Host(geometry), epsilon)
    }

    fn on(points: Points, epsilon: f64) -> Self {
        Self { points, weights: [None, None], normalize: false, epsilon, rho: [f64::INFINITY; 2] }
    }

    /// One float for each source point.
    pub fn source_weights(mut self, weights: DeviceArray) -> Self {
        self.weights[0] = Some(weights);
        self
    }

    /// One float for each target point.
    pub fn target_weights(mut self, weights: DeviceArray) -> Self {
        self.weights[1] = Some(weights);
        self
    }

    /// As [`Problem::normalize`].
    pub fn normalize(mut self, normalize: bool) -> Self {
        self.normalize = normalize;
        self
    }

    /// As [`Problem::rho`].
    pub fn rho(mut self, source: f64, target: f64) -> Self {
        self.rho = [source, target];
        self
    }

    pub(super) fn prepare(
        &self,
        limits: &wgpu::Limits,
        mode: Mode,
    ) -> Result<(BufferProblem, Input)> {
        let Self { epsilon, rho, normalize, .. } = *self;
        check_regularisation(Some(epsilon), rho)?;
        check_fits_f32(epsilon)?;
        let (mut input, stats) = match &self.points {
            Points::Host(geometry) => {
                require!(
                    !geometry.is_kernel(),
                    "a kernel needs its weights on the host, to tell whether it has a scaling"
                );
                let problem = Problem::new(geometry.clone()).epsilon(epsilon).rho(rho[0], rho[1]);
                let mut normalized = match self.weights {
                    [None, None] => problem.normalized()?.in_the_limit()?,
                    _ => problem.normalized_for_any_weights()?,
                };
                // Its import sorts it.
                normalized.is_sorted = normalized.is_large_cloud();
                (Input::new(&normalized, mode), normalized.stats)
            }
            &Points::Device { ref arrays, len, dimension, cost } => {
                require!(dimension > 0, "the points have no coordinates");
                let [source, target] = Side::BOTH.map(|side| {
                    require!(len[side] > 0, "there are no {side} points");
                    arrays[side].checked(&format!("{side} points"), (len[side], dimension), limits)
                });
                let stats = ProblemStats::of_unseen_points(cost.metric(), dimension, epsilon, rho);
                (Input::of_buffers([source?, target?], cost, epsilon, rho, mode), stats)
            }
        };
        // Whether expanding the squares is harmless depends on the weights.
        input.arithmetic.expanded = false;
        for side in Side::BOTH {
            let rows = |array: &DeviceArray| {
                array.checked(&format!("{side} weights"), (input.shape[side], 1), limits)
            };
            input.weights[side] = self.weights[side]
                .as_ref()
                .map(rows)
                .transpose()?
                .map_or(Weights::Uniform, Weights::Buffer);
        }
        input.keeps_totals = self.weights.each_ref().map(|weights| !normalize && weights.is_some());
        let problem = BufferProblem {
            stats,
            is_normalized: input.keeps_totals.map(|keeps| !keeps),
            has_host_points: input.problem().is_some(),
            levels: input.levels().len(),
            grid: input.grid().cloned(),
        };
        Ok((problem, input))
    }
}

pub(crate) fn check_fits_f32(epsilon: f64) -> Result<()> {
    require!(
        (1e-25..=1e25).contains(&epsilon),
        "epsilon is {epsilon:e}; for data in buffers it must lie between 1e-25 and 1e25"
    );
    Ok(())
}
