//! Generated problems, and a check of all that an exact solution promises, with none of the library's code.

use fastrand::Rng;
use sinkhorn_wgpu::{Cost, ExactSolution, Geometry, Matrix, Problem};

use crate::support::case::{COSTS, between, normalised, table};

pub struct Trial {
    pub name: String,
    pub geometry: Geometry,
    pub costs: Matrix,
    pub weights: [Vec<f64>; 2],
    pub mass: Option<f64>,
}

fn gaussian(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

pub const CLOUDS: [&str; 6] = ["gaussian", "lattice", "clusters", "heavy tails", "curve", "remote"];

pub fn cloud(kind: &str, len: usize, dimension: usize, rng: &mut Rng) -> Matrix {
    let centres = table(4, dimension, |_, _| 30.0 * gaussian(rng));
    let places: Vec<f64> = (0..len).map(|_| rng.f64()).collect();
    table(len, dimension, |i, axis| match kind {
        "gaussian" => gaussian(rng),
        "lattice" => rng.u8(1..5).into(),
        "clusters" => centres[((4.0 * places[i]) as usize, axis)] + gaussian(rng),
        "heavy tails" => gaussian(rng) / gaussian(rng),
        "curve" => (3.0 * places[i] + axis as f64).sin(),
        _ => 1e3 + gaussian(rng),
    })
}

pub fn weights(kind: &str, len: usize, rng: &mut Rng) -> Vec<f64> {
    let weight = |i: usize| match kind {
        "equal" => 1.0,
        "whole" => rng.u8(1..4).into(),
        "some zero" if i > 0 && rng.u8(..3) == 0 => 0.0,
        "decades" => 10f64.powf(-30.0 * rng.f64()),
        _ => 0.01 + rng.f64(),
    };
    normalised((0..len).map(weight))
}

impl Trial {
    pub fn of_clouds([x, y]: [Matrix; 2], cost: Cost, weights: [Vec<f64>; 2]) -> Self {
        Self {
            name: format!("{} × {} in {}-D, {cost:?}", x.rows(), y.rows(), x.columns()),
            costs: table(x.rows(), y.rows(), |i, j| between(x.row(i), y.row(j), cost)),
            geometry: Geometry::points(x, y, cost).unwrap(),
            weights,
            mass: None,
        }
    }

    pub fn of_costs(costs: Matrix, is_sparse: bool, weights: [Vec<f64>; 2]) -> Self {
        let (m, n) = (costs.rows(), costs.columns());
        let entries = (0..m * n).map(|k| (k / n, k % n, costs[(k / n, k % n)]));
        let geometry = match is_sparse {
            true => Geometry::sparse_costs((m, n), entries),
            false => Geometry::cost_matrix(&costs),
        };
        let name = format!("{m} × {n} {} costs", if is_sparse { "sparse" } else { "dense" });
        Self { name, geometry: geometry.unwrap(), costs, weights, mass: None }
    }

    pub fn of_grid(shape: [usize; 2], cost: Cost, weights: [Vec<f64>; 2]) -> Self {
        let cells =
            table(shape[0] * shape[1], 2, |i, axis| [i / shape[1], i % shape[1]][axis] as f64);
        let geometry = Geometry::grid(&shape, &[1.0, 1.0], cost).unwrap();
        let name = format!("a grid of {shape:?}, {cost:?}");
        Self { name, geometry, ..Self::of_clouds([cells.clone(), cells], cost, weights) }
    }

    /// Of any kind, with this many points a side.
    pub fn generated(seed: u64, sizes: std::ops::Range<usize>) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let m = rng.usize(sizes.clone());
        let n = if rng.bool() { m } else { rng.usize(1..sizes.end) };
        let [m, n] = if rng.bool() { [m, n] } else { [n, m] };
        let masses =
            rng.choice(["equal", "equal", "whole", "random", "some zero", "decades"]).unwrap();
        let both = [m, n].map(|len| weights(masses, len, rng));
        let (kind, mut trial) = match rng.u8(..8) {
            0..4 => {
                let kind = rng.choice(CLOUDS).unwrap();
                let dimension = rng.choice([1, 2, 2, 3, 3, 4, 19]).unwrap();
                let clouds = [m, n].map(|len| cloud(kind, len, dimension, rng));
                (kind, Self::of_clouds(clouds, rng.choice(COSTS).unwrap(), both))
            }
            4 => {
                let height = rng.usize(1..=m.isqrt());
                let both = [(); 2].map(|()| weights(masses, m / height * height, rng));
                let cost = rng.choice([Cost::SquaredEuclidean, Cost::Cityblock]).unwrap();
                ("cells", Self::of_grid([height, m / height], cost, both))
            }
            _ => {
                let kind =
                    rng.choice(["signed", "whole", "constant", "product", "decades"]).unwrap();
                let forbidden =
                    rng.choice([0.0, 0.0, 0.3, 1.0 - 6.0 / (m.min(n) + 8) as f64]).unwrap();
                let costs = table(m, n, |i, j| match kind {
                    _ if rng.f64() < forbidden && i % n != j && j % m != i => f64::INFINITY,
                    "signed" => gaussian(rng),
                    "whole" => rng.u8(..4).into(),
                    "constant" => 7.0,
                    "product" => (i * j) as f64,
                    _ => 10f64.powf(6.0 * rng.f64() - 3.0),
                });
                (kind, Self::of_costs(costs, rng.bool(), both))
            }
        };
        match rng.u8(..8) {
            0 => trial.mass = Some(0.05 + 0.9 * rng.f64()),
            1 => {
                // Each point weighs 1 on average, as in a rectangular assignment.
                for weights in &mut trial.weights {
                    let len = weights.len() as f64;
                    *weights = weights
                        .iter()
                        .map(|w| if masses == "equal" { 1.0 } else { w * len })
                        .collect();
                }
                trial.mass = Some(trial.costs.rows().min(trial.costs.columns()) as f64);
            }
            _ => {}
        }
        trial.name =
            format!("seed {seed}: {}, {kind}, {masses} weights, mass {:?}", trial.name, trial.mass);
        trial
    }

    pub fn problem(&self) -> Problem {
        let [a, b] = &self.weights;
        let problem = Problem::new(self.geometry.clone()).source_weights(a).target_weights(b);
        match self.mass {
            Some(mass) => problem.mass(mass),
            None => problem,
        }
    }

    pub fn moved(&self) -> f64 {
        self.mass.unwrap_or_else(|| self.weights[0].iter().sum())
    }

    /// Checks that the plan and the potentials are feasible, and that the cost and the gap are theirs.
    /// Returns what rounding can hide of that gap.
    pub fn assert_feasible(&self, solution: &ExactSolution) -> f64 {
        let Self { name, costs, weights, .. } = self;
        let entries = solution.sparse_plan();
        assert!(entries.is_sorted_by(|a, b| (a.0, a.1) < (b.0, b.1)), "{name}");
        assert!(
            entries.iter().all(|&(i, j, mass)| mass > 0.0 && costs[(i, j)].is_finite()),
            "{name}"
        );
        assert!(
            !has_cycle(entries, costs.rows(), costs.columns()),
            "{name}: the plan is no vertex"
        );

        let total = self.moved();
        assert!(
            (solution.mass() - total).abs() <= 1e-13 * total,
            "{name}: moved {}",
            solution.mass()
        );
        for (side, weights) in weights.iter().enumerate() {
            let mut left = weights.clone();
            for &(i, j, mass) in entries {
                left[[i, j][side]] -= mass;
            }
            for (point, (left, weight)) in left.iter().zip(weights).enumerate() {
                let excess = if self.mass.is_some() { -left } else { left.abs() };
                assert!(
                    excess <= 1e-13 * total,
                    "{name}: point {point} of side {side} has {left} left"
                );
                assert!(*weight > 0.0 || *left == 0.0, "{name}");
            }
        }

        let potentials @ [f, g] = [solution.source_potential(), solution.target_potential()];
        let highest = potentials.map(|side| side.iter().copied().fold(f64::MIN, f64::max));
        let largest = f.iter().chain(g).fold(0.0, |largest, value| value.abs().max(largest));
        for (i, j) in (0..f.len()).flat_map(|i| (0..g.len()).map(move |j| (i, j))) {
            let slack = costs[(i, j)] - f[i] - g[j];
            assert!(
                slack >= -1e-12 * largest.max(1e-3),
                "{name}: pair {i}, {j} has a slack of {slack}"
            );
        }

        let term = |side: usize| {
            let level = if self.mass.is_some() { highest[side] } else { 0.0 };
            let points = weights[side].iter().zip(potentials[side]);
            total * level
                + points.map(|(weight, potential)| weight * (potential - level)).sum::<f64>()
        };
        let cost: f64 = entries.iter().map(|&(i, j, mass)| mass * costs[(i, j)]).sum();
        let heaviest = weights.iter().map(|side| side.iter().sum()).fold(0.0, f64::max);
        let rounding = 1e-12 * (cost.abs() + heaviest * largest.max(1e-3));
        assert!(
            (solution.transport_cost() - cost).abs() <= rounding,
            "{name}: {solution:?} costs {cost}"
        );
        let gap = cost - term(0) - term(1);
        assert!(
            (solution.gap() - gap).abs() <= rounding,
            "{name}: {solution:?} has a gap of {gap}"
        );
        rounding
    }

    /// By duality, a feasible pair with no gap is optimal.
    pub fn assert_optimal(&self, solution: &ExactSolution) {
        assert!(solution.clone().converged().is_ok(), "{}: {solution:?}", self.name);
        assert!(solution.gap() <= self.assert_feasible(solution), "{}: {solution:?}", self.name);
    }
}

fn has_cycle(entries: &[(usize, usize, f64)], m: usize, n: usize) -> bool {
    let mut parents: Vec<usize> = (0..m + n).collect();
    entries.iter().any(|&(i, j, _)| {
        let [first, second] = [i, m + j].map(|mut node| {
            while parents[node] != node {
                parents[node] = parents[parents[node]];
                node = parents[node];
            }
            node
        });
        parents[first] = second;
        first == second
    })
}
