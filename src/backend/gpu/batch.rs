//! A batch on the device, as an [`Engine`]. It queues the passes that requests call for, and turns
//! what comes back into replies. Either the app records those passes, or the [`Pacer`] does.

use std::collections::HashSet;
use std::pin::Pin;
use std::time::Duration;

use super::device::handle::Gpu;
use super::device::shaders::{Averaged, Shader};
use super::memory::input::{Input, PointSource};
use super::memory::layout::{Family, Layout};
use super::passes::dispatch::Passes;
use super::passes::download::{Arrived, Decoder};
use super::passes::exchange::{Destinations, Export};
use super::queue::commands::{Command, Spent, Traffic};
use super::queue::pacer::Pacer;
use crate::error::Result;
use crate::platform::{Instant, Waiting};
use crate::protocol::{Engine, Mode, Query, Reply, Request};

pub(crate) struct GpuBatch {
    passes: Passes,
    pacer: Pacer,
    symmetric: bool,
    /// The problems that wait for a reply, and what decodes those that have anything to say.
    asked: Vec<usize>,
    decoders: Vec<Decoder>,
}

impl GpuBatch {
    /// Allocates room for the problems, each followed by its levels.
    pub fn new(gpu: &Gpu, problems: &[Input], mode: Mode) -> Result<Self> {
        let inputs = with_levels(problems);
        let layout = Layout::new(&inputs, gpu.device())?;
        let mut passes = Passes::new(gpu, inputs, layout)?;
        passes.initialise();
        Ok(Self::around(passes, mode.symmetric))
    }

    fn around(passes: Passes, symmetric: bool) -> Self {
        Self {
            pacer: Pacer::new(&passes.queue.gpu),
            passes,
            symmetric,
            asked: Vec::new(),
            decoders: Vec::new(),
        }
    }

    /// A copy in buffers of its own, which the device makes. Nothing may be queued.
    pub fn duplicate(&self) -> Result<Self> {
        let Passes { inputs, layout, residents, storage, .. } = &self.passes;
        let mut passes = Passes::new(self.gpu(), inputs.clone(), layout.clone())?;
        passes.residents.clone_from(residents);
        for (from, to) in storage.bulk().zip(passes.storage.bulk()) {
            passes.queue.push(Command::Copy { from: from.clone(), to: to.clone() });
        }
        Ok(Self::around(passes, self.symmetric))
    }

    pub fn gpu(&self) -> &Gpu {
        &self.passes.queue.gpu
    }

    /// Whether other problems would lie just where the present ones do.
    pub fn fits(&self, problems: &[Input]) -> Result<bool> {
        let (inputs, sizes) =
            (with_levels(problems), |input: &Input| (input.shape, input.dimension));
        Ok(Layout::new(&inputs, self.gpu().device())? == self.passes.layout
            && inputs.iter().map(sizes).eq(self.passes.inputs.iter().map(sizes)))
    }

    /// Puts problems that [fit](GpuBatch::fits) in place of the present ones.
    pub fn replace(&mut self, problems: &[Input]) {
        self.passes.inputs = with_levels(problems);
    }

    pub fn has_host_points(&self, index: usize) -> bool {
        self.passes.inputs[index].problem().is_some()
    }

    /// Compiles now what these problems and their outputs would have compiled in the middle of a frame.
    pub fn precompile<'a>(
        &self,
        problems: &[Input],
        outputs: impl Iterator<Item = Option<&'a Destinations>>,
        finds_spectra: bool,
    ) -> Result<()> {
        let (gpu, mut shaders) = (self.gpu(), HashSet::new());
        for (problem, to) in problems.iter().zip(outputs) {
            for input in problem.with_levels() {
                let family = Family::of(&input);
                let averages = to.is_some_and(|to| to.map.is_some()) || finds_spectra;
                let groups: [(bool, &[Shader]); 8] = [
                    (true, &[Shader::Update, Shader::Verdict, family.sweep(Averaged::Nothing)]),
                    (input.arithmetic.skipped > 0.0, &[Shader::Probe]),
                    (input.is_windowed, &[Shader::Outline]),
                    (input.level > 0, &[Shader::Collect]),
                    (input.is_imported(), &[Shader::Weights, Shader::Check]),
                    (problem.problem().is_none(), &[Shader::Points]),
                    (to.is_some_and(|to| !to.is_empty()), &[Shader::Export]),
                    (
                        averages,
                        &[Shader::Positions, Shader::Collect, family.sweep(Averaged::Values)],
                    ),
                ];
                shaders.extend(
                    groups.into_iter().filter(|group| group.0).flat_map(|group| group.1).copied(),
                );
            }
        }
        shaders
            .into_iter()
            .try_for_each(|shader| gpu.pipelines().get(gpu.device(), shader).map(drop))
    }

    pub fn export(&mut self, exports: &[Export]) -> Result<()> {
        self.passes.export(exports)?;
        if !exports.is_empty() {
            // Only the progress counts come back, to show that all this ran.
            self.passes.queue.push(Command::Fetch);
        }
        Ok(())
    }

    /// Lets go of the app's buffers. The reply to an import that this cuts short means nothing.
    pub fn abandon_exchange(&mut self) {
        self.passes.queue.abandon_exchange();
    }

    /// Whether all that was queued has been recorded, and all that was read has arrived.
    pub fn is_done(&self) -> bool {
        self.passes.queue.is_done()
    }

    /// Records a step of an app's frame.
    pub fn record(&mut self, encoder: &mut wgpu::CommandEncoder, budget: u64) -> Result<()> {
        let mut spent = Spent::default();
        // The second time is for what follows a fetch.
        (0..2).try_for_each(|_| self.passes.queue.record(encoder, budget, &mut spent))
    }

    pub fn traffic(&self) -> Traffic {
        self.passes.queue.traffic()
    }
}

impl Engine for GpuBatch {
    fn submit(&mut self, requests: Vec<(usize, Request)>) -> Result<()> {
        self.asked = requests.iter().map(|(index, _)| *index).collect();
        self.pacer.skips_blocks = requests.iter().any(|(index, request)| {
            let is_dense = matches!(request, Request::Read(Query { average: Some((_, quantity)), .. }) if quantity.needs_every_pair());
            let input = &self.passes.inputs[*index];
            (input.arithmetic.skipped > 0.0 || input.is_windowed) && !is_dense
        });
        let (passes, decoders) = (&mut self.passes, &mut self.decoders);
        let (mut loads, mut imports, mut adopted) = (Vec::new(), Vec::new(), Vec::new());
        let (mut starts, mut queries, mut orders) = (Vec::new(), Vec::new(), Vec::new());
        let mut evaluations = [Vec::new(), Vec::new()];
        for (index, request) in requests {
            match request {
                Request::Load { problem, keeps_potentials } => {
                    passes.inputs[index].epsilon = problem.stats.epsilon;
                    passes.inputs[index].points = PointSource::Host(problem);
                    loads.push(index);
                    adopted.push((index, ([1.0; 2], keeps_potentials)));
                }
                Request::Import(order) => imports.push((index, order)),
                Request::Download => decoders.push(passes.download(index)),
                Request::Normalize { totals, keeps_potentials } => {
                    adopted.push((index, (totals, keeps_potentials)))
                }
                Request::Set(potentials) => starts.push((index, potentials)),
                Request::Read(query) => queries.push((index, query)),
                Request::Evaluate(order, g) => {
                    evaluations[usize::from(g.is_some())].push((index, order, g))
                }
                Request::Iterate(order) => orders.push((index, order)),
            }
        }
        passes.upload(&loads);
        passes.adopt(&adopted)?;
        passes.set_potentials(&starts)?;
        if !imports.is_empty() {
            decoders.push(passes.import(imports)?);
        }
        if !queries.is_empty() {
            decoders.push(passes.read(queries)?);
        }
        for alike in evaluations.into_iter().filter(|alike| !alike.is_empty()) {
            decoders.push(passes.evaluate(alike)?);
        }
        if !orders.is_empty() {
            decoders.push(passes.iterate(&orders, self.symmetric)?);
        }
        if !decoders.is_empty() {
            passes.queue.push(Command::Fetch);
        }
        if self.symmetric { Ok(()) } else { passes.run_ahead(&orders) }
    }

    fn poll(&mut self) -> Result<Option<Vec<Reply>>> {
        let Some(values) = self.passes.queue.receive()? else { return Ok(None) };
        let (passes, mut arrived, asked) =
            (&mut self.passes, Arrived(&values), std::mem::take(&mut self.asked));
        let mut replies: Vec<_> = asked.iter().map(|_| Reply::Done).collect();

        for (index, reply) in
            self.decoders.drain(..).flat_map(|decode| decode(passes, &mut arrived))
        {
            replies[asked.partition_point(|&other| other < index)] = reply;
        }
        let stopped_early = |(&index, reply): (&usize, &Reply)| {
            matches!(reply, Reply::Checkpoint(_)) && !passes.residents[index].is_ahead
        };
        self.pacer.settle(asked.iter().zip(&replies).any(stopped_early));
        Ok(Some(replies))
    }

    fn wait(&mut self, waiting: Waiting) -> Pin<Box<dyn Future<Output = Result<()>> + Send + '_>> {
        Box::pin(async move {
            while let Some(idle) = self.passes.rehearsals.pop() {
                let start = Instant::now();
                self.pacer.rehearse(&mut self.passes.queue, idle, waiting).await?;
                self.passes.setup_time += start.elapsed();
            }
            self.pacer.run(&mut self.passes.queue, waiting).await
        })
    }

    fn setup_time(&self) -> Duration {
        self.passes.setup_time
    }
}

impl Drop for GpuBatch {
    fn drop(&mut self) {
        let Traffic { uploaded_bytes, priced_pairs, visited_pairs } = self.traffic();
        log::debug!(
            "a batch uploaded {uploaded_bytes} bytes, and visited {visited_pairs} of {priced_pairs} pairs"
        );
    }
}

fn with_levels(problems: &[Input]) -> Vec<Input> {
    problems.iter().flat_map(Input::with_levels).collect()
}
