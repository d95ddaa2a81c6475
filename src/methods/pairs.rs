//! The values of all pairs among a list of measures. Pairs are solved some at a time, and only their values
//! are kept.

use super::exact;
use crate::core::{Call, Core, Posed};
use crate::error::{Result, Status};
use crate::geometry::Side;
use crate::linalg::Matrix;
use crate::platform::threads::prelude::*;
use crate::problem::{PairValue, Pairs, PairsProblem, Problem};
use crate::solution::{Solution, empty_plan};

/// The points of the pairs that are solved together.
const POINTS_AT_A_TIME: usize = 1 << 18;

/// The result of [`Solver::all_pairs`](crate::Solver::all_pairs).
#[derive(Clone, Debug)]
#[must_use = "a solve may end without converging: look at its status"]
pub struct AllPairs {
    values: Matrix,
    unconverged: Vec<(usize, usize, Status)>,
    status: Status,
    epsilon: f64,
}

impl AllPairs {
    /// Row i holds the values from input i to each input. Those that a cancelled solve did not reach are NaN.
    pub fn values(&self) -> &Matrix {
        &self.values
    }

    /// [`Status::Converged`] if every pair has, and else the status of the first that has not.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The pairs that were solved and did not converge, each as a row, a column and a status. A divergence
    /// also rests on the pairs of its two inputs with themselves.
    pub fn unconverged(&self) -> &[(usize, usize, Status)] {
        &self.unconverged
    }

    /// The ε of all pairs, which is 0 for exact costs.
    pub fn epsilon(&self) -> f64 {
        self.epsilon
    }
}

pub(crate) async fn solve(
    call: &Call,
    problem: &PairsProblem,
    value: PairValue,
) -> Result<AllPairs> {
    let pairs = problem.checked(value)?;
    let len = pairs.len();
    let mut values = empty_plan([len; 2])?;
    values.as_mut_slice().fill(f64::NAN);
    let mut unconverged = Vec::new();

    // The diagonal comes first, so that a cancelled solve has the terms that all divergences share.
    let is_needed = |&[i, j]: &[usize; 2]| i < j || (i > j && !pairs.is_symmetric);
    let others = (0..len).flat_map(|i| (0..len).map(move |j| [i, j])).filter(is_needed);
    let mut waiting = (0..len).map(|i| [i, i]).chain(others);
    let total = if pairs.is_symmetric { len * (len + 1) / 2 } else { len * len };
    let mut finished = 0;
    while finished < total && !call.is_cancelled() {
        let group = next_group(&pairs, &mut waiting);
        let found = solve_group(&call.within(finished, total), &pairs, &group, value).await?;
        for (&[i, j], (value, status)) in group.iter().zip(found) {
            values.row_mut(i)[j] = value;
            if pairs.is_symmetric {
                values.row_mut(j)[i] = value;
            }
            if status != Status::Converged {
                unconverged.push((i, j, status));
            }
        }
        finished += group.len();
    }

    if value == PairValue::Divergence {
        let own: Vec<f64> = (0..len).map(|i| values[(i, i)]).collect();
        for i in 0..len {
            for (value, other) in values.row_mut(i).iter_mut().zip(&own) {
                *value -= (own[i] + other) / 2.0;
            }
        }
    }
    let status = match unconverged.first() {
        _ if finished < total => Status::Cancelled,
        Some(&(.., status)) => status,
        None => Status::Converged,
    };
    Ok(AllPairs { values, unconverged, status, epsilon: pairs.epsilon.unwrap_or(0.0) })
}

fn next_group(pairs: &Pairs, waiting: &mut impl Iterator<Item = [usize; 2]>) -> Vec<[usize; 2]> {
    /// What a problem takes beside its points, in points.
    const OVERHEAD: usize = 32;
    let mut group = Vec::new();
    let mut points = 0;
    while points < POINTS_AT_A_TIME
        && let Some(pair) = waiting.next()
    {
        points += pairs.points(pair) + OVERHEAD;
        group.push(pair);
    }
    group
}

/// For a divergence it gives each pair's regularised cost.
async fn solve_group(
    call: &Call,
    pairs: &Pairs<'_>,
    group: &[[usize; 2]],
    value: PairValue,
) -> Result<Vec<(f64, Status)>> {
    let problems: Vec<Problem> =
        group.par_iter().map(|&pair| pairs.problem(pair)).collect::<Result<_>>()?;
    if value == PairValue::Exact {
        let solutions = exact::solve(call, &problems).await?;
        return Ok(solutions.iter().map(|it| (it.transport_cost(), it.status())).collect());
    }
    let pose = |(&[i, j], problem): (&[usize; 2], &Problem)| match value {
        PairValue::Divergence if i == j => {
            Ok(Posed::symmetric(problem.normalized()?.mirrored(Side::Source)?))
        }
        _ => Posed::new(problem),
    };
    let mut core = Core::default();
    core.load(group.par_iter().zip(&problems).map(pose).collect::<Result<_>>()?);
    core.solve(call).await?;
    let found = |solution: Solution| match value {
        PairValue::Divergence => (solution.regularized_cost(), solution.status()),
        _ => (solution.transport_cost(), solution.status()),
    };
    Ok(core.take_solved().into_iter().map(Solution::new).map(found).collect())
}
