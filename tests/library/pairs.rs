//! All pairs among a list, against the same pairs one by one.

use std::ops::ControlFlow;

use fastrand::Rng;
use sinkhorn_wgpu::{
    Backend, Cost, Error, Geometry, Matrix, PairValue, PairsProblem, Problem, Progress, Settings,
    Solver, Status,
};

use crate::support::case::{cloud, table, weights};
use crate::support::{assert_near, fast_backends, solver, within};

const VALUES: [PairValue; 3] = [PairValue::Divergence, PairValue::TransportCost, PairValue::Exact];
const EPSILON: f64 = 0.05;

fn alone(problem: Problem, value: PairValue) -> f64 {
    let solver = solver(Backend::Reference, within(1e-10));
    let problem = problem.normalize(true);
    match value {
        PairValue::Exact => solver.exact(&problem).unwrap().transport_cost(),
        PairValue::Divergence => solver.divergence(&problem.epsilon(EPSILON)).unwrap().value(),
        _ => solver.solve(&problem.epsilon(EPSILON)).unwrap().transport_cost(),
    }
}

fn assert_as_alone(
    all: &PairsProblem,
    values: &[PairValue],
    pair: impl Fn(usize, usize) -> Problem,
) {
    for &value in values {
        let all =
            if value == PairValue::Exact { all.clone() } else { all.clone().epsilon(EPSILON) };
        for backend in fast_backends() {
            let found = solver(backend, within(1e-4)).all_pairs(&all, value).unwrap();
            assert_eq!((found.status(), found.unconverged()), (Status::Converged, &[][..]));
            let len = found.values().rows();
            for (i, j) in (0..len).flat_map(|i| (0..len).map(move |j| (i, j))) {
                let expected = alone(pair(i, j), value);
                assert_near(found.values()[(i, j)], expected, 1e-4, (value, backend, i, j));
            }
        }
    }
}

#[test]
fn clouds_of_any_sizes_and_masses_give_what_they_give_alone() {
    let rng = &mut Rng::with_seed(1);
    let clouds = [7, 30, 1, 18].map(|len| cloud(rng, len, 2));
    let masses: Vec<f64> = weights(rng, 30).iter().map(|mass| 40.0 * mass).collect();
    let all = PairsProblem::clouds(clouds.clone(), Cost::SquaredEuclidean).masses(1, &masses);
    assert_as_alone(&all, &VALUES, |i, j| {
        let geometry =
            Geometry::points(clouds[i].clone(), clouds[j].clone(), Cost::SquaredEuclidean);
        let [a, b] =
            [i, j].map(|k| if k == 1 { masses.clone() } else { vec![1.0; clouds[k].rows()] });
        Problem::new(geometry.unwrap()).source_weights(&a).target_weights(&b)
    });
}

#[test]
fn histograms_do_so_on_a_grid_and_under_costs_that_are_not_symmetric() {
    let rng = &mut Rng::with_seed(2);
    let counts = table(3, 12, |_, _| f64::from(rng.u8(..9)));
    let grid = Geometry::grid(&[3, 4], &[0.3, 0.2], Cost::SquaredEuclidean).unwrap();
    let stored = Geometry::cost_matrix(table(12, 12, |_, _| rng.f64())).unwrap();
    for (geometry, values) in [(grid, &VALUES[..]), (stored, &VALUES[1..])] {
        let all = PairsProblem::histograms(geometry.clone(), counts.clone());
        assert_as_alone(&all, values, |i, j| {
            Problem::new(geometry.clone())
                .source_weights(counts.row(i))
                .target_weights(counts.row(j))
        });
    }
}

/// More pairs than are solved at a time.
fn shifted_pairs() -> (PairsProblem, usize) {
    let clouds = (0..130).map(|k| table(2, 1, |i, _| f64::from(k) / 10.0 + i as f64));
    (PairsProblem::clouds(clouds, Cost::SquaredEuclidean), 130 * 131 / 2)
}

#[test]
fn each_pair_and_each_input_against_itself_is_solved_once() {
    let (all, solves) = shifted_pairs();
    let mut finished = Vec::new();
    let count = |progress: &Progress| {
        assert_eq!(progress.total, solves);
        finished.push(progress.finished);
        ControlFlow::Continue(())
    };
    let solver = solver(Backend::Cpu, Settings::default());
    let found = solver.all_pairs_with(&all, PairValue::Divergence, count).unwrap();
    assert_eq!(finished.last(), Some(&solves));
    // A translation costs its squared length, whatever ε is.
    assert_near(found.values()[(129, 3)], 12.6 * 12.6, 1e-3, found.epsilon());
}

#[test]
fn a_cancelled_list_has_no_values_for_the_pairs_that_it_did_not_reach() {
    let stop = |_: &Progress| ControlFlow::Break(());
    let solver = solver(Backend::Cpu, Settings::default());
    let found = solver.all_pairs_with(&shifted_pairs().0, PairValue::TransportCost, stop).unwrap();
    assert_eq!(found.status(), Status::Cancelled);
    assert!(found.values()[(0, 1)].is_finite() && found.values()[(128, 129)].is_nan());
}

#[test]
fn a_pair_that_does_not_converge_is_named() {
    let rng = &mut Rng::with_seed(3);
    let all = PairsProblem::clouds([1, 40, 40].map(|len| cloud(rng, len, 2)), Cost::Euclidean);
    let solver = solver(Backend::Cpu, within(1e-9).max_iterations(3));
    let found = solver.all_pairs(&all.epsilon(1e-2), PairValue::TransportCost).unwrap();
    assert_eq!(found.status(), Status::MaxIterations);
    assert!(found.unconverged().contains(&(1, 2, Status::MaxIterations)));
    assert!(found.unconverged().iter().all(|&(i, ..)| i > 0));
}

#[test]
fn bad_inputs_are_named() {
    let point = |dimension| table(1, dimension, |_, _| 1.0);
    let clouds = |clouds: Vec<Matrix>| PairsProblem::clouds(clouds, Cost::Euclidean);
    let stored = |columns| Geometry::cost_matrix(table(2, columns, |i, j| (i * j) as f64)).unwrap();
    for (all, value, cause) in [
        (clouds(vec![]), PairValue::Exact, "no inputs"),
        (clouds(vec![point(2), point(3)]), PairValue::Exact, "input 1 has dimension 3"),
        (clouds(vec![point(2)]).masses(1, &[1.0]), PairValue::Exact, "only 1 inputs"),
        (clouds(vec![point(2)]).masses(0, &[1.0, 2.0]), PairValue::Exact, "2 masses"),
        (clouds(vec![point(2)]).masses(0, &[-1.0]), PairValue::Exact, "input 0's weight 0"),
        (clouds(vec![point(2)]).epsilon(1.0), PairValue::Exact, "takes no epsilon"),
        (PairsProblem::histograms(stored(3), point(2)), PairValue::Exact, "square"),
        (PairsProblem::histograms(stored(2), point(2)), PairValue::Divergence, "needs points"),
    ] {
        let Err(Error::InvalidInput(message)) = Solver::default().all_pairs(&all, value) else {
            panic!("{cause}")
        };
        assert!(message.contains(cause), "{message}");
    }
}
