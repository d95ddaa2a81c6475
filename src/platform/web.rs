//! A JavaScript host. Its one thread also runs the event loop, through which a device answers.

use std::cell::Cell;
use std::cmp::Ordering;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures_intrusive::sync::ManualResetEvent;
use web_sys::MessageChannel;
use web_sys::wasm_bindgen::closure::Closure;
use web_sys::wasm_bindgen::{JsCast, JsValue};
pub use web_time::Instant;

use super::Waiting;
use crate::error::{Error, Result};

/// How long it may take to hear that a device has ended its work. Firefox looks about this often.
pub const LONGEST_LATENCY: Duration = Duration::from_millis(100);
/// Solves keep the thread for this long, and then to the end of their round.
const TURN: Duration = Duration::from_millis(10);

thread_local! {
    static TURN_BEGAN: Cell<Instant> = Cell::new(Instant::now());
}

/// Runs a future that has nothing to wait for. Any other could only hang.
pub fn block_on<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => Err(cannot_block()),
    }
}

/// There is no other thread to give the work to.
pub fn spawn(work: impl FnOnce()) {
    work();
}

/// A stable sort. A slice's own is compiled anew for each call, at a kilobyte or two of the download, where
/// all calls of this one share theirs.
pub fn sort_by<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) {
    let mut order = sorted_indices(items.len(), &|a, b| compare(&items[a], &items[b]));
    // Goes round each cycle of the permutation, and marks the places that have their item.
    for start in 0..items.len() {
        let mut place = start;
        while order[place] != start {
            let from = std::mem::replace(&mut order[place], place);
            items.swap(place, from);
            place = from;
        }
        order[place] = place;
    }
}

#[inline(never)]
fn sorted_indices(len: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut order = Vec::from_iter(0..len);
    order.sort_by(|&a, &b| compare(a, b));
    order
}

fn cannot_block() -> Error {
    Error::InvalidInput(
        "a browser cannot block while a GPU works; await the `_async` form of this call, or use the CPU"
            .into(),
    )
}

impl Waiting {
    pub fn can_wait_for_a_device(self) -> bool {
        self == Self::Yielding
    }

    /// Gives the event loop a turn between two rounds of a solve, if one is due.
    pub async fn pause(self) {
        if self == Self::Yielding
            && TURN_BEGAN.get().elapsed() > TURN
            && let Some(has_turned) = next_turn()
        {
            has_turned.wait().await;
            TURN_BEGAN.set(Instant::now());
        }
    }
}

/// A message comes back at once, where a timer takes 4 ms, and a second in a hidden tab.
fn next_turn() -> Option<Arc<ManualResetEvent>> {
    let channel = MessageChannel::new().ok()?;
    let has_turned = Arc::new(ManualResetEvent::new(false));
    channel.port2().post_message(&JsValue::NULL).ok()?;
    let port = channel.port1();
    let event = has_turned.clone();
    let on_message = Closure::once_into_js(move || {
        // An open port would keep Node running.
        port.close();
        event.set();
    });
    channel.port1().set_onmessage(Some(on_message.unchecked_ref()));
    Some(has_turned)
}

/// The browser polls its devices by itself.
#[derive(Default)]
pub struct Poller(());

impl Poller {
    pub fn run(&self, waiting: Waiting, _poll: impl FnOnce()) -> Result<()> {
        if waiting.can_wait_for_a_device() { Ok(()) } else { Err(cannot_block()) }
    }
}
