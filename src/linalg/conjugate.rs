//! Conjugate gradients, one step at a time, so that the caller can await its products.

use super::dense::{add_scaled, dot};

/// Solves A·x = b for a positive definite A. The caller multiplies by A and by the preconditioner.
pub(crate) struct ConjugateGradients {
    pub solution: Vec<f64>,
    /// b − A·x, as the steps have updated it.
    pub residual: Vec<f64>,
    /// What to multiply by A next.
    pub direction: Vec<f64>,
    /// The square of the residual, in the preconditioner's norm.
    pub size: f64,
}

impl ConjugateGradients {
    pub fn new(b: Vec<f64>, precondition: impl FnOnce(&[f64]) -> Vec<f64>) -> Self {
        let direction = precondition(&b);
        Self { solution: vec![0.0; b.len()], size: dot(&b, &direction), residual: b, direction }
    }

    /// Takes A times the direction. Returns false if rounding has left no step to take.
    pub fn advance(
        &mut self,
        product: &[f64],
        precondition: impl FnOnce(&[f64]) -> Vec<f64>,
    ) -> bool {
        let length = self.size / dot(&self.direction, product);
        if !(length > 0.0 && length.is_finite()) {
            return false;
        }
        add_scaled(&mut self.solution, length, &self.direction);
        add_scaled(&mut self.residual, -length, product);
        let mut next = precondition(&self.residual);
        let before = std::mem::replace(&mut self.size, dot(&self.residual, &next));
        add_scaled(&mut next, self.size / before, &self.direction);
        self.direction = next;
        true
    }
}

/// Takes steps until the square of the preconditioned residual has fallen by the factor `forcing`, or for at most
/// `most` products with A. Returns x, and the products that it took.
pub(crate) fn conjugate_gradients(
    mut multiply: impl FnMut(&[f64]) -> Vec<f64>,
    mut precondition: impl FnMut(&[f64]) -> Vec<f64>,
    b: &[f64],
    forcing: f64,
    most: usize,
) -> (Vec<f64>, usize) {
    let mut iteration = ConjugateGradients::new(b.to_vec(), &mut precondition);
    let enough = forcing * iteration.size;
    let mut products = 0;
    while iteration.size > enough && products < most {
        products += 1;
        if !iteration.advance(&multiply(&iteration.direction), &mut precondition) {
            break;
        }
    }
    (iteration.solution, products)
}
