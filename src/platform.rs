//! All that the library asks of the system beyond its thread pool: a clock, and ways to wait.

use std::sync::OnceLock;
use std::sync::mpsc::{Sender, channel};
pub use std::time::Instant;

pub use pollster::block_on;

use crate::error::{Error, Result};

/// How a caller passes the time while a device works.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Waiting {
    Blocking,
    Yielding,
}

impl Waiting {
    /// Lets others have the thread between two rounds, where there is only one.
    pub async fn pause(self) {}
}

type Poll = Box<dyn FnOnce() + Send>;

/// Stands in for a browser's event loop. Native wgpu runs callbacks only inside a poll of the
/// device, so while a future sleeps, something else has to poll. Its thread starts with the first
/// such poll, and ends when this is dropped.
#[derive(Default)]
pub struct Poller(OnceLock<Option<Sender<Poll>>>);

impl Poller {
    pub fn run(&self, poll: impl FnOnce() + Send + 'static) -> Result<()> {
        let sender = self.0.get_or_init(|| {
            let (sender, polls) = channel::<Poll>();
            let thread = std::thread::Builder::new().name("sinkhorn poller".into());
            thread.spawn(|| polls.into_iter().for_each(|poll| poll())).ok().map(|_| sender)
        });
        let sent = sender.as_ref().and_then(|sender| sender.send(Box::new(poll)).ok());
        sent.ok_or_else(|| Error::Device("there is no thread to poll it".into()))
    }
}
