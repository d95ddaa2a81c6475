//! Solves that are cut off, and go on from their checkpoints.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use sinkhorn_wgpu::{
    Backend, Error, Geometry, Problem, Progress, Settings, Solution, Solver, Status,
};

use crate::support::case::{Case, SLACK, potentials, table};
use crate::support::ranks::{self, on_ranks, own_rows, real_error, share};
use crate::support::{assert_all_near, assert_near, backends, fixed, hard, solver, within};

fn folder(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("checkpoints").join(name);
    let _ = fs::remove_dir_all(&folder);
    folder
}

fn saving(solver: &Solver, folder: &Path) -> Solver {
    solver.clone().checkpoint(folder, Duration::ZERO)
}

/// A checkpoint, with the iterations that its solve had taken when it was saved.
struct Saved {
    bytes: Vec<u8>,
    iterations: u32,
}

/// The solutions, and each file that a process which died on the way could have left.
fn solve_keeping_all(
    solver: &Solver,
    problems: &[Problem],
    name: &str,
) -> (Vec<Solution>, Vec<Saved>) {
    let folder = folder(name);
    let mut files: Vec<Saved> = Vec::new();
    // A round is saved after its callback, so the next one finds the file.
    let mut iterations = 0;
    let mut keep = |reached: u32| {
        let bytes = fs::read(folder.join("checkpoint")).ok();
        let is_new = |bytes: &Vec<u8>| files.last().is_none_or(|last| last.bytes != *bytes);
        if let Some(bytes) = bytes.filter(is_new) {
            files.push(Saved { bytes, iterations });
        }
        iterations = reached;
    };
    let solutions = saving(solver, &folder).solve_batch_with(problems, |now| {
        keep(now.iterations);
        ControlFlow::Continue(())
    });
    keep(0);
    (solutions.unwrap(), files)
}

fn holding(file: &[u8], name: &str) -> PathBuf {
    let folder = folder(name);
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join("checkpoint"), file).unwrap();
    folder
}

#[test]
fn saving_changes_nothing_and_every_checkpoint_leads_to_the_answer() {
    let cases = [
        Case::squared(1, (90, 70), 9, 0.01),
        Case::squared(2, (200, 170), 2, 0.002).rho(0.5, 2.0),
        Case::matrix(3, (90, 70), 0.004),
    ];
    for (backend, case) in
        backends().into_iter().flat_map(|b| cases.iter().map(move |case| (b, case)))
    {
        let solver = solver(backend, within(2e-4));
        let plain = solver.solve(&case.problem()).unwrap();
        let (saved, files) = solve_keeping_all(&solver, &[case.problem()], "every");
        assert_eq!(
            (saved[0].report(), potentials(&saved[0])),
            (plain.report(), potentials(&plain))
        );
        for file in files.iter().rev().step_by(3) {
            let mut first = None;
            let watch = |now: &Progress| {
                first.get_or_insert(now.iterations);
                ControlFlow::Continue(())
            };
            let resuming = saving(&solver, &holding(&file.bytes, "every"));
            let resumed = resuming.solve_batch_with(&[case.problem()], watch).unwrap().remove(0);
            // A solve that began afresh would pass all the other checks.
            assert!(first > Some(file.iterations), "{first:?} after {}", file.iterations);
            case.assert_honest(&resumed, 2e-4);
            let [found, expected] = [resumed.report(), plain.report()];
            assert_eq!((found.status, found.history[0]), (Status::Converged, expected.history[0]));
            assert!(found.iterations <= expected.iterations * 5 / 4 + 8, "{resumed:?} {plain:?}");
            assert_near(resumed.transport_cost(), plain.transport_cost(), 1e-4, backend);
        }
    }
}

#[test]
fn a_fixed_omega_goes_on_exactly() {
    let case = Case::squared(4, (40, 30), 4, 0.02).rho(1.0, f64::INFINITY);
    let solver = solver(Backend::Reference, fixed(1.6).tolerance(1e-9));
    let (whole, files) = solve_keeping_all(&solver, &[case.problem()], "fixed");
    let resumed =
        saving(&solver, &holding(&files[2].bytes, "fixed")).solve(&case.problem()).unwrap();
    assert_eq!(resumed.report().iterations, whole[0].report().iterations);
    assert_all_near(resumed.source_potential(), whole[0].source_potential(), 1e-13, ());
}

#[test]
fn the_plain_step_that_closes_a_solve_is_not_saved() {
    let problem = Case::squared(4, (40, 30), 4, 0.02).problem();
    let settings = fixed(1.6).tolerance(1e-9);
    let folder = folder("closed");
    let solve = |settings| {
        solver(Backend::Reference, settings).checkpoint(&folder, Duration::MAX).solve(&problem)
    };
    let whole = solver(Backend::Reference, settings.clone()).solve(&problem).unwrap();
    assert_near(solve(settings.clone().max_iterations(7)).unwrap().mass(), 1.0, 1e-12, "mass");
    let resumed = solve(settings).unwrap();
    assert!(resumed.report().history.iter().any(|sample| sample.iteration == 7));
    assert_eq!(resumed.report().iterations, whole.report().iterations);
    assert_all_near(resumed.source_potential(), whole.source_potential(), 1e-13, ());
}

#[test]
fn a_batch_of_hard_problems_resumes_from_the_midst_of_any_method() {
    let cases = Vec::from_iter((0..16).map(|seed| hard::small(seed).1));
    let (problems, solver) =
        (Vec::from_iter(cases.iter().map(Case::problem)), solver(Backend::Cpu, within(2e-6)));
    let (whole, files) = solve_keeping_all(&solver, &problems, "batch");
    assert!(whole.iter().any(|solution| solution.report().newton_steps > 0));
    for file in files.iter().step_by(files.len() / 6) {
        let resumed =
            saving(&solver, &holding(&file.bytes, "batch")).solve_batch(&problems).unwrap();
        for (case, solution) in cases.iter().zip(&resumed) {
            assert_eq!(solution.status(), Status::Converged, "{solution:?}");
            case.assert_honest(solution, 2e-6);
        }
    }
}

#[test]
fn a_cancelled_solve_goes_on_with_any_number_of_ranks() {
    let cases = [
        Case::squared(5, (150, 140), 9, 1.0),
        Case::squared(6, (150, 140), 2, 1.0),
        Case::matrix(7, (150, 140), 1.0),
    ];
    for mut case in cases {
        let folder = folder("ranks");
        let solver = solver(Backend::Cpu, fixed(1.1).warmup(true).tolerance(1e-10));
        let solver = solver.checkpoint(&folder, Duration::MAX);
        // The first round of each run shows where it has gone on from.
        let mut reached = 0;
        for counts in [&[150][..], &[100, 0, 50], &[75, 75]] {
            let seen = on_ranks(counts.len(), |cluster| {
                let mut seen = Vec::new();
                let stop = |now: &Progress| {
                    seen.push(now.iterations);
                    ControlFlow::Break(())
                };
                let own = solver.solve_distributed(
                    cluster,
                    &share(&case, own_rows(counts, cluster)),
                    stop,
                );
                assert_eq!(own.unwrap().status(), Status::Cancelled);
                seen[0]
            });
            assert!(seen[0] > reached, "{seen:?} after {reached}");
            reached = seen[0];
        }
        let alone = solver.solve(&share(&case, 0..150)).unwrap().converged().unwrap();
        assert!(alone.report().history.iter().any(|sample| sample.iteration == reached));
        case.epsilon = alone.report().epsilon;
        case.assert_honest(&alone, 1e-10);

        let again = on_ranks(2, |cluster| {
            ranks::solve(&solver, cluster, &share(&case, own_rows(&[1, 149], cluster))).unwrap()
        });
        assert_eq!(again[0].report().iterations, alone.report().iterations + 1);
        assert!(real_error(&case, &again) <= SLACK * 1e-10);
    }
}

#[test]
fn a_checkpoint_of_anything_else_is_refused_and_kept() {
    let (case, solver) =
        (Case::squared(8, (20, 10), 4, 0.1), solver(Backend::Cpu, Settings::default()));
    let file = solve_keeping_all(&solver, &[case.problem()], "other").1.remove(1).bytes;
    let assert_refused = |file: &[u8], problems: &[Problem], words: &str| {
        let folder = holding(file, "other");
        let error = saving(&solver, &folder).solve_batch(problems).unwrap_err();
        assert!(matches!(&error, Error::InvalidInput(text) if text.contains(words)), "{error}");
        assert_eq!(fs::read(folder.join("checkpoint")).unwrap(), file);
    };
    let nudged = |side| case.moved(side, |i, k, x| if (i, k) == (9, 3) { x + 1e-12 } else { x });
    let mut reweighted = case.clone();
    reweighted.weights[0].swap(2, 3);
    for other in [nudged(0), nudged(1), reweighted, case.clone().rho(1.0, 1.0)] {
        assert_refused(&file, &[other.problem()], "belongs to another problem");
    }
    assert_refused(&file, &[case.problem(), case.problem()], "belongs to another problem");
    assert_refused(&file, &[case.problem().epsilon(0.2)], "its epsilon is 0.1, not 0.2");

    let problems = [case.problem()];
    for place in (0..file.len()).step_by(37) {
        let mut flipped = file.clone();
        flipped[place] ^= 0x10;
        assert_refused(&flipped, &problems, "the checkpoint in");
        assert_refused(&file[..place], &problems, "the checkpoint in");
    }
    let mut later = file.clone();
    later[20] = 2;
    assert_refused(&later, &problems, "has the format 2");

    let blocked = saving(&solver, &holding(&file, "other").join("checkpoint")).solve(&problems[0]);
    assert!(matches!(blocked, Err(Error::System(_))), "{blocked:?}");
}

/// Users keep such files, so this one is never made anew.
#[test]
fn format_1_still_resumes() {
    let costs = Geometry::cost_matrix(&[[0.0, 1.0, 4.0], [1.0, 0.0, 1.0]]).unwrap();
    let points = Geometry::points(&[[0.0], [1.0]], &[[0.0], [1.0], [2.0]], Default::default());
    let problems = [costs, points.unwrap()].map(|geometry| Problem::new(geometry).epsilon(0.5));
    let solver = solver(Backend::Reference, fixed(0.1).tolerance(1e-6));
    let folder = holding(include_bytes!("format-1.checkpoint"), "format-1");
    let resumed = saving(&solver, &folder).solve_batch(&problems).unwrap();
    for (resumed, whole) in resumed.iter().zip(solver.solve_batch(&problems).unwrap()) {
        // It was written after 6 iterations, where a solve from the start has no checkpoint.
        assert_eq!(resumed.report().history[1].iteration, 6);
        assert_eq!(resumed.report().iterations, whole.report().iterations);
        assert_all_near(resumed.target_potential(), whole.target_potential(), 1e-12, ());
    }
}

#[test]
fn no_round_ends_more_than_an_interval_after_the_last_save() {
    let (folder, interval) = (folder("interval"), Duration::from_millis(30));
    let problems = [Case::squared(9, (20, 10), 2, 0.1).problem()];
    let solver = solver(Backend::Cpu, fixed(1e-3).max_iterations(120));
    let (mut last, mut saves) = ((Instant::now(), None, false), 0);
    let watch = |_: &Progress| {
        let (seen_at, seen, was_due) = &mut last;
        let file = fs::read(folder.join("checkpoint")).ok();
        assert!(file != *seen || !*was_due);
        if file != *seen {
            (*seen_at, *seen, saves) = (Instant::now(), file, saves + 1);
        }
        std::thread::sleep(interval / 6);
        *was_due = saves > 0 && seen_at.elapsed() >= interval;
        ControlFlow::Continue(())
    };
    let _ =
        solver.clone().checkpoint(&folder, interval).solve_batch_with(&problems, watch).unwrap();
    assert!(saves >= 3, "{saves}");

    fs::remove_dir_all(&folder).unwrap();
    let never = |now: &Progress| {
        assert!(now.iterations == 120 || !folder.join("checkpoint").exists());
        ControlFlow::Continue(())
    };
    let _ = solver.checkpoint(&folder, Duration::MAX).solve_batch_with(&problems, never).unwrap();
    assert!(folder.join("checkpoint").exists());
}

#[test]
fn a_resumed_symmetric_kernel_keeps_its_count() {
    // A ring that is nearly bipartite, on which symmetric updates are slow.
    let entry = |i: usize, j: usize| match i.abs_diff(j) {
        0 => 0.05,
        1 | 19 => 1.0 + ((i + j) % 7) as f64,
        _ => 0.0,
    };
    let problem = Problem::new(Geometry::kernel(table(20, 20, entry)).unwrap());
    let solver = solver(Backend::Cpu, within(1e-9));
    let (whole, files) = solve_keeping_all(&solver, std::slice::from_ref(&problem), "symmetric");
    let unbroken = f64::from(whole[0].report().iterations);
    assert!(files.len() > 5);
    for file in files {
        let resumed =
            saving(&solver, &holding(&file.bytes, "symmetric-resumed")).solve(&problem).unwrap();
        assert_near(resumed.report().iterations.into(), unbroken, 0.25 * unbroken, &resumed);
        let (u, v) = resumed.converged().unwrap().scalings().unwrap();
        assert_all_near(&u, &v, 1e-12, "scalings");
    }
}
