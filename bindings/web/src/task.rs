//! Futures that JavaScript polls. So it can drop one at any time, and it sees the trap if memory runs out.

use std::ops::ControlFlow;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use js_sys::Function;
use sinkhorn_wgpu::{Error, Progress, Result};
use wasm_bindgen::prelude::*;

use crate::results::Record;
use crate::solver::forget_gpu;

/// A call that is under way.
#[wasm_bindgen]
pub struct Task(Pin<Box<dyn Future<Output = Result<JsValue>>>>);

struct Callback(Function);

impl Wake for Callback {
    fn wake(self: Arc<Self>) {
        drop(self.0.call0(&JsValue::NULL));
    }
}

impl Task {
    pub fn new(future: impl Future<Output = Result<JsValue>> + 'static) -> Self {
        Self(Box::pin(future))
    }
}

#[wasm_bindgen]
impl Task {
    /// Returns an [`outcome`], or nothing. In that case `wake` is called when it is worth polling again.
    pub fn poll(&mut self, wake: Function) -> JsValue {
        let waker = Waker::from(Arc::new(Callback(wake)));
        match self.0.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Pending => JsValue::UNDEFINED,
            Poll::Ready(result) => {
                if matches!(result, Err(Error::Device(_))) {
                    forget_gpu();
                }
                outcome(result)
            }
        }
    }
}

/// Returns `{ result }` or `{ kind, message }`. Nothing is thrown, so that a throw is known for a trap.
pub fn outcome(result: Result<JsValue>) -> JsValue {
    let record = Record::default();
    match result {
        Ok(result) => record.with("result", result),
        Err(error) => record.with("kind", kind(&error)).with("message", &*error.to_string()),
    }
    .into()
}

fn kind(error: &Error) -> &'static str {
    match error {
        Error::TooLarge(_) => "too_large",
        Error::NoAdapter(_) => "no_gpu",
        Error::OutOfMemory(_) => "out_of_memory",
        Error::Device(_) => "device",
        _ => "invalid_input",
    }
}

/// Passes progress on to a function that returns whether to go on.
pub fn watched(on_progress: &Function) -> impl FnMut(&Progress) -> ControlFlow<()> {
    |progress| match on_progress.call1(&JsValue::NULL, &Record::of_progress(progress).into()) {
        Ok(answer) if answer.is_truthy() => ControlFlow::Continue(()),
        _ => ControlFlow::Break(()),
    }
}
