//! A barycentre as the user asks for it, and its checks.

use std::sync::Arc;

use super::barycenter_scale::{Bulk, epsilon_for_clouds, epsilon_for_histograms};
use super::builder::check_weights;
use super::{NormalizedProblem, Problem, check_regularisation};
use crate::error::{Error, Result, require};
use crate::geometry::{Cost, Geometry, Grid, Kind, Side, check_cloud, norm};
use crate::linalg::{Matrix, Real, add_scaled, dot, widen};

/// Asks for the measure that is closest on average, by transport, to several inputs. Unlike their
/// plain average it moves mass: that of two bumps is one bump between them.
///
/// Each input is scaled to a total of 1. The builder methods never fail, and
/// [`Solver::barycenter`](crate::Solver::barycenter) checks their arguments. A clone shares the inputs.
#[derive(Clone, Debug)]
#[must_use]
pub struct BarycenterProblem {
    inputs: Inputs,
    weights: Option<Vec<f64>>,
    epsilon: Option<f64>,
    debias: bool,
}

#[derive(Clone, Debug)]
enum Inputs {
    Histograms(Geometry, Arc<Matrix>),
    Clouds { clouds: Arc<[Matrix]>, masses: Vec<(usize, Arc<[f64]>)>, points: usize },
}

impl BarycenterProblem {
    /// The barycentre of histograms, one in each row of `inputs`. They lie on the geometry's source
    /// points, and the barycentre on its target points. On a grid both are its cells.
    pub fn histograms(geometry: Geometry, inputs: impl Into<Matrix>) -> Self {
        Self::of(Inputs::Histograms(geometry, Arc::new(inputs.into())))
    }

    /// The barycentre of point clouds under [`Cost::SquaredEuclidean`], as this many `points` of equal
    /// mass that are free to move. Their best places are not unique, and a local best is found.
    pub fn clouds(clouds: impl IntoIterator<Item = impl Into<Matrix>>, points: usize) -> Self {
        let clouds = clouds.into_iter().map(Into::into).collect();
        Self::of(Inputs::Clouds { clouds, masses: Vec::new(), points })
    }

    fn of(inputs: Inputs) -> Self {
        Self { inputs, weights: None, epsilon: None, debias: true }
    }

    /// How much each input counts. They are scaled to a total of 1, and are equal by default.
    pub fn weights(mut self, weights: &[impl Real]) -> Self {
        self.weights = Some(widen(weights));
        self
    }

    /// The mass at each point of one of the [clouds](BarycenterProblem::clouds), by its index. The
    /// points weigh the same by default. Histograms are their own masses, and ignore this.
    pub fn cloud_masses(mut self, cloud: usize, masses: &[impl Real]) -> Self {
        if let Inputs::Clouds { masses: all, .. } = &mut self.inputs {
            all.push((cloud, widen(masses).into()));
        }
        self
    }

    /// The regularisation ε, in the units of the cost. On a grid the default is twice the cost of a step
    /// to the next cell, under which the lattice starts to show. Elsewhere it is 0.005 × the standard deviation of the costs,
    /// stray points left out.
    pub fn epsilon(mut self, epsilon: f64) -> Self {
        self.epsilon = Some(epsilon);
        self
    }

    /// Whether to minimise the Sinkhorn [divergence](crate::Divergence), which takes out the blur that
    /// ε would add to histograms, and the shrinking of clouds. The default is true. With stored costs it
    /// needs a symmetric matrix.
    pub fn debias(mut self, debias: bool) -> Self {
        self.debias = debias;
        self
    }

    pub(crate) fn normalized(&self) -> Result<NormalizedBarycenter> {
        check_regularisation(self.epsilon, [f64::INFINITY; 2])?;
        Ok(match &self.inputs {
            Inputs::Histograms(geometry, inputs) => {
                NormalizedBarycenter::Histograms(self.on_fixed_support(geometry, inputs)?)
            }
            Inputs::Clouds { clouds, masses, points } => {
                NormalizedBarycenter::Clouds(self.on_free_support(clouds, masses, *points)?)
            }
        })
    }

    /// The inputs that count, and their weights of total 1.
    fn counted(&self, count: usize) -> Result<(Vec<usize>, Vec<f64>)> {
        require!(count > 0, "a barycentre needs at least one input");
        let weights = self.weights.clone().unwrap_or(vec![1.0; count]);
        require!(
            weights.len() == count,
            "there are {} barycentre weights for {count} inputs",
            weights.len()
        );
        Ok(shares(&weights, "barycentre")?
            .into_iter()
            .enumerate()
            .filter(|(_, share)| *share > 0.0)
            .unzip())
    }

    fn on_fixed_support(&self, geometry: &Geometry, inputs: &Matrix) -> Result<Histograms> {
        let (counted, weights) = self.counted(inputs.rows())?;
        let len = inputs.columns();
        let places = geometry.len(Side::Source);
        require!(
            len == places,
            "each input has {len} masses, but the geometry has {places} source points or cells"
        );
        let dense = geometry.dense();
        require!(!geometry.forbids(), "a barycentre needs finite costs, or a kernel without zeros");
        let step = geometry.cells().and_then(|grid| {
            grid.axes
                .iter()
                .filter(|axis| axis.len > 1)
                .map(|axis| 2.0 * grid.metric.of([axis.spacing]))
                .reduce(f64::max)
        });
        let epsilon = match self.epsilon.or(step) {
            Some(epsilon) => epsilon,
            None if geometry.is_kernel() => 1.0,
            None => epsilon_for_histograms(geometry)?,
        };
        // A line is held as two clouds. Under a blur of a few cells it needs the coarse copies of a grid.
        let is_narrow = |grid: &Grid| {
            let mut axes = grid.axes.iter();
            grid.is_sharp(epsilon)
                && axes.any(|axis| epsilon <= grid.metric.of([8.0 * axis.spacing]))
        };
        let geometry = &match geometry.cells() {
            Some(grid) if is_narrow(grid) => Geometry::new(Kind::Grid(grid.clone())),
            _ => geometry.clone(),
        };
        let problem = |geometry: Geometry| Problem::new(geometry).epsilon(epsilon);
        let transport = |k: usize| {
            problem(geometry.clone())
                .source_weights(&shares(inputs.row(k), &format!("input {k}'s"))?)
                .normalized()
        };
        let transports = counted.into_iter().map(transport).collect::<Result<_>>()?;
        if !self.debias {
            return Ok(Histograms { transports, weights, within: None });
        }
        let within = geometry
            .mirrored(Side::Target)
            .or(dense.filter(|dense| dense.is_nearly_symmetric()).map(|_| geometry.clone()));
        let within = within.ok_or_else(|| Error::InvalidInput("debiasing needs a symmetric matrix, which also gives the costs between the barycentre's own points; turn it off for this one".into()))?;
        Ok(Histograms { transports, weights, within: Some(problem(within).normalized()?) })
    }

    fn on_free_support(
        &self,
        all: &[Matrix],
        given: &[(usize, Arc<[f64]>)],
        points: usize,
    ) -> Result<Clouds> {
        let (counted, weights) = self.counted(all.len())?;
        require!(
            (1..=1 << 28).contains(&points),
            "the barycentre is to have {points} points; it can have from 1 to 2²⁸"
        );
        for (k, _) in given {
            require!(
                *k < all.len(),
                "there are masses for cloud {k}, but only {} clouds",
                all.len()
            );
        }
        let mut centre = vec![0.0; all[0].columns()];
        let mut clouds = Vec::new();
        for (k, weight) in counted.into_iter().zip(&weights) {
            let mut cloud = all[k].clone();
            let len = all[k].rows();
            check_cloud(&cloud, &format!("input {k}'s"), Cost::SquaredEuclidean)?;
            require!(
                cloud.columns() == centre.len(),
                "input {k} has dimension {}, but input 0 has dimension {}",
                cloud.columns(),
                centre.len()
            );
            let masses = given
                .iter()
                .rfind(|(own, _)| *own == k)
                .map_or(vec![1.0; len], |(_, masses)| masses.to_vec());
            require!(
                masses.len() == len,
                "there are {} masses for the {len} points of input {k}",
                masses.len()
            );
            let masses = shares(&masses, &format!("input {k}'s"))?;
            let mean = cloud.mean_row(&masses);
            cloud.subtract_from_rows(&mean);
            add_scaled(&mut centre, *weight, &mean);
            clouds.push((cloud, masses));
        }
        let bulks: Vec<Bulk> =
            clouds.iter().map(|(cloud, masses)| Bulk::of(cloud, masses, clouds.len())).collect();
        let epsilon = self.epsilon.unwrap_or_else(|| epsilon_for_clouds(&bulks, &weights));
        let squares: Vec<f64> = bulks.iter().map(|bulk| bulk.spread.powi(2)).collect();
        let spread = dot(&weights, &squares).sqrt();
        let mut reach = 0.0;
        for (cloud, masses) in &clouds {
            let weighted = (0..masses.len()).filter(|&i| masses[i] > 0.0);
            reach = weighted.map(|i| norm(cloud.row(i))).fold(reach, f64::max);
        }
        Ok(Clouds { clouds, weights, centre, spread, reach, points, epsilon, debias: self.debias })
    }
}

fn shares(weights: &[f64], whose: &str) -> Result<Vec<f64>> {
    check_weights(weights, whose)?;
    let largest = weights.iter().copied().fold(0.0, f64::max);
    let total: f64 = weights.iter().map(|weight| weight / largest).sum();
    Ok(weights.iter().map(|weight| weight / largest / total).collect())
}

pub(crate) enum NormalizedBarycenter {
    Histograms(Histograms),
    Clouds(Clouds),
}

/// A barycentre on fixed points, as transports whose target weights are equal and stand for nothing.
#[derive(Clone)]
pub(crate) struct Histograms {
    /// From each input that counts.
    pub transports: Vec<NormalizedProblem>,
    pub weights: Vec<f64>,
    /// From the barycentre's points to themselves, if it is debiased.
    pub within: Option<NormalizedProblem>,
}

impl Histograms {
    pub fn problems(&self) -> impl Iterator<Item = &NormalizedProblem> {
        self.transports.iter().chain(&self.within)
    }
}

/// A barycentre of free points. Moving an input only moves it, so the inputs are centred.
pub(crate) struct Clouds {
    /// Each input that counts, with its masses.
    pub clouds: Vec<(Matrix, Vec<f64>)>,
    pub weights: Vec<f64>,
    pub centre: Vec<f64>,
    spread: f64,
    /// The largest distance of a point with mass from its cloud's centre.
    pub reach: f64,
    pub points: usize,
    pub epsilon: f64,
    pub debias: bool,
}

impl Clouds {
    /// The root mean square of the inputs' distances from their centres, stray points left out.
    pub fn spread(&self) -> f64 {
        self.spread
    }
}
