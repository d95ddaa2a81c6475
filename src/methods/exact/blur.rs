//! The entropic problem whose potentials give an instance its start, where solving it pays.
//!
//! Its ε follows from the [spread](Pricing::spread), which a small sample of the instance foretells.

use super::instance::{Instance, THINNING};
use super::levels::{Levels, Outcome, Stop};
use super::pricing::{Pricing, Start};
use super::search::points;
use crate::geometry::{Geometry, LOW_DIMENSION, Metric, Side};
use crate::linalg::{Matrix, dot};
use crate::problem::Problem;

/// With fewer points on a side, thinned copies give a start sooner.
const FEWEST_POINTS: usize = 1000;
/// From this many on, even an assignment gains from sweeps.
const MANY_POINTS: usize = 30_000;
/// The most sweeps, for pairs and for a grid, whose sweeps are cheap. Hard problems would take many more,
/// and the simplex does their last part sooner.
const MOST_SWEEPS: u32 = 60;
const MOST_GRID_SWEEPS: u32 = 200;
/// The most points a side in the sample.
const LARGEST_SAMPLE: usize = 1000;
/// ε in spreads. Between points of few dimensions a smaller one soon costs more than it saves.
const NARROW_BLUR: f64 = 1.5;
const BLUR: f64 = 0.125;
/// A cloud whose mean square is over this many spreads for each point has tails that sweeps crawl through.
const HEAVY_TAILS: f64 = 30.0;

pub(super) struct Blurred {
    pub problem: Problem,
    pub most_sweeps: u32,
    /// Whether the problem is between the members' centred points, and not the user's.
    is_of_members: bool,
}

/// Whether an instance is large enough for sweeps, and of a kind that they can solve.
pub(super) fn may_gain(instance: &Instance) -> bool {
    let [m, n] = instance.shape();
    m.min(n) >= FEWEST_POINTS && instance.kept == [0; 2] && instance.geometry.dimension() != 1
}

/// Whether sweeps give such an instance its start sooner than thinned copies would. They save the simplex
/// most where its trees are large, which they are not in an assignment.
pub(super) fn pays(instance: &Instance, is_assignment: bool, has_accelerator: bool) -> bool {
    let geometry = &instance.geometry;
    match geometry.cloud_metric() {
        // On the host, a sweep over wide points takes about as long as a pricing pass.
        Some(_) if geometry.dimension() > LOW_DIMENSION => has_accelerator,
        Some(Metric::Squared) => {
            has_accelerator || !is_assignment || instance.shape()[0] >= MANY_POINTS
        }
        // Under a norm a point is torn between all that lie in one direction, which takes long to settle.
        Some(_) => false,
        None => has_accelerator || !is_assignment || geometry.original.dense().is_none(),
    }
}

impl Blurred {
    /// `None` if the instance turns out to be too hard for sweeps.
    pub fn of(instance: &Instance) -> Option<Self> {
        let [m, n] = instance.shape();
        let geometry = &instance.geometry;
        let is_narrow = geometry.dimension() <= LOW_DIMENSION;
        let spread = foretell_spread(instance)?;
        let totals = instance.units.each_ref().map(|units| units.iter().sum::<i64>() as f64);
        let shares = Side::BOTH.map(|side| {
            instance.units[side]
                .iter()
                .map(|&units| units as f64 / totals[side])
                .collect::<Vec<_>>()
        });
        let (problem, [a, b], blur) = match geometry.cloud_metric() {
            Some(metric) => {
                let [x, y] = Side::BOTH.map(|side| points(geometry, side, &instance.members[side]));
                let size = mean_square(&x, &shares[0]) * mean_square(&y, &shares[1]);
                if metric == Metric::Squared && size.sqrt() > HEAVY_TAILS * spread * m.max(n) as f64
                {
                    return None;
                }
                let clouds = Geometry::points(x, y, metric.into()).ok()?;
                (Problem::new(clouds), shares, if is_narrow { NARROW_BLUR } else { BLUR })
            }
            None => {
                let mut weights = geometry.shape().map(|len| vec![0.0; len]);
                for side in Side::BOTH {
                    for (&member, &share) in instance.members[side].iter().zip(&shares[side]) {
                        weights[side][member as usize] = share;
                    }
                }
                (Problem::new(geometry.original.clone()), weights, BLUR)
            }
        };
        let problem = problem.source_weights(&a).target_weights(&b).epsilon(blur * spread);
        let most_sweeps = if geometry.grid().is_some() { MOST_GRID_SWEEPS } else { MOST_SWEEPS };
        Some(Self { problem, most_sweeps, is_of_members: geometry.cloud_metric().is_some() })
    }

    /// Whether the search for partners has to look at every pair, so that a device may do it sooner.
    pub fn searches_every_pair(instance: &Instance) -> bool {
        instance.geometry.dimension() > LOW_DIMENSION
            || instance.geometry.original.dense().is_some()
    }

    /// The start that this problem's potentials give, with any pairs of its points that are likely partners.
    pub fn start(
        &self,
        instance: &Instance,
        mut potentials: [Vec<f64>; 2],
        mut partners: Vec<[u32; 2]>,
    ) -> Start {
        let side = instance.longer().other();
        let potential = match self.is_of_members {
            true => std::mem::take(&mut potentials[side]),
            false => instance.reduce(side, &potentials[side]),
        };
        if !self.is_of_members {
            let places = Side::BOTH.map(|side| {
                let mut places = vec![None; instance.geometry.len(side)];
                for (place, &member) in (0..).zip(&instance.members[side]) {
                    places[member as usize] = Some(place);
                }
                places
            });
            let among_members =
                |[i, j]: [u32; 2]| Some([places[0][i as usize]?, places[1][j as usize]?]);
            partners = partners.into_iter().filter_map(among_members).collect();
        }
        Start {
            potential,
            ceiling: f64::INFINITY,
            partners: (!partners.is_empty()).then_some(partners),
        }
    }
}

/// `None` if the sample has no plan.
fn foretell_spread(instance: &Instance) -> Option<f64> {
    if let Some(grid) = instance.geometry.grid() {
        let axes = grid.axes.iter().filter(|axis| axis.len > 1);
        return Some(2.5 * axes.map(|axis| grid.metric.of([axis.spacing])).fold(0.0, f64::max));
    }
    let Some(mut sample) = instance.thinned() else {
        return Some(Pricing::new(instance.clone(), Start::cold(instance)).spread);
    };
    let mut thinnings = 1;
    while (thinnings < 2 || sample.members[sample.longer()].len() > LARGEST_SAMPLE)
        && let Some(thinner) = sample.thinned()
    {
        sample = thinner;
        thinnings += 1;
    }
    let mut levels = Levels::new(sample, None);
    let Outcome::Proved(_) = levels.advance(u64::MAX, Stop::Never)? else { return None };
    // The spread falls from level to level as the square of the spacing between points does.
    let spread = levels.current.spread;
    let fastest = THINNING as f64;
    let fall = match instance.geometry.dimension() {
        dimension @ 1..=LOW_DIMENSION => fastest.powf(2.0 / dimension as f64),
        _ => (levels.coarser_spread / spread).clamp(1.0, fastest),
    };
    Some(spread / fall.powi(thinnings))
}

fn mean_square(points: &Matrix, shares: &[f64]) -> f64 {
    shares.iter().enumerate().map(|(i, share)| share * dot(points.row(i), points.row(i))).sum()
}
