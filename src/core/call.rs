//! One call of the user's: its settings, its callback, its clock, and the loop that waits for a run.
//!
//! A method does not hold the callback. It posts its progress here and yields, and [`Call::drive`]
//! passes that on. So methods are compiled once, and their futures are `Send` whatever the callback is.

use std::future::poll_fn;
use std::ops::ControlFlow;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Poll;
use std::time::Duration;

use super::choice::{Choice, Placement};
use crate::control::{Progress, STRIDE, Settings};
use crate::error::Result;
use crate::platform::{Instant, Waiting, lock};
use crate::protocol::{Engine, Traffic};
use crate::run::{Journal, Occasion, Run};

/// Clones share the clock, the callback and a cancellation.
#[derive(Clone)]
pub(crate) struct Call {
    pub choice: Choice,
    pub settings: Settings,
    pub waiting: Waiting,
    /// Writes checkpoints of its solves, if the user has asked for them.
    pub journal: Option<Arc<dyn Journal>>,
    /// Without a callback there is no need to yield with each report, which a tiny solve would notice.
    pub has_callback: bool,
    role: Role,
    start: Instant,
    shared: Arc<Mutex<Shared>>,
}

/// What the problems that are being solved are to the user.
#[derive(Clone, Copy)]
enum Role {
    /// They are the user's own.
    Whole,
    /// They are some of `total`, of which others have `finished`.
    Part { finished: usize, total: usize },
    /// They only lead up to some of those.
    WarmUp { finished: usize, total: usize },
    /// They are some of those, but may have to go on once they have converged.
    Stage { finished: usize, total: usize },
    /// They are one step of a method, whose own progress this is.
    Step(Progress),
}

#[derive(Default)]
struct Shared {
    /// The progress that the callback has yet to hear of.
    news: Option<Progress>,
    is_cancelled: bool,
    /// The time spent on opening a device and on shaders.
    setup: Duration,
    traffic: Traffic,
}

impl Call {
    pub fn new(choice: Choice, settings: Settings, waiting: Waiting) -> Self {
        Self {
            choice,
            settings,
            waiting,
            journal: None,
            has_callback: true,
            role: Role::Whole,
            start: Instant::now(),
            shared: Arc::default(),
        }
    }

    /// Awaits a method that was given this call, and shows its progress to the callback. A method that
    /// is awaited without this never returns from its first [report](Call::report).
    pub async fn drive<T>(
        &self,
        method: impl Future<Output = T>,
        mut callback: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> T {
        let mut method = pin!(method);
        poll_fn(|context| {
            loop {
                let outcome = method.as_mut().poll(context);
                let Some(progress) = self.shared().news.take() else { return outcome };
                if callback(&progress).is_break() {
                    self.cancel();
                }
            }
        })
        .await
    }

    /// For solves under other settings than the user's.
    pub fn with_settings(&self, settings: Settings) -> Self {
        Self { settings, ..self.clone() }
    }

    /// For work on other threads, which nothing drives.
    pub fn without_callback(&self) -> Self {
        Self { has_callback: false, waiting: Waiting::Blocking, ..self.clone() }
    }

    /// For solves that one rank of a cluster makes by itself. The callback involves all ranks, so it is left out.
    pub async fn without_peers(&self) -> Self {
        let Placement { processor, refines } = self.placement(f64::MAX).await;
        let choice = Choice::Fixed(Placement { processor: processor.own(), refines });
        Self { choice, ..self.without_callback() }
    }

    /// For solves of some of this call's `total` problems, of which others have `finished`.
    pub fn within(&self, finished: usize, total: usize) -> Self {
        let role = match self.role {
            Role::Whole => Role::Part { finished, total },
            Role::Part { finished: before, total } => {
                Role::Part { finished: before + finished, total }
            }
            other => other,
        };
        Self { role, ..self.clone() }
    }

    /// For solves that only give a [part](Call::within) of the user's problems a start.
    pub fn as_warm_up(&self) -> Self {
        let role = match self.role {
            Role::Part { finished, total } => Role::WarmUp { finished, total },
            other => other,
        };
        Self { role, ..self.clone() }
    }

    /// For solves of a [part](Call::within) of the user's problems that may not be their last.
    pub fn as_stage(&self) -> Self {
        let role = match self.role {
            Role::Part { finished, total } => Role::Stage { finished, total },
            other => other,
        };
        Self { role, ..self.clone() }
    }

    /// For the inner solves of a method. The callback hears this progress in place of theirs.
    pub fn as_step(&self, progress: Progress) -> Self {
        Self { role: Role::Step(self.for_the_user(progress)), ..self.clone() }
    }

    fn for_the_user(&self, own: Progress) -> Progress {
        match self.role {
            Role::Whole => own,
            Role::Part { finished, total } => {
                Progress { finished: finished + own.finished, total, ..own }
            }
            Role::WarmUp { finished, total } => {
                Progress { iterations: 0, warming_up: true, finished, total, ..own }
            }
            Role::Stage { finished, total } => Progress { finished, total, ..own },
            Role::Step(outer) => outer,
        }
    }

    /// Tells the callback, which may then cancel the call.
    pub async fn report(&self, own: Progress) {
        if !self.has_callback {
            return self.waiting.pause().await;
        }
        self.shared().news = Some(self.for_the_user(own));
        // `drive` polls again as soon as it has taken the news, so no waker is needed.
        poll_fn(|_| if self.shared().news.is_some() { Poll::Pending } else { Poll::Ready(()) })
            .await;
        self.waiting.pause().await;
    }

    pub fn cancel(&self) {
        self.shared().is_cancelled = true;
    }

    pub fn is_cancelled(&self) -> bool {
        self.shared().is_cancelled
    }

    /// The time so far, less that spent on opening a device and on shaders.
    pub fn solve_time(&self) -> Duration {
        self.start.elapsed().saturating_sub(self.shared().setup)
    }

    pub fn traffic(&self) -> Traffic {
        self.shared().traffic
    }

    /// Where to begin a batch whose half-step visits this many pairs.
    pub async fn placement(&self, work: f64) -> Placement {
        let opening = Instant::now();
        let cannot_wait =
            matches!(self.choice, Choice::Auto(_)) && !self.waiting.can_wait_for_a_device();
        let choice = if cannot_wait { &Choice::Cpu } else { &self.choice };
        let placement = choice.placement(work, self.settings.tolerance).await;
        self.shared().setup += opening.elapsed();
        placement
    }

    /// Whether sweeps over this many pairs would leave the host's cores free, and be far quicker than those.
    pub async fn has_accelerator(&self, pairs: f64) -> bool {
        self.placement(pairs).await.processor.is_gpu()
    }

    /// The loop. It takes every problem of a run to its end, and reads the results into their states.
    pub async fn run_to_end(&self, run: &mut Run, engine: &mut dyn Engine) -> Result<()> {
        let outcome = self.rounds(run, engine).await;
        let mut shared = self.shared();
        shared.setup += engine.setup_time();
        shared.traffic.add(engine.traffic());
        outcome
    }

    async fn rounds(&self, run: &mut Run, engine: &mut dyn Engine) -> Result<()> {
        run.is_cancelled = self.is_cancelled();
        // The device may steer each problem as far as it is able to.
        run.delegate(engine, |autonomy| autonomy);
        loop {
            while run.submit(engine, STRIDE)? {
                // Only in an app's frame, where this yields until the next step.
                if run.waits_for_host() {
                    engine.wait(self.waiting).await?;
                }
                while !run.receive(engine)? {
                    engine.wait(self.waiting).await?;
                }
                if let Some(progress) = run.progress() {
                    self.report(progress).await;
                    run.is_cancelled = self.is_cancelled();
                    let is_due = run.is_last_chance_to_save();
                    let occasion = if is_due { Occasion::End } else { Occasion::Round };
                    self.save(run, engine, occasion).await?;
                } else {
                    self.waiting.pause().await;
                }
            }
            if run.is_iterating() {
                self.save(run, engine, Occasion::End).await?;
            }
            if !run.next_phase() {
                return Ok(());
            }
        }
    }

    async fn save(&self, run: &mut Run, engine: &mut dyn Engine, occasion: Occasion) -> Result<()> {
        let occasion = if run.is_cancelled { Occasion::Cancellation } else { occasion };
        if let Some(journal) = &self.journal
            && journal.is_due(occasion)?
        {
            journal.save(run.snapshots(engine, self.waiting).await?);
        }
        Ok(())
    }

    fn shared(&self) -> MutexGuard<'_, Shared> {
        lock(&self.shared)
    }
}

/// The callback of a call that has none.
pub(crate) fn carry_on(_: &Progress) -> ControlFlow<()> {
    ControlFlow::Continue(())
}
