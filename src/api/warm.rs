//! The core that a [warm](crate::Solver::warm) solver keeps between its calls.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};

use crate::core::Core;
use crate::platform::lock;

/// It is empty before the first call, and while a call has the core.
#[derive(Clone, Default)]
pub(super) struct KeptCore(Arc<Mutex<Option<Core>>>);

/// The core of one call. If it is a kept one, it goes back when this is dropped.
pub(super) struct CoreOfCall {
    core: Core,
    owner: Option<KeptCore>,
}

impl CoreOfCall {
    pub fn new(owner: Option<KeptCore>) -> Self {
        let core = match &owner {
            Some(KeptCore(kept)) => lock(kept).take().unwrap_or_else(Core::reusable),
            None => Core::default(),
        };
        Self { core, owner }
    }
}

impl Drop for CoreOfCall {
    fn drop(&mut self) {
        if let Some(KeptCore(kept)) = &self.owner {
            *lock(kept) = Some(std::mem::take(&mut self.core));
        }
    }
}

impl Deref for CoreOfCall {
    type Target = Core;

    fn deref(&self) -> &Core {
        &self.core
    }
}

impl DerefMut for CoreOfCall {
    fn deref_mut(&mut self) -> &mut Core {
        &mut self.core
    }
}

impl fmt::Debug for KeptCore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeptCore").finish_non_exhaustive()
    }
}
