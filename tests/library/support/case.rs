//! Problems in plain form, and the definitions evaluated on them with none of the library's code.

use fastrand::Rng;
use sinkhorn_wgpu::{Cost, Geometry, Matrix, Problem, Solution, Status};

pub const COSTS: [Cost; 4] =
    [Cost::SquaredEuclidean, Cost::Euclidean, Cost::Cityblock, Cost::Cosine];

/// The factor by which a true error may exceed what the solver claims, since it only estimates its
/// own rounding.
pub const SLACK: f64 = 1.05;

#[derive(Clone, Debug)]
pub enum Ground {
    Points([Matrix; 2], Cost),
    Stored(Matrix),
    Grid { shape: Vec<usize>, spacing: Vec<f64>, cost: Cost },
}

#[derive(Clone, Debug)]
pub struct Case {
    pub ground: Ground,
    pub weights: [Vec<f64>; 2],
    pub epsilon: f64,
    pub rho: [f64; 2],
}

pub fn table(rows: usize, columns: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Matrix {
    let values = (0..rows * columns).map(|k| entry(k / columns, k % columns));
    Matrix::new(rows, columns, values.collect()).unwrap()
}

/// Uniform in the unit cube, and exact in f32.
pub fn cloud(rng: &mut Rng, len: usize, dimension: usize) -> Matrix {
    table(len, dimension, |_, _| rng.f32().max(1e-3).into())
}

pub fn normalised(weights: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let weights: Vec<f64> = weights.into_iter().collect();
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}

/// Of total 1. Every seventh from the second on is zero.
pub fn weights(rng: &mut Rng, len: usize) -> Vec<f64> {
    normalised((0..len).map(|i| if i % 7 == 1 { 0.0 } else { 0.2 + rng.f64() }))
}

pub fn between(x: &[f64], y: &[f64], cost: Cost) -> f64 {
    let sum = |term: fn(f64, f64) -> f64| x.iter().zip(y).map(|(&x, &y)| term(x, y)).sum::<f64>();
    match cost {
        Cost::SquaredEuclidean => sum(|x, y| (x - y).powi(2)),
        Cost::Euclidean => sum(|x, y| (x - y).powi(2)).sqrt(),
        Cost::Cityblock => sum(|x, y| (x - y).abs()),
        _ => {
            // 1 − cos, in a form that does not cancel.
            let lengths = (sum(|x, _| x * x).sqrt(), sum(|_, y| y * y).sqrt());
            x.iter().zip(y).map(|(x, y)| (x / lengths.0 - y / lengths.1).powi(2) / 2.0).sum()
        }
    }
}

impl Case {
    pub fn new(ground: Ground, weights: [Vec<f64>; 2], epsilon: f64) -> Self {
        Self { ground, weights, epsilon, rho: [f64::INFINITY; 2] }
    }

    /// Random clouds with random weights.
    pub fn clouds(
        seed: u64,
        (m, n): (usize, usize),
        dimension: usize,
        cost: Cost,
        epsilon: f64,
    ) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let ground = Ground::Points([m, n].map(|len| cloud(rng, len, dimension)), cost);
        Self::new(ground, [m, n].map(|len| weights(rng, len)), epsilon)
    }

    pub fn squared(seed: u64, shape: (usize, usize), dimension: usize, epsilon: f64) -> Self {
        Self::clouds(seed, shape, dimension, Cost::SquaredEuclidean, epsilon)
    }

    /// Random costs under 1, of which a few are forbidden.
    pub fn matrix(seed: u64, (m, n): (usize, usize), epsilon: f64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let forbids = |i, j| m.min(n) > 8 && (i + 3 * j) % 11 == 0;
        let costs = table(m, n, |i, j| if forbids(i, j) { f64::INFINITY } else { rng.f64() });
        Self::new(Ground::Stored(costs), [m, n].map(|len| weights(rng, len)), epsilon)
    }

    /// Each axis is a little longer than the one before, and about 1.
    pub fn grid(seed: u64, shape: &[usize], cost: Cost, epsilon: f64) -> Self {
        let (rng, cells) = (&mut Rng::with_seed(seed), shape.iter().product());
        let spacing = shape.iter().enumerate().map(|(k, &len)| (0.8 + 0.2 * k as f64) / len as f64);
        let ground = Ground::Grid { shape: shape.to_vec(), spacing: spacing.collect(), cost };
        Self::new(ground, [(); 2].map(|()| weights(rng, cells)), epsilon)
    }

    pub fn rho(self, source: f64, target: f64) -> Self {
        Self { rho: [source, target], ..self }
    }

    pub fn uniform(self) -> Self {
        Self { weights: self.weights.map(|weights| normalised(vec![1.0; weights.len()])), ..self }
    }

    /// With each coordinate of one cloud changed, given its point, axis and value.
    pub fn moved(&self, side: usize, mut to: impl FnMut(usize, usize, f64) -> f64) -> Self {
        let (mut clouds, cost) = self.points().unwrap();
        let cloud = &clouds[side];
        clouds[side] = table(cloud.rows(), cloud.columns(), |i, k| to(i, k, cloud[(i, k)]));
        Self { ground: Ground::Points(clouds, cost), ..self.clone() }
    }

    /// With the source's measure on both sides, but the target's points in another order. Between
    /// sides that are equal point for point, a divergence is one solve less itself, and so 0
    /// whatever that solve gives.
    pub fn against_itself_reordered(&self) -> Self {
        let ([x, _], cost) = self.points().unwrap();
        let (a, from) = (&self.weights[0], |i: usize| (i + 7) % x.rows());
        let y = table(x.rows(), x.columns(), |i, k| x[(from(i), k)]);
        let b = (0..a.len()).map(|i| a[from(i)]).collect();
        assert_ne!(x, y);
        Self { ground: Ground::Points([x, y], cost), weights: [a.clone(), b], ..self.clone() }
    }

    /// Both sides' points or cells.
    pub fn points(&self) -> Option<([Matrix; 2], Cost)> {
        match &self.ground {
            Ground::Points(clouds, cost) => Some((clouds.clone(), *cost)),
            Ground::Stored(_) => None,
            Ground::Grid { shape, spacing, cost } => {
                let cells = table(shape.iter().product(), shape.len(), |cell, k| {
                    (cell / shape[k + 1..].iter().product::<usize>() % shape[k]) as f64 * spacing[k]
                });
                Some(([cells.clone(), cells], *cost))
            }
        }
    }

    pub fn geometry(&self) -> Geometry {
        match &self.ground {
            Ground::Points([x, y], cost) => Geometry::points(x, y, *cost),
            Ground::Stored(costs) => Geometry::cost_matrix(costs),
            Ground::Grid { shape, spacing, cost } => Geometry::grid(shape, spacing, *cost),
        }
        .unwrap()
    }

    pub fn problem(&self) -> Problem {
        self.on(self.geometry())
    }

    pub fn on(&self, geometry: Geometry) -> Problem {
        Problem::new(geometry)
            .source_weights(&self.weights[0])
            .target_weights(&self.weights[1])
            .epsilon(self.epsilon)
            .rho(self.rho[0], self.rho[1])
    }

    /// Calls `visit(i, j, Pᵢⱼ, Cᵢⱼ)` for each allowed pair that has weight.
    fn each_pair(&self, [f, g]: [&[f64]; 2], mut visit: impl FnMut(usize, usize, f64, f64)) {
        let (points, [a, b]) = (self.points(), &self.weights);
        for i in (0..a.len()).filter(|&i| a[i] > 0.0) {
            for j in (0..b.len()).filter(|&j| b[j] > 0.0) {
                let cost = match (&self.ground, &points) {
                    (Ground::Stored(costs), _) => costs[(i, j)],
                    (_, Some(([x, y], cost))) => between(x.row(i), y.row(j), *cost),
                    _ => unreachable!(),
                };
                if cost.is_finite() {
                    let exponent = (a[i] * b[j]).ln() + (f[i] + g[j] - cost) / self.epsilon;
                    visit(i, j, exponent.exp(), cost);
                }
            }
        }
    }

    /// Among the pairs that have weight and are not masked.
    pub fn largest_cost(&self) -> f64 {
        let (zeros, mut largest) = (self.weights.each_ref().map(|side| vec![0.0; side.len()]), 0.0);
        let is_stored = matches!(self.ground, Ground::Stored(_));
        self.each_pair([&zeros[0], &zeros[1]], |_, _, _, cost| {
            largest = if is_stored && cost >= 1e9 { largest } else { cost.abs().max(largest) };
        });
        largest
    }

    /// The marginal error of these potentials, and their transport cost.
    pub fn measure(&self, potentials: [&[f64]; 2]) -> (f64, f64) {
        let mut marginals = potentials.map(|potential| vec![0.0; potential.len()]);
        let mut transport_cost = 0.0;
        self.each_pair(potentials, |i, j, mass, cost| {
            marginals[0][i] += mass;
            marginals[1][j] += mass;
            transport_cost += mass * cost;
        });
        (self.marginal_error(&marginals, potentials), transport_cost)
    }

    /// The marginal error of balanced clouds, estimated from about `count` points of each side.
    pub fn sampled_error(&self, potentials: [&[f64]; 2], count: usize) -> f64 {
        let (clouds, cost) = self.points().unwrap();
        let of_side = |side: usize| {
            let other = 1 - side;
            let mut total = 0.0;
            let mut error = 0.0;
            for i in (0..clouds[side].rows()).step_by(clouds[side].rows() / count) {
                let share = |(j, weight): (usize, &f64)| {
                    let cost = between(clouds[side].row(i), clouds[other].row(j), cost);
                    weight
                        * ((potentials[side][i] + potentials[other][j] - cost) / self.epsilon).exp()
                };
                let sent: f64 = self.weights[other].iter().enumerate().map(share).sum();
                total += self.weights[side][i];
                error += self.weights[side][i] * (sent - 1.0).abs();
            }
            error / total
        };
        of_side(0) + of_side(1)
    }

    /// How far these row and column sums are from those that the potentials call for.
    fn marginal_error(&self, marginals: &[Vec<f64>; 2], potentials: [&[f64]; 2]) -> f64 {
        let [wanted, other] = [0, 1].map(|side| {
            let points = self.weights[side].iter().zip(potentials[side]);
            let tilted = points.map(|(weight, f)| (weight.ln() - f / self.rho[side]).exp());
            tilted.collect::<Vec<_>>()
        });
        let pairs = wanted.iter().chain(&other).zip(marginals.iter().flatten());
        let error: f64 = pairs.map(|(wanted, found)| (wanted - found).abs()).sum();
        error / wanted.iter().sum::<f64>()
    }

    /// The marginal error of a solution's potentials. If it warns that they are too large to rebuild
    /// the plan from, it is that of its own plan.
    pub fn real_error(&self, solution: &Solution) -> f64 {
        if solution.note().is_some_and(|note| note.contains("potentials are so large")) {
            self.marginal_error(&marginals(&solution.plan().unwrap()), potentials(solution))
        } else {
            self.measure(potentials(solution)).0
        }
    }

    /// The barycentric map of this target potential, row after row, over every pair.
    pub fn map(&self, g: &[f64]) -> Vec<f64> {
        let ([x, y], cost) = self.points().unwrap();
        let mean = |i: usize| -> Vec<f64> {
            let log = |(j, weight): (usize, &f64)| {
                weight.ln() + (g[j] - between(x.row(i), y.row(j), cost)) / self.epsilon
            };
            let logs: Vec<f64> = self.weights[1].iter().enumerate().map(log).collect();
            let largest = logs.iter().copied().fold(f64::MIN, f64::max);
            let shares = normalised(logs.iter().map(|log| (log - largest).exp()));
            let along = |k| shares.iter().enumerate().map(|(j, share)| share * y[(j, k)]).sum();
            (0..y.columns()).map(along).collect()
        };
        (0..x.rows()).flat_map(mean).collect()
    }

    pub fn dual(&self, potentials: [&[f64]; 2]) -> f64 {
        let gain = |side: usize| -> f64 {
            let (rho, points) = (self.rho[side], self.weights[side].iter().zip(potentials[side]));
            let unit = |f: f64| if rho.is_finite() { -rho * (-f / rho).exp_m1() } else { f };
            points.filter(|(weight, _)| **weight > 0.0).map(|(weight, &f)| weight * unit(f)).sum()
        };
        let mut mass = 0.0;
        self.each_pair(potentials, |_, _, entry, _| mass += entry);
        let product: f64 = self.weights.iter().map(|weights| weights.iter().sum::<f64>()).product();
        gain(0) + gain(1) - self.epsilon * (mass - product)
    }

    /// Holds a solution to what it says of itself.
    #[track_caller]
    pub fn assert_honest(&self, solution: &Solution, tolerance: f64) {
        let (report, potentials) = (solution.report(), potentials(solution));
        let figures = [solution.transport_cost(), solution.regularized_cost(), solution.mass()];
        let mut numbers =
            potentials.into_iter().flatten().chain(&figures).chain([&report.marginal_error]);
        assert!(numbers.all(|number| number.is_finite()), "{solution:?}");
        let error = self.real_error(solution);
        if report.status == Status::Converged {
            assert!(error <= SLACK * tolerance, "the real error is {error:e}: {solution:?}");
        }
        // From 1 on, an error only says that the plan is nothing like the answer.
        assert!(
            error.min(1.0) <= SLACK * report.marginal_error,
            "the real error is {error:e}: {solution:?}"
        );
    }
}

pub fn potentials(solution: &Solution) -> [&[f64]; 2] {
    [solution.source_potential(), solution.target_potential()]
}

/// The sums of a plan's rows, and of its columns.
pub fn marginals(plan: &Matrix) -> [Vec<f64>; 2] {
    let rows = (0..plan.rows()).map(|i| plan.row(i).iter().sum());
    let columns = (0..plan.columns()).map(|j| (0..plan.rows()).map(|i| plan[(i, j)]).sum());
    [rows.collect(), columns.collect()]
}

/// In the 1-norm.
pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).sum()
}
