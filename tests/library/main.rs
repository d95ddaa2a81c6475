//! The library through its public API, on every backend.

mod barycenters;
mod batches;
mod checkpoints;
mod closed_forms;
mod clusters;
mod devices;
mod embedding;
mod exact;
mod faults;
mod finishing;
mod gradients;
mod grids;
mod hard_inputs;
mod honesty;
mod jobs;
mod kernels;
mod large;
mod method_jobs;
mod real_problems;
mod relaxation;
mod solutions;
mod sparse;
mod support;
mod theory;
mod traffic;
mod warm;
