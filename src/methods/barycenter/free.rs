//! Barycentres of clouds: solve the transports from the present points to each input, move the points
//! to where those take them, and repeat. Each transport starts from its last potentials and ω.

use std::ops::Range;
use std::time::Duration;

use super::result::Barycenter;
use super::support::Support;
use crate::core::{Call, Core};
use crate::error::Result;
use crate::geometry::Side;
use crate::methods::outer::inner_call;
use crate::problem::Clouds;
use crate::solution::{Measure, Solution};

/// No stray asks for a tolerance under this.
const LEAST_TOLERANCE: f64 = 1e-9;

pub(super) async fn solve(call: &Call, problems: Vec<Clouds>) -> Result<Vec<Barycenter>> {
    let mut supports: Vec<_> =
        problems.into_iter().map(|it| Support::new(it, &call.settings)).collect();
    let places = places(&supports);
    let mut core = Core::reusable();
    while supports.iter().any(|support| !support.outer.is_finished) {
        for (support, places) in supports.iter().zip(&places).filter(|it| !it.0.outer.is_finished) {
            for (place, transport) in places.clone().zip(support.transports()?) {
                if support.has_jumped {
                    core.forget(place);
                }
                core.update(place, transport);
            }
        }
        let moves = || supports.iter().map(|support| &support.outer);
        let finished = moves().filter(|moves| moves.is_finished).count();
        let moving = || supports.iter().filter(|support| !support.outer.is_finished);
        let tolerance = moving().map(|it| it.settling.settings.tolerance).fold(f64::MAX, f64::min);
        let strictest = call.with_settings(call.settings.clone().tolerance(tolerance));
        let mut inner = inner_call(&strictest, moves(), finished, supports.len());
        let share = moving().map(|it| accuracy_for_strays(&it.problem)).fold(1.0, f64::min);
        let usual = inner.settings.tolerance;
        inner.settings.tolerance = (share * usual).max(LEAST_TOLERANCE).min(usual);
        core.solve(&inner).await?;

        for (support, places) in
            supports.iter_mut().zip(&places).filter(|it| !it.0.outer.is_finished)
        {
            let mut maps = Vec::new();
            for place in places.clone() {
                let solution = Solution::new(core.solved(place).clone());
                maps.push(solution.conditional_means(Side::Source, call.waiting).await?);
            }
            let worst = &core.solved(least_accurate(&core, places)).report;
            support.advance(&maps, worst, call);
        }
    }
    let barycenter = |(support, places): (Support, _)| {
        let resident = &core.solved(least_accurate(&core, places)).resident;
        let count = support.problem.points;
        Barycenter {
            measure: Measure {
                masses: vec![1.0 / count as f64; count],
                points: Some(support.points()),
            },
            note: support.settling.note(support.problem.debias),
            report: support.outer.report,
            backend: resident.processor.backend(),
            device: resident.device.to_string(),
            solve_time: Duration::ZERO,
        }
    };
    Ok(supports.into_iter().zip(&places).map(barycenter).collect())
}

/// The share of the usual tolerance that the transports need. A point that takes some of a distant
/// stray's mass is moved by that distance times the error in this mass.
fn accuracy_for_strays(problem: &Clouds) -> f64 {
    // `min` also replaces the NaN of clouds that are one point.
    (10.0 * problem.spread() / problem.reach).powi(2).min(1.0)
}

/// Where the core has each barycentre's transports.
fn places(supports: &[Support]) -> Vec<Range<usize>> {
    let mut next = 0;
    let places = supports.iter().map(|support| {
        let first = next;
        next += support.problem.clouds.len() + usize::from(support.problem.debias);
        first..next
    });
    places.collect()
}

fn least_accurate(core: &Core, places: &Range<usize>) -> usize {
    let error = |place: &usize| core.solved(*place).report.marginal_error;
    places.clone().max_by(|a, b| error(a).total_cmp(&error(b))).unwrap_or(places.start)
}
