use super::Relaxation;
use crate::error::{Result, by_name, require};
use crate::problem::NormalizedProblem;
use crate::protocol::Mode;
use crate::theory::Bounds;

/// How to iterate, and when to stop. The defaults need no tuning.
///
/// ```
/// use sinkhorn_wgpu::{Relaxation, Settings};
///
/// let precise = Settings::default().tolerance(1e-9);
/// let textbook = Settings::default().relaxation(Relaxation::Fixed(1.0)).warmup(false);
/// assert!(precise.validate().is_ok() && textbook.validate().is_ok());
/// assert!(precise.relaxation(Relaxation::Fixed(2.0)).validate().is_err());
/// ```
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Settings {
    pub(crate) tolerance: f64,
    /// Whether the caller has left the tolerance to us, so that the cost or the barycentre has to be good too.
    pub(crate) watches_cost: bool,
    pub(crate) max_iterations: u32,
    pub(crate) min_iterations: u32,
    pub(crate) relaxation: Relaxation,
    pub(crate) warmup: bool,
    pub(crate) safeguard: bool,
    pub(crate) gap_tolerance: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            tolerance: 1e-3,
            watches_cost: true,
            max_iterations: 10_000,
            min_iterations: 0,
            relaxation: Relaxation::Auto,
            warmup: true,
            safeguard: true,
            gap_tolerance: 0.0,
        }
    }
}

impl Settings {
    /// The [marginal error](crate::Report::marginal_error) to reach.
    ///
    /// Unless this is called, it is 1e-3, and a [`Solver`](crate::Solver) then goes on until the
    /// [cost's error](crate::Solution::cost_error) is under 0.2% of the cost, or of ε × the mass if
    /// that is larger. A [barycentre](crate::Barycenter::status) goes on until it is within about 2%.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.tolerance = tolerance;
        self.watches_cost = false;
        self
    }

    /// The most iterations, the warm-up's included. The default is 10,000.
    ///
    /// A solve that reaches the limit, or is cancelled, closes with a plain iteration that is not
    /// counted. Its plan then has the target's marginal exactly, and so the right mass. To get the
    /// paper's iterate itself, choose a [`Relaxation`] other than the default, and set
    /// [`min_iterations`](Settings::min_iterations) to the same number.
    pub fn max_iterations(mut self, iterations: u32) -> Self {
        self.max_iterations = iterations;
        self
    }

    /// Iterates at least this often, converged or not. The default is 0.
    pub fn min_iterations(mut self, iterations: u32) -> Self {
        self.min_iterations = iterations;
        self
    }

    /// How ω is chosen. The default is [`Relaxation::Auto`].
    pub fn relaxation(mut self, relaxation: Relaxation) -> Self {
        self.relaxation = relaxation;
        self
    }

    /// Whether to begin with easier problems: larger ε, and for large clouds fewer points.
    /// The default is true.
    pub fn warmup(mut self, warmup: bool) -> Self {
        self.warmup = warmup;
        self
    }

    /// Reads the argument of [`Settings::warmup`] from its name: `auto` is true, and `none` is false.
    ///
    /// # Errors
    /// If it is any other word.
    pub fn parse_warmup(name: &str) -> Result<bool> {
        Ok(by_name(name, &["auto", "none"])? == "auto")
    }

    /// Whether each potential limits its own overshoot so that the dual objective never falls,
    /// which makes every ω converge. The default is true.
    pub fn safeguard(mut self, safeguard: bool) -> Self {
        self.safeguard = safeguard;
        self
    }

    /// Lets an [exact solve](crate::Solver::exact) end once its [gap](crate::ExactSolution::gap) is at most
    /// this share of its cost. The default is 0, which asks for the optimum.
    pub fn gap_tolerance(mut self, tolerance: f64) -> Self {
        self.gap_tolerance = tolerance;
        self
    }

    /// Checks the settings, as every solve does.
    ///
    /// # Errors
    /// If the tolerance is not positive, the limits on iterations leave none, ω is outside (0, 2),
    /// or a strategy has too few steps.
    pub fn validate(&self) -> Result<()> {
        let Self { tolerance, max_iterations, min_iterations, .. } = *self;
        require!(
            tolerance > 0.0 && tolerance.is_finite(),
            "tolerance is {tolerance:?}; it must be positive and finite"
        );
        require!(
            self.gap_tolerance >= 0.0 && self.gap_tolerance.is_finite(),
            "gap_tolerance is {:?}; it must be finite and not negative",
            self.gap_tolerance
        );
        require!(max_iterations > 0, "max_iterations is 0; it must be at least 1");
        require!(
            min_iterations <= max_iterations,
            "min_iterations is {min_iterations}, which is more than the max_iterations of {max_iterations}"
        );
        self.relaxation.validate()
    }

    /// Whether the caller wants the paper's iterate after a given number of steps, and not a plan.
    pub(crate) fn asks_for_one_iterate(&self) -> bool {
        // Steps that are too short to move a potential serve to measure a start as it is.
        let only_measures =
            matches!(self.relaxation, Relaxation::Fixed(omega) if omega < f64::EPSILON);
        let has_set_count = self.min_iterations == self.max_iterations;
        only_measures || (self.relaxation != Relaxation::Auto && has_set_count)
    }

    pub(crate) fn finds_spectra(&self) -> bool {
        matches!(self.relaxation, Relaxation::Spectral { .. })
    }

    pub(crate) fn mode(&self, symmetric: bool) -> Mode {
        Mode { tolerance: self.tolerance, symmetric, prefers_extended: false }
    }

    /// The same settings, with [`Relaxation::Guaranteed`] turned into its ω for this problem.
    pub(crate) fn resolved(&self, problem: &NormalizedProblem) -> Self {
        if self.relaxation != Relaxation::Guaranteed {
            return self.clone();
        }
        let bounds = Bounds::of_normalized(problem);
        if bounds.guaranteed_omega_max.is_none() {
            log::warn!("no ω above 1 is guaranteed, so ω is 1. {}", bounds.notes.join(" "));
        }
        // The interval is open.
        let omega = bounds.guaranteed_omega_max.map_or(1.0, |highest| 1.0 + 0.99 * (highest - 1.0));
        self.clone().relaxation(Relaxation::Fixed(omega))
    }
}
