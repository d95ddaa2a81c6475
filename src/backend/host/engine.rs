//! A batch of problems on the host. It does the work when it is submitted.

use super::iteration::Iteration;
use super::{Kernel, PARALLEL_WORK};
use crate::error::Result;
use crate::platform::threads::{self, prelude::*};
use crate::problem::NormalizedProblem;
use crate::protocol::{Engine, Mode, Reply, Request};

pub(crate) type MakeKernel = Box<dyn FnMut(&NormalizedProblem) -> Box<dyn Kernel> + Send>;

pub(crate) struct HostEngine {
    mode: Mode,
    /// Makes a `make_kernel`, which keeps count of the memory that one batch has taken.
    kernels_for: fn(Mode) -> MakeKernel,
    make_kernel: MakeKernel,
    problems: Vec<Option<Box<Iteration>>>,
    replies: Vec<Reply>,
}

impl HostEngine {
    pub fn new(mode: Mode, kernels_for: fn(Mode) -> MakeKernel) -> Self {
        let make_kernel = kernels_for(mode);
        Self { mode, kernels_for, make_kernel, problems: Vec::new(), replies: Vec::new() }
    }

    /// The kernel that it would give a problem.
    pub fn kernel(&mut self, problem: &NormalizedProblem) -> Box<dyn Kernel> {
        (self.make_kernel)(problem)
    }
}

impl Engine for HostEngine {
    fn submit(&mut self, requests: Vec<(usize, Request)>) -> Result<()> {
        let mut work = 0.0;
        for (index, request) in &requests {
            if let Request::Load { problem, .. } = request {
                self.problems.resize_with(self.problems.len().max(index + 1), || None);
                let mut kernel = self.kernel(problem);
                if let Some(earlier) = self.problems[*index].take() {
                    kernel.take_memory(earlier.into_kernel());
                }
                let iteration = Iteration::new(problem, self.mode, kernel);
                self.problems[*index] = Some(Box::new(iteration));
            } else if !matches!(request, Request::Set(_)) {
                work += self.problems[*index]
                    .as_ref()
                    .map_or(0.0, |iteration| iteration.work() + 1000.0);
            }
        }
        let mut problems = self.problems.iter_mut();
        let mut next = 0;
        let asked = requests.iter().filter_map(|(index, request)| {
            let skipped = index - std::mem::replace(&mut next, index + 1);
            Some((problems.nth(skipped)?, request))
        });
        self.replies = if work >= PARALLEL_WORK {
            let asked: Vec<_> = asked.collect();
            // Entering the pool once keeps its threads awake between the passes of a burst.
            threads::scope(|_| asked.into_par_iter().map(serve).collect())
        } else {
            asked.map(serve).collect()
        };
        Ok(())
    }

    fn poll(&mut self) -> Result<Option<Vec<Reply>>> {
        Ok(Some(std::mem::take(&mut self.replies)))
    }

    fn reuse(&mut self, _: &[&NormalizedProblem], mode: Mode) -> Result<bool> {
        self.mode = mode;
        self.make_kernel = (self.kernels_for)(mode);
        self.replies.clear();
        Ok(true)
    }
}

fn serve((place, request): (&mut Option<Box<Iteration>>, &Request)) -> Reply {
    let iteration = place.as_mut().expect("a problem is loaded before anything is asked of it");
    match request {
        Request::Load { .. } => Reply::Done,
        Request::Set(potentials) => {
            iteration.set(potentials);
            Reply::Done
        }
        Request::Iterate(burst) => Reply::Measurement(iteration.run_burst(burst)),
        Request::Evaluate(burst, g) => {
            let (measurement, evaluation) = iteration.evaluate(burst, g.as_deref());
            Reply::Evaluation(measurement, evaluation)
        }
        Request::Read(query) => {
            let readout = iteration.read(query);
            place.take_if(|_| query.is_last);
            Reply::Readout(readout)
        }
        Request::Import(_) | Request::Download | Request::Normalize { .. } => {
            unreachable!("only a job has buffers, and it runs on their device")
        }
    }
}
