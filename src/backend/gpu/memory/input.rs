//! A problem as the device takes it: from the host, from an app's buffers, or partly from each.

use std::f64::consts::LOG2_E;

use super::array::Rows;
use crate::backend::gpu::device::records::{self, BLOCK};
use crate::backend::gpu::device::shaders::{Form, Squares};
use crate::backend::units::cost_unit;
use crate::geometry::{
    Axis, CenteredGeometry, Cost, Grid, Kind, LOW_DIMENSION, Metric, Side, SpatialOrder,
};
use crate::problem::{Coarsening, NormalizedProblem, half_step_work, is_large_cloud};
use crate::protocol::{Arithmetic, Mode};

/// As in `shaders/sweep/grid/extended.wgsl`.
const NINE_BITS: u32 = 0xffff_8000;

#[derive(Clone, Debug)]
pub(crate) enum PointSource {
    Host(Box<NormalizedProblem>),
    Buffers {
        points: [Rows; 2],
        cost: Cost,
    },
    /// Room for a level of a coarse start, which is loaded when its turn comes.
    Reserved(Option<Grid>),
}

#[derive(Clone, Debug)]
pub(crate) enum Weights {
    /// Those of the host's problem.
    Host,
    Buffer(Rows),
    /// Equal ones, which are made on the device.
    Uniform,
}

#[derive(Clone, Debug)]
pub(crate) struct Input {
    pub points: PointSource,
    pub weights: [Weights; 2],
    pub shape: [usize; 2],
    /// The number of coordinates; 0 for stored costs.
    pub dimension: usize,
    /// Stored costs count as `Cityblock`, because both are simply divided by ε.
    pub metric: Metric,
    pub epsilon: f64,
    pub rho: [f64; 2],
    pub arithmetic: Arithmetic,
    /// Whether it is a large cloud that is kept in an order in space, and has levels.
    pub is_sorted: bool,
    /// Whether it is a sharp grid, whose passes visit only a window of each line.
    pub is_windowed: bool,
    /// Whether its wide points have their costs stored too.
    pub stores_costs: bool,
    /// For weights in buffers, whether each side's total counts as it is.
    pub keeps_totals: [bool; 2],
    /// 0 for a problem itself, and k for its k-th coarse level, which is k places after it among the
    /// inputs.
    pub level: usize,
}

impl Input {
    pub fn new(problem: &NormalizedProblem, mode: Mode) -> Self {
        let geometry = &problem.geometry;
        let stats = &problem.stats;
        let extended = mode.extends(problem);
        Self {
            points: PointSource::Host(Box::new(problem.clone())),
            weights: [Weights::Host, Weights::Host],
            shape: geometry.shape(),
            dimension: geometry.dimension(),
            metric: geometry.original.ground().cost().map_or(Metric::Cityblock, Cost::metric),
            epsilon: stats.epsilon,
            rho: stats.rho,
            arithmetic: Arithmetic {
                expanded: !extended && mode.expands(stats, Arithmetic::SINGLE),
                extended,
                skipped: mode.skippable(problem),
                ..Arithmetic::SINGLE
            },
            is_sorted: problem.is_screenable(),
            is_windowed: problem.is_sharp_grid(),
            stores_costs: false,
            keeps_totals: [false; 2],
            level: 0,
        }
    }

    /// Clouds in an app's buffers, with uniform weights.
    pub fn of_buffers(
        points: [Rows; 2],
        cost: Cost,
        epsilon: f64,
        rho: [f64; 2],
        mode: Mode,
    ) -> Self {
        let shape = points.each_ref().map(|rows| rows.rows);
        let dimension = points[0].width;
        let is_sorted = is_large_cloud(shape, dimension);
        let skipped = if is_sorted { mode.allowance() } else { 0.0 };
        Self {
            points: PointSource::Buffers { points, cost },
            weights: [Weights::Uniform, Weights::Uniform],
            shape,
            dimension,
            metric: cost.metric(),
            epsilon,
            rho,
            arithmetic: Arithmetic { skipped, ..Arithmetic::SINGLE },
            is_sorted,
            is_windowed: false,
            stores_costs: false,
            keeps_totals: [false; 2],
            level: 0,
        }
    }

    /// The shapes of its [levels](crate::problem::Coarsening::levels), and their grids if they are any.
    pub fn levels(&self) -> Vec<([usize; 2], Option<Grid>)> {
        match self.grid() {
            Some(grid) => grid.pyramid().map(|grid| ([grid.cells(); 2], Some(grid))).collect(),
            None if self.is_sorted => Coarsening::Large
                .levels(self.shape, self.dimension)
                .into_iter()
                .map(|shape| (shape, None))
                .collect(),
            None => Vec::new(),
        }
    }

    /// Itself, then room for each of its levels.
    pub fn with_levels(&self) -> impl Iterator<Item = Self> {
        let levels = (1..).zip(self.levels()).map(|(level, (shape, grid))| {
            let skipped =
                if is_large_cloud(shape, self.dimension) { self.arithmetic.skipped } else { 0.0 };
            // A cloud's levels are solved only loosely.
            let extended = self.arithmetic.extended && grid.is_some();
            Self {
                points: PointSource::Reserved(grid),
                weights: [Weights::Host, Weights::Host],
                shape,
                arithmetic: Arithmetic { skipped, extended, ..self.arithmetic },
                is_sorted: false,
                level,
                ..*self
            }
        });
        std::iter::once(self.clone()).chain(levels)
    }

    /// Whether any of it comes from buffers, whose values the device then checks.
    pub fn is_imported(&self) -> bool {
        !matches!(self.weights, [Weights::Host, Weights::Host])
    }

    pub fn problem(&self) -> Option<&NormalizedProblem> {
        if let PointSource::Host(problem) = &self.points { Some(problem) } else { None }
    }

    pub fn geometry(&self) -> Option<&CenteredGeometry> {
        self.problem().map(|problem| &problem.geometry)
    }

    pub fn set_order(&mut self, order: Option<SpatialOrder>) {
        if let PointSource::Host(problem) = &mut self.points {
            problem.geometry.order = order;
        }
    }

    pub fn grid(&self) -> Option<&Grid> {
        if let PointSource::Reserved(grid) = &self.points {
            grid.as_ref()
        } else {
            self.geometry()?.grid()
        }
    }

    pub fn axes(&self) -> &[Axis] {
        self.grid().map_or(&[], |grid| &grid.axes)
    }

    pub fn squares(&self) -> Squares {
        match self.arithmetic {
            Arithmetic { extended: true, .. } => Squares::Extended,
            Arithmetic { expanded: true, .. } => Squares::Expanded,
            _ => Squares::Direct,
        }
    }

    pub fn form(&self) -> Form {
        let squares = self.squares();
        match (self.geometry().map(CenteredGeometry::kind), self.dimension) {
            (Some(Kind::Dense(_)), _) => Form::Matrix,
            (Some(Kind::Sparse(_)), _) => Form::Sparse,
            _ if self.grid().is_some() => Form::Grid { windowed: self.is_windowed, squares },
            (_, axes @ ..=LOW_DIMENSION) => {
                Form::Low { axes: axes as u32, screened: self.arithmetic.skipped > 0.0, squares }
            }
            // Wide points in buffers may turn to expanded squares once their values have been
            // checked. Their cohort must not change then, so it is always chosen as for direct
            // squares.
            _ => Form::Wide { squares: if self.is_imported() { Squares::Direct } else { squares } },
        }
    }

    /// The pairs that one half-step visits, each weighted by its arithmetic.
    pub fn work(&self) -> f64 {
        if let Some(problem) = self.problem().filter(|_| self.form() == Form::Sparse) {
            return problem.work();
        }
        half_step_work(self.shape, if self.stores_costs { 0 } else { self.dimension }, self.axes())
    }

    /// The cost that is stored as 1. In extended precision it is such that every ε of the warm-up
    /// scales coordinates by a power of two.
    pub fn unit(&self) -> f64 {
        if self.arithmetic.extended { self.epsilon / LOG2_E } else { cost_unit(self.epsilon) }
    }

    /// The length that is stored as 1.
    pub(crate) fn unit_length(&self) -> f64 {
        self.metric.length(self.unit())
    }

    /// The blocks that a side takes. A grid's are padded so that each group of eight has one
    /// invocation for every task of `grid/axis.wgsl`.
    pub(crate) fn blocks(&self, side: Side) -> usize {
        let len = self.shape[side];
        if self.grid().is_none() {
            return len.div_ceil(BLOCK);
        }
        let long = self.axes().iter().filter(|axis| axis.len >= 8);
        let padded = long.map(|axis| len / axis.len * axis.len.next_multiple_of(8));
        padded.fold(len, usize::max).div_ceil(BLOCK).next_multiple_of(8)
    }

    /// Writes what depends on the present ε into the problem's record.
    pub(crate) fn describe(&self, epsilon: f64, record: &mut records::Problem) {
        let per_unit = LOG2_E * self.unit() / epsilon;
        let is_low = matches!(self.form(), Form::Low { .. });
        record.scale = if is_low { self.metric.length(per_unit) } else { per_unit } as f32;
        record.stage_exponent = if is_low && self.metric == Metric::Squared { 1 } else { 2 };
        record.stages = 0;
        record.loop_state.stages_left = 0;
        record.keeps_totals = self.keeps_totals.map(u32::from);
        record.is_balanced = (self.rho == [f64::INFINITY; 2]).into();
        record.kappa = self.rho.map(|rho| (epsilon / rho) as f32);
        for (k, axis) in self.axes().iter().enumerate() {
            record.shape[k] = axis.len as u32;
            // So that the longest axis costs less than `records::LARGEST`.
            let widest = self.metric.length(1e26) / axis.len as f64;
            let spacing = (axis.spacing * self.metric.length(LOG2_E / epsilon)).min(widest);
            record.spacing[k] = spacing as f32;
            let head = f32::from_bits(record.spacing[k].to_bits() & NINE_BITS);
            record.spacing_tail[k] = (spacing - f64::from(head)) as f32;
        }
        let longer = self.shape[0].max(self.shape[1]);
        // A grid's windows leave out only what would not show in the rounding.
        let lost =
            if self.is_windowed { self.arithmetic.roundoff } else { self.arithmetic.skipped };
        let terms = self.axes().iter().map(|axis| axis.len).max().unwrap_or(longer);
        record.negligible = records::to_bits((lost / terms as f64).ln());
    }
}
