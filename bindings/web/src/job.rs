//! Warm solves between buffers, one in each frame. wgpu cannot take over a buffer that a page has made,
//! so a job has buffers of its own, which `js/job.ts` fills and empties.

use std::rc::Rc;

use js_sys::Array;
use sinkhorn_wgpu::wgpu::{Buffer, BufferDescriptor, BufferUsages};
use sinkhorn_wgpu::{DeviceArray, DeviceProblem, Error, Gpu, Job, JobState, Outputs, Result};
use wasm_bindgen::prelude::*;

use crate::fields::Fields;
use crate::results::Record;
use crate::solver::settings;
use crate::task::{Task, outcome};

/// Opens a device. The result is a [`SharedGpu`].
#[wasm_bindgen(js_name = openGpu)]
pub fn open_gpu() -> Task {
    Task::new(async { Ok(JsValue::from(SharedGpu(Gpu::open_async().await?))) })
}

/// A device that the page may use too.
#[wasm_bindgen]
pub struct SharedGpu(Gpu);

#[wasm_bindgen]
impl SharedGpu {
    /// The `GPUDevice`.
    pub fn device(&self) -> JsValue {
        self.0.device().as_webgpu().map_or(JsValue::UNDEFINED, JsValue::from)
    }

    /// The outcome's result is a [`BufferJob`].
    pub fn job(&self, problem: JsValue, options: JsValue) -> JsValue {
        outcome(BufferJob::new(&self.0, problem, options).map(JsValue::from))
    }
}

/// A job with its buffers.
#[wasm_bindgen]
pub struct BufferJob {
    gpu: Gpu,
    job: Job,
    buffers: Buffers,
}

impl BufferJob {
    fn new(gpu: &Gpu, problem: JsValue, options: JsValue) -> Result<Self> {
        let mut options = Fields::new("options", options)?;
        let settings = settings(&mut options)?;
        options.finish()?;
        let mut buffers = Buffers::default();
        let (problem, outputs) = read(gpu, problem, &mut buffers, &Buffers::default())?;
        let mut job = Job::from_buffers(gpu, &[problem], &settings)?;
        job.set_outputs(0, outputs)?;
        Ok(Self { gpu: gpu.clone(), job, buffers })
    }

    fn replace(&mut self, problem: JsValue) -> Result<JsValue> {
        let mut buffers = Buffers::default();
        let (problem, outputs) = read(&self.gpu, problem, &mut buffers, &self.buffers)?;
        self.job.update_buffers(&[problem])?;
        self.buffers = buffers;
        self.job.set_outputs(0, outputs).map(|()| JsValue::NULL)
    }

    fn submit(&mut self, budget: f64) -> Result<JsValue> {
        let mut encoder = self.gpu.device().create_command_encoder(&Default::default());
        let state = self.job.refresh(&mut encoder, budget as u64)?;
        self.gpu.queue().submit([encoder.finish()]);
        Ok((state == JobState::Finished).into())
    }
}

#[wasm_bindgen]
impl BufferJob {
    /// For each array of the problem, its name and the `GPUBuffer` that holds it with no gaps.
    pub fn buffers(&self) -> JsValue {
        let pair = |own: &Rc<OwnBuffer>| {
            let buffer = own.buffer.as_webgpu().map_or(JsValue::UNDEFINED, JsValue::from);
            Array::of2(&own.name.into(), &buffer)
        };
        self.buffers.iter().map(pair).collect::<Array>().into()
    }

    /// The outcome's result says whether the outputs are fresh.
    pub fn refresh(&mut self, budget: f64) -> JsValue {
        outcome(self.submit(budget))
    }

    /// Goes on with another problem.
    pub fn update(&mut self, problem: JsValue) -> JsValue {
        outcome(self.replace(problem))
    }

    /// Forgets the last solution.
    pub fn reset(&mut self) -> JsValue {
        outcome(self.job.reset().map(|()| JsValue::NULL))
    }

    /// Of the latest solve that has come back, if any has.
    pub fn report(&self) -> JsValue {
        let report = self.job.report(0);
        report.map_or(JsValue::UNDEFINED, |report| Record::of_report(report.status, report).into())
    }
}

type Buffers = Vec<Rc<OwnBuffer>>;

struct OwnBuffer {
    name: &'static str,
    buffer: Buffer,
}

impl Drop for OwnBuffer {
    /// A browser would keep its memory until the next garbage collection.
    fn drop(&mut self) {
        self.buffer.destroy();
    }
}

/// Reads a problem that has a count of rows in place of each array, and adds a buffer for each to
/// `buffers`. Those of `earlier` are used again where they fit.
fn read(
    gpu: &Gpu,
    problem: JsValue,
    buffers: &mut Buffers,
    earlier: &Buffers,
) -> Result<(DeviceProblem, Outputs)> {
    let mut fields = Fields::new("problem", problem)?;
    let dimension = fields.required("dimension", Fields::count)?;
    let sources = fields.required("source", Fields::count)?;
    let targets = fields.required("target", Fields::count)?;
    let mut array = |name: &'static str, rows: usize, width: usize| {
        let size = 4 * rows as u64 * width as u64;
        if size > gpu.device().limits().max_buffer_size {
            return Err(Error::TooLarge(format!("problem.{name} does not fit a buffer")));
        }
        let fitting = earlier.iter().find(|own| own.name == name && own.buffer.size() == size);
        let own = fitting.cloned().unwrap_or_else(|| {
            let buffer = gpu.device().create_buffer(&BufferDescriptor {
                label: Some(name),
                size,
                usage: BufferUsages::STORAGE,
                mapped_at_creation: false,
            });
            OwnBuffer { name, buffer }.into()
        });
        let array = DeviceArray::new(&own.buffer);
        buffers.push(own);
        Ok(array)
    };

    let mut problem = DeviceProblem::points(
        array("source", sources, dimension)?,
        array("target", targets, dimension)?,
        (sources, targets),
        dimension,
        fields.choice("cost")?.unwrap_or_default(),
        fields.required("epsilon", Fields::number)?,
    );
    let [source_rho, target_rho] = crate::problem::rho(&mut fields)?;
    problem =
        problem.rho(source_rho, target_rho).normalize(fields.flag("normalize")? == Some(true));
    if fields.count("sourceWeights")?.is_some() {
        problem = problem.source_weights(array("sourceWeights", sources, 1)?);
    }
    if fields.count("targetWeights")?.is_some() {
        problem = problem.target_weights(array("targetWeights", targets, 1)?);
    }

    let mut outputs = Outputs::default();
    if fields.count("map")?.is_some() {
        outputs = outputs.map(array("map", sources, dimension)?);
    }
    if fields.count("f")?.is_some() {
        outputs = outputs.source_potential(array("f", sources, 1)?);
    }
    if fields.count("g")?.is_some() {
        outputs = outputs.target_potential(array("g", targets, 1)?);
    }
    fields.finish().map(|()| (problem, outputs))
}
