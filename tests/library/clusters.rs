//! One problem on several ranks, against the same problem on one device.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use sinkhorn_wgpu::{
    Backend, Cluster, Communicator, Cost, Error, Geometry, Matrix, Problem, Reduction, Relaxation,
    Result, Settings, Solution, Solver, Status,
};

use crate::support::app::App;
use crate::support::case::{COSTS, Case, Ground, SLACK, table};
use crate::support::ranks::{self, carry_on, on_ranks, own_rows, real_error, share};
use crate::support::{
    assert_all_near, assert_near, backends, converge, exact, fast_backends, hard, solver, within,
};

/// Of 90 rows: one rank, unequal ones, and ranks that have none, or only one without weight.
const SPLITS: [&[usize]; 4] = [&[90], &[61, 29], &[0, 45, 45], &[1, 1, 88, 0]];

fn cases() -> Vec<Case> {
    let clouds = |dimension, cost, epsilon| Case::clouds(1, (90, 70), dimension, cost, epsilon);
    vec![
        clouds(2, Cost::SquaredEuclidean, 0.01),
        clouds(2, Cost::SquaredEuclidean, 0.01).rho(0.3, 1.0),
        clouds(9, Cost::SquaredEuclidean, 0.03).moved(1, |_, _, y| y + 5.0),
        clouds(9, Cost::SquaredEuclidean, 0.03).rho(f64::INFINITY, 0.5),
        clouds(9, Cost::Euclidean, 0.02),
        clouds(9, Cost::Cosine, 0.005).rho(0.1, 0.1),
        Case::matrix(2, (90, 70), 0.02),
        Case::matrix(3, (90, 70), 0.02).rho(0.2, f64::INFINITY),
    ]
}

fn solve_split(solver: &Solver, case: &Case, counts: &[usize]) -> Vec<Solution> {
    on_ranks(counts.len(), |cluster| {
        let problem = share(case, own_rows(counts, cluster)).epsilon(case.epsilon);
        ranks::solve(solver, cluster, &problem).unwrap()
    })
}

/// All that can be had from a solution, or from a rank's share with these rows. The first list has
/// what has a row for each source point.
fn derived(solution: &Solution, first_row: usize) -> [Vec<Vec<f64>>; 2] {
    let (m, n) = (solution.source_potential().len(), solution.target_potential().len());
    let values = |len, first: usize| table(len, 2, |i, k| ((first + i + 3 * k) as f64).sin());
    let gradients = solution.gradients().unwrap();
    let numbers = |matrix: Option<Matrix>| matrix.map(Matrix::into_vec).unwrap_or_default();
    let masses =
        solution.sparse_plan(0.0).unwrap().into_iter().fold(vec![0.0; m], |mut sums, entry| {
            sums[entry.0] += entry.2;
            sums
        });
    let by_rows = vec![
        solution.source_potential().to_vec(),
        numbers(solution.plan().ok()),
        masses,
        numbers(solution.map().ok()),
        numbers(solution.apply(values(n, 0)).ok()),
        gradients.source_weights,
        numbers(gradients.source_points),
    ];
    let shared = vec![
        vec![solution.transport_cost(), solution.regularized_cost(), solution.mass()],
        solution.target_potential().to_vec(),
        numbers(solution.apply_transpose(values(m, first_row)).ok()),
        gradients.target_weights,
        numbers(gradients.target_points),
        vec![solution.theta_squared().unwrap()],
    ];
    [by_rows, shared]
}

#[test]
fn ranks_give_all_that_one_device_gives() {
    for (number, case) in cases().iter().enumerate() {
        let [by_rows, shared] =
            derived(&converge(Backend::Reference, 1e-10, &case.problem().normalize(true)), 0);
        for backend in backends() {
            let (tolerance, margin) =
                if backend == Backend::Gpu { (3e-5, 2e-3) } else { (1e-9, 1e-6) };
            // A GPU's round trips are slow, so it takes one split of each case.
            let splits = if backend == Backend::Gpu { &SPLITS[number % 4..][..1] } else { &SPLITS };
            for counts in splits {
                let what = (number, backend, counts);
                let (solutions, found): (Vec<_>, Vec<_>) = on_ranks(counts.len(), |cluster| {
                    let rows = own_rows(counts, cluster);
                    let problem = share(case, rows.clone()).epsilon(case.epsilon).normalize(true);
                    let own = ranks::solve(&solver(backend, within(tolerance)), cluster, &problem);
                    let own = own.unwrap().converged().unwrap();
                    let found = derived(&own, rows.start);
                    (own, found)
                })
                .into_iter()
                .unzip();
                assert!(solutions.iter().all(|own| own.report() == solutions[0].report()));
                let error = real_error(case, &solutions);
                assert!(error <= SLACK * solutions[0].report().marginal_error, "{what:?}: {error}");

                let assert_close = |found: &[f64], expected: &[f64], k| {
                    let size = expected.iter().fold(0.0, |size, value| value.abs().max(size));
                    assert_all_near(found, expected, margin * size, (what, k));
                };
                for (k, expected) in by_rows.iter().enumerate() {
                    let joined = found.iter().flat_map(|[own, _]| &own[k]).copied();
                    assert_close(&Vec::from_iter(joined), expected, ("by rows", k));
                }
                for (k, expected) in shared.iter().enumerate() {
                    found
                        .iter()
                        .for_each(|[_, own]| assert_close(&own[k], expected, ("shared", k)));
                }
            }
        }
    }
}

#[test]
fn ranks_take_the_decisions_of_one_device() {
    let rules = [Relaxation::Auto, Relaxation::Fixed(1.5), Relaxation::Spectral { steps: 5 }];
    let masked = Ground::Stored(table(90, 70, |i, j| {
        if i > 60 && (i + j) % 3 == 0 { 1e12 } else { 100.0 + ((i * j) as f64).sin() }
    }));
    let masked = Case { ground: masked, ..Case::matrix(4, (90, 70), 1.0) };
    let others = COSTS.map(|cost| Case::clouds(5, (90, 70), 5, cost, 1.0));
    for (number, case) in cases().iter().chain(&others).chain([&masked]).enumerate() {
        // One device centres wide points without their weights, and so starts from other zeros.
        let is_wide = case.points().is_some_and(|([x, _], _)| x.columns() > 3);
        let case = &if is_wide { case.clone().uniform() } else { case.clone() };
        let solver = solver(Backend::Reference, Settings::default().relaxation(rules[number % 3]));
        let alone = solver.solve(&share(case, 0..90)).unwrap();
        let shares = on_ranks(3, |cluster| {
            ranks::solve(&solver, cluster, &share(case, own_rows(&[50, 0, 40], cluster))).unwrap()
        });
        let [found, expected] = [shares[1].report(), alone.report()];
        assert_near(found.epsilon / expected.epsilon, 1.0, 1e-12, number);
        assert_eq!(found.iterations, expected.iterations, "{number}");
        assert_near(found.omega, expected.omega, 1e-6, number);
        assert_near(found.marginal_error, expected.marginal_error, 1e-8, number);
        assert_near(shares[1].cost_error(), alone.cost_error(), 1e-7, number);
    }
}

#[test]
fn hard_problems_finish_as_they_do_on_one_device() {
    let (solver, mut newton_steps) = (solver(Backend::Cpu, within(1e-7)), [0; 2]);
    for seed in 0..64 {
        let (kind, case) = hard::small(seed);
        let m = case.weights[0].len();
        let shares = solve_split(&solver, &case, &[m / 3, 0, m - m / 3]);
        let report = shares[0].report();
        let alone = solver.solve(&case.problem()).unwrap();
        assert_eq!(report.status, alone.status(), "{seed} {kind:?}: {:?}", shares[0]);
        assert!(real_error(&case, &shares) <= SLACK * report.marginal_error, "{seed} {kind:?}");
        let is_gathered = case.points().is_some_and(|([x, _], _)| x.columns() <= 3);
        newton_steps[usize::from(is_gathered)] += report.newton_steps;
    }
    assert!(newton_steps.iter().all(|&steps| steps > 0), "{newton_steps:?}");
}

#[test]
fn large_clouds_keep_their_coarse_start_and_their_order() {
    let case = Case::squared(6, (3300, 3000), 2, 5e-4);
    for backend in fast_backends() {
        let solver = solver(backend, within(1e-3));
        let (alone, shares) =
            (solver.solve(&case.problem()), solve_split(&solver, &case, &[3000, 300]));
        let [found, expected] = [shares[0].report(), alone.as_ref().unwrap().report()];
        assert!(found.status == Status::Converged && real_error(&case, &shares) <= SLACK * 1e-3);
        assert!(found.iterations <= 2 * expected.iterations, "{found:?} {expected:?}");
        let map = shares.iter().flat_map(|share| share.map().unwrap().into_vec());
        assert_all_near(
            &Vec::from_iter(map),
            &case.map(shares[0].target_potential()),
            1e-3,
            backend,
        );
    }
}

#[test]
fn a_kernel_is_scaled_from_a_start_and_with_uniform_weights() {
    let kernel = Geometry::kernel(table(7, 5, |i, j| ((i + 2 * j) % 4) as f64)).unwrap();
    let alone = exact(&Problem::new(kernel.clone()));
    let (u, v) = alone.scalings().unwrap();
    on_ranks(2, |cluster| {
        let rows = own_rows(&[2, 5], cluster);
        let problem = Problem::new(kernel.rows(rows.clone()).unwrap())
            .start(&alone.source_potential()[rows.clone()], alone.target_potential());
        let own = ranks::solve(&solver(Backend::Cpu, within(1e-9)), cluster, &problem).unwrap();
        assert_eq!((own.status(), own.report().iterations), (Status::Converged, 1));
        let found = own.scalings().unwrap();
        assert_all_near(&[found.0, found.1].concat(), &[&u[rows], &v].concat(), 1e-9, ());
    });
}

/// Every rank must get this error, and the cluster must then be as good as new.
#[track_caller]
fn assert_all_fail<T: Send>(words: &str, work: impl Fn(&Cluster) -> Result<T> + Sync) -> Error {
    let errors = on_ranks(3, |cluster| {
        let (error, mut one) = (work(cluster).err().unwrap(), [1.0]);
        assert_eq!((cluster.sum(&mut one), one), (Ok(()), [3.0]), "{error}");
        error
    });
    assert!(errors.iter().all(|error| *error == errors[0]), "{errors:?}");
    assert!(errors[0].to_string().contains(words), "{}", errors[0]);
    errors[0].clone()
}

#[test]
fn bad_input_on_one_rank_ends_all_with_its_message() {
    let (case, cpu) = (Case::squared(7, (90, 70), 5, 0.1), solver(Backend::Cpu, within(1e-3)));
    let own = |cluster: &Cluster| share(&case, own_rows(&[30; 3], cluster));
    let moved = case.moved(1, |j, _, y| if j == 69 { y + 1e-9 } else { y });
    let grid = Geometry::grid(&[3, 3], &[1.0; 2], Cost::Cityblock).unwrap();
    let spoilers: [(&str, &(dyn Fn(Problem) -> Problem + Sync)); 7] = [
        ("rank 1: it differs from rank 0 in epsilon", &|problem| problem.epsilon(0.2)),
        ("rank 1: it differs from rank 0 in rho", &|problem| problem.rho(1.0, 1.0)),
        ("rank 1: it differs from rank 0 in the target points", &|_| share(&moved, 30..60)),
        ("rank 1: there are 2 source weights for 30", &|problem| problem.source_weights(&[0.1; 2])),
        ("source weight 30 is -1.0", &|problem| problem.source_weights(&[-1.0; 30])),
        ("normalize them", &|problem| problem.source_weights(&[1.0; 30])),
        ("rank 1: only points and dense matrices", &|_| Problem::new(grid.clone())),
    ];
    for (words, spoil) in spoilers {
        let error = assert_all_fail(words, |cluster| {
            let problem = if cluster.rank() == 1 { spoil(own(cluster)) } else { own(cluster) };
            ranks::solve(&cpu, cluster, &problem)
        });
        assert!(matches!(error, Error::InvalidInput(_)));
    }
    assert_all_fail("rank 2: it differs from rank 0 in the settings", |cluster| {
        let tolerance = if cluster.rank() == 2 { 1e-4 } else { 1e-3 };
        ranks::solve(&solver(Backend::Cpu, within(tolerance)), cluster, &own(cluster))
    });
    assert_all_fail("there are no source points", |cluster| {
        ranks::solve(&cpu, cluster, &share(&case, 0..0))
    });
    let walled = table(3, 2, |_, j| if j == 1 { f64::INFINITY } else { 1.0 });
    assert_all_fail("column 1 has weight, but all its pairs are forbidden", |cluster| {
        let rows = Geometry::cost_matrix(&walled)?.rows(own_rows(&[1; 3], cluster))?;
        ranks::solve(&cpu, cluster, &Problem::new(rows))
    });
    assert_all_fail("rank 2: the values have 31 rows", |cluster| {
        let values = table(30 + cluster.rank() / 2, 1, |_, _| 1.0);
        ranks::solve(&cpu, cluster, &own(cluster))?.apply_transpose(values)
    });
    // One rank never gets as far as the solve.
    assert_all_fail("rank 1: no file", |cluster| {
        cluster.agree(match cluster.rank() {
            1 => Err(Error::System("no file".into())),
            _ => ranks::solve(&cpu, cluster, &own(cluster)),
        })
    });
    assert_all_fail("out of step", |cluster| {
        cluster.agree(cluster.sum(&mut vec![0.0; cluster.rank()]))
    });
}

#[test]
fn a_device_that_is_lost_on_one_rank_ends_all() {
    let Some(app) = App::with_limits(App::lowest_limits()) else { return };
    let case = Case::squared(1, (90, 70), 2, 0.002);
    let error = assert_all_fail("the GPU failed: rank 2: ", |cluster| {
        let is_doomed = cluster.rank() == 2;
        let solver = if is_doomed {
            app.gpu.clone().into()
        } else {
            solver(Backend::Gpu, Settings::default())
        };
        let problem = share(&case, own_rows(&[30; 3], cluster)).epsilon(case.epsilon);
        solver.solve_distributed(cluster, &problem, |_| {
            if is_doomed {
                app.gpu.device().destroy();
            }
            ControlFlow::Continue(())
        })
    });
    assert!(matches!(error, Error::Device(_)));
}

#[test]
fn one_rank_can_cancel_all_and_one_that_is_gone_is_an_error() {
    let (case, cpu) = (Case::squared(8, (90, 70), 5, 0.003), solver(Backend::Cpu, within(1e-5)));
    let own = |cluster: &Cluster| share(&case, own_rows(&[45; 2], cluster)).epsilon(case.epsilon);
    let statuses = on_ranks(2, |cluster| {
        let flow = [ControlFlow::Continue(()), ControlFlow::Break(())][cluster.rank()];
        cpu.solve_distributed(cluster, &own(cluster), |_| flow).unwrap().status()
    });
    assert_eq!(statuses, [Status::Cancelled; 2]);

    let mut left = on_ranks(2, |cluster| {
        (cluster.rank() == 0).then(|| ranks::solve(&cpu, cluster, &own(cluster)))
    });
    let error = left.remove(0).unwrap().unwrap_err();
    assert!(
        matches!(&error, Error::System(cause) if cause.contains("cannot be reached")),
        "{error}"
    );
}

#[test]
fn a_batch_on_ranks_gives_what_each_problem_gives_alone() {
    // Enough problems for a solver on one machine to give their host work to other threads.
    let mut cases: Vec<Case> = cases().into_iter().chain(cases()).collect();
    cases.extend((0..3).map(|seed| Case::matrix(seed, (90, 70), 5e-4)));
    for backend in fast_backends() {
        let tolerance = if backend == Backend::Gpu { 1e-3 } else { 1e-7 };
        let cases = if backend == Backend::Gpu { &cases[4..7] } else { &cases[..] };
        let solver = solver(backend, within(tolerance));
        let batches = on_ranks(3, |cluster| {
            let counts = |k: usize| if k.is_multiple_of(2) { [0, 45, 45] } else { [60, 1, 29] };
            let own = |(k, case): (usize, &Case)| {
                share(case, own_rows(&counts(k), cluster)).epsilon(case.epsilon)
            };
            let problems: Vec<_> = cases.iter().enumerate().map(own).collect();
            solver.solve_batch_distributed(cluster, &problems, carry_on).unwrap()
        });
        for (k, case) in cases.iter().enumerate() {
            let shares: Vec<_> = batches.iter().map(|batch| batch[k].clone()).collect();
            assert_eq!(shares[0].status(), Status::Converged, "{backend}, problem {k}");
            assert!(real_error(case, &shares) <= tolerance, "{backend}, problem {k}");
        }
        let has_newton_steps = |solution: &&Solution| solution.report().newton_steps > 0;
        assert!(backend == Backend::Gpu || batches[0].iter().filter(has_newton_steps).count() > 1);
    }
}

#[test]
fn divergences_on_ranks_have_the_value_and_the_gradients_of_one_device() {
    let cases = cases();
    let cases = [&cases[0], &cases[2], &cases[5]];
    let problem = |case: &Case, rows| share(case, rows).epsilon(5.0 * case.epsilon);
    let expected = cases.map(|case| {
        solver(Backend::Reference, within(1e-10)).divergence(&problem(case, 0..90)).unwrap()
    });
    for backend in fast_backends() {
        let (tolerance, margin) = if backend == Backend::Gpu { (3e-5, 2e-3) } else { (1e-9, 1e-6) };
        let solver = solver(backend, within(tolerance));
        on_ranks(3, |cluster| {
            let rows = own_rows(&[0, 61, 29], cluster);
            let problems = cases.map(|case| problem(case, rows.clone()));
            let found = solver.divergence_batch_distributed(cluster, &problems, carry_on).unwrap();
            for (found, expected) in found.iter().zip(&expected) {
                assert_eq!(found.status(), Status::Converged);
                assert!((found.value() / expected.value() - 1.0).abs() < margin);
                assert_eq!(found.solution().source_potential().len(), rows.len());
                let [own, whole] = [found, expected].map(|it| it.gradients().unwrap());
                let x = whole.source_points.unwrap();
                let own_x = &x.as_slice()[rows.start * x.columns()..rows.end * x.columns()];
                for (found, expected) in [
                    (&own.source_weights[..], &whole.source_weights[rows.clone()]),
                    (&own.target_weights, &whole.target_weights),
                    (own.source_points.unwrap().as_slice(), own_x),
                    (
                        own.target_points.unwrap().as_slice(),
                        whole.target_points.unwrap().as_slice(),
                    ),
                ] {
                    assert_eq!(found.len(), expected.len());
                    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < margin));
                }
            }
        });
    }
}

#[test]
fn a_batch_that_the_ranks_disagree_on_ends_all_of_them() {
    let solver = solver(Backend::Cpu, within(1e-3));
    let cases = cases();
    assert_all_fail("the number of problems", |cluster| {
        let problems = vec![share(&cases[0], 0..30); 1 + cluster.rank()];
        solver.solve_batch_distributed(cluster, &problems, carry_on)
    });
    assert_all_fail("problem 1: a divergence needs points", |cluster| {
        let rows = 30 * cluster.rank()..30 * cluster.rank() + 30;
        let problems = [0, 6].map(|k| share(&cases[k], rows.clone()));
        solver.divergence_batch_distributed(cluster, &problems, carry_on)
    });
}

/// The first of two ranks, beside one that has no rows. Its link breaks at one all-reduce.
struct Breaking {
    calls: Arc<AtomicUsize>,
    at: usize,
}

impl Communicator for Breaking {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        2
    }

    fn all_reduce(&self, _: &mut [f64], _: Reduction) -> Result<(), String> {
        match self.calls.fetch_add(1, Ordering::Relaxed) == self.at {
            true => Err("the cable is cut".into()),
            false => Ok(()),
        }
    }
}

#[test]
fn a_link_that_breaks_at_any_exchange_is_reported() {
    let solver = solver(Backend::Cpu, within(1e-7));
    let wide = share(&Case::clouds(1, (9, 7), 5, Cost::SquaredEuclidean, 1.0), 0..9);
    let sharp = share(&Case::matrix(2, (9, 7), 1.0), 0..9).epsilon(2e-3);
    let calls: [&dyn Fn(&Cluster) -> Result<_>; 3] = [
        &|cluster| ranks::solve(&solver, cluster, &wide)?.gradients(),
        &|cluster| ranks::solve(&solver, cluster, &sharp)?.gradients(),
        &|cluster| {
            let problems = [wide.clone().epsilon(1.0)];
            solver.divergence_batch_distributed(cluster, &problems, carry_on)?[0].gradients()
        },
    ];
    for call in calls {
        for at in 0.. {
            let calls = Arc::new(AtomicUsize::new(0));
            let outcome = call(&Cluster::new(Breaking { calls: calls.clone(), at }));
            if calls.load(Ordering::Relaxed) <= at {
                assert!(outcome.is_ok() && at > 100, "{at}: {outcome:?}");
                break;
            }
            let message = outcome.unwrap_err().to_string();
            assert!(message.ends_with("the cable is cut"), "exchange {at}: {message}");
        }
    }
}
