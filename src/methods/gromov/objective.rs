//! The cost as a quadratic function of the plan, for points and for matrices of distances alike.

use std::sync::Arc;

use super::distances::Distances;
use super::moments::Moments;
use super::points::{Cloud, embed};
use super::starts::{Cells, cells, turns};
use crate::core::Call;
use crate::error::Result;
use crate::geometry::{CenteredGeometry, Cost, Geometry, Metric, Side, norm};
use crate::linalg::{Matrix, add_scaled, dot};
use crate::platform::Waiting;
use crate::problem::{GromovProblem, Problem, Spaces};
use crate::solution::Solution;

/// The default ε, over the product of the standard deviations of the two sets of distances.
const EPSILON_SHARE: f64 = 0.01;

pub(super) struct Objective {
    pub epsilon: f64,
    /// That of the plan.
    pub mass: f64,
    pub alpha: f64,
    /// Each side's weights, of total 1.
    pub shares: [Arc<[f64]>; 2],
    default_epsilon: f64,
    structure: Structure,
    features: Features,
    /// In a coarse copy, the user's points that each of its own stands for.
    cells: Option<[Cells; 2]>,
}

enum Structure {
    Points(Box<[Cloud; 2]>),
    Distances(Box<[Distances; 2]>),
}

/// The costs (1 − α)·M of a fused problem.
enum Features {
    None,
    /// They are the squared distances between these.
    Points([Matrix; 2]),
    Costs(Matrix),
}

impl Objective {
    pub async fn new(call: &Call, problem: &GromovProblem) -> Result<Self> {
        let (shares, mass) = problem.checked()?;
        let structure = match &problem.spaces {
            Spaces::Points(clouds) => Structure::Points(Box::new(
                Side::BOTH.map(|side| Cloud::on_principal_axes(&clouds[side], &shares[side])),
            )),
            Spaces::Distances(matrices) => Structure::Distances(Box::new([
                Distances::load(call, &matrices[0], &shares[0]).await?,
                Distances::load(call, &matrices[1], &shares[1]).await?,
            ])),
        };
        let alpha = problem.fused.as_ref().map_or(1.0, |(_, alpha)| *alpha);
        let [(_, source_variance), (_, target_variance)] = structure.statistics();
        let mut default_epsilon =
            alpha * mass * EPSILON_SHARE * (source_variance * target_variance).sqrt();
        let mut features = Features::None;
        if let Some((costs, _)) = problem.fused.as_ref().filter(|_| alpha < 1.0) {
            let transport =
                Problem::new(costs.clone()).source_weights(&shares[0]).target_weights(&shares[1]);
            let transport = transport.normalized()?;
            default_epsilon += (1.0 - alpha) * transport.stats.epsilon;
            features = Features::new(&transport.geometry, 1.0 - alpha, &structure);
        }
        // If one set has all its distances alike, any plan is as good as another.
        let default_epsilon = if default_epsilon > 1e-200 { default_epsilon } else { 1.0 };
        let epsilon = problem.epsilon.unwrap_or(default_epsilon);
        Ok(Self { epsilon, mass, alpha, shares, default_epsilon, structure, features, cells: None })
    }

    /// The points of the larger set.
    pub fn len(&self) -> usize {
        self.shares[0].len().max(self.shares[1].len())
    }

    /// The factor on the quadratic part of the cost, for each unit of the plan's mass.
    pub fn quadratic_share(&self) -> f64 {
        self.alpha * self.mass
    }

    /// The product of the weights, which favours no pair. With `several`, also each way to lay the
    /// principal axes of two clouds on each other.
    pub fn starts(&self, several: bool) -> Vec<Moments> {
        match &self.structure {
            Structure::Points(clouds) => {
                let [x, y] = &**clouds;
                let mut starts = vec![Matrix::zeros(x.points.columns(), y.points.columns())];
                // Stored costs have no coarse copy, and they tell a shape's turns apart themselves.
                if several && !matches!(self.features, Features::Costs(_)) {
                    starts.extend(turns(x, y));
                }
                starts.into_iter().map(Moments::of_covariance).collect()
            }
            Structure::Distances(_) => {
                let [a, b] = &self.shares;
                let plan = Matrix::from_fn(a.len(), b.len(), |i, j| a[i] * b[j]);
                vec![Moments { plan, agreement: Matrix::zeros(a.len(), b.len()) }]
            }
        }
    }

    /// The same for clouds of at most `size` points, unless costs or distances are stored.
    pub fn coarsened(&self, size: usize) -> Option<Self> {
        let Structure::Points(clouds) = &self.structure else { return None };
        if matches!(self.features, Features::Costs(_)) {
            return None;
        }
        let cells = Side::BOTH.map(|side| cells(&clouds[side].points, &self.shares[side], size));
        let shares = cells.each_ref().map(|cells| Arc::from(cells.weights()));
        let coarse =
            |side: Side| Cloud::new(cells[side].means(&clouds[side].points), &shares[side]);
        let features = match &self.features {
            Features::Points(own) => {
                Features::Points(Side::BOTH.map(|side| cells[side].means(&own[side])))
            }
            _ => Features::None,
        };
        // A sharper plan than the default would match the cells, and not the shapes.
        let epsilon = self.epsilon.max(self.default_epsilon);
        Some(Self {
            epsilon,
            structure: Structure::Points(Box::new(Side::BOTH.map(coarse))),
            shares,
            features,
            cells: Some(cells),
            ..*self
        })
    }

    /// From a value for each of the user's points to one for each of its own.
    pub fn for_own_points(&self, values: [Vec<f64>; 2]) -> [Vec<f64>; 2] {
        let Some(cells) = &self.cells else { return values };
        let columns = values.map(|values| Matrix::from_parts(values.len(), 1, values));
        Side::BOTH.map(|side| cells[side].means(&columns[side]).into_vec())
    }

    /// The other way. The steps between cells are rough errors, which a few iterations remove.
    pub fn for_all_points(&self, values: [Vec<f64>; 2]) -> [Vec<f64>; 2] {
        let Some(cells) = &self.cells else { return values };
        Side::BOTH.map(|side| cells[side].spread(&values[side]))
    }

    /// The transport whose costs are the gradient at this plan. They may differ from it by terms in
    /// one index and by a constant, whose mean is returned too.
    pub fn linearize(&self, moments: &Moments) -> Result<(Problem, f64)> {
        let share = self.quadratic_share();
        let [a, b] = &self.shares;
        let (geometry, added) = match &self.structure {
            Structure::Points(clouds) => {
                let embedded = embed(clouds, &moments.plan, share);
                let added = Side::BOTH.map(|side| embedded[side].mean_square(&self.shares[side]));
                (self.features.beside_points(embedded)?, added[0] + added[1])
            }
            Structure::Distances(both) => {
                let [source, target] = &**both;
                let mut costs = Matrix::zeros(a.len(), b.len());
                for i in 0..a.len() {
                    let row = costs.row_mut(i);
                    add_scaled(row, -4.0 * share, moments.agreement.row(i));
                    add_scaled(row, -2.0 * share * source.row_means[i], &target.row_means);
                    add_scaled(row, -2.0 * share * source.column_means[i], &target.column_means);
                }
                (self.features.beside_costs(costs)?, 0.0)
            }
        };
        let [(source_mean, source_variance), (target_mean, target_variance)] =
            self.structure.statistics();
        let constant = source_variance + target_variance + (source_mean - target_mean).powi(2);
        let [a, b] =
            [a, b].map(|shares| Vec::from_iter(shares.iter().map(|share| share * self.mass)));
        let problem =
            Problem::new(geometry).source_weights(&a).target_weights(&b).epsilon(self.epsilon);
        Ok((problem, added - share * constant))
    }

    /// For each point of a side, what it adds to that transport's costs. Without those and the features, the
    /// costs' rows and columns have means of 0.
    pub fn added_costs(&self, moments: &Moments, side: Side) -> Vec<f64> {
        let Structure::Points(clouds) = &self.structure else {
            return vec![0.0; self.shares[side].len()];
        };
        let embedded = &embed(clouds, &moments.plan, self.quadratic_share())[side];
        (0..embedded.rows()).map(|i| dot(embedded.row(i), embedded.row(i))).collect()
    }

    pub async fn moments_of(&self, solution: &Solution, waiting: Waiting) -> Result<Moments> {
        match &self.structure {
            Structure::Points(clouds) => {
                let [x, y] = &**clouds;
                let partners = solution.mean_of(Side::Source, &y.points, waiting).await?;
                Ok(Moments::of_covariance(x.points.weighted_product(&self.shares[0], &partners)))
            }
            Structure::Distances(both) => {
                let mut plan = solution.plan()?;
                plan.scale(1.0 / self.mass);
                Distances::moments(both, plan, waiting).await
            }
        }
    }

    /// For a plan that is given by its entries, whatever their total.
    pub async fn moments_of_entries(
        &self,
        entries: &[(usize, usize, f64)],
        waiting: Waiting,
    ) -> Result<Moments> {
        let total: f64 = entries.iter().map(|entry| entry.2).sum();
        match &self.structure {
            Structure::Points(clouds) => {
                let [x, y] = &**clouds;
                let mut covariance = Matrix::zeros(x.points.columns(), y.points.columns());
                for &(i, j, mass) in entries {
                    for (axis, coordinate) in x.points.row(i).iter().enumerate() {
                        add_scaled(
                            covariance.row_mut(axis),
                            coordinate * mass / total,
                            y.points.row(j),
                        );
                    }
                }
                Ok(Moments::of_covariance(covariance))
            }
            Structure::Distances(both) => {
                let mut plan = Matrix::zeros(self.shares[0].len(), self.shares[1].len());
                for &(i, j, mass) in entries {
                    plan.row_mut(i)[j] += mass / total;
                }
                Distances::moments(both, plan, waiting).await
            }
        }
    }

    /// About how many times a transport's marginal error shows in the [change](Objective::change_of_plan)
    /// that is found after it. Z is off by a share of that error, and a sharp plan magnifies it.
    pub fn sensitivity(&self) -> f64 {
        let Structure::Points(clouds) = &self.structure else { return 1.0 };
        let [source, target] = clouds.each_ref().map(|cloud| norm(cloud.covariance.as_slice()));
        (self.quadratic_share() * source * target / self.epsilon).sqrt().clamp(1.0, 30.0)
    }

    /// The share of its mass by which a plan changes, in the 1-norm, when its moments change by this.
    pub fn change_of_plan(&self, change: &Moments) -> f64 {
        match self.structure {
            // Costs that change by ΔC move a plan by at most √(−⟨ΔC, ΔP⟩/ε), by Pinsker's inequality. Near
            // a minimum, the ΔP that follows a step is no larger than that step.
            Structure::Points(_) => (4.0 * self.quadratic_share() * change.agreement_with(change)
                / self.epsilon)
                .sqrt()
                .min(2.0),
            Structure::Distances(_) => change.plan.as_slice().iter().map(|mass| mass.abs()).sum(),
        }
    }
}

impl Structure {
    /// The mean and the variance of each side's distances.
    fn statistics(&self) -> [(f64, f64); 2] {
        match self {
            Self::Points(clouds) => clouds.each_ref().map(|cloud| (cloud.mean, cloud.variance)),
            Self::Distances(both) => {
                both.each_ref().map(|distances| (distances.mean, distances.variance))
            }
        }
    }
}

impl Features {
    fn new(costs: &CenteredGeometry, factor: f64, structure: &Structure) -> Self {
        let ground = costs.original.ground();
        let is_linear = matches!(structure, Structure::Points(_))
            && ground.cost() == Some(Cost::SquaredEuclidean);
        if is_linear && let [Some(x), Some(y)] = Side::BOTH.map(|side| ground.positions(side)) {
            return Self::Points([x, y].map(|points| {
                let mut points = Arc::unwrap_or_clone(points);
                points.scale(factor.sqrt());
                points
            }));
        }
        let [m, n] = costs.shape();
        let mut matrix = Matrix::zeros(m, n);
        for i in 0..m {
            costs.write_row(i, matrix.row_mut(i));
            let offset = costs.offset(Side::Source, i) + costs.centering.constant;
            for (j, cost) in matrix.row_mut(i).iter_mut().enumerate() {
                *cost = factor * (*cost + offset + costs.offset(Side::Target, j));
            }
        }
        Self::Costs(matrix)
    }

    /// Its costs, plus the squared distances between these points.
    fn beside_points(&self, [x, y]: [Matrix; 2]) -> Result<Geometry> {
        match self {
            Self::None => Geometry::points(x, y, Cost::SquaredEuclidean),
            Self::Points([more_x, more_y]) => {
                Geometry::points(x.beside(more_x), y.beside(more_y), Cost::SquaredEuclidean)
            }
            Self::Costs(_) => self.beside_costs(Matrix::from_fn(x.rows(), y.rows(), |i, j| {
                Metric::Squared.of(x.row(i).iter().zip(y.row(j)).map(|(x, y)| x - y))
            })),
        }
    }

    fn beside_costs(&self, mut costs: Matrix) -> Result<Geometry> {
        if let Self::Costs(own) = self {
            add_scaled(costs.as_mut_slice(), 1.0, own.as_slice());
        }
        Geometry::cost_matrix(costs)
    }
}
