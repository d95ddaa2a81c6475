//! Finds a browser's adapter, and hears of its device's errors, which arrive late.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_intrusive::sync::ManualResetEvent;

use crate::error::Error;

thread_local! {
    /// The first error that a scope has reported since the last was taken.
    static LATE_ERROR: RefCell<Option<Error>> = const { RefCell::new(None) };
}

/// A page is offered one adapter, or none.
pub(super) async fn candidates() -> Vec<wgpu::Adapter> {
    // Without WebGPU, making an instance panics.
    if !has_webgpu().await {
        return Vec::new();
    }
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle());
    let options = wgpu::RequestAdapterOptions {
        power_preference: wgpu::PowerPreference::HighPerformance,
        ..Default::default()
    };
    instance.request_adapter(&options).await.into_iter().collect()
}

/// wgpu's future for this is not `Send`, as those of solves must be, so it runs as a task of its own.
async fn has_webgpu() -> bool {
    let answer = Arc::new((AtomicBool::new(false), ManualResetEvent::new(false)));
    let shared = answer.clone();
    wasm_bindgen_futures::spawn_local(async move {
        let (is_supported, is_known) = &*shared;
        is_supported.store(wgpu::util::is_browser_webgpu_supported().await, Ordering::Relaxed);
        is_known.set();
    });
    let (is_supported, is_known) = &*answer;
    is_known.wait().await;
    is_supported.load(Ordering::Relaxed)
}

pub(super) fn no_adapter() -> String {
    "WebGPU is not available here; it needs a browser that has it, and a page from https or localhost"
        .into()
}

/// Keeps what a scope reports, to explain the readback that fails because of it.
pub(super) fn listen(scope: impl Future<Output = Option<Error>> + 'static) {
    wasm_bindgen_futures::spawn_local(async move {
        if let Some(error) = scope.await {
            LATE_ERROR.with_borrow_mut(|late| _ = late.get_or_insert(error));
        }
    });
}

pub(super) fn take_late_error() -> Option<Error> {
    LATE_ERROR.take()
}
