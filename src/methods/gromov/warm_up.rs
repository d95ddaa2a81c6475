//! Brings the starts for two clouds near their ends on ever finer copies, and keeps the best.

use super::descent::{Start, descend, most_promising};
use super::moments::Moments;
use super::objective::Objective;
use crate::core::Call;
use crate::error::Result;
use crate::linalg::Matrix;
use crate::peers::Peers;

/// The points in each coarse copy of a cloud, and its tolerance, which is about what its coarseness changes.
/// All starts are tried on the first, and ever fewer go on.
const LEVELS: [(usize, f64); 4] = [(128, 2e-2), (512, 2e-2), (2048, 1e-2), (16_384, 1e-3)];
const MOST_STEPS: u32 = 40;
/// On a cluster, the first rank solves copies up to this size by itself. They would be all latency.
const LARGEST_UNSHARED: usize = 2048;

pub(super) async fn warm_up(
    call: &Call,
    objective: &Objective,
    mut starts: Vec<Start>,
    peers: Option<&dyn Peers>,
) -> Result<Vec<Start>> {
    if starts.len() == 1 && !(call.settings.warmup && objective.len() > LEVELS[1].0) {
        return Ok(starts);
    }
    let sizes = LEVELS.iter().map(|level| level.0);
    let sizes = sizes.filter(|&size| size == LEVELS[0].0 || 2 * size < objective.len());
    let copies: Vec<_> = sizes.map_while(|size| objective.coarsened(size)).collect();
    let finer = copies.iter().skip(1).chain([objective]);
    for ((coarse, next), (size, tolerance)) in copies.iter().zip(finer).zip(LEVELS) {
        let settings = call.settings.clone().tolerance(tolerance.max(call.settings.tolerance));
        let settings = settings.min_iterations(0).max_iterations(MOST_STEPS);
        let call = call.with_settings(settings).within(0, 1).as_warm_up();
        let improved = async |call: &Call, starts| {
            let (_, descents) = descend(call, coarse, starts).await?;
            Ok(most_promising(descents, coarse, next))
        };
        starts = match peers.filter(|_| size <= LARGEST_UNSHARED) {
            None => improved(&call, starts).await?,
            Some(peers) if peers.is_first() => {
                let found: Result<_> = improved(&call.without_peers().await, starts).await;
                of_first_rank(found?, peers)?
            }
            Some(peers) => of_first_rank(starts, peers)?,
        };
    }
    Ok(starts)
}

/// Every rank has at least one start, which shows the shape of their moments.
fn of_first_rank(own: Vec<Start>, peers: &dyn Peers) -> Result<Vec<Start>> {
    let shared = |values: &[f64]| peers.all_gather(if peers.is_first() { values } else { &[] });
    let count = shared(&[own.len() as f64])?[0] as usize;
    let mut starts = Vec::new();
    for Start { moments: Moments { plan, .. }, potentials } in own.iter().cycle().take(count) {
        let covariance = Matrix::new(plan.rows(), plan.columns(), shared(plan.as_slice())?)?;
        let [f, g] = potentials.clone().unwrap_or_default();
        let potentials = Some([shared(&f)?, shared(&g)?]).filter(|[f, _]| !f.is_empty());
        starts.push(Start { moments: Moments::of_covariance(covariance), potentials });
    }
    Ok(starts)
}
