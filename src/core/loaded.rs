//! Problems with their potentials and ω, for as long as their owner likes.

use std::pin::Pin;

use super::call::Call;
use super::posed::{Posed, Updates};
use super::precision::{self, KeptEngine, Task};
use super::solved::Solved;
use crate::control::{Report, ResumePoint, Settings, Start};
use crate::error::Result;
use crate::problem::{Iterate, NormalizedProblem};
use crate::run::ProblemState;

/// A list of problems, each of which is waiting to be solved or has been. A problem's *place* is its
/// index in the list. The default is for problems that are solved once.
#[derive(Default)]
pub(crate) struct Core {
    slots: Vec<Slot>,
    /// The engines of its last solves. `None` unless it is [reusable](Core::reusable), so that memory
    /// is freed as early as can be.
    engines: Option<Vec<KeptEngine>>,
}

enum Slot {
    Waiting(Box<Unsolved>),
    Solved(Box<Solved>),
    /// Its solve is under way, has failed, or was dropped.
    Empty,
}

struct Unsolved {
    posed: Posed,
    origin: Origin,
    /// A limit on its iterations, beside that of the settings.
    limit: u32,
}

/// What a problem's next solve goes on from.
enum Origin {
    /// The user's start, or else nothing.
    Posed,
    /// The solution of a nearby problem.
    Nearby(Start, Iterate),
    /// The last solve of this very problem, whose iterations count.
    Continued(Report, Iterate),
    /// The middle of a solve in another process.
    Resumed(ResumePoint, Iterate),
}

impl Core {
    /// For problems that will be [updated](Core::update) and solved again, in the same memory.
    pub fn reusable() -> Self {
        Self { slots: Vec::new(), engines: Some(Vec::new()) }
    }

    /// Replaces all its problems, each as by [`Core::update`].
    pub fn load(&mut self, problems: Vec<Posed>) {
        self.slots.truncate(problems.len());
        for (place, posed) in problems.into_iter().enumerate() {
            self.update(place, posed);
        }
    }

    /// Puts a problem at this place, which may be the next free one. If a problem of the same shape has
    /// been solved there, the new one starts from its potentials and ω, unless it has a start of its own.
    pub fn update(&mut self, place: usize, posed: Posed) {
        if place == self.slots.len() {
            self.slots.push(Slot::Empty);
        }
        let nearby = match &self.slots[place] {
            Slot::Solved(solved) if posed.start.is_none() => solved.start_for(&posed.problem),
            _ => None,
        };
        let origin =
            nearby.map_or(Origin::Posed, |(start, iterate)| Origin::Nearby(start, iterate));
        self.slots[place] = Slot::waiting(posed, origin);
    }

    /// Makes the next problem at this place start from nothing.
    pub fn forget(&mut self, place: usize) {
        if let Some(slot) = self.slots.get_mut(place) {
            *slot = Slot::Empty;
        }
    }

    /// Makes a waiting problem go on from where an earlier solve of it had got to.
    pub fn resume(&mut self, place: usize, resume_point: ResumePoint, iterate: Iterate) {
        if let Slot::Waiting(waiting) = &mut self.slots[place] {
            waiting.origin = Origin::Resumed(resume_point, iterate);
        }
    }

    /// Has the next solve take a problem on from where it is, by these updates, until it has had
    /// `limit` iterations in all.
    pub fn go_on(&mut self, place: usize, updates: Updates, limit: u32) {
        let slot = &mut self.slots[place];
        if let Slot::Solved(solved) = slot {
            let Solved { problem, divisors, results, report, .. } = (**solved).clone();
            let posed = Posed { problem, updates, start: None, divisors };
            *slot = Slot::waiting(posed, Origin::Continued(report, results.iterate));
        }
        if let Slot::Waiting(waiting) = slot {
            waiting.posed.updates = updates;
            waiting.limit = limit;
        }
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn problem(&self, place: usize) -> Option<&NormalizedProblem> {
        match &self.slots[place] {
            Slot::Waiting(waiting) => Some(&waiting.posed.problem),
            Slot::Solved(solved) => Some(&solved.problem),
            Slot::Empty => None,
        }
    }

    /// The iterations that a problem has had so far.
    pub fn iterations(&self, place: usize) -> u32 {
        match &self.slots[place] {
            Slot::Waiting(waiting) => match &waiting.origin {
                Origin::Continued(report, _) => report.iterations,
                Origin::Resumed(resume_point, _) => resume_point.iterations,
                _ => 0,
            },
            Slot::Solved(solved) => solved.report.iterations,
            Slot::Empty => 0,
        }
    }

    /// # Panics
    /// Unless [`Core::solve`] has succeeded since the problem was last changed.
    pub fn solved(&self, place: usize) -> &Solved {
        let Slot::Solved(solved) = &self.slots[place] else { panic!("it has not been solved") };
        solved
    }

    /// Puts back what an earlier solve had found.
    pub fn restore(&mut self, place: usize, solved: Solved) {
        self.slots[place] = Slot::Solved(Box::new(solved));
    }

    /// Hands out what it has found, and keeps a copy if it is [reusable](Core::reusable).
    pub fn take_solved(&mut self) -> Vec<Solved> {
        let keeps = self.engines.is_some();
        let take = |slot: &mut Slot| match std::mem::replace(slot, Slot::Empty) {
            Slot::Solved(solved) => {
                if keeps {
                    *slot = Slot::Solved(solved.clone());
                }
                Some(*solved)
            }
            _ => None,
        };
        self.slots.iter_mut().filter_map(take).collect()
    }

    /// Solves all waiting problems together, under the call's settings.
    pub fn solve<'a>(
        &'a mut self,
        call: &'a Call,
    ) -> Pin<Box<dyn Future<Output = Result<()>> + Send + 'a>> {
        // Boxed, so that its code is in this crate and not in each caller's.
        Box::pin(async move {
            self.solve_alike(call, Updates::Alternating).await?;
            self.solve_alike(call, Updates::Symmetric).await
        })
    }

    /// Solves the waiting problems that take these updates, since an engine does only one kind.
    async fn solve_alike(&mut self, call: &Call, updates: Updates) -> Result<()> {
        let mut tasks = Vec::new();
        for (place, slot) in self.slots.iter_mut().enumerate() {
            match std::mem::replace(slot, Slot::Empty) {
                Slot::Waiting(waiting) if waiting.posed.updates == updates => {
                    tasks.push(Task::new(place, waiting.begin(&call.settings), None));
                }
                other => *slot = other,
            }
        }
        if tasks.is_empty() {
            return Ok(());
        }
        let finished = self.slots.iter().filter(|slot| matches!(slot, Slot::Solved(_))).count();
        let part = call.within(finished, self.slots.len());
        let mode = call.settings.mode(updates == Updates::Symmetric);
        for (task, resident) in precision::solve(&part, tasks, mode, self.engines.as_mut()).await? {
            if let Some(solved) = Solved::new(task.state, resident) {
                self.restore(task.place, solved);
            }
        }
        Ok(())
    }
}

impl Slot {
    fn waiting(posed: Posed, origin: Origin) -> Self {
        Self::Waiting(Box::new(Unsolved { posed, origin, limit: u32::MAX }))
    }
}

impl Unsolved {
    /// Its state at the start of a run.
    fn begin(self, settings: &Settings) -> ProblemState {
        let Posed { problem, updates, start, divisors } = self.posed;
        let limit = self.limit.min(settings.max_iterations);
        let mut settings = settings.resolved(&problem).max_iterations(limit);
        // A measure against itself is wanted for its regularised cost, whose error is of second order.
        settings.watches_cost &=
            updates == Updates::Alternating || problem.geometry.original.is_kernel();
        let from = |problem, iterate| match updates {
            Updates::Alternating => ProblemState::new(problem, &settings, iterate, None),
            Updates::Symmetric => ProblemState::symmetric(problem, &settings, iterate),
        };
        let mut state = match (self.origin, updates) {
            (Origin::Posed, _) => from(problem, start),
            (Origin::Nearby(start, iterate), Updates::Alternating) => {
                ProblemState::nearby(problem, &settings, start, iterate.potentials)
            }
            (Origin::Nearby(start, iterate), Updates::Symmetric) => {
                // Symmetric updates have no warm-up that could bridge two values of ε.
                let fits = problem.stats.is_balanced()
                    && matches!(start, Start::Nearby { epsilon, .. } if epsilon == problem.stats.epsilon);
                from(problem, fits.then_some(iterate))
            }
            (Origin::Resumed(resume_point, iterate), Updates::Alternating) => {
                ProblemState::resumed(problem, &settings, resume_point, iterate)
            }
            (
                Origin::Resumed(ResumePoint { iterations, newton_steps, history, .. }, iterate)
                | Origin::Continued(Report { iterations, newton_steps, history, .. }, iterate),
                _,
            ) => {
                let mut state = from(problem, Some(iterate));
                state.controller.count_from(iterations, newton_steps, history);
                state
            }
        };
        state.divisors = divisors;
        state
    }
}
