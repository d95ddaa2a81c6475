//! What the run and a backend say to each other. Potentials are normalised, as
//! [`ProblemStats`](crate::problem::ProblemStats) describes.
//!
//! Between two bursts a problem rests just after a row step: it holds the iterate (f, g), whose
//! error it has measured, and the next f, which that same pass gave for free. An iteration commits
//! that f, updates g, and takes the next row step.

use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use crate::error::Result;
use crate::geometry::{Cost, LOW_DIMENSION, Metric, Side, SpatialOrder};
use crate::linalg::Matrix;
use crate::platform::Waiting;
use crate::problem::{NormalizedProblem, ProblemStats};

/// The values of `cost_to_centre`/ε at which clouds may take extended precision. Below them it gains
/// little. Above them, the plain f32 that finds the pairs to skip and takes the means would be
/// swamped by rounding.
const EXTENDED_COST_RANGE: Range<f64> = 200.0..1e8;

/// A GPU stores the costs between points of at least this dimension, and computes others in every pass.
pub(crate) const GPU_STORED_DIMENSION: usize = 32;

/// A backend with room for a batch of problems, each known by its index.
pub(crate) trait Engine: Send {
    /// Takes at most one request for each problem, by rising index. The last requests must have had
    /// their replies. A problem that is not named costs nothing.
    fn submit(&mut self, requests: Vec<(usize, Request)>) -> Result<()>;

    /// The replies, in the order of their requests, once all have arrived. It never waits.
    fn poll(&mut self) -> Result<Option<Vec<Reply>>>;

    /// Gets the work submitted to the device, and returns when it is worth polling again.
    fn wait(&mut self, _: Waiting) -> Pin<Box<dyn Future<Output = Result<()>> + Send + '_>> {
        Box::pin(std::future::ready(Ok(())))
    }

    /// Prepares to take these problems in the memory of its present ones, and counts its traffic
    /// afresh. Returns false if they do not fit there.
    fn reuse(&mut self, _problems: &[&NormalizedProblem], _: Mode) -> Result<bool> {
        Ok(false)
    }

    /// What the device can do for this problem by itself, or `None` if the host must steer every
    /// burst.
    fn autonomy(&self, _index: usize) -> Option<Autonomy> {
        None
    }

    fn traffic(&self) -> Traffic {
        Traffic::default()
    }

    /// The time that it has spent on compiling shaders.
    fn setup_time(&self) -> Duration {
        Duration::ZERO
    }
}

impl dyn Engine + '_ {
    /// Waits for the replies that are out.
    pub async fn replies(&mut self, waiting: Waiting) -> Result<Vec<Reply>> {
        loop {
            if let Some(replies) = self.poll()? {
                return Ok(replies);
            }
            self.wait(waiting).await?;
        }
    }
}

/// What a solve has asked of a GPU. On small problems these counts decide its time, and not the
/// arithmetic. Compiling shaders is left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// The launches of shaders.
    pub dispatches: u64,
    /// The command buffers.
    pub submits: u64,
    /// The times that something was read back.
    pub round_trips: u32,
    /// Those of them during which the device had no other work.
    pub idle_waits: u32,
}

impl Traffic {
    pub(crate) fn add(&mut self, more: Self) {
        self.dispatches += more.dispatches;
        self.submits += more.submits;
        self.round_trips += more.round_trips;
        self.idle_waits += more.idle_waits;
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Request {
    /// Takes a problem from the host. Its potentials are zero, unless those that are there are kept.
    Load { problem: Box<NormalizedProblem>, keeps_potentials: bool },
    /// Copies a problem from the app's buffers, in this order, and replies with its [`InputCheck`].
    Import(Option<SpatialOrder>),
    /// Replies with the points and weights that were just imported.
    Download,
    /// Divides the imported weights by these totals. Potentials are as after `Load`.
    Normalize { totals: [f64; 2], keeps_potentials: bool },
    /// Replaces the potentials.
    Set(Arc<[Vec<f64>; 2]>),
    /// Replies with a [`Measurement`].
    Iterate(Burst),
    /// Evaluates the semi-dual at one g: the given one, or else the one that the burst's restart
    /// leads to. It takes the restart's row step from that g, which is one pass, and replies with an
    /// [`Evaluation`]. Of the burst, only the restart, the safeguard, the bias and `saves` count.
    Evaluate(Burst, Option<Vec<f64>>),
    /// Replies with a [`Readout`].
    Read(Query),
}

pub(crate) enum Reply {
    Done,
    Check(InputCheck),
    /// Each side's centred points, and its weights as they were given.
    Download([(Matrix, Vec<f64>); 2]),
    Measurement(Measurement),
    Evaluation(Measurement, Evaluation),
    Readout(Readout),
    /// The replies of a solve that never waited for the host: its check if it has one, and its
    /// measurement.
    Frame(Vec<Reply>),
}

/// The semi-dual at one g, if the row step was a plain one.
#[derive(Clone, Debug)]
pub(crate) struct Evaluation {
    pub potentials: [Vec<f64>; 2],
    /// T′(f).
    pub exact: Vec<f64>,
}

/// Rough times in nanoseconds, by which a solve chooses between its methods. They are constants, so
/// that no result depends on timing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Speeds {
    /// The fixed time of an iteration, and the time of each pair in it.
    pub sweep: f64,
    pub pair: f64,
    /// For bringing vectors from a device to the host and back. `None` for the host itself.
    pub round_trip: Option<f64>,
}

/// What the device found in an app's buffers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct InputCheck {
    pub has_bad_values: bool,
    /// Of the weights.
    pub totals: [f64; 2],
    /// A bound on [`ProblemStats::heaviest`].
    pub heaviest: f64,
    /// [`ProblemStats::cost_to_centre`].
    pub cost_to_centre: f64,
    /// As [`CenteredGeometry::scatter`](crate::geometry::CenteredGeometry::scatter), but weighted.
    pub scatter: [f64; 2],
}

/// How a backend treats all its problems.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mode {
    /// The accuracy that approximations must leave intact.
    pub tolerance: f64,
    /// Each problem is a measure against itself. g is then a copy of f, and an iteration is one
    /// row step.
    pub symmetric: bool,
    /// Whether plain f32 has proved too coarse.
    pub prefers_extended: bool,
}

impl Mode {
    /// The share of a row's mass that may be skipped. Only large, sharp clouds skip any.
    pub fn skippable(&self, problem: &NormalizedProblem) -> f64 {
        let skips = problem.is_screenable() && problem.stats.is_sharp(problem.stats.epsilon);
        if skips { self.allowance() } else { 0.0 }
    }

    /// Whether a device is to work in [extended](Arithmetic::extended) precision. That doubles the
    /// price of a cloud's pair. So a cloud takes it only if the floor of plain f32 is expected to
    /// lie above the tolerance, or has proved to.
    pub fn extends(&self, problem: &NormalizedProblem) -> bool {
        let stats = &problem.stats;
        let geometry = &problem.geometry;
        if let Some(grid) = geometry.grid() {
            return grid.metric == Metric::Squared && problem.is_sharp_grid();
        }
        stats.metric == Some(Metric::Squared)
            && geometry.dimension() <= LOW_DIMENSION
            && EXTENDED_COST_RANGE.contains(&(stats.cost_to_centre / stats.epsilon))
            && (self.prefers_extended || expected_floor(stats) > self.tolerance)
    }

    /// Whether a cloud's squares may be [expanded](Arithmetic::expanded). In few dimensions that gains
    /// less, and may cost less of the tolerance.
    pub fn expands(&self, stats: &ProblemStats, arithmetic: Arithmetic) -> bool {
        let share = if stats.dimension > LOW_DIMENSION { 0.2 } else { 0.1 };
        let floor = Arithmetic { expanded: true, ..arithmetic }.floor(stats, stats.epsilon, 0.0);
        stats.metric == Some(Metric::Squared) && floor < share * self.tolerance
    }

    /// The share of a row's mass that may be skipped, in a problem that skips any.
    pub fn allowance(&self) -> f64 {
        self.tolerance.min(1e-2) / 20.0
    }
}

/// The [floor](Arithmetic::floor) of plain f32 for clouds, if their potentials are of the usual size.
pub(crate) fn expected_floor(stats: &ProblemStats) -> f64 {
    Arithmetic::SINGLE.floor(stats, stats.epsilon, stats.cost_to_centre / stats.epsilon / 4.0)
}

/// Iterations for one problem.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Burst {
    /// The first burst has a restart, and so has any burst that follows a request of another kind.
    pub restart: Option<Restart>,
    pub omega: f64,
    pub safeguard: bool,
    /// At least 1, unless it [continues](Burst::continues).
    pub iterations: u32,
    /// The backend stops early, after the first iteration whose error is under this.
    pub target: f64,
    pub bias: [f64; 2],
    /// Constants to add to the potentials first. They are zero in a burst that restarts.
    pub shift: [f64; 2],
    /// Whether the g that the burst finds becomes the saved one, g′.
    pub saves: bool,
    /// Only for an engine that has [`Autonomy`].
    pub schedule: Option<Schedule>,
}

impl Burst {
    /// Whether it only changes ω and the limits of the last burst, on which the device is still at
    /// work.
    pub fn continues(&self) -> bool {
        self.schedule.is_some() && self.restart.is_none()
    }
}

/// What ε falls by from one stage of the warm-up to the next.
pub(crate) const STAGE_RATIO: f64 = 4.0;
/// A burst with a [`Schedule`] has a multiple of this many iterations.
pub(crate) const STEERING_INTERVAL: u32 = 3;

/// What a device can do for a small, balanced problem without the host.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Autonomy {
    /// A burst is one dispatch however long it is, and iterations that are not needed cost nothing.
    pub is_entire: bool,
    /// The device can go on iterating while a measurement travels to the host.
    pub can_run_ahead: bool,
    pub most_iterations: u32,
}

impl Autonomy {
    /// Whether many more iterations take less time than one more round trip. They do not within a frame.
    pub fn has_spare_iterations(&self) -> bool {
        self.is_entire && self.most_iterations == u32::MAX
    }
}

/// Lets a device go through the warm-up, finish with plain steps, and stop by itself. The burst's
/// target is for the last ε.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    /// The stages of the warm-up that are left, and the error that ends each of them.
    pub stages: u32,
    pub stage_goal: f64,
    /// Whether the saved g is that of the stage before.
    pub has_previous: bool,
    /// Plain steps are first tried when the error is under `finish`/(2 − ω).
    pub finish: f64,
    /// The iterations to take after the measurement.
    pub iterations_ahead: u32,
}

/// What a device has done on its [`Schedule`] since the last measurement.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DeviceProgress {
    pub stages: u32,
    pub has_taken_plain_steps: bool,
    /// The device has iterated beyond the measurement, so its potentials are no longer the measured
    /// ones. The next burst has to [continue](Burst::continues).
    pub is_running_ahead: bool,
}

/// Drops the pending f, and takes a new row step from f·keep and g·keep + g′·previous.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Restart {
    pub epsilon: f64,
    pub keep: f64,
    pub previous: f64,
    /// For that row step.
    pub omega: f64,
}

/// The state of one problem after a burst.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measurement {
    pub iterations: u32,
    pub sides: [Sums; 2],
    pub arithmetic: Arithmetic,
    pub device_progress: Option<DeviceProgress>,
}

impl Measurement {
    /// The marginal error as the backend sees it.
    pub fn error(&self) -> f64 {
        (self.sides[0].error + self.sides[1].error) / self.sides[0].mass
    }
}

/// One side's statistics, weighted by the marginal that it must reach.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sums {
    /// The total of that marginal.
    pub mass: f64,
    /// Its 1-norm distance from the plan's marginal.
    pub error: f64,
    /// The mean of the potential.
    pub mean: f64,
    /// The mean of |potential| + |log weight|, which rounding is proportional to.
    pub size: f64,
    /// The variance of the change since the burst's first iteration: of f for the source, and of
    /// the exact response T′(f) for the target.
    pub variance: f64,
    /// Σ massᵢ·exp(rᵢ) over the points whose potential is rounded by rᵢ > log 2, in units of ε.
    /// Such a point may hold far more mass than it seems to, while a tiny weight hides it from
    /// `size`. The controller adds this to the error that it reports.
    pub unresolved_mass: f64,
    /// Some point has weight, but no pair that is allowed. Only problems from buffers get this far.
    pub has_isolated_point: bool,
}

/// How exact a backend's sums are.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arithmetic {
    pub roundoff: f64,
    /// Costs come from ‖x‖² + ‖y‖² − 2x·y.
    pub expanded: bool,
    /// Potentials and coordinates are each a whole number and a rest, of which only the rests round.
    pub extended: bool,
    /// The coordinates that are summed on their own, before their sum joins the others.
    pub axes: usize,
    /// [`Mode::skippable`], or 0 if the backend skips nothing.
    pub skipped: f64,
    /// The size, in units of ε, of further terms that are rounded along with the potentials. One is
    /// how far the potentials have moved since a kept kernel was made.
    pub drift: f64,
}

impl Arithmetic {
    pub const SINGLE: Self = Self {
        roundoff: f32::EPSILON as f64 / 2.0,
        expanded: false,
        extended: false,
        axes: usize::MAX,
        skipped: 0.0,
        drift: 0.0,
    };
    pub const DOUBLE: Self = Self { roundoff: f64::EPSILON / 2.0, ..Self::SINGLE };

    /// Its fields as numbers that grow with the rounding. Their maxima over several backends then
    /// describe the coarsest arithmetic of any.
    pub fn ranked(self) -> [f64; 6] {
        let Self { roundoff, expanded, extended, axes, skipped, drift } = self;
        [roundoff, expanded.into(), (!extended).into(), axes as f64, skipped, drift]
    }

    pub fn of_ranked([roundoff, expanded, plain, axes, skipped, drift]: [f64; 6]) -> Self {
        let expanded = expanded > 0.0;
        let extended = plain == 0.0;
        Self { roundoff, expanded, extended, axes: axes as usize, skipped, drift }
    }

    /// What the rounding of a potential of this size is proportional to. `half_step.wgsl` has its twin.
    pub fn rounded_size(&self, size: f64) -> f64 {
        if self.extended && size < 3e6 { 2.0 * size.sqrt() } else { size }
    }

    /// The marginal error that rounding can hide, where `size` is the sum of both [`Sums::size`].
    /// A score is potential + log weight − cost, the cost is about f + g where the mass is, and
    /// rounded coordinates add an error of their own.
    pub fn floor(&self, stats: &ProblemStats, epsilon: f64, size: f64) -> f64 {
        // A cost is a sum over the coordinates, and rounds once for each.
        let [all, block] =
            [stats.dimension, stats.dimension.min(self.axes)].map(|axes| axes.max(1) as f64);
        let summed = 0.4 * (all / block + block * block / all - 5.0).max(0.0).sqrt();
        let cost_to_centre = stats.cost_to_centre / epsilon;
        let coordinates = match stats.metric {
            _ if self.expanded => (4.0 + summed / 2.0) * cost_to_centre,
            _ if self.extended => 0.0,
            Some(Metric::Squared) => (cost_to_centre * (1.0 + size)).sqrt(),
            Some(_) => cost_to_centre,
            None => 0.0,
        };
        // Many points round by their average, but a heavy one may well round by the most it can.
        let roundings = 2.0 + 6.0 * stats.heaviest + summed;
        self.roundoff
            * (8.0 + roundings * size + (1.0 + 3.0 * stats.heaviest) * coordinates + self.drift)
    }
}

/// The partners that a point gets from a search.
pub(crate) const PARTNERS: usize = 8;

/// What to read of the plan that the last measurement describes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Query {
    pub vectors: Option<Vectors>,
    /// For each point of this side, a mean over the mass that it sends.
    pub average: Option<(Side, Quantity)>,
    /// For each point of this side, up to [`PARTNERS`] points that it sends most to. They are only a hint,
    /// and a backend that would find them no sooner than the host finds none.
    pub partners: Option<Side>,
    /// Nothing more will be asked of the problem, so a backend may free its memory.
    pub is_last: bool,
}

impl Query {
    pub fn average(side: Side, quantity: Quantity) -> Self {
        Self { average: Some((side, quantity)), ..Self::default() }
    }
}

/// A number for every point of both sides.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Vectors {
    Potentials,
    /// Log weight + potential. It is hugely negative where there is no weight.
    Scores,
}

/// What to average over each row of the plan, or over each column.
#[derive(Clone, Debug)]
pub(crate) enum Quantity {
    /// Only the exact potential is wanted.
    Nothing,
    /// A row of values for each point of the other side. A caller's values may be large just where
    /// the plan is small, so with `every_pair` no part of the plan is skipped.
    Values { values: Arc<Matrix>, every_pair: bool },
    /// The other side's centred coordinates, which a backend has already.
    Position,
    /// The reduced cost, plus the target's offset. It is asked of the source, with the potentials.
    Cost,
    /// The gradient of the cost by this side's point, for the Euclidean and cityblock costs.
    Slope,
}

impl Quantity {
    /// Values of about one size, to which the negligible parts of the plan add nothing.
    pub fn bounded(values: Matrix) -> Self {
        Self::Values { values: Arc::new(values), every_pair: false }
    }

    /// A side's centred coordinates. Backends hold them in a unit that follows ε, so under an absurdly
    /// large ε they have underflowed, and are sent again.
    pub fn coordinates(problem: &NormalizedProblem, side: Side) -> Self {
        match problem.stats.metric {
            Some(_) if problem.stats.cost_to_centre < 1e-20 * problem.stats.epsilon => {
                Self::bounded(problem.geometry.cloud(side))
            }
            _ => Self::Position,
        }
    }

    /// A side's points as the user gave them, and the origin to add to their mean.
    pub fn positions(problem: &NormalizedProblem, side: Side) -> Option<(Self, Vec<f64>)> {
        let geometry = &problem.geometry;
        let ground = problem.geometry.original.ground();
        if ground.cost()? != Cost::Cosine {
            return Some((
                Self::coordinates(problem, side),
                geometry.centering.centres[side].clone(),
            ));
        }
        // Backends hold only the directions.
        let points = ground.positions(side)?;
        let point = |j, axis| points[(geometry.user_index(side, j), axis)];
        let origin: Vec<f64> =
            (0..points.columns()).map(|axis| problem.mean(side, |j| point(j, axis))).collect();
        let values =
            Matrix::from_fn(points.rows(), origin.len(), |j, axis| point(j, axis) - origin[axis]);
        Some((Self::bounded(values), origin))
    }

    pub fn channels(&self, dimension: usize) -> usize {
        match self {
            Self::Nothing => 0,
            Self::Values { values, .. } => values.columns(),
            Self::Cost => 1,
            Self::Position | Self::Slope => dimension,
        }
    }

    pub fn needs_every_pair(&self) -> bool {
        matches!(self, Self::Values { every_pair: true, .. })
    }
}

/// The answer to a [`Query`]. What was not asked for is empty.
#[derive(Clone, Debug, Default)]
pub(crate) struct Readout {
    pub vectors: [Vec<f64>; 2],
    pub averages: Averages,
    /// A row and a column each, point by point, and for each from its best partner on.
    pub partners: Vec<[u32; 2]>,
    /// With [`Quantity::Cost`]: the sum over the plan of the target's offset + ε·g.
    pub target_moment: f64,
}

/// For each point of one side, its exact potential and the mean of a [`Quantity`] over the mass
/// that it sends. A point with no allowed pair has an infinite potential, and means of 0.
#[derive(Clone, Debug)]
pub(crate) struct Averages {
    pub exact: Vec<f64>,
    pub means: Matrix,
}

impl Averages {
    /// For this many points, if the other side has none.
    pub fn of_nothing(len: usize, channels: usize) -> Self {
        Self { exact: vec![f64::INFINITY; len], means: Matrix::zeros(len, channels) }
    }
}

impl Default for Averages {
    fn default() -> Self {
        Self::of_nothing(0, 0)
    }
}
