//! Results as plain objects, which can be posted between threads and need no freeing.

use std::time::Duration;

use js_sys::{Array, Float32Array, Float64Array, Object, Reflect, Uint8ClampedArray, Uint32Array};
use sinkhorn_wgpu::{
    Analysis, Backend, Barycenter, Gradients, Matrix, Measure, Progress, Report, Solution, Status,
};
use wasm_bindgen::JsValue;

#[derive(Default)]
pub struct Record(Object);

/// What a record can hold.
pub trait Value {
    fn to_js(self) -> JsValue;
}

macro_rules! values {
    ($($type:ty => $convert:expr),+ $(,)?) => {
        $(impl Value for $type {
            fn to_js(self) -> JsValue {
                $convert(self).into()
            }
        })+
    };
}

values! {
    bool => JsValue::from,
    f64 => JsValue::from,
    u32 => JsValue::from,
    usize => JsValue::from,
    &str => JsValue::from,
    Record => JsValue::from,
    Array => JsValue::from,
    JsValue => JsValue::from,
    &[f32] => Float32Array::from,
    &[u8] => Uint8ClampedArray::from,
    &[u32] => Uint32Array::from,
    &[f64] => Float64Array::from,
    &Matrix => |matrix: &Matrix| Float64Array::from(matrix.as_slice()),
    Matrix => |matrix: Matrix| (&matrix).to_js(),
}

impl<T: Value> Value for Option<T> {
    fn to_js(self) -> JsValue {
        self.map_or(JsValue::UNDEFINED, T::to_js)
    }
}

impl From<Record> for JsValue {
    fn from(record: Record) -> Self {
        record.0.into()
    }
}

impl Record {
    /// Leaves out a value that is `None`.
    pub fn with<T: Value>(self, key: &str, value: T) -> Self {
        self.set(key, &value.to_js());
        self
    }

    fn set(&self, key: &str, value: &JsValue) {
        if !value.is_undefined() {
            drop(Reflect::set(&self.0, &key.into(), value));
        }
    }

    pub fn of_report(status: Status, report: &Report) -> Self {
        Self::default()
            .with("status", &*status.to_string())
            .with("reason", status.reason())
            .with("iterations", report.iterations)
            .with("newtonSteps", report.newton_steps)
            .with("marginalError", report.marginal_error)
            .with("epsilon", report.epsilon)
            .with("omega", report.omega)
    }

    fn with_run(self, backend: Backend, device: &str, time: Duration) -> Self {
        self.with("backend", &*backend.to_string())
            .with("device", device)
            .with("seconds", time.as_secs_f64())
    }

    /// Of one or more solves, by the status of them all and the figures of the `main` one.
    pub fn of_solves(status: Status, main: &Solution) -> Self {
        Self::of_report(status, main.report()).with_run(
            main.backend(),
            main.device(),
            main.solve_time(),
        )
    }

    pub fn of_solution(solution: &Solution) -> Self {
        Self::of_solves(solution.status(), solution)
            .with("transportCost", solution.transport_cost())
            .with("costError", solution.cost_error())
            .with("regularizedCost", solution.regularized_cost())
            .with("mass", solution.mass())
            .with("note", solution.note())
            .with("f", solution.source_potential())
            .with("g", solution.target_potential())
    }

    pub fn of_barycenter(found: &Barycenter) -> Self {
        Self::of_report(found.status(), found.report())
            .with_run(found.backend(), found.device(), found.solve_time())
            .with_measure(found.measure())
    }

    pub fn with_measure(self, measure: &Measure) -> Self {
        self.with("masses", &measure.masses[..]).with("points", measure.points.as_ref())
    }

    pub fn of_analysis(analysis: &Analysis) -> Self {
        let notes: Array = analysis.notes.iter().map(JsValue::from).collect();
        Self::default()
            .with("status", &*analysis.report.status.to_string())
            .with("thetaSquared", analysis.theta_squared)
            .with("optimalOmega", analysis.optimal_omega)
            .with("optimalRate", analysis.optimal_rate)
            .with("guaranteedOmegaMax", analysis.guaranteed_omega_max)
            .with("notes", notes)
    }

    pub fn of_progress(progress: &Progress) -> Self {
        Self::default()
            .with("iterations", progress.iterations)
            .with("marginalError", progress.marginal_error)
            .with("omega", progress.omega)
            .with("warmingUp", progress.warming_up)
            .with("finished", progress.finished)
            .with("total", progress.total)
    }
}

pub fn sparse_plan(entries: &[(usize, usize, f64)]) -> Record {
    let rows: Vec<_> = entries.iter().map(|entry| entry.0 as u32).collect();
    let columns: Vec<_> = entries.iter().map(|entry| entry.1 as u32).collect();
    let masses: Vec<_> = entries.iter().map(|entry| entry.2).collect();
    Record::default()
        .with("rows", &rows[..])
        .with("columns", &columns[..])
        .with("masses", &masses[..])
}

pub fn gradients(gradients: Gradients) -> Record {
    Record::default()
        .with("sourceWeights", &gradients.source_weights[..])
        .with("targetWeights", &gradients.target_weights[..])
        .with("source", gradients.source_points)
        .with("target", gradients.target_points)
}
