//! The constants that a normalised problem leaves free; see [`ProblemStats`](crate::problem::ProblemStats).

use crate::geometry::Side;
use crate::protocol::Measurement;

#[derive(Clone, Copy, Debug)]
pub(crate) struct PotentialShift {
    /// The biases that the backend's potentials belong to.
    pub bias: [f64; 2],
    /// The logarithm of each marginal's total, as last seen.
    log_masses: [f64; 2],
    /// The shift that would centre the potentials and give the plan a mass of 1, if it is worth it.
    shift: Option<[f64; 2]>,
}

impl PotentialShift {
    pub fn new(bias: [f64; 2]) -> Self {
        Self { bias, log_masses: [0.0; 2], shift: None }
    }

    pub fn observe(&mut self, measurement: &Measurement, kappa: [f64; 2]) {
        let sides = &measurement.sides;
        self.log_masses = Side::BOTH.map(|side| match sides[side].mass {
            // Backends cut exponents, so an extreme total is not the true one.
            mass if kappa[side] > 0.0 && (1e-15..1e15).contains(&mass) => mass.ln(),
            _ => self.bias[side] - kappa[side] * sides[side].mean,
        });
        let sum = -(self.log_masses[0] + self.log_masses[1]) / 2.0;
        let difference = sides[1].mean - sides[0].mean;
        let worthwhile =
            sum.abs() > 1.0 || difference.abs() > 1.0 + (sides[0].size + sides[1].size) / 4.0;
        self.shift = worthwhile.then_some([(sum + difference) / 2.0, (sum - difference) / 2.0]);
    }

    /// Whether the backend's numbers are as small as shifts can make them.
    pub fn is_settled(&self) -> bool {
        self.shift.is_none()
    }

    /// The size of the shift that is due.
    pub fn size(&self) -> f64 {
        self.shift.map_or(0.0, |[f, g]| f.abs() + g.abs())
    }

    /// Whether both marginals are far from where backends cut exponents.
    pub fn is_in_range(&self) -> bool {
        self.log_masses.iter().all(|log_mass| log_mass.abs() < 14.0)
    }

    /// Returns the constants to add to f and g, and changes the biases to match, so that the
    /// iteration stays the same.
    pub fn take_shift(&mut self, kappa: [f64; 2]) -> [f64; 2] {
        let shift = self.shift.take().unwrap_or_default();
        for side in Side::BOTH {
            self.bias[side] += kappa[side] * shift[side] + (shift[0] + shift[1]);
        }
        shift
    }

    /// Gives both marginals the same total. This is the best common shift (f + s, g − s) of an
    /// unbalanced problem, whose constant mode would otherwise be its slowest.
    pub fn equalise(&mut self) {
        let excess = (self.log_masses[0] - self.log_masses[1]) / 2.0;
        self.bias = [self.bias[0] - excess, self.bias[1] + excess];
    }
}
