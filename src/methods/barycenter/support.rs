//! The free points of a barycentre of clouds. Each goes to the weighted mean of where its transports
//! to the inputs take it, until none moves.

use super::settling::{LONG_STAGE, SHORT_STAGE, Settling};
use crate::control::{Relaxation, Report, Settings};
use crate::core::{Call, Posed};
use crate::error::Result;
use crate::geometry::{Cost, Geometry, norm};
use crate::linalg::{Matrix, add_scaled, difference, dot};
use crate::methods::outer::OuterIteration;
use crate::platform::sort_by;
use crate::problem::{Clouds, Problem};

/// The directions along which two sets of points are compared.
const SLICES: usize = 8;

pub(super) struct Support {
    pub problem: Clouds,
    pub outer: OuterIteration,
    pub settling: Settling,
    points: Matrix,
    /// Where the last plain move led, and the moves since momentum was last dropped.
    landing: Matrix,
    moves: u32,
    /// The share of its pull that a point moves by, and the last points with their pull.
    step: f64,
    last: Option<[Vec<f64>; 2]>,
    /// Whether the last move was too long for the last potentials to be a good start.
    pub has_jumped: bool,
}

impl Support {
    /// Starts from evenly spaced draws of the input that counts most.
    pub fn new(problem: Clouds, settings: &Settings) -> Self {
        let heaviest = (0..problem.weights.len())
            .max_by(|&a, &b| problem.weights[a].total_cmp(&problem.weights[b]));
        let (cloud, masses) = &problem.clouds[heaviest.unwrap_or(0)];
        let count = problem.points;
        let below: Vec<f64> = masses
            .iter()
            .scan(0.0, |sum, mass| {
                *sum += mass;
                Some(*sum)
            })
            .collect();
        let jitter = 0.1 * problem.spread() / (cloud.columns() as f64).sqrt();
        let points = Matrix::from_fn(count, cloud.columns(), |i, axis| {
            let drawn = below
                .partition_point(|&sum| sum < (i as f64 + 0.5) / count as f64)
                .min(below.len() - 1);
            // Points that start in one place would never part.
            cloud[(drawn, axis)] + jitter * ((i as f64 * (axis as f64 + 1.3).sqrt()).fract() - 0.5)
        });
        // Free points creep, so a long stage would take many times the moves before it.
        let is_sharp = problem.epsilon <= 0.1 * problem.spread().powi(2);
        let stage = if is_sharp { SHORT_STAGE } else { LONG_STAGE };
        Self {
            outer: OuterIteration::new(problem.epsilon),
            settling: Settling::new(settings, stage),
            problem,
            landing: points.clone(),
            points,
            moves: 0,
            step: 1.0,
            last: None,
            has_jumped: false,
        }
    }

    /// The transports from the present points to each input, and last to themselves if it is debiased.
    pub fn transports(&self) -> Result<Vec<Posed>> {
        let mut transports = Vec::new();
        for (cloud, masses) in &self.problem.clouds {
            transports.push(Posed::new(&self.towards(cloud)?.target_weights(masses))?);
        }
        if self.problem.debias {
            transports.push(Posed::symmetric(self.towards(&self.points)?.normalized()?));
        }
        Ok(transports)
    }

    fn towards(&self, cloud: &Matrix) -> Result<Problem> {
        Ok(Problem::new(Geometry::points(&self.points, cloud, Cost::SquaredEuclidean)?)
            .epsilon(self.problem.epsilon)
            .normalize(true))
    }

    /// Takes the maps of all those transports, and the report of the least accurate.
    pub fn advance(&mut self, maps: &[Matrix], worst: &Report, call: &Call) {
        let mut pull = vec![0.0; self.points.as_slice().len()];
        for (map, weight) in maps.iter().zip(&self.problem.weights) {
            add_scaled(&mut pull, *weight, map.as_slice());
        }
        add_scaled(
            &mut pull,
            -1.0,
            maps.get(self.problem.weights.len()).unwrap_or(&self.points).as_slice(),
        );
        let distance = (dot(&pull, &pull) / self.problem.points as f64).sqrt();
        let change =
            if distance > 0.0 { distance / self.problem.spread().max(1e-150) } else { 0.0 };
        self.has_jumped = distance * distance > self.problem.epsilon;
        self.outer.record(change, worst, &call.with_settings(self.settling.settings.clone()));
        if self.outer.is_finished {
            self.end_stage();
        }
        if self.outer.is_finished {
            return;
        }

        self.limit_step(&pull);
        let mut landing = self.points.clone();
        add_scaled(landing.as_mut_slice(), self.step, &pull);
        let travel = difference(landing.as_slice(), self.landing.as_slice());
        // Nesterov's momentum, dropped whenever it has carried the points too far.
        let keeps_going = !matches!(call.settings.relaxation, Relaxation::Fixed(..=1.0))
            && !self.has_jumped
            && dot(&pull, &travel) > 0.0;
        self.moves = if keeps_going { self.moves + 1 } else { 0 };
        let momentum = f64::from(self.moves) / f64::from(self.moves + 3);
        self.points.clone_from(&landing);
        add_scaled(self.points.as_mut_slice(), momentum, &travel);
        self.landing = landing;
        self.outer.report.omega = self.step + momentum;
    }

    /// Ends the moves, unless the barycentre has yet to settle.
    fn end_stage(&mut self) {
        let spread = self.problem.spread().max(1e-150);
        let distance = |a: &[f64], b: &[f64]| {
            a.iter().zip(b).map(|(a, b)| (a - b).abs()).sum::<f64>() / a.len() as f64 / spread
        };
        self.settling.observe(self.quantiles(), &self.outer.report, distance);
        self.outer.is_finished = self.settling.status.is_some();
        self.outer.report.status = self.settling.status.unwrap_or(self.outer.report.status);
    }

    /// The points' places along a few directions, each sorted. Their mean difference is the sliced
    /// Wasserstein distance, which does not count points that only trade places.
    fn quantiles(&self) -> Vec<f64> {
        let dimension = self.points.columns();
        let along = |k: usize| {
            let component =
                |axis: usize| ((k + 1) as f64 * (axis as f64 + 1.3).sqrt()).fract() - 0.5;
            let direction: Vec<f64> = (0..dimension).map(component).collect();
            // A move in any one direction shows in a slice by about 1/√dimension.
            let scale = (dimension as f64).sqrt() / norm(&direction);
            let place = |i| scale * dot(self.points.row(i), &direction);
            let mut places: Vec<f64> = (0..self.points.rows()).map(place).collect();
            sort_by(&mut places, f64::total_cmp);
            places
        };
        (0..SLICES).flat_map(along).collect()
    }

    /// The safeguard. Debiasing makes close points repel each other, and a whole move would set them
    /// swinging. So the step stays under the inverse of the curvature that the last move has met.
    fn limit_step(&mut self, pull: &[f64]) {
        let now = [self.points.as_slice().to_vec(), pull.to_vec()];
        let Some(last) = self.last.replace(now.clone()) else { return };
        let [moved, changed] = [0, 1].map(|k| norm(&difference(&now[k], &last[k])));
        self.step = (1.1 * self.step).min(1.0).min(moved / changed).max(1e-2);
    }

    /// The points that the report describes, where the inputs are.
    pub fn points(&self) -> Matrix {
        Matrix::from_fn(self.points.rows(), self.points.columns(), |i, axis| {
            self.points[(i, axis)] + self.problem.centre[axis]
        })
    }
}
