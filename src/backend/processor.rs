//! The backends by name, and with their devices.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::gpu::{Gpu, GpuBatch, Input, lent_encoder};
use super::{cpu, reference};
use crate::error::{Error, Result, by_name};
use crate::problem::NormalizedProblem;
use crate::protocol::{Arithmetic, Engine, Mode, Speeds};

/// Where a solve runs. It is displayed as, and parsed from, `auto`, `gpu`, `cpu` or `reference`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// A hardware GPU if there is one and the work is large enough to pay, and else
    /// [`Cpu`](Backend::Cpu). It finishes in f64 where f32 cannot reach the tolerance.
    #[default]
    Auto,
    /// WGSL shaders in f32, on any adapter, software ones included.
    Gpu,
    /// Threads and SIMD, in f32, and in f64 where the tolerance needs it.
    Cpu,
    /// Short, scalar f64 code that follows the definitions. It is slow, and there to check against.
    Reference,
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::Gpu => "gpu",
            Self::Cpu => "cpu",
            Self::Reference => "reference",
        })
    }
}

impl FromStr for Backend {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        by_name(name, &[Self::Auto, Self::Gpu, Self::Cpu, Self::Reference])
    }
}

/// Where the sums are computed.
#[derive(Clone, Debug)]
pub(crate) enum Processor {
    Gpu(Gpu),
    Cpu { double: bool },
    Reference,
    Team(Arc<dyn Team>),
}

/// Processors that work as one: several GPUs, or the ranks of a cluster.
pub(crate) trait Team: fmt::Debug + Send + Sync {
    fn engine(&self, problems: &[&NormalizedProblem], mode: Mode) -> Result<Box<dyn Engine>>;

    /// Those in this process, each with its speed.
    fn members(&self) -> Vec<(Processor, f64)>;

    /// The member whose choices a solve on the team makes.
    fn typical(&self) -> &Processor;

    fn name(&self) -> String;

    fn in_double(&self) -> Processor;

    /// Its part in this process, if it has others.
    fn own(&self) -> Option<&Processor> {
        None
    }
}

impl Processor {
    /// An engine with room for these problems, each followed by its [levels](crate::problem::Coarsening::levels).
    pub fn engine<'a>(
        &self,
        problems: impl Iterator<Item = &'a NormalizedProblem>,
        mode: Mode,
    ) -> Result<Box<dyn Engine>> {
        Ok(match self {
            Self::Gpu(gpu) => {
                let inputs: Vec<_> = problems.map(|problem| Input::new(problem, mode)).collect();
                Box::new(GpuBatch::new(gpu, &inputs, mode)?)
            }
            Self::Cpu { double } => Box::new(cpu::engine(mode, *double)),
            Self::Reference => Box::new(reference::engine(mode)),
            Self::Team(team) => team.engine(&Vec::from_iter(problems), mode)?,
        })
    }

    /// [`Processor::engine`], or an `earlier` engine of this processor's if the problems fit its memory.
    pub fn engine_after(
        &self,
        earlier: Option<Box<dyn Engine>>,
        problems: &[&NormalizedProblem],
        mode: Mode,
    ) -> Result<Box<dyn Engine>> {
        if let Some(mut engine) = earlier
            && engine.reuse(problems, mode)?
        {
            return Ok(engine);
        }
        self.engine(problems.iter().copied(), mode)
    }

    pub fn is_gpu(&self) -> bool {
        self.backend() == Backend::Gpu
    }

    /// Whether an engine of either can serve the other.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Gpu(gpu), Self::Gpu(other)) => gpu.is_same(other),
            (Self::Cpu { double }, Self::Cpu { double: other }) => double == other,
            (Self::Reference, Self::Reference) => true,
            _ => false,
        }
    }

    /// Whether its work is now going into an app's frame, whose thread has no time to spare.
    pub fn is_in_a_frame(&self) -> bool {
        matches!(self, Self::Gpu(gpu) if lent_encoder::budget(gpu).is_some())
    }

    /// [`Team::members`], or else itself.
    pub fn members(&self) -> Vec<(Self, f64)> {
        if let Self::Team(team) = self { team.members() } else { vec![(self.clone(), 1.0)] }
    }

    /// [`Team::typical`], or else itself.
    pub fn typical(&self) -> &Self {
        if let Self::Team(team) = self { team.typical() } else { self }
    }

    /// [`Team::own`], or else itself.
    pub fn own(&self) -> Self {
        if let Self::Team(team) = self { team.own().unwrap_or(self) } else { self }.clone()
    }

    /// Whether other processes take part in its work.
    pub fn has_peers(&self) -> bool {
        matches!(self, Self::Team(team) if team.own().is_some())
    }

    /// What takes over from it where f32 is too coarse.
    pub fn in_double(&self) -> Self {
        if let Self::Team(team) = self { team.in_double() } else { Self::Cpu { double: true } }
    }

    pub fn speeds(&self) -> Speeds {
        let on_the_host = |pair| Speeds { sweep: 3e3, pair, round_trip: None };
        match self {
            Self::Gpu(gpu) if gpu.is_software() => {
                Speeds { sweep: 1e5, pair: 2.0, round_trip: Some(3e5) }
            }
            Self::Gpu(_) => Speeds { sweep: 5e3, pair: 0.005, round_trip: Some(2e5) },
            Self::Cpu { double: false } => on_the_host(0.05),
            // The reference is there to check the CPU's solve, so it makes the same choices.
            Self::Cpu { double: true } | Self::Reference => on_the_host(0.1),
            Self::Team(team) => team.typical().speeds(),
        }
    }

    pub fn backend(&self) -> Backend {
        match self {
            Self::Gpu(_) => Backend::Gpu,
            Self::Cpu { .. } => Backend::Cpu,
            Self::Reference => Backend::Reference,
            Self::Team(team) => team.typical().backend(),
        }
    }

    pub fn roundoff(&self) -> f64 {
        match self {
            Self::Gpu(_) | Self::Cpu { double: false } => Arithmetic::SINGLE.roundoff,
            Self::Cpu { double: true } | Self::Reference => Arithmetic::DOUBLE.roundoff,
            Self::Team(team) => team.typical().roundoff(),
        }
    }

    pub fn name(&self) -> String {
        match self {
            Self::Gpu(gpu) => gpu.name(),
            Self::Cpu { double } => {
                format!("CPU, {}, {}", cpu::instruction_set(), if *double { "f64" } else { "f32" })
            }
            Self::Reference => "CPU, scalar, f64".into(),
            Self::Team(team) => team.name(),
        }
    }
}
