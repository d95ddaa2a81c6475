//! Feasible problems whose numbers are far apart in size. Each has to finish.

use fastrand::Rng;
use sinkhorn_wgpu::{Backend, Geometry, Matrix, Problem, Settings, Status};

use crate::support::case::{Case, Ground, distance, marginals, normalised, table};
use crate::support::{
    assert_near, assert_same_plan, backends, converge, exact, seeds, solve, within,
};

const IN_F64: [Backend; 3] = [Backend::Auto, Backend::Cpu, Backend::Reference];

#[test]
fn a_mask_carries_the_mass_that_it_must() {
    for mask in [1e9, 1e12, 1e30] {
        let costs = Geometry::cost_matrix(&[[0.0, mask], [mask, 1.0], [0.5, mask]]).unwrap();
        for backend in backends() {
            let solution = solve(backend, Settings::default(), &Problem::new(costs.clone()));
            // The row that gains least by staying gives the sixth that the second column lacks.
            let plan = Matrix::from(&[[1.0 / 3.0, 0.0], [0.0, 1.0 / 3.0], [1.0 / 6.0, 1.0 / 6.0]]);
            assert_same_plan(&solution.clone().converged().unwrap(), &plan, 3e-3);
            assert_near(solution.transport_cost() / mask, 1.0 / 6.0, 1e-3, &solution);
            assert_near(solution.report().epsilon, 0.05 / 6f64.sqrt(), 1e-12, "ε");
        }
    }
}

/// Once a mask is far above all other costs, its size no longer changes the plan.
#[test]
fn masks_give_the_plan_of_a_large_cost_whatever_the_weights() {
    let mut carrying = 0;
    for seed in seeds(60) {
        let rng = &mut Rng::with_seed(seed);
        let case = Case::matrix(seed, (rng.usize(2..14), rng.usize(2..14)), 0.05);
        let Ground::Stored(costs) = &case.ground else { unreachable!() };
        let share = 0.3 + 0.6 * rng.f64();
        let is_masked = table(costs.rows(), costs.columns(), |i, j| {
            f64::from(i + j > 0 && costs[(i, j)].is_finite() && rng.f64() < share)
        });
        let masked = |mask: f64| {
            let cost = |i, j| if is_masked[(i, j)] > 0.0 { mask } else { costs[(i, j)] };
            Case {
                ground: Ground::Stored(table(costs.rows(), costs.columns(), cost)),
                ..case.clone()
            }
        };
        let expected = converge(Backend::Reference, 1e-9, &masked(100.0).problem());
        let plan = expected.plan().unwrap();
        let carried: f64 =
            plan.as_slice().iter().zip(is_masked.as_slice()).map(|(p, m)| p * m).sum();
        if carried < 1e-4 {
            continue;
        }
        carrying += 1;
        let mask = [1e9, 1e12, 1e30][seed as usize % 3];
        for backend in backends() {
            let solution = converge(backend, 1e-4, &masked(mask).problem());
            assert_same_plan(&solution, &plan, 1e-2);
            assert_near(solution.transport_cost() / mask, carried, 2e-4, (seed, &solution));
            masked(mask).assert_honest(&solution, 1e-4);
        }
    }
    assert!(carrying >= 20, "{carrying}");
}

#[test]
fn a_huge_rho_between_unequal_totals_meets_at_their_geometric_mean() {
    let balanced = Case::squared(1, (30, 20), 2, 0.02);
    let plan = exact(&balanced.problem()).plan().unwrap();
    let mut case = balanced.clone();
    case.weights[1].iter_mut().for_each(|weight| *weight *= 2.0);
    for rho in [1e9, 1e12, 1e30] {
        for (case, mass) in [
            (case.clone().rho(rho, rho), 2f64.sqrt()),
            (case.clone().rho(rho, f64::INFINITY), 2.0),
            (case.clone().rho(f64::INFINITY, rho), 1.0),
        ] {
            for backend in backends() {
                let solution = converge(backend, 1e-4, &case.problem());
                assert_same_plan(&solution, &table(30, 20, |i, j| mass * plan[(i, j)]), 2e-3);
                case.assert_honest(&solution, 1e-4);
            }
        }
    }
}

#[test]
fn far_clouds_reach_a_tight_tolerance_and_say_what_their_potentials_are_worth() {
    let near = Case::squared(2, (60, 70), 2, 0.01);
    let expected = exact(&near.problem());
    assert_eq!(converge(Backend::Cpu, 1e-7, &near.problem()).note(), None);
    for apart in [1e4, 1e7] {
        let far = near.moved(1, |_, axis, x| if axis == 0 { x + apart } else { x });
        for backend in IN_F64 {
            let solution = converge(backend, 1e-7, &far.problem());
            assert_same_plan(&solution, &expected.plan().unwrap(), 1e-5);
            far.assert_honest(&solution, 1e-7);
            assert!(solution.note().unwrap().contains("rebuilt"));
        }
    }
}

#[test]
fn totals_may_differ_by_the_rounding_of_their_own_type_but_by_no_more() {
    let problem = Problem::new(Case::squared(3, (30, 40), 2, 1.0).geometry());
    let single = problem.clone().source_weights(&[1f32 / 30.0; 30]);
    let single = single.target_weights(&[1f32 / 40.0; 40]);
    let printed = problem.source_weights(&[0.0333333; 30]);
    for backend in IN_F64 {
        let solution = converge(backend, 1e-9, &single);
        let [rows, columns] = marginals(&solution.plan().unwrap());
        let error = distance(&rows, &[f64::from(1f32 / 30.0); 30])
            + distance(&normalised(columns), &[1.0 / 40.0; 40]);
        assert_near(error, 0.0, 1e-9, &solution);

        let solution = solve(backend, within(1e-9), &printed);
        assert_eq!(solution.status(), Status::Stalled);
        assert!(solution.note().unwrap().contains("differ by a share of 1.0e-6"));
    }
}

#[test]
fn a_large_total_costs_no_digits() {
    let costs = Matrix::from(&[[0.0, 1.0], [1.0, 0.0]]);
    let case = Case::new(Ground::Stored(costs), [vec![3e4, 7e4], vec![6e4, 4e4]], 1.0);
    for backend in IN_F64 {
        case.assert_honest(&converge(backend, 1e-14, &case.problem()), 1e-14);
    }
}
