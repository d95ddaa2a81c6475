//! A pass over all pairs, row by row, which finds the gradients for given multipliers of the columns.
//!
//! Each row's own multiplier follows from those. All is written with the [`Densities`], so nothing is
//! divided by a weight.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use super::densities::{Clouds, Densities};
use super::upstream::Upstream;
use crate::error::Result;
use crate::geometry::{Cost, Metric, Side, norm, total};
use crate::linalg::{Matrix, add_scaled, dot};
use crate::platform::threads::prelude::*;
use crate::solution::{Solution, empty_plan};

/// The share of the terms' sizes that rounding can leave as an imbalance.
const ROUNDING: f64 = 1e-13;

pub(super) struct Pass<'a> {
    solution: &'a Solution,
    densities: &'a Densities,
    upstream: &'a Upstream,
    /// The target's factor and, for a map, its points, each with a row for each column of theirs.
    target_factor: Option<Matrix>,
    target_points: Option<Matrix>,
    /// The gradients by the potentials in units of ε.
    by_potentials: [Vec<f64>; 2],
    /// What the constraint ⟨a, f⟩ = 0 adds to the gradient by a, as a factor on f.
    gauge: f64,
    /// Each column's multiplier, times its weight.
    multipliers: Vec<f64>,
}

/// What a pass has found.
#[derive(Default)]
pub(super) struct Sums {
    /// The residual of each column's equation, and what rounding may have put into their 1-norm.
    pub imbalances: Vec<f64>,
    pub rounding: f64,
    /// Each column's mass in the plan, over its weight.
    pub column_ratios: Vec<f64>,
    /// The sum of the sizes of all terms.
    pub size: f64,
    pub by_weights: [Vec<f64>; 2],
    pub by_costs: Option<Matrix>,
    pub by_points: [Option<Matrix>; 2],
}

impl Sums {
    pub fn imbalance(&self) -> f64 {
        total(self.imbalances.iter().map(|imbalance| imbalance.abs()))
    }
}

/// The part of the [`Sums`] that comes from some rows.
struct Band {
    size: f64,
    column_ratios: Vec<f64>,
    by_weights: [Vec<f64>; 2],
    /// By the rows' centred points, end to end.
    by_source: Vec<f64>,
    /// By the target's centred points, and by its points as they enter the map; a row for each axis.
    by_target: [Matrix; 2],
}

impl<'a> Pass<'a> {
    pub fn new(solution: &'a Solution, densities: &'a Densities, upstream: &'a Upstream) -> Self {
        let problem = &solution.problem;
        let stats = &problem.stats;
        let zeros = || densities.shape().map(|len| vec![0.0; len]);
        let mut by_potentials = upstream.potentials.clone().unwrap_or_else(zeros);
        let [source, target] = by_potentials.each_ref().map(|side| side.iter().sum::<f64>());
        let gauge = if stats.is_balanced() { (target - source) / stats.totals[0] } else { 0.0 };
        add_scaled(&mut by_potentials[0], gauge, &densities.weights[0]);
        for gradient in by_potentials.iter_mut().flatten() {
            *gradient *= stats.epsilon;
        }
        let positions = upstream.map.as_ref().and_then(|_| {
            let mut points =
                Matrix::clone(&*problem.geometry.original.ground().positions(Side::Target)?);
            let mut centre = points.mean_row(&densities.weights[1]);
            for coordinate in &mut centre {
                *coordinate /= stats.totals[1];
            }
            points.subtract_from_rows(&centre);
            Some(points.transposed())
        });
        Self {
            solution,
            densities,
            upstream,
            target_factor: upstream.factors.as_ref().map(|[_, target]| target.transposed()),
            target_points: positions,
            by_potentials,
            gauge,
            multipliers: vec![0.0; densities.shape()[1]],
        }
    }

    /// 1 + ε/ρ.
    fn stiffness(&self, side: Side) -> f64 {
        let stats = &self.solution.problem.stats;
        1.0 + stats.epsilon / stats.rho[side]
    }

    /// The sums before any correction. A column without weight depends on no other, and is settled here.
    pub fn first(&mut self) -> Result<Sums> {
        let sums = self.run(false)?;
        let stiffness = self.stiffness(Side::Target);
        for (j, &ratio) in sums.column_ratios.iter().enumerate() {
            if self.densities.weights[1][j] == 0.0 && ratio > 0.0 {
                self.multipliers[j] = self.by_potentials[1][j] / (stiffness * ratio);
            }
        }
        if self.multipliers.iter().all(|&z| z == 0.0) { Ok(sums) } else { self.run(false) }
    }

    pub fn correct(&mut self, step: &[f64]) {
        for ((z, step), b) in self.multipliers.iter_mut().zip(step).zip(&self.densities.weights[1])
        {
            *z += b * step;
        }
    }

    /// The sums with the gradients by the costs or the points. It frees the `last` ones first.
    pub fn with_slopes(&self, last: Sums) -> Result<Sums> {
        drop(last);
        self.run(true)
    }

    fn run(&self, wants_slopes: bool) -> Result<Sums> {
        let [m, n] = self.densities.shape();
        let clouds = self.densities.clouds.as_ref().filter(|_| wants_slopes);
        let wants_costs = wants_slopes && clouds.is_none();
        let mut by_costs = wants_costs.then(|| empty_plan([m, n])).transpose()?;
        let len = self.densities.band();
        let mut chunks = by_costs.iter_mut().flat_map(|all| all.as_mut_slice().chunks_mut(len * n));
        let bands: Vec<_> =
            (0..m).step_by(len).map(|first| (first..m.min(first + len), chunks.next())).collect();
        let bands: Vec<_> =
            bands.into_par_iter().map(|(rows, chunk)| self.band(rows, chunk, clouds)).collect();

        let mut all = Band::new(n, clouds);
        for band in bands {
            all.add(band);
        }
        let Band { mut size, column_ratios, mut by_weights, by_source, by_target } = all;
        add_scaled(&mut by_weights[0], self.gauge, self.solution.source_potential());
        let mut imbalances = self.by_potentials[1].clone();
        for (j, imbalance) in imbalances.iter_mut().enumerate() {
            let flow = self.stiffness(Side::Target) * column_ratios[j] * self.multipliers[j];
            size += flow.abs() + imbalance.abs();
            *imbalance += self.densities.weights[1][j] * by_weights[1][j] - flow;
        }
        let by_points = clouds.map_or([None, None], |clouds| {
            let by_source = Matrix::from_parts(m, clouds.source.columns(), by_source);
            let [by_target, through_map] = by_target.map(|by_axis| by_axis.transposed());
            let mut by_target = self.through_embedding(Side::Target, by_target);
            add_scaled(by_target.as_mut_slice(), 1.0, through_map.as_slice());
            [Some(self.through_embedding(Side::Source, by_source)), Some(by_target)]
        });
        let rounding = ROUNDING * size;
        Ok(Sums { imbalances, rounding, column_ratios, size, by_weights, by_costs, by_points })
    }

    fn band(
        &self,
        rows: Range<usize>,
        by_costs: Option<&mut [f64]>,
        clouds: Option<&Clouds>,
    ) -> Band {
        let [a, b] = &self.densities.weights;
        let per_epsilon = self.solution.problem.stats.epsilon.recip();
        let mut band = Band::new(b.len(), clouds);
        let mut by_costs = by_costs.into_iter().flat_map(|rows| rows.chunks_mut(b.len()));
        let [mut shares, mut terms, mut scratch] = [(); 3].map(|()| vec![0.0; b.len()]);
        for i in rows {
            let (densities, ratio) = self.densities.row(i);
            let mass = a[i] * ratio;
            for ((share, k), b) in shares.iter_mut().zip(&*densities).zip(b) {
                *share = k * b;
            }
            let mean = self.write_terms(i, mass, &shares, &mut terms, &mut scratch);
            let gain = mean - dot(&densities, &self.multipliers);
            let own = (mass * gain + self.by_potentials[0][i]) / self.stiffness(Side::Source);
            band.by_weights[0].push(ratio * gain);
            for ((term, size), k) in terms.iter_mut().zip(&mut scratch).zip(&*densities) {
                *size = term.abs();
                *term = k * (*term - own);
            }
            band.size += dot(&shares, &scratch) + own.abs();
            add_scaled(&mut band.by_weights[1], 1.0, &terms);
            add_scaled(&mut band.column_ratios, mass, &densities);

            let slopes = by_costs.next().or(clouds.map(|_| &mut scratch[..]));
            let Some(slopes) = slopes else { continue };
            let columns = densities.iter().zip(&self.multipliers).zip(terms.iter().zip(b));
            for (slope, ((k, z), (term, b))) in slopes.iter_mut().zip(columns) {
                *slope = (mass * k * z - b * term) * per_epsilon;
            }
            let Some(clouds) = clouds else { continue };
            for (axis, &by_map) in self.upstream.map.iter().flat_map(|map| map.row(i)).enumerate() {
                add_scaled(band.by_target[1].row_mut(axis), by_map, &shares);
            }
            band.add_slopes(clouds, i, slopes, [&mut terms, &mut shares]);
        }
        band
    }

    /// Writes the gradient by the logarithms of a row's entries, over their `shares` of the row. Returns the
    /// mean of the gradient by the plan over that row.
    fn write_terms(
        &self,
        i: usize,
        mass: f64,
        shares: &[f64],
        terms: &mut [f64],
        scratch: &mut [f64],
    ) -> f64 {
        match &self.upstream.plan {
            Some(plan) => terms.copy_from_slice(plan.row(i)),
            None => terms.fill(0.0),
        }
        if let (Some([source, _]), Some(target)) = (&self.upstream.factors, &self.target_factor) {
            add_rows(terms, source.row(i), target);
        }
        let mut mean = dot(shares, terms);
        if !mean.is_finite() {
            for (term, share) in terms.iter_mut().zip(shares) {
                if !term.is_finite() && mass * share < f32::MIN_POSITIVE.into() {
                    *term = 0.0;
                }
            }
            mean = dot(shares, terms);
        }
        for term in terms.iter_mut() {
            *term *= mass;
        }
        if let (Some(by_map), Some(points)) = (&self.upstream.map, &self.target_points) {
            scratch.fill(0.0);
            add_rows(scratch, by_map.row(i), points);
            let at_map = dot(shares, scratch);
            for (term, at_point) in terms.iter_mut().zip(scratch) {
                *term += *at_point - at_map;
            }
        }
        mean
    }

    /// From the gradient by a side's centred points to that by the user's. For the cosine cost those are
    /// directions of length √½.
    fn through_embedding(&self, side: Side, mut gradient: Matrix) -> Matrix {
        let ground = self.solution.problem.geometry.original.ground();
        if ground.cost() == Some(Cost::Cosine)
            && let Some(points) = ground.positions(side)
        {
            for i in 0..points.rows() {
                let length = norm(points.row(i));
                let along = dot(gradient.row(i), points.row(i)) / length;
                for (slope, x) in gradient.row_mut(i).iter_mut().zip(points.row(i)) {
                    *slope = FRAC_1_SQRT_2 * (*slope - along * x / length) / length;
                }
            }
        }
        gradient
    }
}

/// Adds each of the `rows` times its factor.
fn add_rows(sum: &mut [f64], factors: &[f64], rows: &Matrix) {
    for (k, &factor) in factors.iter().enumerate() {
        add_scaled(sum, factor, rows.row(k));
    }
}

impl Band {
    fn new(columns: usize, clouds: Option<&Clouds>) -> Self {
        let axes = clouds.map_or(0, |clouds| clouds.source.columns());
        Self {
            size: 0.0,
            column_ratios: vec![0.0; columns],
            by_weights: [Vec::new(), vec![0.0; columns]],
            by_source: Vec::new(),
            by_target: [(); 2].map(|()| Matrix::zeros(axes, columns)),
        }
    }

    /// Takes in the next rows.
    fn add(&mut self, next: Self) {
        self.size += next.size;
        add_scaled(&mut self.column_ratios, 1.0, &next.column_ratios);
        self.by_weights[0].extend(&next.by_weights[0]);
        add_scaled(&mut self.by_weights[1], 1.0, &next.by_weights[1]);
        self.by_source.extend(next.by_source);
        for (sum, part) in self.by_target.iter_mut().zip(next.by_target) {
            add_scaled(sum.as_mut_slice(), 1.0, part.as_slice());
        }
    }

    /// Passes the gradient by row `i` of the costs on to the points.
    fn add_slopes(
        &mut self,
        clouds: &Clouds,
        i: usize,
        by_costs: &[f64],
        [costs, slopes]: [&mut [f64]; 2],
    ) {
        if clouds.metric.has_root() {
            clouds.write_costs(i, costs);
        }
        for (axis, (x, shift)) in clouds.source.row(i).iter().zip(&clouds.shift).enumerate() {
            let parts = clouds.target.row(axis).iter().map(|y| x - y + shift);
            for ((slope, part), &cost) in slopes.iter_mut().zip(parts).zip(&*costs) {
                *slope = match clouds.metric {
                    // Without a test for a kink, this loop runs on vectors.
                    Metric::Squared => 2.0 * part,
                    metric => metric.slope(part, cost),
                };
            }
            self.by_source.push(dot(slopes, by_costs));
            let by_target = self.by_target[0].row_mut(axis);
            for ((sum, slope), by_cost) in by_target.iter_mut().zip(&*slopes).zip(by_costs) {
                *sum -= slope * by_cost;
            }
        }
    }
}
