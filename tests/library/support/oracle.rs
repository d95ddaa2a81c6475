//! Answers by the plainest method there is: Sinkhorn's iteration on logarithms, in f64, with none of
//! the library's code. It is slow, so it is for small problems that are not too sharp.

use sinkhorn_wgpu::Matrix;

use super::case::{Case, Ground, between, distance, table};

const MOST_ITERATIONS: usize = 400_000;

fn log_sum(terms: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest = terms.clone().fold(f64::NEG_INFINITY, f64::max);
    let large = terms.filter(|term| *term > largest - 40.0);
    largest + large.map(|term| (term - largest).exp()).sum::<f64>().ln()
}

/// The logarithms of the kernel's product with a vector, from those of the vector.
fn product(log_kernel: &Matrix, logs: &[f64]) -> Vec<f64> {
    let row = |i| log_sum(log_kernel.row(i).iter().zip(logs).map(|(entry, log)| entry + log));
    (0..log_kernel.rows()).map(row).collect()
}

fn combine(a: &[f64], b: &[f64], with: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    a.iter().zip(b).map(|(&a, &b)| with(a, b)).collect()
}

/// The logarithms of the kernel, and of its transpose.
fn log_kernels(costs: &Matrix, epsilon: f64) -> [Matrix; 2] {
    [
        table(costs.rows(), costs.columns(), |i, j| -costs[(i, j)] / epsilon),
        table(costs.columns(), costs.rows(), |j, i| -costs[(i, j)] / epsilon),
    ]
}

pub fn costs(case: &Case) -> Matrix {
    match (&case.ground, case.points()) {
        (Ground::Stored(costs), _) => costs.clone(),
        (_, Some(([x, y], cost))) => {
            table(x.rows(), y.rows(), |i, j| between(x.row(i), y.row(j), cost))
        }
        _ => unreachable!(),
    }
}

/// The plan of a problem, balanced or not.
pub fn plan(case: &Case) -> Matrix {
    let kernels = log_kernels(&costs(case), case.epsilon);
    let logs = case.weights.each_ref().map(|side| Vec::from_iter(side.iter().map(|w| w.ln())));
    let kappa = case.rho.map(|rho| case.epsilon / rho);
    // In units of ε.
    let mut potentials = logs.each_ref().map(|side| vec![0.0; side.len()]);
    for _ in 0..MOST_ITERATIONS {
        let before = potentials[1].clone();
        for side in [0, 1] {
            let scores = combine(&logs[1 - side], &potentials[1 - side], |log, other| log + other);
            let sums = product(&kernels[side], &scores);
            potentials[side] = sums.iter().map(|sum| -sum / (1.0 + kappa[side])).collect();
        }
        if distance(&before, &potentials[1]) < 1e-10 {
            let [f, g] = [0, 1].map(|side| combine(&logs[side], &potentials[side], |a, b| a + b));
            return table(f.len(), g.len(), |i, j| (f[i] + g[j] + kernels[0][(i, j)]).exp());
        }
    }
    panic!("the oracle has not converged on {case:?}")
}

/// The barycentre by iterated Bregman projections, with Janati's correction if `debias`. It ends once
/// an iteration changes it by less than `precision`.
pub fn barycenter(
    costs: &Matrix,
    epsilon: f64,
    inputs: &[Vec<f64>],
    shares: &[f64],
    debias: bool,
    precision: f64,
) -> Vec<f64> {
    let [kernel, transpose] = log_kernels(costs, epsilon);
    let mut correction = vec![0.0; costs.columns()];
    let mut scalings = vec![correction.clone(); inputs.len()];
    let mut masses = correction.clone();
    for _ in 0..MOST_ITERATIONS {
        let arriving = |(input, scaling): (&Vec<f64>, &Vec<f64>)| {
            let rows = combine(input, &product(&kernel, scaling), |mass, sum| mass.ln() - sum);
            product(&transpose, &rows)
        };
        let sums: Vec<_> = inputs.iter().zip(&scalings).map(arriving).collect();
        let mut logs = correction.clone();
        for (sum, share) in sums.iter().zip(shares) {
            logs = combine(&logs, sum, |log, sum| log + share * sum);
        }
        scalings = sums.iter().map(|sum| combine(&logs, sum, |log, sum| log - sum)).collect();
        if debias {
            let wanted = combine(&logs, &product(&kernel, &correction), |log, sum| log - sum);
            correction = combine(&correction, &wanted, |now, wanted| (now + wanted) / 2.0);
        }
        let before = std::mem::replace(&mut masses, logs.iter().map(|log| log.exp()).collect());
        // A plan can rest for long while a thin flow starts, so its rows have to be right as well.
        let is_met = |(input, scaling): (&Vec<f64>, &Vec<f64>)| {
            let columns = combine(&arriving((input, scaling)), scaling, |a, b| (a + b).exp());
            distance(&columns, &masses) < precision
        };
        if distance(&before, &masses) < precision && inputs.iter().zip(&scalings).all(is_met) {
            return masses;
        }
    }
    panic!("the oracle has not converged on {inputs:?} at an ε of {epsilon}")
}
