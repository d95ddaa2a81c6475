//! What the next transport depends on.

use crate::linalg::{Matrix, add_scaled, dot};

/// A plan P of mass 1, as far as it matters to the cost. Both parts are linear in P.
///
/// With Ã and B̃ for the distances less their means by row and by column, the cost is
/// constant + ⟨P, linear⟩ − 2·⟨P, Ã·P·B̃ᵀ⟩, and the last product is `plan`·`agreement`.
#[derive(Clone)]
pub(super) struct Moments {
    /// P itself, or for points Z = XᵀPY.
    pub plan: Matrix,
    /// Ã·P·B̃ᵀ, or for points 4Z.
    pub agreement: Matrix,
}

impl Moments {
    pub fn of_covariance(covariance: Matrix) -> Self {
        let mut agreement = covariance.clone();
        agreement.scale(4.0);
        Self { plan: covariance, agreement }
    }

    /// ⟨P′, Ã·P·B̃ᵀ⟩, where P′ is the other's plan. It is symmetric in the two.
    pub fn agreement_with(&self, other: &Self) -> f64 {
        dot(self.agreement.as_slice(), other.plan.as_slice())
    }

    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        add_scaled(self.plan.as_mut_slice(), factor, other.plan.as_slice());
        add_scaled(self.agreement.as_mut_slice(), factor, other.agreement.as_slice());
    }
}
