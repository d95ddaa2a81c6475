//! The few numbers that describe a problem to the controller.
//!
//! Backends solve a *normalised* problem: reduced costs, weights â and b̂ of total 1, and potentials
//! in units of ε. Its plan is â⊗b̂·exp(f ⊕ g − C/ε), and the source marginal that it must reach is
//! â·exp(β − κf), with κ = ε/ρ. Every choice of the two biases β gives the user's plan up to a
//! factor, so the controller is free to pick those that keep the numbers small. In a balanced problem
//! κ and β are 0.

use crate::geometry::{Metric, Side};

/// Totals that differ by less than this share are equal but for rounding, in f32 or in print.
pub(crate) const ROUNDING: f64 = 1e-5;

/// The share of the tolerance that is set aside for each rounding of the user's own numbers.
const ROUNDING_SHARE: f64 = 0.25;

pub(crate) fn totals_match([a, b]: [f64; 2]) -> bool {
    (a - b).abs() <= ROUNDING * a.max(b)
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ProblemStats {
    pub epsilon: f64,
    pub rho: [f64; 2],
    /// The totals of the user's weights.
    pub totals: [f64; 2],
    /// The share by which the totals may differ only because of the type that the weights came in.
    pub weight_rounding: f64,
    /// The largest share that one point has of a side's weight, or of `cost_to_centre`.
    pub heaviest: f64,
    /// What the geometry's centering took from every cost.
    pub constant: f64,
    /// About the mean reduced cost under a⊗b.
    pub typical_cost: f64,
    /// The metric between clouds; none for grids and stored costs, which round no coordinates.
    pub metric: Option<Metric>,
    /// The coordinates of a point.
    pub dimension: usize,
    /// [`CenteredGeometry::cost_to_centre`](crate::geometry::CenteredGeometry::cost_to_centre).
    pub cost_to_centre: f64,
    /// The mean size of what the centering takes out of a cost in f64, and so rounds.
    pub offsets: f64,
    /// The share of the mass that the forbidden pairs leave no way to move.
    pub deficit: f64,
    /// Whether any deficit beyond rounding is too much, as it is for a kernel's scalings.
    pub is_strict: bool,
}

/// What takes a normalised solution to the user's.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Restoration {
    /// Added to each potential, in units of ε, before the centering's offsets are.
    pub shifts: [f64; 2],
    /// The logarithm of the factor on the plan.
    pub log_scale: f64,
}

impl ProblemStats {
    /// Whether the plan at this ε can be expected to have negligible parts, which are then worth
    /// looking for. Only speed depends on it.
    pub fn is_sharp(&self, epsilon: f64) -> bool {
        self.typical_cost > 4.0 * epsilon
    }

    /// For clouds that the host cannot see. Their totals and sizes are still to be filled in.
    pub fn of_unseen_points(metric: Metric, dimension: usize, epsilon: f64, rho: [f64; 2]) -> Self {
        Self {
            epsilon,
            rho,
            totals: [1.0; 2],
            weight_rounding: 0.0,
            heaviest: 1.0,
            constant: 0.0,
            typical_cost: 0.0,
            metric: Some(metric),
            dimension,
            cost_to_centre: 0.0,
            offsets: 0.0,
            deficit: 0.0,
            is_strict: false,
        }
    }

    /// False if no plan comes within the tolerance, or a kernel has no scaling.
    pub fn is_solvable(&self, tolerance: f64) -> bool {
        2.0 * self.deficit < tolerance && (self.deficit <= ROUNDING || !self.is_strict)
    }

    pub fn is_balanced(&self) -> bool {
        self.rho == [f64::INFINITY; 2]
    }

    /// The marginal error that no plan escapes, because the totals differ. A difference that is only
    /// the rounding of the weights' own type must not stop a solve, and counts while it is small.
    pub fn mismatch(&self, tolerance: f64) -> f64 {
        let [a, b] = self.totals;
        let share = if self.is_balanced() { (a - b).abs() / a } else { 0.0 };
        let is_excused = share <= self.weight_rounding && share > ROUNDING_SHARE * tolerance;
        if is_excused { 0.0 } else { share }
    }

    /// What rounding the user's potentials adds to the error of a plan that is rebuilt from them. They
    /// hold all that the normalisation took out, which can be huge beside ε.
    fn potential_rounding(&self, bias: [f64; 2]) -> f64 {
        let [u, v] = self.restoration(bias).shifts;
        (4.0 * f64::EPSILON * (u.abs() + v.abs() + self.offsets / self.epsilon)).exp_m1()
    }

    /// That error, if it is too large for the tolerance. A solution's own plan does not have it, so
    /// it is then left out of the marginal error, and a note tells of it.
    pub fn excused_potential_rounding(&self, bias: [f64; 2], tolerance: f64) -> Option<f64> {
        Some(self.potential_rounding(bias)).filter(|&error| error > ROUNDING_SHARE * tolerance)
    }

    /// What the way from the normalised solution to the user's adds to the marginal error.
    pub fn restoration_error(&self, bias: [f64; 2], tolerance: f64) -> f64 {
        let of_potentials = match self.excused_potential_rounding(bias, tolerance) {
            // The plan is still multiplied by its mass.
            Some(_) => f64::EPSILON * self.restoration(bias).log_scale.abs().min(f64::MAX.ln()),
            None => self.potential_rounding(bias),
        };
        of_potentials + self.mismatch(tolerance)
    }

    /// τₐτᵦ with τ = ρ/(ρ + ε): what soft marginals multiply the rate ϑ² by.
    pub fn damping(&self, epsilon: f64) -> f64 {
        self.rho.iter().map(|rho| 1.0 / (1.0 + epsilon / rho)).product()
    }

    /// log(scale) − u − v, for shifts u and v that keep the two plans proportional.
    pub fn log_product(&self) -> f64 {
        self.totals[0].ln() + self.totals[1].ln() - self.constant / self.epsilon
    }

    /// Solves log(scale) = log(total) − β − κ·shift on each side, together with
    /// [`ProblemStats::log_product`].
    pub fn restoration(&self, bias: [f64; 2]) -> Restoration {
        let level = Side::BOTH.map(|side| self.totals[side].ln() - bias[side]);
        let kappa = self.rho.map(|rho| self.epsilon / rho);
        // The softer side's equation is the better conditioned for its shift.
        let soft = if kappa[0] > kappa[1] { Side::Source } else { Side::Target };
        let firm = soft.other();
        let rest = level[firm] - self.log_product();
        let divisor = kappa[0] + kappa[1] + kappa[0] * kappa[1];
        let soft_shift = if divisor > 0.0 {
            ((level[soft] - level[firm]) * (1.0 + kappa[firm]) + kappa[firm] * rest) / divisor
        } else {
            0.0
        };
        let firm_shift = (rest - soft_shift) / (1.0 + kappa[firm]);
        Restoration {
            shifts: soft.pair(soft_shift, firm_shift),
            log_scale: level[firm] - kappa[firm] * firm_shift,
        }
    }
}
