//! Keeps several devices at work, with a thread that waits for each.

use std::panic::resume_unwind;

use crate::error::Result;
use crate::platform::{Waiting, block_on};
use crate::protocol::{Engine, Reply, Request};

/// Does the work for all items side by side. The first stays on this thread.
pub(super) fn side_by_side<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> T + Sync,
) -> Vec<T> {
    let mut items = items.into_iter();
    let work = &work;
    let first = items.next();
    std::thread::scope(|scope| {
        let threads: Vec<_> = items.map(|item| scope.spawn(move || work(item))).collect();
        let others = threads.into_iter().map(|thread| thread.join());
        let others = others.map(|outcome| outcome.unwrap_or_else(|panic| resume_unwind(panic)));
        first.map(work).into_iter().chain(others).collect()
    })
}

/// Blocks until the replies have arrived.
pub(super) fn ask(engine: &mut dyn Engine, requests: Vec<(usize, Request)>) -> Result<Vec<Reply>> {
    engine.submit(requests)?;
    block_on(engine.replies(Waiting::Blocking))
}
