//! Turns all the ways in which wgpu fails into errors, without a handler on the device.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Duration;

use wgpu::ErrorFilter;

use crate::error::{Error, Result};
use crate::platform::Instant;

/// A device that has not answered by then never will.
const PATIENCE: Duration = Duration::from_secs(120);

/// Runs calls to wgpu inside error scopes. A lost device reaches no scope, but makes every later
/// readback fail.
pub(crate) fn guarded<T>(device: &wgpu::Device, calls: impl FnOnce() -> T) -> Result<T> {
    let filters = [ErrorFilter::Validation, ErrorFilter::Internal, ErrorFilter::OutOfMemory];
    let scopes = filters.map(|filter| device.push_error_scope(filter));
    // Scopes must be popped from the last, also on the way out of a panic.
    let outcome = catch_unwind(AssertUnwindSafe(calls));
    // Running out of memory causes validation errors, so it is the one to report.
    let errors = scopes.into_iter().zip(filters).rev().map(|(scope, filter)| pop(scope, filter));
    match (errors.fold(None, Option::or), outcome) {
        (_, Err(panic)) => resume_unwind(panic),
        (Some(error), _) => Err(error),
        (None, Ok(value)) => Ok(value),
    }
}

#[cfg(not(target_arch = "wasm32"))]
fn pop(scope: wgpu::ErrorScopeGuard, _: ErrorFilter) -> Option<Error> {
    use std::task::{Context, Poll, Waker};
    match std::pin::pin!(scope.pop()).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(error) => error.map(translate),
        Poll::Pending => None,
    }
}

/// A browser answers later. By then the work has gone on with invalid objects, so its readback fails.
#[cfg(target_arch = "wasm32")]
fn pop(scope: wgpu::ErrorScopeGuard, filter: ErrorFilter) -> Option<Error> {
    let error = scope.pop();
    // wgpu panics when it reads a browser's internal error.
    if filter != ErrorFilter::Internal {
        super::browser::listen(async move { error.await.map(translate) });
    }
    None
}

/// The cause of a failed readback, where that is known by now.
pub(crate) fn explained(failure: Error) -> Error {
    #[cfg(target_arch = "wasm32")]
    if let Some(cause) = super::browser::take_late_error() {
        return cause;
    }
    failure
}

fn translate(error: wgpu::Error) -> Error {
    match error {
        wgpu::Error::OutOfMemory { .. } => Error::OutOfMemory("an allocation failed".into()),
        // A lost device makes invalid objects without a word, and using them is an error.
        error => Error::Device(format!(
            "the device was lost, or refused a call: {}",
            one_line(&error.to_string())
        )),
    }
}

/// Returns whether the device got as far as it was asked to. This is the one call in which wgpu
/// reports a lost device by a panic, so it is the only one whose panics are caught.
pub(crate) fn poll(device: &wgpu::Device, how: wgpu::PollType) -> Result<bool> {
    match guarded(device, || catch_unwind(AssertUnwindSafe(|| device.poll(how))))? {
        Ok(Ok(_)) => Ok(true),
        Ok(Err(wgpu::PollError::Timeout)) => Ok(false),
        // A lost device takes no submit, and says nothing until it is waited for.
        Ok(Err(wgpu::PollError::WrongSubmissionIndex(..))) => Err(lost()),
        Err(panic) => match panic.downcast_ref::<String>() {
            Some(text) if text.contains("Device::poll") => Err(Error::Device(one_line(text))),
            // It came from one of the app's callbacks.
            _ => resume_unwind(panic),
        },
    }
}

/// Blocks until a submit has run.
pub(crate) fn wait_for(device: &wgpu::Device, index: &wgpu::SubmissionIndex) -> Result<()> {
    let how =
        || wgpu::PollType::Wait { submission_index: Some(index.clone()), timeout: Some(PATIENCE) };
    persist(PATIENCE, || poll(device, how()))
}

/// OpenGL gives up a wait after about two seconds, whatever it was asked for.
fn persist(patience: Duration, mut attempt: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !attempt()? {
        if start.elapsed() >= patience {
            return Err(Error::Device("the device does not answer".into()));
        }
    }
    Ok(())
}

pub(crate) fn lost() -> Error {
    Error::Device("the device was lost or destroyed".into())
}

fn one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_that_ends_early_is_taken_up_again_until_patience_runs_out() {
        let mut answers = [false, false, true].into_iter();
        assert_eq!(persist(PATIENCE, || Ok(answers.next().unwrap())), Ok(()));
        assert!(matches!(persist(Duration::ZERO, || Ok(false)), Err(Error::Device(_))));
    }

    #[test]
    fn our_own_panic_is_not_blamed_on_the_device() {
        let Some(gpu) = crate::testing::gpu() else { return };
        let outcome = catch_unwind(AssertUnwindSafe(|| guarded(gpu.device(), || panic!("a bug"))));
        assert_eq!(outcome.unwrap_err().downcast_ref(), Some(&"a bug"));
    }
}
