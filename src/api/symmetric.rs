//! Symmetric kernels between equal weights, which have a scaling with u = v.
//!
//! The iteration for a measure against itself finds that scaling, and mostly within tens of steps. It is
//! slow only where the pattern is nearly bipartite. Then the usual solve comes first, and the mean of its
//! two potentials is a start that leaves next to nothing to do.

use std::ops::ControlFlow;

use super::batch::Call;
use super::choice::Choice;
use crate::control::{Progress, Relaxation, Settings};
use crate::error::{Result, Status};
use crate::run::ProblemState;
use crate::solution::Solution;

/// The most iterations of the symmetric kind, each time.
const PATIENCE: u32 = 100;

/// Any other settings ask for the paper's iteration.
fn applies(state: &ProblemState, settings: &Settings) -> bool {
    let is_default =
        settings.relaxation == Relaxation::Auto && settings.warmup && settings.min_iterations == 0;
    is_default
        && state.problem.as_ref().is_some_and(|problem| {
            problem.geometry.original.is_kernel()
                && problem.is_symmetric()
                && problem.stats.is_balanced()
                && problem.pattern.is_none()
        })
}

impl<F: FnMut(&Progress) -> ControlFlow<()>> Call<F> {
    /// As [`Call::solve`], but gives symmetric kernels symmetric scalings.
    pub async fn solve_any(
        &mut self,
        choice: &Choice,
        states: Vec<ProblemState>,
        settings: &Settings,
    ) -> Result<Vec<Solution>> {
        if !states.iter().any(|state| applies(state, settings)) {
            return self.solve(choice, states, settings.mode(false)).await;
        }
        let mut solutions: Vec<Option<Solution>> = vec![None; states.len()];
        let within = |done: u32, most: u32| {
            settings.clone().max_iterations((settings.max_iterations - done).min(most))
        };
        let may_go_on = |solution: &Solution, status: Status| {
            solution.status() == status && solution.report().iterations < settings.max_iterations
        };

        let first = states.iter().enumerate().filter(|(_, state)| applies(state, settings));
        let (symmetric, first): (Vec<_>, Vec<_>) = first
            .filter_map(|(place, state)| Some((place, state.made_symmetric(&within(0, PATIENCE))?)))
            .unzip();
        for (&place, solution) in
            symmetric.iter().zip(self.solve(choice, first, settings.mode(true)).await?)
        {
            solutions[place] = Some(solution);
        }

        let usual =
            states.into_iter().enumerate().filter_map(|(place, state)| match &solutions[place] {
                None => Some((place, state)),
                Some(solution) => may_go_on(solution, Status::MaxIterations).then(|| {
                    (place, solution.resumed(&within(solution.report().iterations, u32::MAX)))
                }),
            });
        let (places, usual): (Vec<_>, Vec<_>) = usual.unzip();
        self.finished -= places.iter().filter(|&&place| solutions[place].is_some()).count();
        let (mut retried, mut last) = (Vec::new(), Vec::new());
        for (place, solution) in
            places.into_iter().zip(self.solve(choice, usual, settings.mode(false)).await?)
        {
            let Some(earlier) = solutions[place].replace(solution) else { continue };
            let Some(solution) = &mut solutions[place] else { continue };
            solution.follow(&earlier);
            if may_go_on(solution, Status::Converged) {
                let settings = within(solution.report().iterations, PATIENCE);
                retried.push(place);
                last.extend(solution.resumed(&settings).made_symmetric(&settings));
            }
        }

        self.finished -= last.len();
        for (place, mut solution) in
            retried.into_iter().zip(self.solve(choice, last, settings.mode(true)).await?)
        {
            if let Some(earlier) =
                solutions[place].as_mut().filter(|_| solution.status() == Status::Converged)
            {
                solution.follow(earlier);
                *earlier = solution;
            }
        }
        Ok(solutions.into_iter().flatten().collect())
    }
}
