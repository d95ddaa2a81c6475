//! An app's command encoder, lent to the batches that wait on this thread during one step of a job.
//!
//! A method owns its batches, so a [`MethodJob`](crate::MethodJob) cannot hand them the encoder. It
//! leaves the encoder here while it polls the method. A batch that finds one records into it, where it
//! would otherwise submit by itself.

use std::cell::RefCell;
use std::task::Waker;

use wgpu::CommandEncoder;

use crate::backend::gpu::device::handle::Gpu;
use crate::error::Result;

thread_local! {
    static LOAN: RefCell<Option<Loan>> = const { RefCell::new(None) };
}

struct Loan {
    gpu: Gpu,
    encoder: CommandEncoder,
    /// The pairs that may still be recorded.
    budget: u64,
    /// Those of the futures that wait for the next step.
    wakers: Vec<Waker>,
}

/// Gives the encoder back when it is dropped, even by a panic.
struct Lender<'a> {
    encoder: &'a mut CommandEncoder,
    wakers: &'a mut Vec<Waker>,
    /// That of a job whose method is stepping this one.
    outer: Option<Loan>,
}

impl Drop for Lender<'_> {
    fn drop(&mut self) {
        if let Some(loan) = LOAN.replace(self.outer.take()) {
            *self.encoder = loan.encoder;
            *self.wakers = loan.wakers;
        }
    }
}

/// Lends the encoder for as long as `poll` runs. It first wakes the futures that the last step has left
/// in `wakers`.
pub(crate) fn lend<T>(
    gpu: &Gpu,
    encoder: &mut CommandEncoder,
    budget: u64,
    wakers: &mut Vec<Waker>,
    poll: impl FnOnce() -> T,
) -> T {
    for waker in wakers.drain(..) {
        waker.wake();
    }
    let placeholder = gpu.device().create_command_encoder(&Default::default());
    let loan = Loan {
        gpu: gpu.clone(),
        encoder: std::mem::replace(encoder, placeholder),
        budget,
        wakers: Vec::new(),
    };
    let _lender = Lender { encoder, wakers, outer: LOAN.replace(Some(loan)) };
    poll()
}

/// The pairs that this step may still record, if an encoder of this GPU is on loan.
pub(crate) fn budget(gpu: &Gpu) -> Option<u64> {
    LOAN.with_borrow(|loan| {
        loan.as_ref().filter(|loan| loan.gpu.is_same(gpu)).map(|loan| loan.budget)
    })
}

/// Passes the encoder and its budget to a function that returns the pairs which it has recorded.
pub(crate) fn record(record: impl FnOnce(&mut CommandEncoder, u64) -> Result<u64>) -> Result<()> {
    LOAN.with_borrow_mut(|loan| {
        if let Some(Loan { encoder, budget, .. }) = loan {
            *budget = budget.saturating_sub(record(encoder, *budget)?);
        }
        Ok(())
    })
}

/// Has the next step wake a future.
pub(crate) fn wake_in_the_next_step(waker: &Waker) {
    LOAN.with_borrow_mut(|loan| {
        if let Some(loan) = loan {
            loan.wakers.push(waker.clone());
        }
    });
}
