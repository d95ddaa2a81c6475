//! The theorems on global convergence and on the rate near the solution.

use proptest::collection::vec;
use proptest::prelude::*;
use sinkhorn_wgpu::nalgebra::Matrix2;
use sinkhorn_wgpu::theory::{self, Bounds};
use sinkhorn_wgpu::{Backend, Relaxation, Status};

use super::dense::{self, Scaling};
use crate::support::{assert_near, exact, seeded, solve, unguarded};

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn below_the_global_bound_the_unguarded_iteration_converges_from_wild_starts(
        scaling in Scaling::any(3.0),
        share in prop_oneof![0.05..0.99, 0.9..0.99],
        start in [vec(-300.0..300.0_f64, 8), vec(-300.0..300.0_f64, 8)],
    ) {
        let (problem, (m, n)) = (scaling.problem(), scaling.kernel.shape());
        let omega = share * Bounds::of(&problem).unwrap().global_omega_max.unwrap();
        let settings = unguarded(Relaxation::Fixed(omega)).tolerance(1e-10);
        let solution = solve(Backend::Reference, settings, &problem.clone().start(&start[0][..m], &start[1][..n]));
        prop_assert_eq!(solution.status(), Status::Converged);
        prop_assert!(dense::distance(&dense::plan(&solution), &dense::plan(&exact(&problem))) < 1e-8);
    }

    #[test]
    fn the_global_rate_is_the_spectral_radius_of_t(ratio in 0.0..1.0_f64, omega in 0.01..1.99_f64) {
        let (kept, passed) = ((1.0 - omega).abs(), omega * ratio);
        let t = Matrix2::new(kept, passed, passed * kept, kept + passed * passed);
        let rate = theory::global_rate(ratio, omega).unwrap();
        assert_near(rate, t.eigenvalues().unwrap().abs().max(), 1e-9, "the radius");
        prop_assert_eq!(rate < 1.0, omega < theory::global_omega_max(ratio).unwrap());
    }

    #[test]
    fn the_optimal_omega_is_best_and_the_faster_ones_form_an_interval(
        theta_squared in 0.001..0.9999_f64,
        omega in 0.01..1.99_f64,
    ) {
        let rate = |omega| theory::rate(theta_squared, omega).unwrap();
        let best = theory::optimal_rate(theta_squared).unwrap();
        assert_near(rate(1.0), theta_squared, 1e-12, "ρ(1)");
        assert_near(rate(theory::optimal_omega(theta_squared).unwrap() - 1e-13), best, 1e-5, "ρ(ω_opt)");
        prop_assert!(best <= rate(omega) && rate(omega) < 1.0);
        let inside = 1.0 < omega && omega < theory::faster_omega_max(theta_squared).unwrap();
        prop_assert_eq!(rate(omega) < theta_squared, inside);
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    /// Close to the optimal ω two eigenvalues meet, and a finite run cannot show their rate.
    #[test]
    fn measured_rates_match_the_formula_on_both_sides_of_the_optimal_omega(
        seed: u64,
        shape in (10..30_usize, 10..30_usize),
        epsilon in 0.005..0.02_f64,
        away in 0.2..0.8_f64,
    ) {
        let (_, problem) = Scaling::of_clouds(seed, shape, epsilon);
        let solution = exact(&problem);
        let theta_squared = solution.theta_squared().unwrap();
        // A start may have so little of the slowest mode that others hide it. This one has them all.
        let mut rng = fastrand::Rng::with_seed(seed);
        let modes = solution.target_potential().iter().zip(dense::slowest_mode(&dense::plan(&solution)));
        let g: Vec<_> = modes.map(|(g, slowest)| g + 0.01 * epsilon * (slowest + rng.f64())).collect();
        let problem = problem.start(solution.source_potential(), &g);
        let optimal = theory::optimal_omega(theta_squared).unwrap();
        for end in [0.5, 2.0] {
            let omega = optimal + away * (end - optimal);
            let settings = unguarded(Relaxation::Fixed(omega)).tolerance(1e-12);
            let solution = solve(Backend::Reference, settings.max_iterations(100_000), &problem);
            let measured = measured_rate(solution.report(), 1e-3);
            let predicted = theory::rate(theta_squared, omega).unwrap();
            assert_near(measured.ln() / predicted.ln(), 1.0, 0.05, (omega, optimal));
        }
    }
}

#[test]
fn arguments_outside_the_theory_are_named() {
    for (result, name) in [
        (theory::rate(0.5, 2.0), "omega"),
        (theory::rate(f64::NAN, 1.0), "theta_squared"),
        (theory::optimal_omega(1.5), "theta_squared"),
        (theory::faster_omega_max(-0.1), "theta_squared"),
        (theory::birkhoff_ratio(-1.0), "log_eta"),
        (theory::global_rate(1.1, 1.0), "birkhoff_ratio"),
        (theory::hilbert_distance(&[1.0, 0.0], &[1.0, 1.0]), "x[1]"),
        (theory::hilbert_distance(&[1.0], &[1.0, 1.0]), "y has 2"),
    ] {
        assert!(result.unwrap_err().to_string().contains(name), "{name}");
    }
}

/// The factor by which an iteration shrank the marginal error, once that was under `from`. It is a
/// least-squares fit, because above the optimal ω the error oscillates.
fn measured_rate(report: &sinkhorn_wgpu::Report, from: f64) -> f64 {
    let samples = report.history.iter().skip_while(|sample| sample.marginal_error > from);
    let (x, y): (Vec<_>, Vec<_>) =
        samples.map(|sample| (f64::from(sample.iteration), sample.marginal_error.ln())).unzip();
    assert!(x.len() >= 3, "too few measurements to measure a rate: {report:?}");
    let centre = x.iter().sum::<f64>() / x.len() as f64;
    let covariance: f64 = x.iter().zip(&y).map(|(x, y)| (x - centre) * y).sum();
    (covariance / x.iter().map(|x| (x - centre).powi(2)).sum::<f64>()).exp()
}
