//! Wakes a future from one of wgpu's callbacks.

use std::sync::{Arc, OnceLock};

use futures_intrusive::sync::ManualResetEvent;

use crate::error::{Error, Result};

/// The outcome of something on the device. The first to be set stands.
#[derive(Clone)]
pub(crate) struct Signal(Arc<(OnceLock<Result<()>>, ManualResetEvent)>);

/// The end that a callback holds. If wgpu drops the callback without calling it, that is a failure.
pub(crate) struct Sender(Signal);

impl Signal {
    pub fn new() -> (Sender, Self) {
        let signal = Self(Arc::new((OnceLock::new(), ManualResetEvent::new(false))));
        (Sender(signal.clone()), signal)
    }

    pub fn set(&self, outcome: Result<()>) {
        self.0.0.get_or_init(|| outcome);
        self.0.1.set();
    }

    pub fn get(&self) -> Option<Result<()>> {
        self.0.0.get().cloned()
    }

    pub async fn wait(&self) -> Result<()> {
        self.0.1.wait().await;
        self.get().unwrap_or(Ok(()))
    }
}

impl Sender {
    pub fn send(self, outcome: Result<()>) {
        self.0.set(outcome);
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        if self.0.get().is_none() {
            let cause = "an encoder with its work was dropped, or the device was lost";
            self.0.set(Err(Error::Device(cause.into())));
        }
    }
}
