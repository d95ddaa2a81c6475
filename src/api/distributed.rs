//! Problems on the ranks of a cluster. Each runs the usual loop and controller, on the same replies.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::Solver;
use crate::backend::{Cluster, Joined, Processor, Ranks, join_gromov};
use crate::control::{Progress, Relaxation};
use crate::core::{Call, Choice, Core, Placement, Posed};
use crate::error::{Result, each_problem, require};
use crate::geometry::digest;
use crate::methods::{Divergence, GromovSolution, divergence, gromov};
use crate::platform::{Waiting, block_on};
use crate::problem::{GromovProblem, Problem};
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
    /// [`gradients`](Solution::gradients), [`apply_transpose`](Solution::apply_transpose),
    /// [`push`](Solution::push), [`marginals`](Solution::marginals) and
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
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Solution> {
        let problems = std::slice::from_ref(problem);
        Ok(self.solve_batch_distributed(cluster, problems, progress)?.remove(0))
    }

    /// [`Solver::solve_distributed`] for several problems, each of which is split by its rows.
    ///
    /// That suits large problems. Many small ones are solved sooner if each rank calls
    /// [`Solver::solve_batch`] with some of them.
    ///
    /// # Errors
    /// As [`Solver::solve_distributed`], for the first problem that has one.
    pub fn solve_batch_distributed(
        &self,
        cluster: &Cluster,
        problems: &[Problem],
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Solution>> {
        let solve = || {
            let (mut call, joined) = self.join(cluster, problems)?;
            let pose = |whole: &Joined| Ok(Posed::of(&whole.stated, whole.normalized(cluster)?));
            let mut core = Core::default();
            core.load(each_problem(&joined, pose)?);
            if let Some(checkpoints) = &self.checkpoints {
                call.journal = Some(checkpoints.open(&mut core, Some(cluster.peers()))?);
            }
            block_on(call.drive(core.solve(&call), stopping_all(cluster, progress)))?;
            let share = |(solution, whole): (Solution, &Joined)| {
                solution.into_share(whole.parts[cluster.rank()].clone(), cluster.peers())
            };
            let solutions = Solution::all_of_call(core.take_solved(), &call);
            Ok(solutions.into_iter().zip(&joined).map(share).collect())
        };
        cluster.peers().conclude(solve())
    }

    /// The [divergence](Solver::divergence) of each problem, which is stated as for
    /// [`Solver::solve_distributed`]. All three of its solves are split by rows.
    ///
    /// The source is also moved on to itself, so every rank receives all the source's points. The
    /// [solution](Divergence::solution) and the [gradients](Divergence::gradients) have the rank's own
    /// rows, and all ranks must ask for the gradients together.
    ///
    /// # Errors
    /// As [`Solver::solve_distributed`] and [`Solver::divergence`], for the first problem that has one.
    pub fn divergence_batch_distributed(
        &self,
        cluster: &Cluster,
        problems: &[Problem],
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Divergence>> {
        let solve = || {
            let (call, joined) = self.join(cluster, problems)?;
            let stated = each_problem(&joined, |whole| whole.with_all_points(cluster))?;
            let mut core = Core::default();
            let method = divergence::solve(&call, &mut core, &stated);
            let mut divergences = block_on(call.drive(method, stopping_all(cluster, progress)))?;
            for (divergence, whole) in divergences.iter_mut().zip(&joined) {
                divergence.keep_rows(whole.parts[cluster.rank()].clone(), cluster.peers());
            }
            Ok(divergences)
        };
        cluster.peers().conclude(solve())
    }

    /// [`Solver::gromov`] for points, which are stated as for [`Solver::solve_distributed`]: each rank has
    /// its own rows of the source's points, weights, features and start.
    ///
    /// Every rank receives all the source's points, and each transport is split by rows. The result has the
    /// rank's own rows. All ranks must ask for its [gradients](GromovSolution::gradients) and for
    /// [`apply_transpose`](GromovSolution::apply_transpose) together.
    ///
    /// # Errors
    /// As [`Solver::solve_distributed`] and [`Solver::gromov`]. Matrices of distances or of costs are refused.
    pub fn gromov_distributed(
        &self,
        cluster: &Cluster,
        problem: &GromovProblem,
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<GromovSolution> {
        let solve = || {
            let (mut call, own) = self.begin(cluster, 1)?;
            let (whole, parts) = join_gromov(problem, cluster)?;
            call.choice =
                on_ranks(cluster, own, parts.iter().map(|rows| rows.len() as f64).collect());
            let peers = cluster.peers();
            let method = gromov::solve(&call, &whole, Some(&*peers));
            let solution = block_on(call.drive(method, stopping_all(cluster, progress)))?;
            Ok(solution.into_share(parts[cluster.rank()].clone(), cluster.peers()))
        };
        cluster.peers().conclude(solve())
    }

    /// Begins a call on all ranks together, and makes one problem out of each that they have stated.
    fn join(&self, cluster: &Cluster, problems: &[Problem]) -> Result<(Call, Vec<Joined>)> {
        let (mut call, own) = self.begin(cluster, problems.len())?;
        let joined = each_problem(problems, |problem| Joined::new(problem, cluster))?;
        let rows_of = |rank: usize| joined.iter().map(|whole| whole.parts[rank].len() as f64).sum();
        call.choice = on_ranks(cluster, own, (0..cluster.size()).map(rows_of).collect());
        Ok((call, joined))
    }

    /// Checks that all ranks make the same call, for so many problems. Also returns where this rank works.
    fn begin(&self, cluster: &Cluster, problems: usize) -> Result<(Call, Placement)> {
        let call = self.call(Waiting::Blocking)?;
        require!(
            self.settings.relaxation != Relaxation::Guaranteed,
            "a guaranteed omega needs all the costs in one place, so a distributed solve has none"
        );
        // A problem that is worth a cluster is worth a GPU, and ranks must not choose by their own rows.
        let Placement { processor: own, refines } =
            block_on(async { Ok(call.placement(f64::MAX).await) })?;
        let of_text = |text: String| digest(text.bytes().map(f64::from));
        cluster.require_same(&[
            ("the release of the solver", of_text(env!("CARGO_PKG_VERSION").into())),
            ("the settings", of_text(format!("{:?}", self.settings))),
            (
                "the backend, or in whether it has found a GPU",
                of_text(format!("{} {:?} {refines}", own.backend(), own.speeds())),
            ),
            ("whether it keeps checkpoints", self.checkpoints.is_some().into()),
            ("the number of problems", problems as u64),
        ])?;
        Ok((call, Placement { processor: own, refines }))
    }
}

/// All ranks as one processor, with these shares of the rows.
fn on_ranks(cluster: &Cluster, own: Placement, shares: Vec<f64>) -> Choice {
    let ranks = Ranks { cluster: cluster.clone(), own: own.processor, shares };
    Choice::Fixed(Placement { processor: Processor::Team(Arc::new(ranks)), refines: own.refines })
}

/// A callback whose `Break` on one rank stops all of them. So does an error, which the cluster keeps.
fn stopping_all(
    cluster: &Cluster,
    mut progress: impl FnMut(&Progress) -> ControlFlow<()>,
) -> impl FnMut(&Progress) -> ControlFlow<()> {
    move |now| match cluster.any(progress(now).is_break()) {
        Ok(false) => ControlFlow::Continue(()),
        _ => ControlFlow::Break(()),
    }
}
