//! Solves Newton's system by conjugate gradients, preconditioned with the plan's strong edges.

use super::plan::{Scaled, Support};
use crate::linalg::{Laplacian, backbone, conjugate_gradients, difference};
use crate::run::semi_dual::SemiDual;

/// The damping, as a share of a point's mass, that keeps the system definite under rounding.
const LEAST_DAMPING: f64 = 1e-14;
/// What the square of the residual has to fall by, in a step of Newton's method.
const FORCING: f64 = 1e-3;
/// A preconditioner that needs no more than these, or twice what it first did, is kept, however the plan has changed.
const FEW_PRODUCTS: usize = 4;
const MOST_PRODUCTS: usize = 60;
/// The budget of memory for the factor, in entries of 8 bytes.
const LARGEST_FACTOR: f64 = 1.6e7;
/// Ordering the factor takes about 60 bytes for each edge.
const MOST_EDGES: usize = 1 << 23;

pub(super) struct System {
    /// What the square of the residual has to fall by.
    pub forcing: f64,
    /// The preconditioner, with the serial number of the scan and the g at which its edges were
    /// chosen.
    preconditioner: Option<(Laplacian, u32, Vec<f64>)>,
    /// The threshold by which the [`backbone`] keeps edges. It rises while the factor is too large.
    share: f64,
    /// Scales the size that the factor may have. It rises while the preconditioner is too weak.
    effort: f64,
    /// The products with the Hessian that the last step took.
    products: usize,
    /// Those of the first step with the present preconditioner, or 0 before that step.
    first_products: usize,
}

impl Default for System {
    fn default() -> Self {
        Self {
            forcing: FORCING,
            preconditioner: None,
            share: 0.01,
            effort: 1.0,
            products: 0,
            first_products: 0,
        }
    }
}

impl System {
    /// Newton's step for g, and the products that it took.
    ///
    /// The Hessian is a graph's Laplacian. Adding |gradient|/radius to its diagonal keeps every
    /// component of the step within the radius, and vanishes at the solution.
    pub fn step(
        &mut self,
        support: &Support,
        dual: &SemiDual,
        at: &Scaled,
        radius: f64,
    ) -> Option<(Vec<f64>, usize)> {
        let Scaled { point, scalings: [u, v] } = at;
        let [soft_rows, soft_columns] = dual.kappa;
        let [rows, columns] = &point.wanted;
        let m = u.len();
        let damping = |(wanted, lack): (&f64, &f64)| {
            (soft_columns + LEAST_DAMPING) * wanted + lack.abs() / radius + 1e-300
        };
        let damping: Vec<f64> = columns.iter().zip(&point.gradient).map(damping).collect();
        let of_rows = rows.iter().map(|mass| (soft_rows + LEAST_DAMPING) * mass + 1e-300);
        let forcing = self.forcing;
        let preconditioner = self.prepare(support, at)?;
        preconditioner
            .factor([u, v], of_rows.chain(damping.iter().copied()).collect())
            .then_some(())?;
        let precondition = |residual: &[f64]| {
            let mut both = [&vec![0.0; m][..], residual].concat();
            preconditioner.solve(&mut both);
            both.split_off(m)
        };
        let through: Vec<f64> = u
            .iter()
            .zip(rows)
            .map(|(u, mass)| if *mass > 0.0 { u / mass * u / (1.0 + soft_rows) } else { 0.0 })
            .collect();
        // The columns' masses come from the same entries, so that a constant is exactly in the kernel.
        let [_, masses] = support.matrix.there_and_back(v, |i, _| u[i]);
        let hessian = |x: &[f64]| -> Vec<f64> {
            let scaled: Vec<f64> = x.iter().zip(v).map(|(x, v)| x * v).collect();
            let [_, back] = support.matrix.there_and_back(&scaled, |i, sum| through[i] * sum);
            (0..x.len()).map(|j| damping[j] * x[j] + v[j] * (masses[j] * x[j] - back[j])).collect()
        };

        let (step, products) =
            conjugate_gradients(hessian, precondition, &point.gradient, forcing, MOST_PRODUCTS - 1);
        // The masses took one too.
        let products = products + 1;
        if products == MOST_PRODUCTS {
            self.preconditioner = None;
            self.share = (self.share / 10.0).max(1e-6);
            self.effort *= 2.0;
        }
        self.products = products;
        if self.first_products == 0 {
            self.first_products = products;
        }
        Some((step, products))
    }

    /// Chooses the edges anew unless the plan is much as it was.
    fn prepare(
        &mut self,
        support: &Support,
        Scaled { point, scalings: [u, v] }: &Scaled,
    ) -> Option<&mut Laplacian> {
        let g = &point.potentials[1];
        let shape = support.matrix.shape();
        self.preconditioner.take_if(|(_, serial, base)| {
            *serial != support.serial
                || (self.products > FEW_PRODUCTS.max(2 * self.first_products)
                    && difference(g, base).iter().any(|x| x.abs() > 2.0))
        });
        // A dense factor of this size would take about as long to make as the products with the
        // Hessian take.
        let affordable = self.effort * 50.0 * (support.matrix.entries() as f64).powf(2.0 / 3.0);
        let most = affordable.min(LARGEST_FACTOR) as usize + 16 * (shape[0] + shape[1]);
        let most_edges = most.min(MOST_EDGES.max(2 * (shape[0] + shape[1])));
        while self.preconditioner.is_none() {
            let edges = backbone(&support.matrix, [u, v], self.share, most_edges);
            match edges.and_then(|edges| Laplacian::new(edges, shape, most)) {
                Some(laplacian) => {
                    self.preconditioner = Some((laplacian, support.serial, g.clone()));
                    self.first_products = 0;
                }
                None if self.share >= 1.0 => return None,
                None => self.share = (self.share * 5.0).min(1.0),
            }
        }
        self.preconditioner.as_mut().map(|(laplacian, ..)| laplacian)
    }
}
