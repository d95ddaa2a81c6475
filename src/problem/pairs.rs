//! A list of measures whose pairs are all to be compared, and its checks.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::builder::check_weights;
use super::{Problem, check_regularisation};
use crate::error::{Error, Result, by_name, require};
use crate::geometry::{Cost, Geometry, check_cloud};
use crate::linalg::{Matrix, Real, widen};

/// The most pairs whose costs enter the default ε.
const SAMPLED_PAIRS: usize = 16;

/// What [`Solver::all_pairs`](crate::Solver::all_pairs) finds for each pair. It is displayed as, and parsed
/// from, `divergence`, `transport_cost` or `exact`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PairValue {
    /// The Sinkhorn [divergence](crate::Divergence), which is 0 between equal measures.
    #[default]
    Divergence,
    /// The [cost](crate::Solution::transport_cost) of the entropic plan.
    TransportCost,
    /// The cost of the [exact](crate::Solver::exact) plan, which takes no ε.
    Exact,
}

impl fmt::Display for PairValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Divergence => "divergence",
            Self::TransportCost => "transport_cost",
            Self::Exact => "exact",
        })
    }
}

impl FromStr for PairValue {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        by_name(name, &[Self::Divergence, Self::TransportCost, Self::Exact])
    }
}

/// Clouds or histograms, each of which is to be compared with each.
///
/// Every one is scaled to a total of 1. The builder methods never fail, and
/// [`Solver::all_pairs`](crate::Solver::all_pairs) checks their arguments. A clone shares the points.
#[derive(Clone, Debug)]
#[must_use]
pub struct PairsProblem {
    support: Support,
    /// For each input that has them. They may also be given for inputs that do not exist.
    masses: Vec<(usize, Arc<[f64]>)>,
    len: usize,
    epsilon: Option<f64>,
}

#[derive(Clone, Debug)]
enum Support {
    Shared(Geometry),
    Clouds(Vec<Arc<Matrix>>, Cost),
}

impl PairsProblem {
    /// Point clouds of one dimension and any sizes.
    pub fn clouds(clouds: impl IntoIterator<Item = impl Into<Matrix>>, cost: Cost) -> Self {
        let clouds: Vec<_> = clouds.into_iter().map(|cloud| Arc::new(cloud.into())).collect();
        let len = clouds.len();
        Self { support: Support::Clouds(clouds, cost), masses: Vec::new(), len, epsilon: None }
    }

    /// Histograms, one in each row of `inputs`, on a grid or on the rows and columns of a square matrix.
    pub fn histograms(geometry: Geometry, inputs: impl Into<Matrix>) -> Self {
        let inputs = inputs.into();
        let masses = (0..inputs.rows()).map(|k| (k, inputs.row(k).into())).collect();
        Self { support: Support::Shared(geometry), masses, len: inputs.rows(), epsilon: None }
    }

    /// The mass at each point of one input, by its index. A cloud's points weigh the same by default.
    pub fn masses(mut self, input: usize, masses: &[impl Real]) -> Self {
        self.masses.push((input, widen(masses).into()));
        self
    }

    /// The regularisation ε of all pairs, in the units of the cost. The default is the mean of what a
    /// [`Problem`] would take for up to 16 of them.
    pub fn epsilon(mut self, epsilon: f64) -> Self {
        self.epsilon = Some(epsilon);
        self
    }

    pub(crate) fn checked(&self, value: PairValue) -> Result<Pairs<'_>> {
        check_regularisation(self.epsilon, [f64::INFINITY; 2])?;
        require!(self.len > 0, "there are no inputs to compare");
        require!(
            value != PairValue::Exact || self.epsilon.is_none(),
            "an exact cost takes no epsilon"
        );
        let mut masses = vec![None; self.len];
        for (k, own) in &self.masses {
            require!(*k < self.len, "there are masses for input {k}, but only {} inputs", self.len);
            let points = self.support.len(*k);
            require!(
                own.len() == points,
                "there are {} masses for the {points} points of input {k}",
                own.len()
            );
            check_weights(own, &format!("input {k}'s"))?;
            masses[*k] = Some(&**own);
        }
        let is_symmetric = self.support.check()?;
        let mut pairs =
            Pairs { support: &self.support, masses, is_symmetric, epsilon: self.epsilon };
        if value != PairValue::Exact && self.epsilon.is_none() {
            pairs.epsilon = Some(pairs.default_epsilon()?);
        }
        Ok(pairs)
    }
}

impl Support {
    /// The points of one input.
    fn len(&self, input: usize) -> usize {
        match self {
            Self::Shared(geometry) => geometry.shape().0,
            Self::Clouds(clouds, _) => clouds[input].rows(),
        }
    }

    /// Returns whether a pair costs the same in both directions.
    fn check(&self) -> Result<bool> {
        let (clouds, cost) = match self {
            Self::Clouds(clouds, cost) => (clouds, *cost),
            Self::Shared(geometry) => {
                let (m, n) = geometry.shape();
                require!(m == n, "the histograms need a square matrix of costs, not {m} × {n}");
                let is_mirrored = |i| geometry.allowed(i).all(|(j, it)| it == geometry.cost(j, i));
                let ground = geometry.ground();
                return Ok(match ground.cost() {
                    Some(_) => ground.is_symmetric(),
                    None => (0..m).all(is_mirrored),
                });
            }
        };
        for (k, cloud) in clouds.iter().enumerate() {
            check_cloud(cloud, &format!("input {k}'s"), cost)?;
            require!(
                cloud.columns() == clouds[0].columns(),
                "input {k} has dimension {}, but input 0 has dimension {}",
                cloud.columns(),
                clouds[0].columns()
            );
        }
        Ok(true)
    }
}

/// A checked [`PairsProblem`].
pub(crate) struct Pairs<'a> {
    support: &'a Support,
    masses: Vec<Option<&'a [f64]>>,
    /// Whether a pair has the same value in both directions.
    pub is_symmetric: bool,
    /// `None` for exact solves.
    pub epsilon: Option<f64>,
}

impl Pairs<'_> {
    /// The number of inputs.
    pub fn len(&self) -> usize {
        self.masses.len()
    }

    /// The points of two inputs together.
    pub fn points(&self, pair: [usize; 2]) -> usize {
        self.support.len(pair[0]) + self.support.len(pair[1])
    }

    pub fn problem(&self, [source, target]: [usize; 2]) -> Result<Problem> {
        let mut problem = Problem::new(match self.support {
            Support::Shared(geometry) => geometry.clone(),
            Support::Clouds(clouds, cost) => {
                Geometry::shared_points(clouds[source].clone(), clouds[target].clone(), *cost)?
            }
        });
        if let Some(masses) = self.masses[source] {
            problem = problem.source_weights(masses);
        }
        if let Some(masses) = self.masses[target] {
            problem = problem.target_weights(masses);
        }
        if let Some(epsilon) = self.epsilon {
            problem = problem.epsilon(epsilon);
        }
        Ok(problem.normalize(true))
    }

    /// From inputs that lie half the list apart, since neighbours in a list are often alike.
    fn default_epsilon(&self) -> Result<f64> {
        let len = self.len();
        let count = len.min(SAMPLED_PAIRS);
        let mut total = 0.0;
        for source in (0..count).map(|k| k * len / count) {
            total += self.problem([source, (source + len / 2) % len])?.normalized()?.stats.epsilon;
        }
        Ok(total / count as f64)
    }
}
