//! Generated problems at any scale, against answers that were found without the library.

use fastrand::Rng;
use sinkhorn_wgpu::{Backend, BarycenterProblem, Cost, Geometry, Matrix, Settings};

use crate::support::case::{COSTS, Case, Ground, distance, normalised, table};
use crate::support::hard::{between_powers, normal};
use crate::support::{assert_near, oracle, seeds, skips_gpu, solve, solver, within};

/// A power of two from 10⁻⁴⁰ to 10⁴⁰ in half of the cases, and otherwise 1.
fn any_scale(rng: &mut Rng) -> f64 {
    if rng.bool() { 1.0 } else { 2f64.powi(rng.i32(-130..=130)) }
}

/// Any geometry, unit of length, place and totals. Two in three are unbalanced.
fn transport(seed: u64) -> Case {
    let rng = &mut Rng::with_seed(seed);
    let shape = (rng.usize(1..12), rng.usize(1..12));
    let scale = any_scale(rng);
    let offset = if rng.bool() { 0.0 } else { between_powers(rng, 1.0, 1e8).round() };
    let unit = |cost| if cost == Cost::SquaredEuclidean { scale * scale } else { scale };
    let (mut case, unit) = match rng.u8(..4) {
        0 => {
            let costs = table(shape.0, shape.1, |_, _| scale * (rng.f64() - 0.3));
            (Case { ground: Ground::Stored(costs), ..Case::matrix(seed, shape, 1.0) }, scale)
        }
        1 => {
            let cost = COSTS[2 * rng.usize(..2)];
            let mut case = Case::grid(seed, &[rng.usize(1..5), rng.usize(1..5)], cost, 1.0);
            let Ground::Grid { spacing, .. } = &mut case.ground else { unreachable!() };
            spacing.iter_mut().for_each(|spacing| *spacing *= scale);
            (case, unit(cost))
        }
        _ => {
            let cost = COSTS[rng.usize(..3)];
            let case = Case::clouds(seed, shape, [1, 2, 3, 6][rng.usize(..4)], cost, 1.0);
            let place = |_, _, x| scale * (x + offset);
            (case.moved(0, place).moved(1, place), unit(cost))
        }
    };
    case.epsilon = unit * between_powers(rng, 0.1, 10.0);
    let mut rho = || case.epsilon * between_powers(rng, 0.03, 300.0);
    let soft = [rho(), rho()];
    case.rho = match seed % 6 {
        0 | 1 => [f64::INFINITY; 2],
        2 => [soft[0], f64::INFINITY],
        3 => [f64::INFINITY, soft[1]],
        _ => soft,
    };
    let total = any_scale(rng);
    let ratio = if seed % 6 < 2 { 1.0 } else { between_powers(rng, 1e-6, 1e6) };
    let spread = [1.0, 1e-3, 1e-20][rng.usize(..3)];
    for (weights, total) in case.weights.iter_mut().zip([total, total * ratio]) {
        let shares = normalised(weights.iter().map(|w| w * between_powers(rng, spread, 1.0)));
        *weights = shares.iter().map(|share| share * total).collect();
    }
    case
}

#[test]
fn plans_and_costs_are_the_oracles_at_any_scale() {
    for seed in seeds(300) {
        let case = transport(seed);
        let plan = oracle::plan(&case);
        let mass: f64 = plan.as_slice().iter().sum();
        let costs = oracle::costs(&case);
        let cost: f64 = plan.as_slice().iter().zip(costs.as_slice()).map(|(p, c)| p * c).sum();
        let scale = cost.abs().max(case.epsilon * mass);

        let mut runs = vec![(Backend::Cpu, 1e-9), (Backend::Reference, 1e-9)];
        runs.extend((seed % 5 == 0 && !skips_gpu()).then_some((Backend::Gpu, 1e-4)));
        for (backend, tolerance) in runs {
            let solution = solve(backend, within(tolerance), &case.problem());
            let what = (seed, &solution);
            // The floor of f32 may lie above its tolerance.
            let error = solution.report().marginal_error;
            assert!(error <= if backend == Backend::Gpu { 1e-3 } else { tolerance }, "{what:?}");
            let off = distance(solution.plan().unwrap().as_slice(), plan.as_slice());
            // A plan is further off than its marginals, by as much as its problem is slow.
            let allowed = 1e-6 + 100.0 * error;
            assert_near(off / mass, 0.0, allowed, what);
            assert_near(solution.mass() / mass, 1.0, allowed, what);
            assert_near(solution.transport_cost(), cost, 10.0 * allowed * scale, what);
        }
        let solution = solve(Backend::Cpu, Settings::default(), &case.problem());
        let solution = solution.converged().unwrap();
        assert_near(solution.transport_cost(), cost, 3e-3 * scale, (seed, &solution));
    }
}

/// Bumps, blocks, spikes or noise on a grid, with a total of 1.
fn histogram(rng: &mut Rng, cells: &Matrix, spacing: f64) -> Vec<f64> {
    let centre = cells.row(rng.usize(..cells.rows()));
    let width = spacing * between_powers(rng, 0.5, 4.0);
    let kind = rng.u8(..4);
    normalised((0..cells.rows()).map(|i| {
        let apart = distance(cells.row(i), centre) / width;
        match kind {
            0 => (-apart * apart).exp(),
            1 => f64::from(apart < 1.0),
            2 => f64::from(apart == 0.0 || rng.u8(..8) == 0),
            _ => rng.f64(),
        }
    }))
}

#[test]
fn a_converged_barycentre_is_within_a_fiftieth_of_the_oracles() {
    for seed in seeds(24) {
        let rng = &mut Rng::with_seed(seed);
        let shape = if rng.bool() {
            vec![rng.usize(2..30)]
        } else {
            vec![rng.usize(2..6), rng.usize(2..7)]
        };
        let spacing = any_scale(rng);
        let cost = if rng.u8(..4) == 0 { Cost::Cityblock } else { Cost::SquaredEuclidean };
        let step = if cost == Cost::Cityblock { spacing } else { spacing * spacing };
        let ground = Ground::Grid { spacing: vec![spacing; shape.len()], shape, cost };
        let case = Case::new(ground, [vec![], vec![]], step * between_powers(rng, 0.5, 2.5));
        let ([cells, _], _) = case.points().unwrap();
        let count = rng.usize(1..=4);
        let inputs = Vec::from_iter((0..count).map(|_| histogram(rng, &cells, spacing)));
        let shares = normalised((0..count).map(|_| between_powers(rng, 0.05, 1.0)));
        let debias = rng.u8(..4) > 0;
        let costs = oracle::costs(&case);
        let expected = oracle::barycenter(&costs, case.epsilon, &inputs, &shares, debias, 1e-8);

        let total = any_scale(rng);
        let rows = table(count, cells.rows(), |k, i| total * inputs[k][i]);
        for geometry in [case.geometry(), Geometry::cost_matrix(&costs).unwrap()] {
            let problem = BarycenterProblem::histograms(geometry, &rows)
                .weights(&shares)
                .epsilon(case.epsilon)
                .debias(debias);
            let found = solver(Backend::Cpu, Settings::default()).barycenter(&problem).unwrap();
            let off = distance(&found.measure().masses, &expected);
            let what = (seed, found.status(), found.report().iterations);
            assert!(found.converged().is_ok(), "{what:?}");
            assert_near(off, 0.0, 0.02, what);
        }
    }
}

/// On a line, the barycentre's k-th point from the left is the mean of the inputs' k-th points.
#[test]
fn the_barycentre_of_clouds_on_a_line_is_the_mean_of_their_quantiles() {
    for seed in seeds(12) {
        let rng = &mut Rng::with_seed(seed);
        let len = rng.usize(20..60);
        let scale = any_scale(rng);
        let has_stray = rng.bool();
        let count = rng.usize(2..=4);
        let shares = normalised((0..count).map(|_| between_powers(rng, 0.05, 1.0)));
        let mut expected = vec![0.0; len];
        let mut spread = 0.0;
        let mut clouds = Vec::new();
        for (k, share) in shares.iter().enumerate() {
            let width = scale * between_powers(rng, 1.0, 30.0);
            let place = width * between_powers(rng, 1e-2, 1e4);
            let mut points = Vec::from_iter((0..len).map(|_| place + width * normal(rng)));
            if has_stray && k == 0 {
                points[0] += 1e3 * width;
            }
            clouds.push(table(len, 1, |i, _| points[i]));
            points.sort_by(f64::total_cmp);
            expected.iter_mut().zip(points).for_each(|(mean, x)| *mean += share * x);
            spread += share * width;
        }
        let problem = BarycenterProblem::clouds(clouds, len).weights(&shares);
        let found = solver(Backend::Cpu, Settings::default()).barycenter(&problem).unwrap();
        let what = (seed, found.status(), found.report().iterations);
        let mut points = found.measure().points.clone().unwrap().into_vec();
        points.sort_by(f64::total_cmp);
        assert!(found.converged().is_ok(), "{what:?}");
        // The default ε blurs over about a tenth of the spread.
        assert_near(distance(&points, &expected) / len as f64 / spread, 0.0, 0.1, what);
    }
}
