//! A job's problems, checked and ready for any number of solves.

use super::DeviceProblem;
use crate::backend::gpu::{Gpu, Input};
use crate::control::{Relaxation, Settings, Start};
use crate::error::{Result, each_problem, require};
use crate::geometry::has_scattered;
use crate::problem::{NormalizedProblem, Problem};
use crate::run::{BufferProblem, Carryover, FrameProblem, ProblemState};

/// The problems as given.
#[derive(Clone)]
pub(super) enum Given {
    Host(Vec<Problem>),
    Buffers(Vec<DeviceProblem>),
}

/// The latest problems: as given, as the run takes them, and as the device does.
pub(super) struct Problems {
    pub given: Given,
    pub prepared: Vec<Prepared>,
    pub inputs: Vec<Input>,
}

impl Problems {
    /// `earlier` are the problems that these replace.
    pub fn new(gpu: &Gpu, given: Given, settings: &Settings, earlier: &[Prepared]) -> Result<Self> {
        settings.validate()?;
        let limits = gpu.device().limits();
        let mut earlier = earlier.iter();
        let pairs = match &given {
            Given::Host(problems) => each_problem(problems, |problem| {
                Prepared::from_host(problem, settings, earlier.next())
            })?,
            Given::Buffers(problems) => {
                require!(
                    settings.relaxation != Relaxation::Guaranteed,
                    "the guaranteed ω needs the problem on the host"
                );
                each_problem(problems, |problem| {
                    let (problem, input) = problem.prepare(&limits, settings.mode(false))?;
                    Ok((Prepared::Buffers(problem), input))
                })?
            }
        };
        require!(!pairs.is_empty(), "a job needs at least one problem");
        let (prepared, inputs) = pairs.into_iter().unzip();
        Ok(Self { given, prepared, inputs })
    }
}

#[derive(Clone, Debug)]
pub(super) enum Prepared {
    Host(Box<HostProblem>),
    Buffers(BufferProblem),
}

#[derive(Clone, Debug)]
pub(super) struct HostProblem {
    problem: Problem,
    normalized: NormalizedProblem,
    /// [Resolved](Settings::resolved) for this problem, which can take too long for a step.
    settings: Settings,
    /// Whether the problem names a start that no solve has used yet.
    has_unused_start: bool,
}

impl Prepared {
    /// `earlier` is the problem that this one replaces.
    fn from_host(
        problem: &Problem,
        settings: &Settings,
        earlier: Option<&Self>,
    ) -> Result<(Self, Input)> {
        let earlier = earlier.and_then(Self::host);
        let normalized = sorted_like(
            problem.normalized()?.in_the_limit()?,
            earlier.map(|earlier| &earlier.normalized),
        );
        let input = Input::new(&normalized, settings.mode(false));
        let used =
            earlier.filter(|earlier| !earlier.has_unused_start).map(|earlier| &earlier.problem);
        let host = HostProblem {
            has_unused_start: problem.has_new_start(used),
            problem: problem.clone(),
            settings: settings.resolved(&normalized),
            normalized,
        };
        Ok((Self::Host(Box::new(host)), input))
    }

    fn host(&self) -> Option<&HostProblem> {
        if let Self::Host(host) = self { Some(host) } else { None }
    }

    pub fn forget_start(&mut self) {
        if let Self::Host(host) = self {
            host.has_unused_start = false;
        }
    }

    /// What a frame is to solve, if it can go on from what the last solve has left.
    pub fn for_a_frame(&self, settings: &Settings, carryover: &Carryover) -> Option<FrameProblem> {
        let problem = match self {
            Self::Buffers(problem) => FrameProblem {
                stats: problem.stats,
                settings: settings.clone(),
                buffers: Some(problem.clone()),
            },
            Self::Host(host)
                if host.has_unused_start || carryover.order != host.normalized.geometry.order =>
            {
                return None;
            }
            Self::Host(host) => FrameProblem {
                stats: host.normalized.stats,
                settings: host.settings.clone(),
                buffers: None,
            },
        };
        let is_warm = matches!(carryover.start?, Start::Nearby { epsilon, .. } if epsilon < 4.0 * problem.stats.epsilon);
        is_warm.then_some(problem)
    }

    /// Begins a solve, from what the last one has left on the device.
    pub fn begin(&self, settings: &Settings, carryover: Carryover) -> ProblemState {
        let HostProblem { problem, normalized, settings, has_unused_start } = match self {
            Self::Host(host) => &**host,
            Self::Buffers(problem) => {
                return ProblemState::from_buffers(problem.clone(), settings, carryover);
            }
        };
        let given = has_unused_start.then(|| problem.start_for(normalized)).flatten();
        let warm = carryover.start.filter(|_| carryover.order == normalized.geometry.order);
        let mut state = ProblemState::new(normalized.clone(), settings, given, warm);
        state.divisors = problem.divisors();
        state.carryover.skips_coarse_start = carryover.skips_coarse_start;
        state
    }
}

/// Sorts a large cloud. It keeps the earlier problem's order while that is nearly as good, because
/// the potentials on the device are in that order.
fn sorted_like(
    problem: NormalizedProblem,
    earlier: Option<&NormalizedProblem>,
) -> NormalizedProblem {
    if !problem.is_large_cloud() {
        return problem;
    }
    let fresh = problem.clone().sorted();
    let earlier = earlier
        .map(|earlier| &earlier.geometry)
        .filter(|earlier| earlier.shape() == problem.geometry.shape());
    let kept =
        earlier.and_then(|earlier| earlier.order.clone()).map(|order| problem.in_order(order));
    kept.filter(|kept| !has_scattered(kept.geometry.scatter(), fresh.geometry.scatter()))
        .unwrap_or(fresh)
}
