//! Runs the library without the GIL, under Ctrl-C, and in processes that were forked.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Duration;

use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use sinkhorn_wgpu::{Error, Progress};

/// How often Python gets to look at its signals, and to draw progress.
const HEARTBEAT: Duration = Duration::from_millis(50);

pub type Callback<'a> = &'a mut dyn FnMut(&Progress) -> ControlFlow<()>;

pub fn exception(error: Error) -> PyErr {
    match error {
        Error::InvalidInput(_) | Error::TooLarge(_) => PyValueError::new_err(error.to_string()),
        Error::OutOfMemory(_) => PyMemoryError::new_err(error.to_string()),
        _ => PyRuntimeError::new_err(error.to_string()),
    }
}

/// Whether this process is a fork of the one that first asked.
pub fn is_forked() -> bool {
    static FIRST: OnceLock<u32> = OnceLock::new();
    *FIRST.get_or_init(std::process::id) != std::process::id()
}

/// A fork has none of its parent's threads, so it gets a pool of its own. Those that it has inherited
/// are never dropped, which would wait for them.
fn in_pool<T: Send>(work: impl FnOnce() -> T + Send) -> PyResult<T> {
    static POOL: Mutex<Option<(u32, &'static ThreadPool)>> = Mutex::new(None);
    if !is_forked() {
        return Ok(work());
    }
    let mut place = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    let process = std::process::id();
    let pool = match *place {
        Some((owner, pool)) if owner == process => pool,
        _ => Box::leak(Box::new(
            ThreadPoolBuilder::new()
                .build()
                .map_err(|error| PyRuntimeError::new_err(error.to_string()))?,
        )),
    };
    *place = Some((process, pool));
    drop(place);
    Ok(pool.install(work))
}

/// For work that takes a pass or two.
pub fn detached<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> sinkhorn_wgpu::Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| in_pool(work))?.map_err(exception)
}

/// For a solve. It runs on a thread of its own, since only this one sees signals. An exception from a
/// signal's handler or from `progress` cancels it at its next measurement, and is raised then.
pub fn watched<T: Send>(
    py: Python<'_>,
    progress: Option<&Py<PyAny>>,
    work: impl FnOnce(Callback) -> sinkhorn_wgpu::Result<T> + Send,
) -> PyResult<T> {
    let latest = Mutex::new(None);
    let is_cancelled = AtomicBool::new(false);
    let mut note = |now: &Progress| {
        *latest.lock().unwrap_or_else(PoisonError::into_inner) =
            Some((now.iterations, now.marginal_error, now.finished, now.total));
        if is_cancelled.load(Ordering::Relaxed) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    };
    let beat = |py: Python<'_>| {
        py.check_signals()?;
        let now = latest.lock().unwrap_or_else(PoisonError::into_inner).take();
        progress.zip(now).map_or(Ok(()), |(progress, now)| progress.call1(py, now).map(drop))
    };
    let outcome = py.detach(|| {
        std::thread::scope(|scope| {
            let (sender, receiver) = channel();
            scope.spawn(move || sender.send(in_pool(|| work(&mut note))).ok());
            loop {
                match receiver.recv_timeout(HEARTBEAT) {
                    Ok(outcome) => return outcome,
                    Err(RecvTimeoutError::Timeout) => Python::attach(beat)
                        .inspect_err(|_| is_cancelled.store(true, Ordering::Relaxed))?,
                    Err(RecvTimeoutError::Disconnected) => {
                        return Err(PyRuntimeError::new_err("the solver's thread has ended"));
                    }
                }
            }
        })
    })?;
    beat(py)?;
    outcome.map_err(exception)
}

/// Puts an argument's name in front of the library's error for its spelling.
pub fn parsed<T>(argument: &str, outcome: Result<T, Error>) -> PyResult<T> {
    outcome.map_err(|error| PyValueError::new_err(format!("{argument}: {error}")))
}
