//! What the user is told of all the tables that one command has fitted.

use sinkhorn_wgpu::Status;
use sinkhorn_wgpu::color::Fit;

use crate::failure::Outcome;
use crate::{console, settings, status};

#[derive(Default)]
pub struct Verdict {
    /// The first way in which a solve failed to converge, if one did.
    failure: Option<Status>,
    may_blotch: bool,
}

impl Verdict {
    pub fn add(&mut self, fit: &Fit) {
        if fit.status() != Status::Converged {
            self.failure.get_or_insert(fit.status());
        }
        self.may_blotch |= fit.may_blotch();
    }

    pub fn tell(self, settings: &settings::Args) -> Outcome {
        if let Some(status) = self.failure {
            console::note(format_args!(
                "warning: the solve did not converge, so the colours match less closely: {}",
                status::advice(status, settings, true)
            ));
        }
        if self.may_blotch {
            console::note(
                "note: the table is steep, and may leave patches of colour on skin and in smooth \
                 areas; --natural avoids that",
            );
        }
        Outcome::converged_if(self.failure.is_none())
    }
}
