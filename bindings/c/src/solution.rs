//! Reading the results of solves.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;

use sinkhorn_wgpu::{Barycenter, Error, ExactSolution, Matrix, Solution, Status};

use crate::arguments::{free, invalid, member, not_null, room};
use crate::matrix::{read_matrix, sinkhorn_matrix, sinkhorn_output, write_output};
use crate::result::{c_string, guard, sinkhorn_result};

/// The result of an entropic solve, of an exact one, or of a barycentre, converged or not.
pub struct sinkhorn_solution {
    answer: Answer,
    note: CString,
    device: CString,
}

#[expect(clippy::large_enum_variant, reason = "each lies in a box of its own")]
pub(crate) enum Answer {
    Entropic(Solution),
    Exact(ExactSolution),
    Barycenter(Barycenter),
}

/// How a solve ended. Only CONVERGED vouches for the result.
#[repr(u32)]
pub enum sinkhorn_status {
    Converged = 0,
    /// The limit on iterations came first.
    MaxIterations = 1,
    /// The arithmetic cannot resolve so small a tolerance, or a barycentre does not settle.
    Stalled = 2,
    /// The error grew out of bounds.
    Diverged = 3,
    /// Forbidden pairs leave no plan. The solution's note says which rows and columns are to blame.
    NoSolution = 4,
    /// The progress callback asked to stop.
    Cancelled = 5,
    /// The handle is null.
    Invalid = 6,
}

/// A number that a solution has.
#[derive(Clone, Copy, Debug, bytemuck::CheckedBitPattern)]
#[repr(u32)]
pub enum sinkhorn_number {
    /// The iterations that it took.
    Iterations = 1,
    /// Entropic or exact: the sum of the plan times the costs.
    TransportCost = 2,
    /// Entropic or exact: the sum of the plan.
    Mass = 3,
    /// Entropic: the transport cost plus the entropic term, and the penalties of an unbalanced problem.
    RegularizedCost = 4,
    /// Entropic or barycentre: how far the plan's sums are from the weights, as a share of the mass.
    MarginalError = 5,
    /// Entropic or barycentre: epsilon, as it was given or chosen.
    Epsilon = 6,
    /// Exact: no plan is cheaper than this one by more.
    Gap = 7,
}

/// An array that a solution has.
#[derive(Clone, Copy, Debug, bytemuck::CheckedBitPattern)]
#[repr(u32)]
pub enum sinkhorn_array {
    /// Entropic or exact, m x d: for each source point or cell, the mean of where its mass goes.
    Map = 101,
    /// Entropic or exact, m x n: the whole plan.
    Plan = 102,
    /// Entropic or exact: a vector of m, in the units of the cost.
    SourcePotential = 103,
    /// Entropic or exact: a vector of n.
    TargetPotential = 104,
    /// Barycentre: a vector of its masses, which total 1.
    Masses = 105,
    /// Barycentre of clouds: its points, one a row.
    Points = 106,
}

/// An entry of a plan: this much mass goes from a source to a target.
#[repr(C)]
pub struct sinkhorn_entry {
    pub source: usize,
    pub target: usize,
    pub mass: f64,
}

impl From<Status> for sinkhorn_status {
    fn from(status: Status) -> Self {
        match status {
            Status::Converged => Self::Converged,
            Status::MaxIterations => Self::MaxIterations,
            Status::Diverged => Self::Diverged,
            Status::NoSolution => Self::NoSolution,
            Status::Cancelled => Self::Cancelled,
            _ => Self::Stalled,
        }
    }
}

impl sinkhorn_solution {
    pub(crate) fn new(answer: Answer) -> Self {
        let (note, device) = match &answer {
            Answer::Entropic(solution) => (solution.note(), solution.device()),
            Answer::Exact(solution) => (solution.note(), solution.device()),
            Answer::Barycenter(barycenter) => (barycenter.note(), barycenter.device()),
        };
        Self { note: c_string(note.unwrap_or_default()), device: c_string(device), answer }
    }
}

impl Answer {
    fn lacks(&self, what: &str) -> Error {
        let kind = match self {
            Self::Entropic(_) => "an entropic solution",
            Self::Exact(_) => "an exact solution",
            Self::Barycenter(_) => "this barycentre",
        };
        invalid(format!("{kind} has no {what}"))
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn sinkhorn_solution_status(
    solution: Option<&sinkhorn_solution>,
) -> sinkhorn_status {
    match solution.map(|solution| &solution.answer) {
        Some(Answer::Entropic(solution)) => solution.status().into(),
        Some(Answer::Exact(solution)) => solution.status().into(),
        Some(Answer::Barycenter(barycenter)) => barycenter.status().into(),
        None => sinkhorn_status::Invalid,
    }
}

/// A sentence for people about what stood in the solve's way, or "". It lasts as long as the solution.
#[unsafe(no_mangle)]
pub extern "C" fn sinkhorn_solution_note(solution: Option<&sinkhorn_solution>) -> *const c_char {
    solution.map_or(c"", |solution| &solution.note).as_ptr()
}

/// The hardware that did the work, for people. The string lasts as long as the solution.
#[unsafe(no_mangle)]
pub extern "C" fn sinkhorn_solution_device(solution: Option<&sinkhorn_solution>) -> *const c_char {
    solution.map_or(c"", |solution| &solution.device).as_ptr()
}

/// Sets `value` to one of the solution's numbers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_solution_number(
    solution: Option<&sinkhorn_solution>,
    number: MaybeUninit<sinkhorn_number>,
    value: Option<&mut MaybeUninit<f64>>,
) -> sinkhorn_result {
    use sinkhorn_number as Number;
    guard(|| {
        let answer = &not_null("solution", solution)?.answer;
        // SAFETY: It comes from C.
        let number = unsafe { member("number", number) }?;
        not_null("value", value)?.write(match (answer, number) {
            (Answer::Entropic(it), Number::Iterations) => it.report().iterations.into(),
            (Answer::Entropic(it), Number::TransportCost) => it.transport_cost(),
            (Answer::Entropic(it), Number::Mass) => it.mass(),
            (Answer::Entropic(it), Number::RegularizedCost) => it.regularized_cost(),
            (Answer::Entropic(it), Number::MarginalError) => it.report().marginal_error,
            (Answer::Entropic(it), Number::Epsilon) => it.report().epsilon,
            (Answer::Exact(it), Number::Iterations) => it.iterations().into(),
            (Answer::Exact(it), Number::TransportCost) => it.transport_cost(),
            (Answer::Exact(it), Number::Mass) => it.mass(),
            (Answer::Exact(it), Number::Gap) => it.gap(),
            (Answer::Barycenter(it), Number::Iterations) => it.report().iterations.into(),
            (Answer::Barycenter(it), Number::MarginalError) => it.report().marginal_error,
            (Answer::Barycenter(it), Number::Epsilon) => it.report().epsilon,
            _ => return Err(answer.lacks(&format!("{number:?}"))),
        });
        Ok(())
    })
}

/// Writes one of the solution's arrays to `output`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_solution_array(
    solution: Option<&sinkhorn_solution>,
    array: MaybeUninit<sinkhorn_array>,
    output: Option<&sinkhorn_output>,
) -> sinkhorn_result {
    use sinkhorn_array as Array;
    guard(|| {
        let answer = &not_null("solution", solution)?.answer;
        let output = not_null("output", output)?;
        // SAFETY: It comes from C.
        let array = unsafe { member("array", array) }?;
        let column = |values: &[f64]| Matrix::from_slice(values.len(), 1, values);
        let lacks = || answer.lacks(&format!("{array:?}"));
        let values = match (answer, array) {
            (Answer::Entropic(it), Array::Map) => it.map(),
            (Answer::Entropic(it), Array::Plan) => it.plan(),
            (Answer::Entropic(it), Array::SourcePotential) => column(it.source_potential()),
            (Answer::Entropic(it), Array::TargetPotential) => column(it.target_potential()),
            (Answer::Exact(it), Array::Map) => it.map(),
            (Answer::Exact(it), Array::Plan) => it.plan(),
            (Answer::Exact(it), Array::SourcePotential) => column(it.source_potential()),
            (Answer::Exact(it), Array::TargetPotential) => column(it.target_potential()),
            (Answer::Barycenter(it), Array::Masses) => column(&it.measure().masses),
            (Answer::Barycenter(it), Array::Points) => {
                it.measure().points.clone().ok_or_else(lacks)
            }
            _ => Err(lacks()),
        }?;
        // SAFETY: The caller vouches for the memory that its output describes.
        unsafe { write_output(output, &values) }
    })
}

/// Multiplies an entropic plan with `values`, without building the plan: n x k values give an m x k
/// output. With `transpose`, m x k values give n x k.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_solution_apply(
    solution: Option<&sinkhorn_solution>,
    transpose: bool,
    values: Option<&sinkhorn_matrix>,
    output: Option<&sinkhorn_output>,
) -> sinkhorn_result {
    guard(|| {
        let answer = &not_null("solution", solution)?.answer;
        let output = not_null("output", output)?;
        let Answer::Entropic(solution) = answer else { return Err(answer.lacks("products")) };
        // SAFETY: The caller vouches for the memory that its matrix describes.
        let values = unsafe { read_matrix("values", values) }?;
        let product =
            if transpose { solution.apply_transpose(values)? } else { solution.apply(values)? };
        // SAFETY: The caller vouches for the memory that its output describes.
        unsafe { write_output(output, &product) }
    })
}

/// Sets `count` to the number of the plan's entries that are above `threshold`, and writes them to
/// `entries` by source and then by target. To get only the count, pass null for `entries`. If
/// `capacity` is too small, it sets the count and fails. An exact plan has fewer than m + n entries.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_solution_entries(
    solution: Option<&sinkhorn_solution>,
    threshold: f64,
    entries: *mut sinkhorn_entry,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> sinkhorn_result {
    guard(|| {
        let count = not_null("count", count)?;
        if threshold < 0.0 || threshold.is_nan() {
            return Err(invalid(format!("threshold must be 0 or more, not {threshold}")));
        }
        let plan = match &not_null("solution", solution)?.answer {
            Answer::Entropic(solution) => solution.sparse_plan(threshold)?,
            Answer::Exact(solution) => {
                let plan = solution.sparse_plan().iter().copied();
                plan.filter(|&(_, _, mass)| mass > threshold).collect()
            }
            other => return Err(other.lacks("plan")),
        };
        let count = *count.write(plan.len());
        if entries.is_null() {
            return Ok(());
        }
        if capacity < count {
            return Err(invalid(format!("capacity is {capacity}, but there are {count} entries")));
        }
        // SAFETY: The caller vouches for `capacity` entries, and these are no more.
        let entries = unsafe { room("entries", entries, count) }?;
        for (entry, (source, target, mass)) in entries.iter_mut().zip(plan) {
            entry.write(sinkhorn_entry { source, target, mass });
        }
        Ok(())
    })
}

/// Writes each source's target to `targets`, which has `count` = m entries. It fails unless the plan is
/// exact and one to one, as it is between equally many points of equal weight.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_solution_matching(
    solution: Option<&sinkhorn_solution>,
    targets: *mut usize,
    count: usize,
) -> sinkhorn_result {
    guard(|| {
        let answer = &not_null("solution", solution)?.answer;
        let Answer::Exact(solution) = answer else { return Err(answer.lacks("matching")) };
        let matching = solution.matching().ok_or_else(|| invalid("the plan is not one to one"))?;
        if count != matching.len() {
            let sources = matching.len();
            return Err(invalid(format!("count is {count}, but there are {sources} sources")));
        }
        // SAFETY: The caller vouches for `count` entries.
        let targets = unsafe { room("targets", targets, count) }?;
        for (place, target) in targets.iter_mut().zip(matching) {
            place.write(target);
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn sinkhorn_solution_free(solution: Option<Box<sinkhorn_solution>>) {
    free(solution);
}
