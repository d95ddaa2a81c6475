//! One problem on the ranks of a cluster. Each runs the usual loop and controller, on the same replies.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::Solver;
use crate::backend::{Processor, Ranks};
use crate::cluster::Cluster;
use crate::control::{Progress, Relaxation};
use crate::core::{Choice, Core, Placement, Posed};
use crate::error::{Result, require};
use crate::geometry::digest;
use crate::platform::{Waiting, block_on};
use crate::problem::{Joined, Problem, require_same};
use crate::solution::Solution;

impl Solver {
    /// Solves one problem together with the other ranks of a cluster, which all make this call.
    ///
    /// Each rank's `problem` has its own rows of the source, with their weights and start, and the whole
    /// target. The source of the problem that is solved is all those rows, in the order of the ranks. A
    /// rank may have [none](crate::Geometry::rows). Without weights, each point of the whole source
    /// weighs the same. All else, the settings and the kind of backend must be the same on all ranks.
    /// `progress` is as in [`Solver::solve_batch_with`], and a `Break` on one rank stops them all.
    ///
    /// Every rank gets the figures and the target's potential of the whole problem. Whatever has a row
    /// for each source point has the rank's own rows: f, the map, the plan, products and gradients.
    /// [`gradients`](Solution::gradients), [`apply_transpose`](Solution::apply_transpose) and
    /// [`theta_squared`](Solution::theta_squared) sum over all rows, so all ranks must call them together.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    /// use sinkhorn_wgpu::{Cluster, Communicator, Cost, Geometry, Problem, Reduction, Solver};
    ///
    /// /// Stands in for a communicator of MPI's.
    /// struct OneRank;
    ///
    /// impl Communicator for OneRank {
    ///     fn rank(&self) -> usize { 0 }
    ///     fn size(&self) -> usize { 1 }
    ///     fn all_reduce(&self, _: &mut [f64], _: Reduction) -> Result<(), String> { Ok(()) }
    /// }
    ///
    /// let cluster = Cluster::new(OneRank);
    /// // If one rank cannot state its part, all of them hear of it.
    /// let own = cluster.agree(Geometry::points(&[[0.0], [1.0]], &[[3.0], [4.0]], Cost::Euclidean))?;
    /// let problem = Problem::new(own);
    /// let solution = Solver::default().solve_distributed(&cluster, &problem, |_| ControlFlow::Continue(()))?;
    /// assert!((solution.transport_cost() - 3.0).abs() < 1e-2);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// On all ranks, if any has an error of [`Solver::solve`], or they differ in what they must share.
    /// Grids, sparse matrices and [`Relaxation::Guaranteed`] are refused.
    pub fn solve_distributed(
        &self,
        cluster: &Cluster,
        problem: &Problem,
        mut progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Solution> {
        let mut shared = |now: &Progress| match cluster.any(progress(now).is_break()) {
            Ok(false) => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        };
        cluster.conclude(self.solve_as_a_rank(cluster, problem, &mut shared))
    }

    fn solve_as_a_rank(
        &self,
        cluster: &Cluster,
        problem: &Problem,
        progress: &mut dyn FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Solution> {
        let mut call = self.call(Waiting::Blocking)?;
        require!(
            self.settings.relaxation != Relaxation::Guaranteed,
            "a guaranteed omega needs all the costs in one place, so a distributed solve has none"
        );
        // A problem that is worth a cluster is worth a GPU, and ranks must not choose by their own rows.
        let Placement { processor: own, refines } =
            block_on(async { Ok(call.placement(f64::MAX).await) })?;
        let of_text = |text: String| digest(text.bytes().map(f64::from));
        require_same(
            cluster,
            &[
                ("the release of the solver", of_text(env!("CARGO_PKG_VERSION").into())),
                ("the settings", of_text(format!("{:?}", self.settings))),
                (
                    "the backend, or in whether it has found a GPU",
                    of_text(format!("{} {:?} {refines}", own.backend(), own.speeds())),
                ),
                ("whether it keeps checkpoints", self.checkpoints.is_some().into()),
            ],
        )?;

        let Joined { stated, normalized, parts } = problem.joined(cluster)?;
        let mut core = Core::default();
        core.update(0, Posed::of(&stated, normalized));
        if let Some(checkpoints) = &self.checkpoints {
            call.journal = Some(checkpoints.open(&mut core, cluster)?);
        }
        let shares = parts.iter().map(|rows| rows.len() as f64).collect();
        let ranks = Processor::Team(Arc::new(Ranks { cluster: cluster.clone(), own, shares }));
        call.choice = Choice::Fixed(Placement { processor: ranks, refines });
        block_on(call.drive(core.solve(&call), progress))?;
        let whole = Solution::all_of_call(core.take_solved(), &call).remove(0);
        Ok(whole.into_share(parts[cluster.rank()].clone(), cluster))
    }
}
