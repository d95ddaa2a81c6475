//! The rows of a plan on the host, in f64 and in the user's order.

use std::borrow::Cow;

use crate::backend::{PARALLEL_WORK, exponentiate};
use crate::error::Result;
use crate::geometry::{CenteredGeometry, Metric, Side};
use crate::linalg::{Matrix, add_scaled, difference, dot};
use crate::platform::threads::{self, prelude::*};
use crate::problem::scale;
use crate::solution::{Solution, empty_plan};

/// A point without weight can have any density. This keeps products with it finite.
const LARGEST_EXPONENT: f64 = 600.0;

/// The plan as Pᵢⱼ = aᵢ·ratioᵢ·kᵢⱼ·bⱼ, where each row of the *densities* k has ⟨kᵢ, b⟩ = 1. Unlike the plan,
/// they also say where a point without weight would send its mass, or get it from.
pub(super) struct Densities {
    pub weights: [Vec<f64>; 2],
    pub clouds: Option<Clouds>,
    geometry: CenteredGeometry,
    epsilon: f64,
    /// In units of ε, for the reduced costs.
    potentials: [Vec<f64>; 2],
    target_log_weights: Vec<f64>,
    /// With each row's ratio.
    stored: Option<(Matrix, Vec<f64>)>,
}

/// Centred points, between which the reduced cost is a metric.
pub(super) struct Clouds {
    pub metric: Metric,
    pub source: Matrix,
    /// A row for each axis.
    pub target: Matrix,
    /// The source's centre less the target's.
    pub shift: Vec<f64>,
}

impl Clouds {
    fn new(geometry: &CenteredGeometry) -> Option<Self> {
        let [source_centre, target_centre] = &geometry.centering.centres;
        Some(Self {
            metric: geometry.original.ground().cost()?.metric(),
            source: geometry.cloud(Side::Source),
            target: geometry.cloud(Side::Target).transposed(),
            shift: difference(source_centre, target_centre),
        })
    }

    pub fn write_costs(&self, i: usize, costs: &mut [f64]) {
        costs.fill(0.0);
        for (axis, x) in self.source.row(i).iter().enumerate() {
            for (cost, y) in costs.iter_mut().zip(self.target.row(axis)) {
                *cost += self.metric.term(x - y);
            }
        }
        if self.metric.has_root() {
            for cost in costs {
                *cost = cost.sqrt();
            }
        }
    }
}

impl Densities {
    pub fn new(solution: &Solution, stores: bool) -> Result<Self> {
        let problem = &solution.problem;
        let geometry = problem.geometry.with_order(None);
        let weights = Side::BOTH.map(|side| problem.user_weights(side));
        let mut potentials = Side::BOTH.map(|side| {
            problem.geometry.unsort(side, solution.iterate.potentials[side].clone(), 1)
        });
        let level = solution.log_scale() - problem.stats.totals.map(f64::ln).iter().sum::<f64>();
        for potential in &mut potentials[0] {
            *potential += level;
        }
        let mut densities = Self {
            target_log_weights: weights[1].iter().map(|weight| weight.ln()).collect(),
            weights,
            clouds: Clouds::new(&geometry),
            geometry,
            epsilon: problem.stats.epsilon,
            potentials,
            stored: None,
        };
        if stores {
            let mut all = empty_plan(densities.shape())?;
            let n = all.columns();
            let rows = all.as_mut_slice().par_chunks_mut(n).enumerate();
            let ratios = rows
                .with_min_len(densities.band())
                .map(|(i, row)| densities.write_row(i, row))
                .collect();
            densities.stored = Some((all, ratios));
        }
        Ok(densities)
    }

    pub fn shape(&self) -> [usize; 2] {
        self.weights.each_ref().map(Vec::len)
    }

    pub fn is_stored(&self) -> bool {
        self.stored.is_some()
    }

    /// The rows that one thread takes at a time.
    pub fn band(&self) -> usize {
        let [m, n] = self.shape();
        m.div_ceil(2 * threads::current_num_threads()).max((PARALLEL_WORK as usize).div_ceil(n))
    }

    /// A row of densities, and the ratio of that point's mass to its weight.
    pub fn row(&self, i: usize) -> (Cow<'_, [f64]>, f64) {
        if let Some((all, ratios)) = &self.stored {
            return (all.row(i).into(), ratios[i]);
        }
        let mut row = vec![0.0; self.weights[1].len()];
        let ratio = self.write_row(i, &mut row);
        (row.into(), ratio)
    }

    fn write_row(&self, i: usize, row: &mut [f64]) -> f64 {
        match &self.clouds {
            Some(clouds) => clouds.write_costs(i, row),
            None => self.geometry.write_row(i, row),
        }
        let per_epsilon = self.epsilon.recip();
        let mut peak = f64::MIN;
        for ((entry, g), log_weight) in
            row.iter_mut().zip(&self.potentials[1]).zip(&self.target_log_weights)
        {
            *entry = g - *entry * per_epsilon;
            if *entry + log_weight > peak {
                peak = *entry + log_weight;
            }
        }
        for entry in row.iter_mut() {
            *entry = (*entry - peak).min(LARGEST_EXPONENT);
        }
        exponentiate(row);
        let sum = dot(row, &self.weights[1]);
        let factor = if sum > 0.0 { sum.recip() } else { 0.0 };
        for entry in row {
            *entry *= factor;
        }
        scale(sum, self.potentials[0][i] + peak)
    }

    /// Pᵀ·(P·values / the rows' masses), if the densities are stored.
    pub fn there_and_back(&self, values: &[f64]) -> Option<Vec<f64>> {
        let (all, ratios) = self.stored.as_ref()?;
        let [a, b] = &self.weights;
        let weighted: Vec<f64> = values.iter().zip(b).map(|(value, b)| value * b).collect();
        let band = self.band();
        let of_band = |index: usize| {
            let mut back = vec![0.0; b.len()];
            for i in index * band..a.len().min((index + 1) * band) {
                add_scaled(&mut back, a[i] * ratios[i] * dot(all.row(i), &weighted), all.row(i));
            }
            back
        };
        let mut bands: Vec<_> = match a.len().div_ceil(band) {
            1 => vec![of_band(0)],
            count => (0..count).into_par_iter().map(of_band).collect(),
        };
        let mut back = bands.pop()?;
        for other in bands {
            add_scaled(&mut back, 1.0, &other);
        }
        for (sum, b) in back.iter_mut().zip(b) {
            *sum *= b;
        }
        Some(back)
    }
}
