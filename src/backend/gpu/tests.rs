//! What only the inside of a batch shows.

use std::collections::VecDeque;
use std::sync::Arc;

use wgpu::util::DeviceExt;

use super::{Gpu, GpuBatch, Input};
use crate::backend::Processor;
use crate::core::{Call, Choice, carry_on};
use crate::geometry::Side;
use crate::platform::Waiting;
use crate::protocol::{Engine, PARTNERS, Quantity, Query, Reply, Request, Vectors};
use crate::run::{HostWork, ProblemState, Run};
use crate::testing::{cloud, clouds};
use crate::{
    Cost, DeviceArray, DeviceProblem, Error, Geometry, Job, JobState, Problem, Relaxation,
    Settings, Status,
};

/// Solves as a `Solver` does, and returns the batch with the iterations.
fn solve(gpu: &Gpu, problem: &Problem, settings: &Settings) -> (GpuBatch, u32) {
    let problem = problem.normalized().unwrap().sorted();
    let mode = settings.mode(false);
    let mut batch = GpuBatch::new(gpu, &[Input::new(&problem, mode)], mode).unwrap();
    let state = ProblemState::new(problem, settings, None, None);
    let mut run = Run::new(vec![state], Processor::Gpu(gpu.clone()).speeds(), HostWork::Never);
    let call = Call::new(Choice::Cpu, settings.clone(), Waiting::Blocking);
    pollster::block_on(call.drive(call.run_to_end(&mut run, &mut batch), carry_on)).unwrap();
    (batch, run.states[0].controller.report().iterations)
}

/// Steps a job to its end with two frames in flight, and returns the price of each step.
fn play(gpu: &Gpu, job: &mut Job, budget: u64) -> Vec<u64> {
    let mut steps = Vec::new();
    let mut in_flight = VecDeque::new();
    let mut state = JobState::Running;
    while state == JobState::Running {
        let mut encoder = gpu.device().create_command_encoder(&Default::default());
        let before = job.batch.volume();
        state = job.step(&mut encoder, budget).unwrap();
        steps.push(job.batch.volume().priced_pairs - before.priced_pairs);
        in_flight.push_back(gpu.queue().submit([encoder.finish()]));
        if in_flight.len() > 2 {
            gpu.device()
                .poll(wgpu::PollType::Wait {
                    submission_index: in_flight.pop_front(),
                    timeout: None,
                })
                .unwrap();
        }
    }
    steps
}

#[test]
fn no_step_passes_its_budget() {
    let Some(gpu) = crate::testing::gpu() else { return };
    let twice =
        Settings::default().relaxation(Relaxation::Fixed(1.0)).min_iterations(2).max_iterations(2);
    let budget = 50_000;
    for (problem, pairs) in [
        (clouds([1, 1], 3, 1.0), 1),
        (clouds([700, 900], 3, 1.0), 700 * 900),
        (clouds([3, 20_000], 3, 1.0), 3 * 20_000),
        (clouds([200, 300], 20, 1.0), 200 * 300 * 3),
        (Problem::new(Geometry::cost_matrix(cloud(300, 500, 1)).unwrap()), 300 * 500),
        (
            Problem::new(Geometry::grid(&[60, 70], &[0.1; 2], Cost::Cityblock).unwrap()),
            60 * 70 * 130,
        ),
    ] {
        let steps = play(&gpu, &mut Job::new(&gpu, &[problem], &twice).unwrap(), budget);
        assert!(steps.iter().all(|&step| step <= budget), "{steps:?}");
        // A row step, two iterations, and the sweep that runs ahead.
        assert!(steps.iter().sum::<u64>() >= 6 * pairs, "{steps:?}");
    }
}

#[test]
fn a_cold_job_from_buffers_visits_about_as_few_pairs_as_a_solver() {
    let Some(gpu) = crate::testing::gpu() else { return };
    let len = 20_000;
    let epsilon = 1e-3;
    let budget = 200_000_000;
    let (batch, iterations) = solve(&gpu, &clouds([len; 2], 3, epsilon), &Settings::default());
    let by_solver = batch.volume().visited_pairs;
    assert!(
        by_solver < u64::from(iterations) * (len * len) as u64,
        "it skips under half: {by_solver}"
    );

    let [x, y] = [1, 2].map(|seed| {
        let floats: Vec<f32> = cloud(len, 3, seed).as_slice().iter().map(|&x| x as f32).collect();
        DeviceArray::new(&gpu.device().create_buffer_init(&wgpu::util::BufferInitDescriptor {
            label: None,
            contents: bytemuck::cast_slice(&floats),
            usage: wgpu::BufferUsages::STORAGE,
        }))
    });
    let problem = DeviceProblem::points(x, y, (len, len), 3, Cost::SquaredEuclidean, epsilon);
    let mut job = Job::from_buffers(&gpu, &[problem], &Settings::default()).unwrap();
    assert!(play(&gpu, &mut job, budget).iter().all(|&step| step <= budget));
    assert_eq!(job.report(0).unwrap().status, Status::Converged);
    let ratio = job.batch.volume().visited_pairs as f64 / by_solver as f64;
    println!("the job visits {ratio:.2} times the solver's {by_solver} pairs");
    assert!(ratio <= 1.5, "{ratio}");
}

#[test]
fn a_warm_job_takes_few_frames_with_two_in_flight() {
    let Some(gpu) = crate::testing::gpu() else { return };
    let mut job = Job::new(&gpu, &[clouds([300; 2], 2, 0.01)], &Settings::default()).unwrap();
    play(&gpu, &mut job, 1 << 27);
    job.restart().unwrap();
    assert!(play(&gpu, &mut job, 1 << 27).len() <= 5);
}

#[test]
fn a_map_or_a_gradient_uploads_no_points() {
    let Some(gpu) = crate::testing::gpu() else { return };
    let grid = Problem::new(Geometry::grid(&[30, 30], &[0.1; 2], Cost::Cityblock).unwrap());
    for problem in [clouds([900; 2], 2, 0.1), clouds([900; 2], 5, 0.1), grid] {
        let (mut batch, _) = solve(&gpu, &problem, &Settings::default());
        for quantity in [Quantity::Position, Quantity::Slope] {
            let before = batch.volume().uploaded_bytes;
            batch.submit(vec![(0, Request::Read(Query::average(Side::Source, quantity)))]).unwrap();
            while batch.poll().unwrap().is_none() {
                pollster::block_on(batch.wait(Waiting::Blocking)).unwrap();
            }
            assert!(batch.volume().uploaded_bytes - before < 900);
        }
    }
}

#[test]
fn the_search_for_partners_finds_each_points_best() {
    let Some(gpu) = crate::testing::gpu() else { return };
    let stored = Problem::new(Geometry::cost_matrix(cloud(210, 333, 1)).unwrap()).epsilon(0.05);
    for problem in [clouds([210, 333], 7, 0.1), clouds([333, 5], 40, 0.5), stored] {
        let (mut batch, _) = solve(&gpu, &problem, &Settings::default());
        let normalized = problem.normalized().unwrap();
        for side in Side::BOTH {
            let query =
                Query { vectors: Some(Vectors::Scores), partners: Some(side), ..Query::default() };
            batch.submit(vec![(0, Request::Read(query))]).unwrap();
            let engine: &mut dyn Engine = &mut batch;
            let reply = pollster::block_on(engine.replies(Waiting::Blocking)).unwrap().pop();
            let Some(Reply::Readout(readout)) = reply else { panic!("there is no readout") };
            let others = normalized.len(side.other());
            assert_eq!(readout.partners.len(), normalized.len(side) * others.min(PARTNERS));
            for (point, found) in readout.partners.chunks(others.min(PARTNERS)).enumerate() {
                let exponent = |other: usize| {
                    let [i, j] = side.pair(point, other);
                    readout.vectors[side.other()][other]
                        - normalized.geometry.cost(i, j) / normalized.stats.epsilon
                };
                let mut best: Vec<_> = (0..others).map(exponent).collect();
                best.sort_by(|a, b| b.total_cmp(a));
                // Two of each class are kept, so the first two are sure, and later ones nearly so.
                for (pair, least) in found.iter().zip([best[0], best[1], best[others.min(20) - 1]])
                {
                    assert_eq!(pair[side] as usize, point);
                    assert!(exponent(pair[side.other()] as usize) > least - 1e-3, "{side} {point}");
                }
                assert!(found.iter().enumerate().all(|(k, pair)| !found[..k].contains(pair)));
            }
        }
    }
}

/// Some drivers drop a submit and call it done. Dropping the encoder has the same effect.
#[test]
fn a_lost_step_shows_even_if_it_only_uploads() {
    let Some(gpu) = crate::testing::gpu() else { return };
    // So large that its upload takes more than one step.
    let shape = [600_000, 2];
    let problem = clouds(shape, 1, 1.0).normalized().unwrap();
    let mode = Settings::default().mode(false);
    let mut batch = GpuBatch::new(&gpu, &[Input::new(&problem, mode)], mode).unwrap();
    let potentials = Arc::new(shape.map(|len| vec![0.0; len]));
    for request in [
        Request::Load { problem: Box::new(problem), keeps_potentials: false },
        Request::Set(potentials),
        Request::Read(Query { vectors: Some(Vectors::Potentials), ..Query::default() }),
    ] {
        assert!(batch.poll().unwrap().is_some());
        batch.submit(vec![(0, request)]).unwrap();
    }
    batch.record(&mut gpu.device().create_command_encoder(&Default::default()), u64::MAX).unwrap();
    assert!(batch.volume().priced_pairs <= 1);
    pollster::block_on(batch.wait(Waiting::Blocking)).unwrap();
    assert!(matches!(batch.poll(), Err(Error::Device(cause)) if cause.contains("never ran")));
}

#[test]
fn small_tiles_give_the_same_sums() {
    let Some(gpu) = crate::testing::gpu() else { return };
    let small = Gpu::with_tiles(gpu.device(), gpu.queue(), true);
    let stored = Problem::new(Geometry::cost_matrix(cloud(70, 133, 1)).unwrap()).epsilon(0.05);
    let problems = [
        clouds([9, 50], 1, 0.05),
        clouds([131, 203], 3, 0.05),
        clouds([70, 133], 7, 0.1),
        clouds([70, 133], 40, 0.5),
        stored,
    ];
    for settings in [Settings::default(), Settings::default().relaxation(Relaxation::Fixed(1.2))] {
        let solve = |gpu: &Gpu| {
            crate::Solver::from(gpu.clone())
                .settings(settings.clone().tolerance(1e-4))
                .solve_batch(&problems)
                .unwrap()
        };
        for (found, expected) in solve(&small).into_iter().zip(solve(&gpu)) {
            let [found, expected] = [found, expected]
                .map(|solution| solution.converged().unwrap().plan().unwrap().into_vec());
            assert!(found.iter().zip(expected).map(|(p, q)| (p - q).abs()).sum::<f64>() < 1e-3);
        }
    }
}
