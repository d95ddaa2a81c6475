//! What the core has found out about one problem.

use super::call::Call;
use super::posed::Posed;
use super::resident::Resident;
use crate::control::{Report, Start};
use crate::error::{Result, Status};
use crate::geometry::Side;
use crate::platform::Waiting;
use crate::problem::{Iterate, NormalizedProblem};
use crate::protocol::Query;
use crate::run::{ProblemState, Results};

/// A problem with its potentials, converged or not, and the backend that answers queries about them.
#[derive(Clone)]
pub(crate) struct Solved {
    pub problem: NormalizedProblem,
    /// The totals that `normalize` divided the weights by.
    pub divisors: Option<[f64; 2]>,
    pub results: Results,
    pub report: Report,
    pub resident: Resident,
}

impl Solved {
    /// For a state whose results have been read. `None` unless its problem is on the host.
    pub fn new(state: ProblemState, resident: Resident) -> Option<Self> {
        let ProblemState { problem, divisors, results, controller, .. } = state;
        let report = controller.into_report();
        Some(Self { problem: problem?, divisors, results, report, resident })
    }

    /// Pairs of a row and a column that are likely partners under its potentials, by the user's indices and
    /// point by point of `side`. There are none unless a device that still holds it can find them.
    pub async fn partners(&self, side: Side, waiting: Waiting) -> Result<Vec<[u32; 2]>> {
        if self.resident.solved_in.is_none() {
            return Ok(Vec::new());
        }
        let query = Query { partners: Some(side), ..Query::default() };
        let potentials = &self.results.iterate.potentials;
        let pairs = self.resident.query(&self.problem, potentials, query, waiting).await?.partners;
        let geometry = &self.problem.geometry;
        let users = |pair: [u32; 2]| {
            Side::BOTH.map(|side| geometry.user_index(side, pair[side] as usize) as u32)
        };
        Ok(pairs.into_iter().map(users).collect())
    }

    /// Takes a problem's start, or else potentials of 0, for its solution, so that this plan can be queried.
    pub async fn at_start(call: &Call, posed: Posed) -> Self {
        let Posed { problem, start, divisors, .. } = posed;
        let processor = call.placement(problem.work()).await.processor;
        let device = processor.name().into();
        let resident = Resident::of_call(call, processor, device);
        let iterate = start.unwrap_or_else(|| problem.normalise(|_, _| 0.0));
        Self {
            report: Report::unstarted(Status::MaxIterations, problem.stats.epsilon, 1.0),
            results: Results { iterate, ..Results::default() },
            problem,
            divisors,
            resident,
        }
    }

    /// How another problem can start from it, with the potentials in that problem's order.
    pub(super) fn start_for(&self, next: &NormalizedProblem) -> Option<(Start, Iterate)> {
        let earlier = &self.problem.geometry;
        let Iterate { potentials, bias } = &self.results.iterate;
        // An error of 2 is that of an empty plan.
        let is_useful = earlier.shape() == next.geometry.shape()
            && self.report.marginal_error < 2.0
            && potentials.iter().flatten().all(|potential| potential.is_finite());
        let epsilon = self.report.history.last().filter(|_| is_useful)?.epsilon;
        let potentials = Side::BOTH.map(|side| {
            next.geometry.sort(side, &earlier.unsort(side, potentials[side].clone(), 1), 1)
        });
        let start = Start::Nearby { bias: *bias, epsilon, omega: self.report.omega };
        Some((start, Iterate { potentials, bias: *bias }))
    }
}
