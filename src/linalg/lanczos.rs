//! ϑ² as an eigenvalue, from products with the plan alone.

use nalgebra::DMatrix;

/// The estimate approaches ϑ² from below, so one that is cut short here is still a lower bound.
const MOST_STEPS: usize = 600;

/// Lanczos' iteration for the second eigenvalue of M = diag(1/a)·P·diag(1/b)·Pᵀ, where a and b are
/// the marginals of P. M is self-adjoint under the inner product weighted by a, and its first
/// eigenvector is constant, so that one is projected out.
///
/// The caller supplies M·[`vector`](Lanczos::vector) until there is a result. Only two vectors are
/// kept: their loss of orthogonality repeats eigenvalues, which does the largest no harm.
pub(crate) struct Lanczos {
    weights: Vec<f64>,
    vector: Vec<f64>,
    previous: Vec<f64>,
    diagonal: Vec<f64>,
    beside: Vec<f64>,
    /// The relative error of a product.
    rounding: f64,
    next_check: usize,
    result: Option<f64>,
}

impl Lanczos {
    pub fn new(mut marginal: Vec<f64>, rounding: f64) -> Self {
        let total: f64 = marginal.iter().sum();
        for weight in marginal.iter_mut() {
            *weight /= total;
        }
        let mut lanczos = Self {
            previous: vec![0.0; marginal.len()],
            vector: Vec::new(),
            weights: marginal,
            diagonal: Vec::new(),
            beside: Vec::new(),
            rounding,
            next_check: 4,
            result: None,
        };
        // Any start will do that has no pattern in common with the problem.
        let scatter =
            |i: usize| ((i as f64 + 1.0).powi(2) * 0.618_033_988_749_894_9 % 1e6).fract() - 0.5;
        let mut start: Vec<f64> = (0..lanczos.weights.len()).map(scatter).collect();
        if lanczos.deflate(&mut start) > 1e-12 {
            lanczos.vector = start;
        } else {
            lanczos.result = Some(0.0);
        }
        lanczos
    }

    pub fn vector(&self) -> &[f64] {
        &self.vector
    }

    pub fn result(&self) -> Option<f64> {
        self.result
    }

    pub fn advance(&mut self, mut product: Vec<f64>) {
        let alpha = self.dot(&product, &self.vector);
        let beta = self.beside.last().copied().unwrap_or(0.0);
        for ((value, current), previous) in product.iter_mut().zip(&self.vector).zip(&self.previous)
        {
            *value -= alpha * current + beta * previous;
        }
        let beta = self.deflate(&mut product);
        self.diagonal.push(alpha);

        let steps = self.diagonal.len();
        let exhausted = beta <= 16.0 * self.rounding || steps >= MOST_STEPS;
        if exhausted || steps >= self.next_check {
            self.next_check = steps + 2 + steps / 6;
            let (value, last_component) = self.ritz_pair();
            // The eigenvalue's error is about the square of this residual, over the gap to the next.
            let wanted = (1.0 - value) * self.rounding.powf(0.35) + 4.0 * self.rounding;
            if exhausted || beta * last_component.abs() <= wanted {
                self.result = Some(value.clamp(0.0, 1.0));
            }
        }
        self.beside.push(beta);
        self.previous = std::mem::replace(&mut self.vector, product);
    }

    /// The largest eigenvalue of the tridiagonal matrix, and the last entry of its eigenvector.
    fn ritz_pair(&self) -> (f64, f64) {
        let size = self.diagonal.len();
        let entry = |i: usize, j: usize| match i.abs_diff(j) {
            0 => self.diagonal[i],
            1 => self.beside[i.min(j)],
            _ => 0.0,
        };
        let eigen = DMatrix::from_fn(size, size, entry).symmetric_eigen();
        let (largest, value) = eigen.eigenvalues.argmax();
        (value, eigen.eigenvectors[(size - 1, largest)])
    }

    fn dot(&self, x: &[f64], y: &[f64]) -> f64 {
        self.weights.iter().zip(x).zip(y).map(|((weight, x), y)| weight * x * y).sum()
    }

    /// Removes the constant, scales to unit length, and returns the length before.
    fn deflate(&self, vector: &mut [f64]) -> f64 {
        let mean: f64 = self.weights.iter().zip(&*vector).map(|(weight, x)| weight * x).sum();
        for (value, &weight) in vector.iter_mut().zip(&self.weights) {
            *value = if weight > 0.0 { *value - mean } else { 0.0 };
        }
        let length = self.dot(vector, vector).sqrt();
        for value in vector.iter_mut() {
            *value /= length.max(f64::MIN_POSITIVE);
        }
        length
    }
}
