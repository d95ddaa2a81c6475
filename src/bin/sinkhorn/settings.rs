//! The arguments that say how to solve.

use sinkhorn_wgpu::{Backend, Gpu, Relaxation, Settings, Solver};

use crate::failure::{Failure, Result};
use crate::problem::positive;

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Solver")]
pub struct Args {
    /// The marginal error at which to stop, as a share of the mass [default: 1e-3, and less until the cost is good to 0.2%]
    #[arg(long, value_name = "T", value_parser = positive, allow_hyphen_values = true)]
    tolerance: Option<f64>,
    /// The most iterations, warm-up included
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..), allow_negative_numbers = true)]
    max_iterations: u32,
    /// The relaxation: auto, a number between 0 and 2, residual:STEPS, spectral:STEPS or guaranteed
    #[arg(long, value_name = "RULE", default_value = "auto", allow_negative_numbers = true)]
    omega: Relaxation,
    /// Whether to begin at a larger ε; `--omega 1 --warmup none` is textbook Sinkhorn
    #[arg(long, value_name = "auto|none", default_value = "auto", value_parser = Settings::parse_warmup, action = clap::ArgAction::Set)]
    warmup: bool,
    /// Do not limit the overshoot; the solve may then diverge
    #[arg(long)]
    no_safeguard: bool,
    /// Where the iterations run: auto, gpu, cpu or reference
    ///
    /// auto takes a hardware GPU if there is one and the work is large enough to pay, else the CPU.
    /// gpu takes any adapter, software ones too; WGPU_BACKEND and WGPU_ADAPTER_NAME choose among them.
    /// reference is slow, plain f64 for checking the others.
    #[arg(long, default_value_t)]
    backend: Backend,
    /// Solve on several GPUs: all, or their rows in `sinkhorn devices`, counted from 0
    #[arg(long, value_name = "all|N,N,…", value_parser = devices)]
    devices: Option<Devices>,
}

#[derive(Clone)]
enum Devices {
    All,
    Listed(Vec<usize>),
}

impl Args {
    pub fn has_tolerance(&self) -> bool {
        self.tolerance.is_some()
    }

    /// The tolerance to draw.
    pub fn tolerance(&self) -> f64 {
        self.tolerance.unwrap_or(1e-3)
    }

    pub fn has_default_omega(&self) -> bool {
        self.omega == Relaxation::Auto
    }

    /// Every other backend goes on in f64 where f32 cannot reach the tolerance.
    pub fn stays_in_f32(&self) -> bool {
        self.backend == Backend::Gpu
    }

    pub fn solver(&self) -> Result<Solver> {
        self.solver_for(None)
    }

    /// Unless devices are named, each rank on a machine takes the next of its GPUs.
    pub fn solver_for(&self, local_rank: Option<usize>) -> Result<Solver> {
        let settings = self
            .tolerance
            .into_iter()
            .fold(Settings::default(), Settings::tolerance)
            .max_iterations(self.max_iterations)
            .relaxation(self.omega)
            .warmup(self.warmup)
            .safeguard(!self.no_safeguard);
        settings.validate()?;
        let backend = self.backend;
        let adapters = match (&self.devices, local_rank, backend) {
            (Some(_), _, Backend::Cpu | Backend::Reference) => {
                return Err(Failure::input(format_args!(
                    "--devices names GPUs, and does not go with --backend {backend}"
                )));
            }
            (Some(Devices::Listed(adapters)), ..) => adapters.clone(),
            (Some(Devices::All), ..) => Gpu::cards(),
            (None, Some(rank), Backend::Auto | Backend::Gpu) => {
                Vec::from_iter(Gpu::cards().into_iter().cycle().nth(rank))
            }
            _ => Vec::new(),
        };
        let gpus = adapters
            .into_iter()
            .map(Gpu::open_adapter)
            .collect::<std::result::Result<Vec<_>, _>>()?;
        let solver = match gpus.first() {
            Some(gpu) if backend == Backend::Gpu => gpu.clone().into(),
            _ => Solver::new(backend)?,
        };
        Ok(solver.devices(gpus)?.settings(settings))
    }
}

fn devices(text: &str) -> std::result::Result<Devices, &'static str> {
    if text == "all" {
        return Ok(Devices::All);
    }
    let numbers = text.split(',').map(|number| number.trim().parse().ok());
    numbers
        .collect::<Option<_>>()
        .map(Devices::Listed)
        .ok_or("expected all, or numbers such as 0,1")
}
