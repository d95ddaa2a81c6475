//! A system with threads, which may block.

use std::cmp::Ordering;
use std::sync::OnceLock;
use std::sync::mpsc::{Sender, channel};
use std::time::Duration;
pub use std::time::Instant;

pub use pollster::block_on;
pub use rayon::spawn;

use super::Waiting;
use crate::error::{Error, Result};

/// How long it may take to hear that a device has ended its work.
pub const LONGEST_LATENCY: Duration = Duration::ZERO;

impl Waiting {
    pub fn can_wait_for_a_device(self) -> bool {
        true
    }

    /// Other work has other threads, so a solve has no need to pause between its rounds.
    pub async fn pause(self) {}
}

type Poll = Box<dyn FnOnce() + Send>;

/// Stands in for a browser's event loop. Native wgpu runs callbacks only inside a poll of the
/// device, so while a future sleeps, something else has to poll. Its thread starts with the first
/// such poll, and ends when this is dropped.
#[derive(Default)]
pub struct Poller(OnceLock<Option<Sender<Poll>>>);

impl Poller {
    pub fn run(&self, waiting: Waiting, poll: impl FnOnce() + Send + 'static) -> Result<()> {
        if waiting == Waiting::Blocking {
            poll();
            return Ok(());
        }
        let sender = self.0.get_or_init(|| {
            let (sender, polls) = channel::<Poll>();
            let thread = std::thread::Builder::new().name("sinkhorn poller".into());
            thread.spawn(|| polls.into_iter().for_each(|poll| poll())).ok().map(|_| sender)
        });
        let sent = sender.as_ref().and_then(|sender| sender.send(Box::new(poll)).ok());
        sent.ok_or_else(|| Error::Device("there is no thread to poll it".into()))
    }
}

/// A stable sort. In a browser it is slower than a slice's own, but adds next to nothing to the download.
pub fn sort_by<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) {
    items.sort_by(compare);
}
