//! A batch on the device, as an [`Engine`]. It queues the passes that requests call for, and turns
//! what comes back into replies. Either the app records those passes, or the [`Pacer`] does.

use std::collections::HashSet;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use super::device::handle::Gpu;
use super::device::records::{TILE, VEC4, largest_binding};
use super::device::shaders::{Averaged, Shader, Squares};
use super::memory::input::{Input, PointSource};
use super::memory::layout::Layout;
use super::passes::dispatch::Passes;
use super::passes::download::{Arrived, Decoder};
use super::passes::exchange::{Destinations, Export};
use super::queue::commands::{Command, Spent, Volume};
use super::queue::lent_encoder;
use super::queue::pacer::Pacer;
use crate::error::{Error, Result};
use crate::geometry::{Metric, Side};
use crate::platform::{Instant, Waiting};
use crate::problem::NormalizedProblem;
use crate::protocol::{
    Autonomy, Burst, Engine, GPU_STORED_DIMENSION, Mode, Quantity, Query, Reply, Request, Traffic,
};

/// The bytes that the stored costs of a batch's wide points may take. A discrete GPU gets four times as many.
const COST_MEMORY: u64 = 256 << 20;

pub(crate) struct GpuBatch {
    passes: Passes,
    pacer: Pacer,
    /// The bytes that the costs of wide points may take.
    cost_memory: u64,
    /// The problems that wait for a reply, and the decoders that will make those replies from what
    /// is read back.
    asked: Vec<usize>,
    decoders: Vec<Decoder>,
    /// Whether an app's encoder may hold work on its buffers.
    is_in_apps_hands: bool,
}

impl GpuBatch {
    /// Allocates room for the problems, each followed by its levels.
    pub fn new(gpu: &Gpu, problems: &[Input], mode: Mode) -> Result<Self> {
        let with_costs = |cost_memory| {
            let inputs = arranged(problems, cost_memory, gpu);
            let layout = Layout::new(&inputs, gpu)?;
            let mut passes = Passes::new(gpu, inputs, layout, mode)?;
            passes.initialise();
            Ok(Self::around(passes, cost_memory))
        };
        with_costs(if gpu.is_discrete() { 4 * COST_MEMORY } else { COST_MEMORY }).or_else(|error| {
            match error {
                Error::OutOfMemory(_)
                    if problems.iter().any(|input| input.dimension >= GPU_STORED_DIMENSION) =>
                {
                    with_costs(0)
                }
                other => Err(other),
            }
        })
    }

    fn around(passes: Passes, cost_memory: u64) -> Self {
        Self {
            pacer: Pacer::new(&passes.queue.gpu),
            passes,
            cost_memory,
            asked: Vec::new(),
            decoders: Vec::new(),
            is_in_apps_hands: false,
        }
    }

    /// A copy in buffers of its own, which the device makes. Nothing may be queued.
    pub fn duplicate(&self) -> Result<Self> {
        let Passes { inputs, layout, device_states, storage, .. } = &self.passes;
        let mut passes = Passes::new(self.gpu(), inputs.clone(), layout.clone(), self.passes.mode)?;
        passes.device_states.clone_from(device_states);
        for (from, to) in storage.bulk().zip(passes.storage.bulk()) {
            passes.queue.push(Command::Copy { from: from.clone(), to: to.clone() });
        }
        Ok(Self::around(passes, self.cost_memory))
    }

    pub fn gpu(&self) -> &Gpu {
        &self.passes.queue.gpu
    }

    /// Whether other problems would lie just where the present ones do.
    pub fn fits(&self, problems: &[Input]) -> Result<bool> {
        let inputs = arranged(problems, self.cost_memory, self.gpu());
        let sizes = |input: &Input| (input.shape, input.dimension);
        Ok(Layout::new(&inputs, self.gpu())? == self.passes.layout
            && inputs.iter().map(sizes).eq(self.passes.inputs.iter().map(sizes)))
    }

    /// Puts problems that [fit](GpuBatch::fits) in place of the present ones.
    pub fn replace(&mut self, problems: &[Input], mode: Mode) {
        self.passes.inputs = arranged(problems, self.cost_memory, self.gpu());
        self.passes.mode = mode;
    }

    /// The iterations of all these problems that a budget of pairs pays for.
    pub fn affordable(&self, budget: u64, indices: impl Iterator<Item = usize>) -> u32 {
        /// However small a problem is, its half-step takes a workgroup.
        const LEAST_PAIRS: f64 = 4096.0;
        let half_steps = indices.map(|index| self.passes.inputs[index].work().max(LEAST_PAIRS));
        (budget as f64 / (2.0 * half_steps.sum::<f64>())).min(1e6) as u32
    }

    /// Makes the queries that follow be about the plan at another ε, as a restart would.
    pub fn set_epsilon(&mut self, index: usize, epsilon: f64) {
        self.passes.device_states[index].epsilon = epsilon;
    }

    pub fn has_host_points(&self, index: usize) -> bool {
        self.passes.inputs[index].problem().is_some()
    }

    /// Compiles now the shaders that the problems and their outputs will need, so that no frame has
    /// to. `problems` are the present ones, or others that [fit](GpuBatch::fits).
    pub fn precompile<'a>(
        &self,
        problems: &[Input],
        outputs: impl Iterator<Item = Option<&'a Destinations>>,
        finds_spectra: bool,
    ) -> Result<()> {
        let gpu = self.gpu();
        let mut shaders = HashSet::new();
        let mut index = 0;
        for (problem, to) in problems.iter().zip(outputs) {
            shaders.extend(self.passes.schedule_shader(index));
            for input in problem.with_levels() {
                let family = self.passes.layout.cohort_of(index).family;
                let maps = to.is_some_and(|to| to.map.is_some());
                let may_expand =
                    family.is_wide() && input.is_imported() && input.metric == Metric::Squared;
                let mut expanded = family;
                expanded.form = family.form.with_squares(Squares::Expanded);
                let projects = self.passes.projects((index, &Quantity::Position));
                for family in [family].into_iter().chain(may_expand.then_some(expanded)) {
                    let groups: [(bool, &[Shader]); 10] = [
                        (true, &[Shader::Update, Shader::Verdict, family.sweep(Averaged::Nothing)]),
                        (input.arithmetic.skipped > 0.0, &[Shader::Probe]),
                        (input.is_windowed, &[Shader::Outline]),
                        (input.level > 0, &[Shader::Collect]),
                        (
                            family.is_wide() && family.has_costs,
                            &[Shader::Tabulate(family.computing())],
                        ),
                        (input.is_imported(), &[Shader::Weights, Shader::Check]),
                        (problem.problem().is_none(), &[Shader::Points]),
                        (to.is_some_and(|to| !to.is_empty()), &[Shader::Export]),
                        (maps && projects, &[family.project(Averaged::Values)]),
                        (
                            (maps && !projects) || finds_spectra,
                            &[Shader::Positions, Shader::Collect, family.sweep(Averaged::Values)],
                        ),
                    ];
                    shaders.extend(
                        groups
                            .into_iter()
                            .filter(|group| group.0)
                            .flat_map(|group| group.1)
                            .copied(),
                    );
                }
                index += 1;
            }
        }
        shaders
            .into_iter()
            .try_for_each(|shader| gpu.pipelines().get(gpu.device(), shader).map(drop))
    }

    /// Queues a [frame](Passes::frame). With `reports` each problem gets a reply, and no earlier
    /// reply may still be out.
    pub fn frame(
        &mut self,
        bursts: &[(usize, Burst)],
        exports: &[Export],
        reports: bool,
    ) -> Result<()> {
        for &(index, _) in bursts {
            let order = self.passes.device_states[index].order.clone();
            if self.passes.inputs[index].is_imported() {
                self.passes.inputs[index].set_order(order);
            }
        }
        if let Some(decoder) = self.passes.frame(bursts, exports, reports)? {
            self.asked = bursts.iter().map(|(index, _)| *index).collect();
            self.decoders = vec![decoder];
            self.passes.queue.push(Command::Fetch);
        }
        Ok(())
    }

    /// Whether all that was queued has been recorded.
    pub fn is_recorded(&self) -> bool {
        self.passes.queue.is_empty()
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

    /// Records a step of an app's frame, and returns its pairs.
    pub fn record(&mut self, encoder: &mut wgpu::CommandEncoder, budget: u64) -> Result<u64> {
        self.is_in_apps_hands = true;
        let mut spent = Spent::default();
        // The second time is for what follows a fetch.
        (0..2).try_for_each(|_| self.passes.queue.record(encoder, budget, &mut spent))?;
        Ok(spent.pairs)
    }

    /// Records into the encoder that an app has lent, and returns in the app's next step.
    async fn wait_for_the_next_step(&mut self) -> Result<()> {
        lent_encoder::record(|encoder, budget| self.record(encoder, budget))?;
        let mut has_yielded = false;
        poll_fn(|context| {
            if std::mem::replace(&mut has_yielded, true) {
                return Poll::Ready(Ok(()));
            }
            lent_encoder::wake_in_the_next_step(context.waker());
            Poll::Pending
        })
        .await
    }

    pub fn volume(&self) -> Volume {
        self.passes.queue.volume()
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
        let passes = &mut self.passes;
        let decoders = &mut self.decoders;
        let mut loads = Vec::new();
        let mut imports = Vec::new();
        let mut adopted = Vec::new();
        let mut starts = Vec::new();
        let mut queries = Vec::new();
        let mut bursts = Vec::new();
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
                Request::Evaluate(burst, g) => {
                    evaluations[usize::from(g.is_some())].push((index, burst, g))
                }
                Request::Iterate(burst) => bursts.push((index, burst)),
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
        if !bursts.is_empty() {
            decoders.push(passes.iterate(&bursts, passes.mode.symmetric)?);
        }
        if !decoders.is_empty() {
            passes.queue.push(Command::Fetch);
        }
        if passes.mode.symmetric { Ok(()) } else { passes.run_ahead(&bursts) }
    }

    fn poll(&mut self) -> Result<Option<Vec<Reply>>> {
        let Some(values) = self.passes.queue.receive()? else { return Ok(None) };
        let passes = &mut self.passes;
        let mut arrived = Arrived(&values);
        let asked = std::mem::take(&mut self.asked);
        let mut replies: Vec<_> = asked.iter().map(|_| Reply::Done).collect();

        for (index, reply) in
            self.decoders.drain(..).flat_map(|decode| decode(passes, &mut arrived))
        {
            replies[asked.partition_point(|&other| other < index)] = reply;
        }
        let goes_on = |(&index, reply): (&usize, &Reply)| match reply {
            Reply::Measurement(measurement) => Some(
                passes.device_states[index].has_swept_ahead
                    || measurement
                        .device_progress
                        .is_some_and(|device_progress| device_progress.is_running_ahead),
            ),
            _ => None,
        };
        let going: Vec<bool> = asked.iter().zip(&replies).filter_map(goes_on).collect();
        self.pacer.settle(going.contains(&false));
        passes.queue.traffic.idle_waits += u32::from(!values.is_empty() && !going.contains(&true));
        Ok(Some(replies))
    }

    fn wait(&mut self, waiting: Waiting) -> Pin<Box<dyn Future<Output = Result<()>> + Send + '_>> {
        Box::pin(async move {
            if waiting == Waiting::Yielding && lent_encoder::budget(self.gpu()).is_some() {
                return self.wait_for_the_next_step().await;
            }
            while let Some(idle) = self.passes.rehearsals.pop() {
                let start = Instant::now();
                self.pacer.rehearse(&mut self.passes.queue, idle, waiting).await?;
                self.passes.setup_time += start.elapsed();
            }
            self.pacer.run(&mut self.passes.queue, waiting).await
        })
    }

    fn reuse(&mut self, problems: &[&NormalizedProblem], mode: Mode) -> Result<bool> {
        let inputs: Vec<_> = problems.iter().map(|problem| Input::new(problem, mode)).collect();
        let fits = self.is_done() && self.fits(&inputs)?;
        if fits {
            self.replace(&inputs, mode);
            self.passes.queue.traffic = Traffic::default();
            self.passes.setup_time = Duration::ZERO;
        }
        Ok(fits)
    }

    fn autonomy(&self, index: usize) -> Option<Autonomy> {
        let autonomy = self.passes.autonomy(index).filter(|_| !self.passes.mode.symmetric)?;
        let Some(budget) = lent_encoder::budget(self.gpu()) else { return Some(autonomy) };
        // One dispatch may hold all these iterations, and cannot be cut to fit a step.
        let affordable = self.affordable(budget, [index].into_iter()) / 2;
        Some(Autonomy { can_run_ahead: false, most_iterations: affordable, ..autonomy })
    }

    fn traffic(&self) -> Traffic {
        self.passes.queue.traffic
    }

    fn setup_time(&self) -> Duration {
        self.passes.setup_time
    }
}

impl Drop for GpuBatch {
    fn drop(&mut self) {
        // A browser would keep the memory until it next collects garbage.
        if cfg!(target_arch = "wasm32") && !self.is_in_apps_hands {
            for buffer in self.passes.storage.bulk() {
                buffer.destroy();
            }
        }
        let Volume { uploaded_bytes, priced_pairs, visited_pairs } = self.volume();
        log::debug!(
            "a batch uploaded {uploaded_bytes} bytes, and visited {visited_pairs} of {priced_pairs} pairs"
        );
    }
}

/// The problems, each followed by its levels, with the wide ones that store their costs marked.
fn arranged(problems: &[Input], mut cost_memory: u64, gpu: &Gpu) -> Vec<Input> {
    let mut inputs: Vec<_> = problems.iter().flat_map(Input::with_levels).collect();
    // Under a binding too small for a tile, points are still solved.
    let holds_a_tile = largest_binding(&gpu.device().limits()) >= VEC4 * TILE as u64;
    let mut stored = HashSet::new();
    for input in
        inputs.iter_mut().filter(|input| input.dimension >= GPU_STORED_DIMENSION && holds_a_tile)
    {
        let geometry =
            input.geometry().map(|geometry| (geometry.identity(), input.unit().to_bits()));
        let is_there = geometry.is_some_and(|geometry| stored.contains(&geometry));
        let bytes = if is_there {
            0
        } else {
            VEC4 * TILE as u64
                * input.blocks(Side::Source) as u64
                * input.blocks(Side::Target) as u64
        };
        if bytes <= cost_memory {
            input.stores_costs = true;
            cost_memory -= bytes;
            stored.extend(geometry);
        }
    }
    inputs
}
