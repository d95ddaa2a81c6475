//! The free points of a barycentre of clouds. Each goes to the weighted mean of where its transports
//! to the inputs take it, until none moves.

use crate::control::{Relaxation, Report, Sample, Settings};
use crate::error::{Result, Status};
use crate::geometry::{Cost, Geometry, norm};
use crate::linalg::{Matrix, add_scaled, dot};
use crate::problem::{Clouds, Problem};
use crate::run::semi_dual::difference;

/// The transports are solved to this share of the error that is left, but not to more than `LOOSEST`.
const INNER_SHARE: f64 = 0.1;
const LOOSEST: f64 = 1e-2;

pub(crate) struct Support {
    pub problem: Clouds,
    pub report: Report,
    pub is_finished: bool,
    points: Matrix,
    /// Where the last plain move led, and the moves since momentum was last dropped.
    landing: Matrix,
    moves: u32,
    /// The share of its pull that a point moves by, and the last points with their pull.
    step: f64,
    last: Option<[Vec<f64>; 2]>,
    /// The potentials of each transport, while they are a good start.
    pub starts: Vec<[Vec<f64>; 2]>,
}

impl Support {
    /// Starts from evenly spaced draws of the input that counts most.
    pub fn new(problem: Clouds) -> Self {
        let heaviest = (0..problem.weights.len())
            .max_by(|&a, &b| problem.weights[a].total_cmp(&problem.weights[b]));
        let ((cloud, masses), count) = (&problem.clouds[heaviest.unwrap_or(0)], problem.points);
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
        let report = Report::unstarted(Status::MaxIterations, problem.epsilon, 1.0);
        Self {
            problem,
            report,
            is_finished: false,
            landing: points.clone(),
            points,
            moves: 0,
            step: 1.0,
            last: None,
            starts: Vec::new(),
        }
    }

    /// The transports from the present points to each input.
    pub fn transports(&self) -> Result<Vec<Problem>> {
        let transport = |(k, (cloud, masses)): (usize, &(Matrix, Vec<f64>))| {
            let problem = self.towards(cloud)?.target_weights(masses);
            Ok(self.starts.get(k).into_iter().fold(problem, |problem, [f, g]| problem.start(f, g)))
        };
        self.problem.clouds.iter().enumerate().map(transport).collect()
    }

    /// The transport from the present points to themselves, if it is debiased.
    pub fn within(&self) -> Result<Option<Problem>> {
        self.problem.debias.then(|| self.towards(&self.points)).transpose()
    }

    fn towards(&self, cloud: &Matrix) -> Result<Problem> {
        Ok(Problem::new(Geometry::points(&self.points, cloud, Cost::SquaredEuclidean)?)
            .epsilon(self.problem.epsilon)
            .normalize(true))
    }

    /// What those are to be solved to.
    pub fn inner_tolerance(&self, settings: &Settings) -> f64 {
        (INNER_SHARE * self.report.marginal_error.max(settings.tolerance)).min(LOOSEST)
    }

    /// Takes the maps of all those transports, and the report of the least accurate.
    pub fn advance(
        &mut self,
        maps: &[Matrix],
        worst: &Report,
        settings: &Settings,
        is_cancelled: bool,
    ) {
        let mut pull = vec![0.0; self.points.as_slice().len()];
        maps.iter()
            .zip(&self.problem.weights)
            .for_each(|(map, weight)| add_scaled(&mut pull, *weight, map.as_slice()));
        add_scaled(
            &mut pull,
            -1.0,
            maps.get(self.problem.weights.len()).unwrap_or(&self.points).as_slice(),
        );
        let distance = (dot(&pull, &pull) / self.problem.points as f64).sqrt();
        let unrest =
            if distance > 0.0 { distance / self.problem.spread().max(1e-150) } else { 0.0 };
        if distance * distance > self.problem.epsilon {
            self.starts.clear();
        }
        self.record(unrest, worst, settings, is_cancelled);
        if self.is_finished {
            return;
        }

        self.limit_step(&pull);
        let mut landing = self.points.clone();
        add_scaled(landing.as_mut_slice(), self.step, &pull);
        let travel = difference(landing.as_slice(), self.landing.as_slice());
        // Nesterov's momentum, dropped whenever it has carried the points too far.
        let keeps_going = !matches!(settings.relaxation, Relaxation::Fixed(..=1.0))
            && !self.starts.is_empty()
            && dot(&pull, &travel) > 0.0;
        self.moves = if keeps_going { self.moves + 1 } else { 0 };
        let momentum = f64::from(self.moves) / f64::from(self.moves + 3);
        self.points.clone_from(&landing);
        add_scaled(self.points.as_mut_slice(), momentum, &travel);
        (self.landing, self.report.omega) = (landing, self.step + momentum);
    }

    /// The safeguard. Debiasing makes close points repel each other, and a whole move would set them
    /// swinging. So the step stays under the inverse of the curvature that the last move has met.
    fn limit_step(&mut self, pull: &[f64]) {
        let now = [self.points.as_slice().to_vec(), pull.to_vec()];
        let Some(last) = self.last.replace(now.clone()) else { return };
        let [moved, changed] = [0, 1].map(|k| norm(&difference(&now[k], &last[k])));
        self.step = (1.1 * self.step).min(1.0).min(moved / changed).max(1e-2);
    }

    fn record(&mut self, unrest: f64, worst: &Report, settings: &Settings, is_cancelled: bool) {
        let Report { iterations, marginal_error, epsilon, omega, history, .. } = &mut self.report;
        (*iterations, *marginal_error) = (*iterations + 1, unrest + worst.marginal_error);
        history.push(Sample {
            iteration: *iterations,
            marginal_error: *marginal_error,
            epsilon: *epsilon,
            omega: *omega,
            theta_squared: None,
        });
        let status = match worst.status {
            _ if *marginal_error <= settings.tolerance
                && *iterations >= settings.min_iterations =>
            {
                Status::Converged
            }
            _ if is_cancelled => Status::Cancelled,
            Status::Diverged => Status::Diverged,
            // The transports can get no better, and the points move by no more than they are off.
            Status::Stalled | Status::MaxIterations
                if unrest < worst.marginal_error
                    && worst.marginal_error > 0.8 * settings.tolerance =>
            {
                worst.status
            }
            _ if *iterations >= settings.max_iterations => Status::MaxIterations,
            _ => return,
        };
        (self.report.status, self.is_finished) = (status, true);
    }

    /// The points that the report describes, where the inputs are.
    pub fn points(&self) -> Matrix {
        Matrix::from_fn(self.points.rows(), self.points.columns(), |i, axis| {
            self.points[(i, axis)] + self.problem.centre[axis]
        })
    }
}
