use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::instance::Instance;
use super::search::{Costs, Wanted};
use crate::backend::Backend;
use crate::error::{Error, Result, Status};
use crate::geometry::{Side, no_points};
use crate::linalg::{Matrix, add_scaled};
use crate::solution::{Draws, empty_plan};

/// The result of an [exact solve](crate::Solver::exact): a sparse plan, and potentials that prove how good
/// it is.
///
/// The plan is a vertex of the set of all plans, so it has fewer than m + n entries. Between equally many
/// points of equal weight it is a [matching](ExactSolution::matching).
#[derive(Clone)]
#[must_use = "a problem may have no solution: look at the status"]
pub struct ExactSolution {
    pub(super) status: Status,
    pub(super) note: Option<String>,
    pub(super) entries: Vec<(usize, usize, f64)>,
    pub(super) potentials: [Vec<f64>; 2],
    pub(super) transport_cost: f64,
    pub(super) gap: f64,
    pub(super) solve_time: Duration,
    /// With only its target's members, to which the map sends the points that have no entry.
    instance: Instance,
    sweeps: Sweeps,
    passes: u32,
}

/// The entropic solve that gave an exact one its start, if there was one.
#[derive(Clone, Default)]
pub(super) struct Sweeps {
    pub iterations: u32,
    pub processor: Option<(Backend, Arc<str>)>,
}

impl ExactSolution {
    pub(super) fn without_a_plan(instance: &Instance, sweeps: Sweeps, passes: u32) -> Self {
        Self {
            status: Status::NoSolution,
            note: None,
            entries: Vec::new(),
            potentials: instance.geometry.shape().map(|len| vec![0.0; len]),
            transport_cost: f64::INFINITY,
            gap: f64::INFINITY,
            solve_time: Duration::ZERO,
            instance: Instance {
                geometry: instance.geometry.clone(),
                members: [Vec::new(), instance.members[1].clone()],
                units: Default::default(),
                ..*instance
            },
            sweeps,
            passes,
        }
    }

    /// How the solve ended.
    ///
    /// - [`Status::Converged`]: the plan is proved optimal over all pairs, to rounding, or within the
    ///   [`gap_tolerance`](crate::Settings::gap_tolerance).
    /// - [`Status::Cancelled`]: the plan is feasible, and within the [gap](ExactSolution::gap) of the optimum.
    /// - [`Status::NoSolution`]: forbidden pairs leave no plan. There are no entries, the cost and the gap
    ///   are infinite, and the [note](ExactSolution::note) says why.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The solution itself, if it has converged.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] with the note if there is no plan, and [`Error::NotConverged`] if the solve
    /// was cancelled.
    pub fn converged(self) -> Result<Self> {
        match (self.status, &self.note) {
            (Status::Converged, _) => Ok(self),
            (_, Some(note)) => Err(Error::InvalidInput(note.clone())),
            (status, None) => Err(Error::NotConverged {
                status,
                iterations: self.iterations(),
                marginal_error: 0.0,
            }),
        }
    }

    /// Under [`Status::NoSolution`], a sentence that names the rows and columns to blame.
    pub fn note(&self) -> Option<&str> {
        self.note.as_deref()
    }

    /// ⟨P, C⟩.
    pub fn transport_cost(&self) -> f64 {
        self.transport_cost
    }

    /// The cost less the dual value of the potentials. No plan is cheaper than this one by more.
    pub fn gap(&self) -> f64 {
        self.gap
    }

    /// The sum of the plan.
    pub fn mass(&self) -> f64 {
        self.entries.iter().fold(0.0, |total, (_, _, mass)| total + mass)
    }

    /// f, with fᵢ + gⱼ ≤ Cᵢⱼ for every pair, to rounding, and ⟨a, f⟩ = 0.
    ///
    /// The dual value is ⟨a, f⟩ + ⟨b, g⟩. In [partial transport](crate::Problem::mass) it is
    /// mass·(F + G) − ⟨a, F − f⟩ − ⟨b, G − g⟩, where F and G are the largest f and g.
    pub fn source_potential(&self) -> &[f64] {
        &self.potentials[0]
    }

    /// g; see [`ExactSolution::source_potential`].
    pub fn target_potential(&self) -> &[f64] {
        &self.potentials[1]
    }

    /// The positive entries of the plan, each as a row, a column and a mass, by row and then by column.
    pub fn sparse_plan(&self) -> &[(usize, usize, f64)] {
        &self.entries
    }

    /// The dense plan. Unlike everything else it takes memory in proportion to m × n.
    ///
    /// # Errors
    /// [`Error::TooLarge`] beyond 2³⁰ entries, or if the memory cannot be had.
    pub fn plan(&self) -> Result<Matrix> {
        let mut plan = empty_plan(self.instance.geometry.shape())?;
        for &(i, j, mass) in &self.entries {
            plan.row_mut(i)[j] = mass;
        }
        Ok(plan)
    }

    /// For each source its target, if every source has exactly one and no two have the same.
    pub fn matching(&self) -> Option<Vec<usize>> {
        let [m, n] = self.instance.geometry.shape();
        let mut is_taken = vec![false; n];
        let target = |(row, &(i, j, _)): (usize, &(usize, usize, f64))| {
            (i == row && !std::mem::replace(&mut is_taken[j], true)).then_some(j)
        };
        let targets: Vec<_> = self.entries.iter().enumerate().map(target).collect::<Option<_>>()?;
        (targets.len() == m).then_some(targets)
    }

    /// The barycentric map: for each source point or cell, the mean of where its mass goes. A point that
    /// sends nothing goes to the target that the potentials make cheapest for it.
    ///
    /// # Errors
    /// If the problem is a cost matrix.
    pub fn map(&self) -> Result<Matrix> {
        let Instance { geometry, members: [_, targets], .. } = &self.instance;
        let places =
            geometry.original.ground().positions(Side::Target).ok_or_else(|| no_points("a map"))?;
        let mut map = Matrix::zeros(geometry.len(Side::Source), places.columns());
        let mut is_idle = vec![true; map.rows()];
        for row in self.entries.chunk_by(|a, b| a.0 == b.0) {
            let total: f64 = row.iter().map(|(_, _, mass)| mass).sum();
            for &(i, j, mass) in row {
                add_scaled(map.row_mut(i), mass / total, places.row(j));
                is_idle[i] = false;
            }
        }
        let idle: Vec<u32> =
            (0..).zip(is_idle).filter_map(|(i, is_idle)| is_idle.then_some(i)).collect();
        if !idle.is_empty() {
            let g = self.instance.reduce(Side::Target, &self.potentials[1]);
            for pair in
                Costs::new(geometry, [&idle, targets]).partners(Wanted::best(Side::Source, &g))
            {
                let target = places.row(targets[pair.column as usize] as usize);
                map.row_mut(idle[pair.row as usize] as usize).copy_from_slice(target);
            }
        }
        Ok(map)
    }

    /// Pairs of a source and a target, drawn independently with the plan's probabilities. The same seed
    /// gives the same pairs.
    ///
    /// # Errors
    /// If there is no plan, or no memory for so many pairs.
    pub fn sample(&self, count: usize, seed: u64) -> Result<Vec<(usize, usize)>> {
        let mut pairs = Draws::room_for(count)?;
        let draws = Draws::new(self.entries.iter().map(|&(_, _, mass)| mass))?;
        pairs.extend((0..count).map(|draw| {
            let (i, j, _) = self.entries[draws.pick(seed, draw as u64)];
            (i, j)
        }));
        Ok(pairs)
    }

    /// The entropic iterations that gave it a start, if there were any, and its passes over the pairs.
    pub fn iterations(&self) -> u32 {
        self.sweeps.iterations + self.passes
    }

    /// The backend of those iterations, or [`Backend::Cpu`]. The proof is always the CPU's, in f64.
    pub fn backend(&self) -> Backend {
        self.sweeps.processor.as_ref().map_or(Backend::Cpu, |(backend, _)| *backend)
    }

    /// A description of that backend's hardware, for people.
    pub fn device(&self) -> &str {
        self.sweeps.processor.as_ref().map_or("CPU", |(_, device)| device)
    }

    /// The time from the problems to their plans, for the whole batch. Opening a device and compiling
    /// shaders are left out.
    pub fn solve_time(&self) -> Duration {
        self.solve_time
    }
}

impl fmt::Debug for ExactSolution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ExactSolution")
            .field("status", &self.status)
            .field("transport_cost", &self.transport_cost)
            .field("gap", &self.gap)
            .field("entries", &self.entries.len())
            .finish_non_exhaustive()
    }
}
