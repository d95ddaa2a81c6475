//! Two point clouds, whose costs are computed as they are needed.

use std::f64::consts::FRAC_1_SQRT_2;
use std::fmt;
use std::sync::Arc;

use super::cost::{norm, total};
use super::ground::{Centering, GroundCost};
use super::{Cost, Metric, Side};
use crate::error::{Result, require};
use crate::linalg::Matrix;

/// Points of up to this dimension have kernels of their own, and can be ordered in space.
pub(crate) const LOW_DIMENSION: usize = 3;
/// Coordinates stay under this, so that their squares and sums are finite.
const LARGEST_COORDINATE: f64 = 1e100;

#[derive(Clone)]
pub(crate) struct Points {
    pub clouds: [Arc<Matrix>; 2],
    pub cost: Cost,
}

impl Points {
    pub fn new(clouds: [Arc<Matrix>; 2], cost: Cost) -> Result<Self> {
        for side in Side::BOTH {
            check_cloud(&clouds[side], &side.to_string(), cost)?;
        }
        let [source, target] = clouds.each_ref().map(|cloud| cloud.columns());
        require!(
            source == target,
            "the source points have dimension {source}, but the target points have dimension {target}"
        );
        Ok(Self { clouds, cost })
    }

    /// The cost of one pair, as the user has it.
    pub fn cost_between(&self, i: usize, j: usize) -> f64 {
        let [x, y] =
            [self.clouds[0].row(i), self.clouds[1].row(j)].map(|point| embed(point, self.cost));
        self.cost.metric().of(x.zip(y).map(|(x, y)| x - y))
    }

    /// The same target, seen from these of the source's points.
    pub fn rows(&self, rows: impl ExactSizeIterator<Item = usize>) -> Self {
        let [x, y] = &self.clouds;
        let len = rows.len();
        let mut values = Vec::with_capacity(len * x.columns());
        for i in rows {
            values.extend_from_slice(x.row(i));
        }
        Self { clouds: [Matrix::from_parts(len, x.columns(), values).into(), y.clone()], ..*self }
    }

    /// Each side's sum under these weights, or else its mean.
    pub fn means(&self, weights: Option<[&[f64]; 2]>) -> [Vec<f64>; 2] {
        Side::BOTH.map(|side| mean(&self.clouds[side], self.cost, weights.map(|w| w[side])))
    }

    /// The centering for clouds with these [means](Points::means).
    pub fn centering_about(&self, [x, y]: [Vec<f64>; 2], balanced: bool) -> Centering {
        if balanced && self.cost == Cost::SquaredEuclidean {
            let constant = Metric::Squared.of(x.iter().zip(&y).map(|(x, y)| x - y));
            return Centering { centres: [x, y], constant, ..Centering::default() };
        }
        let middle: Vec<f64> = x.iter().zip(&y).map(|(x, y)| (x + y) / 2.0).collect();
        Centering { centres: [middle.clone(), middle], ..Centering::default() }
    }

    /// A point's coordinates in a centering, between which the cost is a [`Metric`].
    #[inline(always)]
    pub fn centred(
        &self,
        centering: &Centering,
        side: Side,
        i: usize,
    ) -> impl Iterator<Item = f64> {
        let point = embed(self.clouds[side].row(i), self.cost);
        point.zip(&centering.centres[side]).map(|(value, centre)| value - centre)
    }
}

impl GroundCost for Points {
    fn shape(&self) -> [usize; 2] {
        self.clouds.each_ref().map(|cloud| cloud.rows())
    }

    fn centering(&self, weights: Option<[&[f64]; 2]>, balanced: bool) -> Centering {
        self.centering_about(self.means(weights), balanced)
    }

    #[inline]
    fn reduced_cost(&self, centering: &Centering, i: usize, j: usize) -> f64 {
        let pairs =
            self.centred(centering, Side::Source, i).zip(self.centred(centering, Side::Target, j));
        self.cost.metric().of(pairs.map(|(x, y)| x - y))
    }

    #[inline]
    fn offset(&self, centering: &Centering, side: Side, i: usize) -> f64 {
        if self.cost != Cost::SquaredEuclidean {
            return 0.0;
        }
        let centres = centering.centres[side].iter().zip(&centering.centres[side.other()]);
        2.0 * total(
            self.centred(centering, side, i)
                .zip(centres)
                .map(|(x, (own, other))| x * (own - other)),
        )
    }

    fn cost(&self) -> Option<Cost> {
        Some(self.cost)
    }

    fn positions(&self, side: Side) -> Option<Arc<Matrix>> {
        Some(self.clouds[side].clone())
    }

    fn is_symmetric(&self) -> bool {
        self.clouds[0] == self.clouds[1]
    }
}

impl fmt::Display for Points {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [m, n] = self.shape();
        write!(f, "{m} × {n} points in {}-D, {:?}", self.clouds[0].columns(), self.cost)
    }
}

/// A point's coordinates in the space where its cost is a [`Metric`].
#[inline(always)]
fn embed(point: &[f64], cost: Cost) -> impl Iterator<Item = f64> {
    let scale = if cost == Cost::Cosine { FRAC_1_SQRT_2 / norm(point) } else { 1.0 };
    point.iter().map(move |value| value * scale)
}

fn mean(cloud: &Matrix, cost: Cost, weights: Option<&[f64]>) -> Vec<f64> {
    let mut mean = vec![0.0; cloud.columns()];
    for i in 0..cloud.rows() {
        let weight = weights.map_or(1.0 / cloud.rows() as f64, |weights| weights[i]);
        for (mean, value) in mean.iter_mut().zip(embed(cloud.row(i), cost)) {
            *mean += weight * value;
        }
    }
    mean
}

pub(crate) fn check_cloud(cloud: &Matrix, name: &str, cost: Cost) -> Result<()> {
    require!(cloud.rows() > 0, "there are no {name} points");
    require!(cloud.columns() > 0, "the {name} points have no coordinates");
    if let Some((i, k, value)) = cloud.first_not(|value| value.abs() <= LARGEST_COORDINATE) {
        require!(
            false,
            "{name} point {i} has {value:?} as coordinate {k}; coordinates must be finite, and within ±{LARGEST_COORDINATE:e}"
        );
    }
    if cost == Cost::Cosine {
        for i in 0..cloud.rows() {
            require!(
                cloud.row(i).iter().any(|value| value.is_normal()),
                "{name} point {i} is zero, and has no direction for the cosine cost"
            );
        }
    }
    Ok(())
}
