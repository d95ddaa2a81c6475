//! Symmetric kernels between equal weights, which have a scaling with u = v.
//!
//! The iteration for a measure against itself finds that scaling, and mostly within tens of steps. It is
//! slow only where the pattern is nearly bipartite. Then the usual solve comes first, and the mean of its
//! two potentials is a start that leaves next to nothing to do.

use crate::control::{Relaxation, Settings};
use crate::core::{Call, Core, Updates};
use crate::error::{Result, Status};
use crate::problem::NormalizedProblem;

/// The most iterations of the symmetric kind, each time.
const PATIENCE: u32 = 100;

/// Solves the core's problems, and gives those that are symmetric kernels symmetric scalings.
pub(crate) async fn solve(call: &Call, core: &mut Core) -> Result<()> {
    let kernels = (0..core.len())
        .filter(|&place| core.problem(place).is_some_and(|it| applies(it, &call.settings)));
    let ended_as = |core: &Core, place: usize, status: Status| {
        let report = &core.solved(place).report;
        report.status == status && report.iterations < call.settings.max_iterations
    };

    // A solve that is resumed from a checkpoint may have used up its patience already.
    let (patient, resumed): (Vec<_>, Vec<_>) =
        kernels.partition(|&place| core.iterations(place) < PATIENCE);
    if patient.is_empty() && resumed.is_empty() {
        return core.solve(call).await;
    }
    for &place in &patient {
        core.go_on(place, Updates::Symmetric, PATIENCE);
    }
    core.solve(call).await?;

    // Those that have been cut short need an alternating step too, to get one exact marginal.
    let mut slow = patient;
    slow.retain(|&place| {
        matches!(core.solved(place).report.status, Status::MaxIterations | Status::Cancelled)
    });
    for &place in &slow {
        core.go_on(place, Updates::Alternating, u32::MAX);
    }
    core.solve(call).await?;

    slow.extend(resumed);
    slow.retain(|&place| ended_as(core, place, Status::Converged));
    let unsymmetric: Vec<_> = slow.iter().map(|&place| core.solved(place).clone()).collect();
    for &place in &slow {
        core.go_on(place, Updates::Symmetric, core.iterations(place) + PATIENCE);
    }
    core.solve(call).await?;
    for (place, solved) in slow.into_iter().zip(unsymmetric) {
        if core.solved(place).report.status != Status::Converged {
            core.restore(place, solved);
        }
    }
    Ok(())
}

/// Any other settings than these ask for the paper's iteration.
fn applies(problem: &NormalizedProblem, settings: &Settings) -> bool {
    let is_default =
        settings.relaxation == Relaxation::Auto && settings.warmup && settings.min_iterations == 0;
    is_default
        && problem.geometry.original.is_kernel()
        && problem.is_symmetric()
        && problem.stats.is_balanced()
        && problem.pattern.is_none()
}
