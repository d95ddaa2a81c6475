//! The strategies that a user can choose, and their state during a solve.

use std::str::FromStr;

use super::adaptive::Adaptive;
use super::one_shot::OneShot;
use super::steps::{NextSteps, Observation, omega_for};
use crate::error::{Error, Result, require};
use crate::theory;

/// The paper compares residuals that are this many iterations apart.
const RESIDUAL_SPAN: u32 = 2;

/// How the relaxation parameter ω is chosen. It is parsed from `auto`, a number, `residual:STEPS`,
/// `spectral:STEPS` or `guaranteed`.
///
/// ```
/// use sinkhorn_wgpu::Relaxation;
///
/// assert_eq!("1.5".parse(), Ok(Relaxation::Fixed(1.5)));
/// assert_eq!("residual:20".parse(), Ok(Relaxation::Residual { steps: 20, span: 2 }));
/// assert!("2".parse::<Relaxation>().is_err());
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Relaxation {
    /// Estimates ϑ² throughout the solve, at no extra kernel pass, and follows it. Where the
    /// sweeps that remain would take longer than mixing or Newton's method, a
    /// [`Solver`](crate::Solver) turns to those. A solve that does not converge returns the best
    /// potentials that it had.
    #[default]
    Auto,
    /// This ω, in (0, 2). 1 is plain Sinkhorn.
    Fixed(f64),
    /// Plain steps, then the optimal ω for ϑ² ≈ (rₗ / rₗ₋ₚ)^(1/p), where r = ‖P1 − a‖₁.
    Residual {
        /// ℓ, the number of plain steps at the final ε.
        steps: u32,
        /// p, at least 1 and less than `steps`. The paper takes 2.
        span: u32,
    },
    /// Plain steps, then the optimal ω for the second singular value of the plan so far.
    /// Finding that value takes some tens of round trips to the device.
    Spectral {
        /// The number of plain steps at the final ε; at least 1.
        steps: u32,
    },
    /// An ω near the top of [`theory::Bounds::guaranteed_omega_max`], which is proved to converge
    /// from any start and to beat plain Sinkhorn. It is 1 where the theorem does not apply, and
    /// seldom much more where it does.
    Guaranteed,
}

impl Relaxation {
    pub(crate) fn validate(self) -> Result<()> {
        match self {
            Self::Fixed(omega) => theory::check_omega(omega)?,
            Self::Residual { steps, span } => {
                require!(
                    span >= 1 && span < steps,
                    "omega from residuals needs a span of at least 1 and more steps than that; \
                     the span is {span} and the steps are {steps}"
                );
            }
            Self::Spectral { steps } => {
                require!(steps >= 1, "omega from the spectrum needs at least 1 step, not 0");
            }
            Self::Auto | Self::Guaranteed => {}
        }
        Ok(())
    }
}

impl FromStr for Relaxation {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parsed = match text.split_once(':') {
            None if text == "auto" => Some(Self::Auto),
            None if text == "guaranteed" => Some(Self::Guaranteed),
            None => text.parse().ok().map(Self::Fixed),
            Some(("residual", steps)) => {
                steps.parse().ok().map(|steps| Self::Residual { steps, span: RESIDUAL_SPAN })
            }
            Some(("spectral", steps)) => steps.parse().ok().map(|steps| Self::Spectral { steps }),
            Some(_) => None,
        };
        let Some(relaxation) = parsed else {
            return Err(Error::InvalidInput(format!(
                "must be auto, a number, residual:STEPS, spectral:STEPS or guaranteed, not \"{text}\""
            )));
        };
        relaxation.validate()?;
        Ok(relaxation)
    }
}

/// A [`Relaxation`] at work on one problem.
#[derive(Clone, Debug)]
pub(crate) enum Rule {
    Fixed(f64),
    Adaptive(Adaptive),
    OneShot(OneShot),
}

impl Rule {
    /// `last_omega` is that of an earlier solve which this one starts from. The caller resolves
    /// [`Relaxation::Guaranteed`], which needs the problem.
    pub fn new(relaxation: Relaxation, last_omega: Option<f64>) -> Self {
        match relaxation {
            Relaxation::Auto => Self::Adaptive(Adaptive::new(last_omega)),
            Relaxation::Fixed(omega) => Self::Fixed(omega),
            Relaxation::Guaranteed => Self::Fixed(1.0),
            Relaxation::Residual { steps, span } => Self::OneShot(OneShot::new(steps, Some(span))),
            Relaxation::Spectral { steps } => Self::OneShot(OneShot::new(steps, None)),
        }
    }

    pub fn omega(&self) -> f64 {
        match self {
            Self::Fixed(omega) => *omega,
            Self::Adaptive(rule) => rule.omega(),
            Self::OneShot(rule) => rule.omega(),
        }
    }

    /// The next steps, of at most about `stride` iterations.
    pub fn plan(&self, goal: f64, stride: u32) -> NextSteps {
        match self {
            Self::Fixed(omega) => NextSteps { omega: *omega, iterations: stride, pause_at: 0.0 },
            Self::Adaptive(rule) => rule.plan(goal, stride),
            Self::OneShot(rule) => rule.plan(stride),
        }
    }

    pub fn observe(&mut self, seen: &Observation) {
        match self {
            Self::Fixed(_) => {}
            Self::Adaptive(rule) => rule.observe(seen),
            Self::OneShot(rule) => rule.observe(seen),
        }
    }

    /// Tells the rule that the warm-up has lowered ε.
    pub fn next_stage(&mut self) {
        if let Self::Adaptive(rule) = self {
            rule.next_stage();
        }
    }

    /// Tells the rule of a lower bound on ϑ² that another method has found.
    pub fn raise_to(&mut self, theta_squared: f64) {
        if let Self::Adaptive(rule) = self {
            *rule = Adaptive::new(Some(rule.omega().max(omega_for(theta_squared))));
        }
    }

    /// The estimate of ϑ² that a one-shot rule has settled on.
    pub fn settled_estimate(&self) -> Option<f64> {
        match self {
            Self::OneShot(rule) => rule.estimate(),
            _ => None,
        }
    }

    pub fn wants_spectrum(&self) -> bool {
        matches!(self, Self::OneShot(rule) if rule.wants_spectrum())
    }

    pub fn observe_spectrum(&mut self, theta_squared: f64) {
        if let Self::OneShot(rule) = self {
            rule.observe_spectrum(theta_squared);
        }
    }
}
