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

pub(super) async fn solve(call: &Call, problems: Vec<Clouds>) -> Result<Vec<Barycenter>> {
    let mut supports: Vec<_> = problems.into_iter().map(Support::new).collect();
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
        core.solve(&inner_call(call, moves(), finished, supports.len())).await?;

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
            report: support.outer.report,
            backend: resident.processor.backend(),
            device: resident.device.to_string(),
            solve_time: Duration::ZERO,
        }
    };
    Ok(supports.into_iter().zip(&places).map(barycenter).collect())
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
