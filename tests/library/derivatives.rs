//! Gradients through the plan, against finite differences of the reference's solutions.

use std::ops::ControlFlow;

use fastrand::Rng;
use sinkhorn_wgpu::{Backend, Cost, Derivative, Matrix, Solution, Status, Upstream};

use crate::support::case::{COSTS, Case, Ground, marginals, table};
use crate::support::{
    assert_all_near, assert_near, backends, converge, exact, fast_backends, solver, within,
};

fn dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

fn noise(rng: &mut Rng, rows: usize, columns: usize) -> Matrix {
    table(rows, columns, |_, _| 2.0 * rng.f64() - 1.0)
}

/// A loss that is linear in one thing that a solution gives.
#[derive(Debug)]
enum Loss {
    Plan(Matrix),
    Product { gradient: Matrix, values: Matrix },
    Map(Matrix),
    Potentials([Matrix; 2]),
}

impl Loss {
    fn all(case: &Case) -> Vec<Self> {
        let rng = &mut Rng::with_seed(7);
        let [m, n] = case.weights.each_ref().map(Vec::len);
        let mut all = vec![
            Self::Plan(noise(rng, m, n)),
            Self::Product { gradient: noise(rng, m, 3), values: noise(rng, n, 3) },
            Self::Potentials([noise(rng, m, 1), noise(rng, n, 1)]),
        ];
        all.extend(case.points().map(|([x, _], _)| Self::Map(noise(rng, m, x.columns()))));
        all
    }

    fn of(&self, solution: &Solution) -> f64 {
        let inner = |x: &Matrix, y: Matrix| dot(x.as_slice(), y.as_slice());
        match self {
            Self::Plan(gradient) => inner(gradient, solution.plan().unwrap()),
            Self::Product { gradient, values } => inner(gradient, solution.apply(values).unwrap()),
            Self::Map(gradient) => inner(gradient, solution.map().unwrap()),
            Self::Potentials([f, g]) => {
                dot(f.as_slice(), solution.source_potential())
                    + dot(g.as_slice(), solution.target_potential())
            }
        }
    }

    fn upstream(&self) -> Upstream {
        let none = Upstream::default();
        match self {
            Self::Plan(gradient) => none.plan(gradient),
            Self::Product { gradient, values } => none.plan_factors(gradient, values),
            Self::Map(gradient) => none.map(gradient),
            Self::Potentials([f, g]) => none.potentials(f.as_slice(), g.as_slice()),
        }
    }
}

/// A way to change a case. Weights only grow, since some are 0, and both totals alike.
struct Direction {
    weights: [Vec<f64>; 2],
    /// Of the two clouds, or of the costs.
    ground: Vec<Matrix>,
}

impl Direction {
    fn new(case: &Case) -> Self {
        let rng = &mut Rng::with_seed(11);
        let weights = case.weights.each_ref().map(|weights| {
            let growth: Vec<_> = weights.iter().map(|_| rng.f64()).collect();
            let total: f64 = growth.iter().sum();
            growth.iter().map(|part| part / total).collect()
        });
        let moving = match &case.ground {
            Ground::Points(clouds, _) => &clouds[..],
            Ground::Stored(costs) => std::slice::from_ref(costs),
            Ground::Grid { .. } => &[],
        };
        Self {
            weights,
            ground: moving.iter().map(|it| noise(rng, it.rows(), it.columns())).collect(),
        }
    }

    fn applied(&self, case: &Case, length: f64) -> Case {
        let mut moved = case.clone();
        for (weights, growth) in moved.weights.iter_mut().zip(&self.weights) {
            *weights = weights.iter().zip(growth).map(|(w, growth)| w + length * growth).collect();
        }
        let moving = match &mut moved.ground {
            Ground::Points(clouds, _) => &mut clouds[..],
            Ground::Stored(costs) => std::slice::from_mut(costs),
            Ground::Grid { .. } => &mut [],
        };
        for (own, change) in moving.iter_mut().zip(&self.ground) {
            *own = table(own.rows(), own.columns(), |i, k| own[(i, k)] + length * change[(i, k)]);
        }
        moved
    }

    /// The derivative along it, and the sum of the sizes of that sum's terms.
    fn slope(&self, found: &Derivative) -> (f64, f64) {
        let gradients = &found.gradients;
        let ground = [&found.costs, &gradients.source_points, &gradients.target_points];
        let ground = ground.into_iter().flatten().zip(&self.ground);
        let pairs =
            ground.map(|(gradient, change)| (gradient.as_slice(), change.as_slice())).chain([
                (&gradients.source_weights[..], &self.weights[0][..]),
                (&gradients.target_weights[..], &self.weights[1][..]),
            ]);
        let terms: Vec<_> = pairs.flat_map(|(x, y)| x.iter().zip(y).map(|(x, y)| x * y)).collect();
        (terms.iter().sum(), terms.iter().map(|term| term.abs()).sum())
    }
}

#[track_caller]
fn assert_has_finite_differences(case: &Case, backends: &[Backend]) {
    let step = 1e-5 * case.epsilon;
    let direction = Direction::new(case);
    let along =
        [0.0, step, 2.0 * step].map(|length| exact(&direction.applied(case, length).problem()));
    for &backend in backends {
        let (tolerance, slack) = if backend == Backend::Gpu { (1e-4, 1e-3) } else { (1e-10, 1e-5) };
        let solution = converge(backend, tolerance, &case.problem());
        for loss in Loss::all(case) {
            let [here, near, far] = along.each_ref().map(|solution| loss.of(solution));
            let expected = (4.0 * near - 3.0 * here - far) / (2.0 * step);
            let found =
                solver(backend, within(tolerance)).backward(&solution, &loss.upstream()).unwrap();
            let what =
                (backend, std::mem::discriminant(&loss), case.rho, found.products, found.residual);
            assert_eq!(found.status, Status::Converged, "{what:?}");
            assert!(found.residual <= tolerance, "{what:?}");
            let (slope, size) = direction.slope(&found);
            assert_near(slope, expected, slack * size, what);
        }
    }
}

#[test]
fn every_geometry_has_the_gradients_of_finite_differences() {
    let clouds = COSTS.map(|cost| Case::clouds(1, (10, 13), 3, cost, 0.1));
    let others =
        [Case::matrix(2, (12, 10), 0.1), Case::grid(3, &[3, 4], Cost::SquaredEuclidean, 0.1)];
    for mut case in clouds.into_iter().chain(others) {
        for weight in case.weights.iter_mut().flatten() {
            *weight *= 3.0;
        }
        for [source, target] in [[f64::INFINITY; 2], [0.5, 0.2], [f64::INFINITY, 0.3]] {
            assert_has_finite_differences(&case.clone().rho(source, target), &backends());
        }
    }
}

#[test]
fn clouds_far_apart_have_them_too() {
    let case = Case::squared(4, (9, 8), 2, 0.2).moved(1, |_, axis, x| x + [3.0, -1.0][axis]);
    assert_has_finite_differences(&case, &backends());
}

/// The gradient by the costs has no marginals in a balanced problem, and this checks that for itself.
#[test]
fn a_sharp_plan_takes_few_products() {
    let mut case = Case::squared(5, (400, 400), 1, 1e-5);
    let ([x, y], _) = case.points().unwrap();
    case.ground = Ground::Stored(table(400, 400, |i, j| (x[(i, 0)] - y[(j, 0)]).powi(2)));
    let solution = converge(Backend::Cpu, 1e-10, &case.problem());
    let upstream = Upstream::default().plan(noise(&mut Rng::with_seed(0), 400, 400));
    let found = solver(Backend::Cpu, within(1e-9)).backward(&solution, &upstream).unwrap();
    assert_eq!(found.status, Status::Converged);
    assert!(found.products < 200, "{}", found.products);
    let by_costs = found.costs.unwrap();
    let size: f64 = by_costs.as_slice().iter().map(|slope| slope.abs()).sum();
    for sums in marginals(&by_costs) {
        assert_near(sums.iter().map(|sum| sum.abs()).sum(), 0.0, 1e-8 * size, "sums");
    }
}

#[test]
fn products_on_the_backend_agree_with_the_stored_plan() {
    let case = Case::squared(6, (1100, 1000), 2, 2e-3);
    let rng = &mut Rng::with_seed(0);
    let [source, target] = [1100, 1000].map(|len| noise(rng, len, 2));
    let dense = table(1100, 1000, |i, j| dot(source.row(i), target.row(j)));
    for backend in fast_backends() {
        let solution = converge(backend, 1e-3, &case.problem());
        let solver = solver(backend, within(if backend == Backend::Gpu { 1e-4 } else { 1e-7 }));
        let upstreams =
            [Upstream::default().plan(&dense), Upstream::default().plan_factors(&source, &target)];
        let [expected, found] =
            upstreams.map(|upstream| solver.backward(&solution, &upstream).unwrap());
        assert_eq!([expected.status, found.status], [Status::Converged; 2]);
        let [expected, found] =
            [expected, found].map(|it| it.gradients.source_points.unwrap().into_vec());
        let largest = expected.iter().fold(0.0, |largest, slope| slope.abs().max(largest));
        assert_all_near(&found, &expected, 1e-3 * largest, backend);
    }
}

#[test]
fn a_batch_gives_what_each_would_alone() {
    let cases = [Case::matrix(0, (9, 12), 0.05), Case::squared(1, (20, 7), 2, 0.05)];
    let solver = solver(Backend::Cpu, within(1e-9));
    let solutions = cases.each_ref().map(|case| solver.solve(&case.problem()).unwrap());
    let upstreams = cases.each_ref().map(|case| Loss::all(case)[1].upstream());
    let batch = Vec::from_iter(solutions.iter().zip(&upstreams));
    let together = solver.backward_batch_with(&batch, |_| ControlFlow::Continue(())).unwrap();
    let alone =
        batch.iter().map(|(solution, upstream)| solver.backward(solution, upstream).unwrap());
    assert_eq!(together, Vec::from_iter(alone));

    let future = solver.backward_async(batch[0].0, batch[0].1);
    let awaited = std::thread::scope(|scope| scope.spawn(|| pollster::block_on(future)).join());
    assert_eq!(awaited.unwrap().unwrap(), together[0]);
}

#[test]
fn a_derivative_that_falls_short_says_so() {
    let case = Case::matrix(0, (30, 30), 0.02);
    let solution = exact(&case.problem());
    let upstream = Loss::all(&case)[0].upstream();
    let short = solver(Backend::Cpu, within(1e-9).max_iterations(2))
        .backward(&solution, &upstream)
        .unwrap();
    assert_eq!((short.status, short.products), (Status::MaxIterations, 2));
    assert!(short.residual > 1e-3);

    let solver = solver(Backend::Cpu, within(1e-9));
    let stopped = solver.backward_batch_with(&[(&solution, &upstream)], |_| ControlFlow::Break(()));
    assert_eq!(stopped.unwrap()[0].status, Status::Cancelled);
    let overflowed = Upstream::default().plan(table(30, 30, |_, _| f64::INFINITY));
    assert_eq!(solver.backward(&solution, &overflowed).unwrap().status, Status::InvalidInput);
    let error = solver.backward(&solution, &Upstream::default().plan(&[[1.0]])).unwrap_err();
    assert_eq!(error.to_string(), "the gradient by the plan is 1 × 1, but must be 30 × 30");
    assert!(solver.backward(&solution, &Upstream::default().map(&[[1.0]])).is_err());
}

#[test]
fn the_infinite_costs_of_forbidden_pairs_may_be_in_the_gradient() {
    let case = Case::matrix(3, (12, 12), 0.1);
    let Ground::Stored(costs) = &case.ground else { unreachable!() };
    let finite = table(12, 12, |i, j| if costs[(i, j)].is_finite() { costs[(i, j)] } else { 0.0 });
    let solution = exact(&case.problem());
    let backward = |gradient: &Matrix| {
        solver(Backend::Cpu, within(1e-9)).backward(&solution, &Upstream::default().plan(gradient))
    };
    assert_eq!(backward(costs).unwrap(), backward(&finite).unwrap());
}

#[test]
fn marginals_and_means_are_those_of_the_plan() {
    let case = Case::squared(2, (9, 11), 2, 0.1).rho(0.3, 0.5);
    let ([x, y], _) = case.points().unwrap();
    for backend in backends() {
        let solution = converge(backend, 1e-4, &case.problem());
        let plan = solution.plan().unwrap();
        let expected = marginals(&plan);
        let (sent, received) = solution.marginals().unwrap();
        assert_all_near(&sent, &expected[0], 1e-5, backend);
        assert_all_near(&received, &expected[1], 1e-5, backend);
        let map = case.map(solution.target_potential());
        assert_all_near(solution.pull(&y).unwrap().as_slice(), &map, 1e-4, backend);
        let pushed = solution.push(&x).unwrap();
        for j in 0..11 {
            let moment: f64 = (0..9).map(|i| plan[(i, j)] * x[(i, 0)]).sum();
            assert_near(pushed[(j, 0)] * expected[1][j], moment, 1e-5, backend);
        }
    }
}
